"""How the leading searches progress within a run."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from srptw.travel import Floats
from studies.analysis.comparison import OWN_EVALUATIONS, Comparison
from studies.reporting import figures
from studies.reporting.parts import Picture, Section
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import unpack_trace

MOST_CURVES = 6
MOST_TRACES = 2000  # for each curve
MARKS = 80
NO_PLAN = 1e100  # the gap before a run has its first plan; quantiles cannot take infinity


def convergence(ledger: Ledger, comparison: Comparison) -> Iterator[Section]:
    runs = comparison.ranked[(comparison.ranked["evaluations"] > 1) & comparison.ranked["gap_pct"].notna()]
    if not (
        shown := {name: runs[runs["configuration"] == name] for name in _leaders(runs, comparison.order)}
    ):
        return
    traces = {name: _traces(ledger, own) for name, own in shown.items()}
    too_many = max(map(len, shown.values())) > MOST_TRACES
    sampled = f" Of more than {MOST_TRACES:,} runs, a random sample." if too_many else ""
    target = float(f"{np.median([np.median([t[-1, 2] for t in own]) for own in traces.values()]):.2g}")

    section = Section("Convergence")
    for axis in _axes(runs):
        column = ("evaluations", "seconds").index(axis)
        first = max(min(trace[0, column] for own in traces.values() for trace in own), (1, 1e-4)[column])
        last = max(trace[-1, column] for own in traces.values() for trace in own)
        marks = np.geomspace(first, max(last, 2 * first), MARKS)
        gaps = {name: np.array([_at(trace, column, marks) for trace in own]) for name, own in traces.items()}
        bands = {name: np.quantile(table, (0.25, 0.5, 0.75), axis=0) for name, table in gaps.items()}
        bands = {name: np.where(band > NO_PLAN / 1000, np.nan, band) for name, band in bands.items()}
        shares = {name: 100 * (table <= target + 1e-6).mean(axis=0) for name, table in gaps.items()}
        section.parts += [
            Picture(
                f"convergence-{axis}",
                "The best gap so far: the median over all runs, in a band from the first to the third "
                f"quartile.{sampled}",
                figures.curves(marks, bands, (axis, "gap, %")),
            ),
            Picture(
                f"target-{axis}",
                f"The share of runs that have reached a gap of {target:g}%, the middle of the final "
                f"gaps.{sampled}",
                figures.curves(marks, shares, (axis, "runs at the target, %")),
            ),
        ]
    yield section


def _leaders(runs: pd.DataFrame, order: list[str]) -> list[str]:
    """Each family's best, and then the next best of all."""
    family = runs.drop_duplicates("configuration").set_index("configuration")["family"]
    family = family.loc[[name for name in order if name in family.index]]
    chosen = family.index[np.argsort(family.duplicated(), kind="stable")][:MOST_CURVES]
    return [name for name in family.index if name in chosen]


def _axes(runs: pd.DataFrame) -> list[str]:
    if set(runs["algorithm"]) & OWN_EVALUATIONS and runs["algorithm"].nunique() > 1:
        return ["seconds"]
    return ["evaluations", "seconds"] if runs["budget"].str.contains("seconds").any() else ["evaluations"]


def _traces(ledger: Ledger, runs: pd.DataFrame) -> list[Floats]:
    """Each run's points as rows of evaluations, seconds and gap."""
    traces, sample = [], runs.sample(min(len(runs), MOST_TRACES), random_state=0)
    for run, baseline in sample[["run", "baseline"]].to_numpy():
        trace = np.array(unpack_trace(ledger.details(int(run))["trace"]))
        trace[:, 2] = np.maximum(100 * (trace[:, 2] / baseline - 1), 0)
        traces.append(trace)
    return traces


def _at(trace: Floats, column: int, marks: Floats) -> Floats:
    reached = np.searchsorted(trace[:, column], marks * (1 + 1e-9), side="right")
    return np.append(NO_PLAN, trace[:, 2])[reached]
