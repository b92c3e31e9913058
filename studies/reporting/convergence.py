"""How the leading searches progress within a run."""

from collections.abc import Iterator

import numpy as np

from studies.analysis.anytime import MOST_TRACES, UNSOLVED, Anytime
from studies.analysis.comparison import Comparison
from studies.reporting import figures
from studies.reporting.parts import Picture, Section, Table
from tracking.ledger.ledger import Ledger
from tracking.ledger.scores import GAP


def convergence(ledger: Ledger, comparison: Comparison) -> Iterator[Section]:
    """Yield the section on the best configurations' progress, if their runs have reported any."""
    if not (anytime := Anytime(ledger, comparison)).traces:
        return
    scale = anytime.scale
    finals = np.abs(anytime.points(-1)[:, 2])
    least = 1.0 if scale == GAP or not finals.any() else float(np.quantile(finals[finals > 0], 0.1))
    sampled = f" Of more than {MOST_TRACES:,} runs, a random sample." if anytime.is_sampled else ""
    hardest, easiest = (f"{float(f'{target:.3g}'):g}{scale.unit}" for target in anytime.targets[[0, -1]])

    section = Section("Convergence")
    for axis, reached in anytime.reached().groupby("axis", sort=False):
        marks, scores = anytime.marks(axis), anytime.scores(axis)
        bands = {name: np.quantile(table, (0.25, 0.5, 0.75), axis=0) for name, table in scores.items()}
        bands = {name: np.where(band > UNSOLVED / 1000, np.nan, band) for name, band in bands.items()}
        shares = {
            name: own.to_numpy() for name, own in reached.groupby("configuration", sort=False)["reached_pct"]
        }
        section.parts += [
            Picture(
                f"convergence-{axis}",
                f"The best {scale.name} so far: the median over all runs, "
                f"in a band from the first to the third quartile.{sampled}",
                figures.curves(marks, bands, (axis, scale.label(scale.name)), least),
            ),
            Picture(
                f"target-{axis}",
                "Anytime performance: the share of targets that a run has reached, on average. The targets "
                f"are {len(anytime.targets)} {scale.name}s from {easiest} down to {hardest}, on a log "
                f"scale.{sampled}",
                figures.curves(marks, shares, (axis, "targets reached, %")),
            ),
        ]
    by_instance = anytime.integrals.groupby(["configuration", "base"])["integral"].mean()
    means = by_instance.groupby("configuration").mean().sort_values(kind="stable").rename("primal integral")
    caption = (
        "The primal gap, from 1 without a solution to 0 at the best total, summed over the seconds of the "
        "budget or else of the instance's longest run. Means over seeds, then over instances."
    )
    section.parts.append(Table.of_analysis("primal-integrals", caption, means.reset_index()))
    yield section
