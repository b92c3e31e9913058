"""How the leading searches progress within a run."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from studies.analysis.comparison import Comparison
from studies.reporting import figures
from studies.reporting.figures import Floats
from studies.reporting.parts import Picture, Section
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import unpack_trace
from tracking.ledger.scores import GAP

MOST_CURVES = 6
MOST_TRACES = 2000  # for each curve
MARKS = 80
UNSOLVED = 1e200  # the score before a run has its first solution; quantiles cannot take infinity


def convergence(ledger: Ledger, comparison: Comparison) -> Iterator[Section]:
    """Yield the section on the best configurations' progress, if their runs have reported any."""
    ranked, scale = comparison.ranked, comparison.scale
    runs = ranked[(ranked["evaluations"] > 1).fillna(False) & ranked["score"].notna()]
    shown = {name: runs[runs["configuration"] == name] for name in _leaders(runs, comparison.order)}
    traces = {name: found for name, own in shown.items() if (found := _traces(ledger, own, comparison))}
    if not traces:
        return
    finals = np.abs([trace[-1, 2] for own in traces.values() for trace in own])
    least = 1.0 if scale == GAP or not finals.any() else float(np.quantile(finals[finals > 0], 0.1))
    too_many = max(map(len, shown.values())) > MOST_TRACES
    sampled = f" Of more than {MOST_TRACES:,} runs, a random sample." if too_many else ""
    target = float(f"{np.median([np.median([t[-1, 2] for t in own]) for own in traces.values()]):.2g}")

    section = Section("Convergence")
    for axis in _axes(runs, comparison):
        column = ("evaluations", "seconds").index(axis)
        first = max(min(trace[0, column] for own in traces.values() for trace in own), (1, 1e-4)[column])
        last = max(trace[-1, column] for own in traces.values() for trace in own)
        marks = np.geomspace(first, max(last, 2 * first), MARKS)
        scores = {
            name: np.array([_at(trace, column, marks) for trace in own]) for name, own in traces.items()
        }
        bands = {name: np.quantile(table, (0.25, 0.5, 0.75), axis=0) for name, table in scores.items()}
        bands = {name: np.where(band > UNSOLVED / 1000, np.nan, band) for name, band in bands.items()}
        shares = {name: 100 * (table <= target + 1e-6 * least).mean(axis=0) for name, table in scores.items()}
        section.parts += [
            Picture(
                f"convergence-{axis}",
                f"The best {scale.name} so far: the median over all runs, "
                "in a band from the first to the third "
                f"quartile.{sampled}",
                figures.curves(marks, bands, (axis, scale.label(scale.name)), least),
            ),
            Picture(
                f"target-{axis}",
                f"The share of runs that have reached a {scale.name} of {target:g}{scale.unit}, "
                "the middle of the final "
                f"{scale.name}s.{sampled}",
                figures.curves(marks, shares, (axis, "runs at the target, %")),
            ),
        ]
    yield section


def _leaders(runs: pd.DataFrame, order: list[str]) -> list[str]:
    """Return each family's best, and then the next best of all."""
    family = runs.drop_duplicates("configuration").set_index("configuration")["family"]
    family = family.loc[[name for name in order if name in family.index]]
    chosen = family.index[np.argsort(family.duplicated(), kind="stable")][:MOST_CURVES]
    return [name for name in family.index if name in chosen]


def _axes(runs: pd.DataFrame, comparison: Comparison) -> list[str]:
    if runs["algorithm"].isin(comparison.own_evaluations).any() and runs["algorithm"].nunique() > 1:
        return ["seconds"]
    return ["evaluations", "seconds"] if runs["budget"].str.contains("seconds").any() else ["evaluations"]


def _traces(ledger: Ledger, runs: pd.DataFrame, comparison: Comparison) -> list[Floats]:
    """Return each run's points as rows of evaluations, seconds and score."""
    traces, sample = [], runs.sample(min(len(runs), MOST_TRACES), random_state=0)
    floor = 0 if comparison.objective.positive else -np.inf  # such a baseline is beaten only by rounding
    for run, baseline, weight in sample[["run", "baseline", "weight"]].to_numpy():
        if points := unpack_trace(ledger.details(int(run))["trace"]):
            trace = np.array(points, float)
            trace[:, 2] = np.maximum(weight * (trace[:, 2] - baseline), floor)
            traces.append(trace)
    return traces


def _at(trace: Floats, column: int, marks: Floats) -> Floats:
    reached = np.searchsorted(trace[:, column], marks * (1 + 1e-9), side="right")
    return np.append(UNSOLVED, trace[:, 2])[reached]
