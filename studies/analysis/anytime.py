"""How good the leading searches are at each moment of a run."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from studies.analysis.comparison import Comparison
from studies.analysis.profiles import leaders
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import unpack_trace
from tracking.ledger.runs import run_details

Floats = NDArray[np.float64]

AXES = ("evaluations", "seconds")
MOST_CURVES = 6
MOST_TRACES = 2000  # for each curve
MARKS, TARGETS = 80, 25
DEEPEST_TARGET = 1e-10  # as a share of the way from the start
UNSOLVED = 1e200  # the score before a run has its first solution; quantiles cannot take infinity


class Anytime:
    """The traces of the best configurations whose runs have reported any.

    Attributes:
        traces: For each configuration, each run's points as rows of evaluations, seconds and score.
        axes: What progress can fairly be measured against.
        is_sampled: Whether some configuration has too many runs for all to be read.
    """

    def __init__(self, ledger: Ledger, comparison: Comparison) -> None:
        ranked = comparison.ranked
        runs = ranked[(ranked["evaluations"] > 1).fillna(False) & ranked["score"].notna()]
        shown = {n: runs[runs["configuration"] == n] for n in leaders(runs, comparison.order, MOST_CURVES)}
        floor = 0 if comparison.objective.positive else -np.inf  # such a baseline is beaten only by rounding
        self.traces = {name: found for name, own in shown.items() if (found := _traces(ledger, own, floor))}
        self.is_sampled = any(len(own) > MOST_TRACES for own in shown.values())
        self.axes = list(AXES if runs["budget"].str.contains("seconds").any() else AXES[:1])
        if runs["algorithm"].isin(comparison.own_evaluations).any() and runs["algorithm"].nunique() > 1:
            self.axes = ["seconds"]

    def points(self, row: int) -> Floats:
        """Return the point at that position of every trace."""
        return np.array([trace[row] for own in self.traces.values() for trace in own])

    def marks(self, axis: str) -> Floats:
        """Return the moments at which to look, evenly spread on a log scale."""
        column = AXES.index(axis)
        first = max(self.points(0)[:, column].min(), (1, 1e-4)[column])
        return np.geomspace(first, max(self.points(-1)[:, column].max(), 2 * first), MARKS)

    def scores(self, axis: str) -> dict[str, Floats]:
        """Return, for each configuration, a row for each run with its best score at each of the `marks`."""
        column, marks = AXES.index(axis), self.marks(axis) * (1 + 1e-9)

        def at_marks(trace: Floats) -> Floats:
            return np.append(UNSOLVED, trace[:, 2])[np.searchsorted(trace[:, column], marks, side="right")]

        return {name: np.array([at_marks(trace) for trace in own]) for name, own in self.traces.items()}

    @cached_property
    def targets(self) -> Floats:
        """Scores from the best that a run has reached to the median first one, closer together near the best.

        They are evenly spread on a log scale, counted from the baseline, or from the best if that beats it.
        """
        finals = self.points(-1)[:, 2]
        origin = min(finals.min(), 0.0)
        start = max(float(np.median(self.points(0)[:, 2])), float(finals.max())) - origin
        if not start:
            return np.array([origin])
        nearest = max((finals - origin)[finals > origin].min(initial=start), DEEPEST_TARGET * start)
        is_reached = bool((finals == origin).any())
        nearest = min(nearest, start / 100) if is_reached else nearest
        return np.append([origin] * is_reached, origin + np.geomspace(nearest, start, TARGETS - is_reached))

    def reached(self) -> pd.DataFrame:
        """Return the percentage of all pairs of a run and a target that are reached by each mark."""
        tables = [pd.DataFrame(columns=["axis", "spent", "configuration", "reached_pct"])] * (not self.traces)
        for axis in self.axes if self.traces else ():
            limits = self.targets + 1e-9 * np.abs(self.targets) + DEEPEST_TARGET * np.ptp(self.targets) / 100
            for name, scores in self.scores(axis).items():
                share = 100 * (1 - np.searchsorted(limits, scores).mean(axis=0) / len(limits))
                columns = {
                    "axis": axis,
                    "spent": self.marks(axis),
                    "configuration": name,
                    "reached_pct": share,
                }
                tables.append(pd.DataFrame(columns))
        return pd.concat(tables, ignore_index=True)


def _traces(ledger: Ledger, runs: pd.DataFrame, floor: float) -> list[Floats]:
    traces, sample = [], runs.sample(min(len(runs), MOST_TRACES), random_state=0)
    for run, baseline, weight in sample[["run", "baseline", "weight"]].to_numpy():
        if points := unpack_trace(run_details(ledger, int(run))["trace"]):
            trace = np.array(points, float)
            trace[:, 2] = np.maximum(weight * (trace[:, 2] - baseline), floor)
            traces.append(trace)
    return traces
