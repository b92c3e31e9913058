"""How good the leading searches are at each moment of a run."""

from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from studies.analysis.comparison import Comparison
from studies.analysis.profiles import leaders
from tracking.ledger.integrals import Integrals
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import unpack_trace
from tracking.ledger.runs import run_details
from tracking.ledger.scores import GAP, on_a_scale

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
        scale: What those scores are.
        integrals: The ranked runs that have a primal `integral`.
        axes: What progress can fairly be measured against.
        is_sampled: Whether some configuration has too many runs for all to be read.
    """

    def __init__(self, ledger: Ledger, comparison: Comparison) -> None:
        objective, ranked = comparison.objective, comparison.ranked
        integrals = Integrals(ledger, ranked, objective)
        runs = ranked[ranked["run"].isin(integrals.by_run) & ranked["score"].notna()]
        self.integrals = runs.assign(integral=runs["run"].map(integrals.by_run))
        self.scale = GAP if objective.timed else on_a_scale(comparison.runs, objective)[1]
        if objective.timed:  # the baselines are times, and say nothing of incumbents
            targets = runs["digest"].map(integrals.targets.__getitem__).tolist()
            weights = [100 * target.sign / (abs(target.total) or 1) for target in targets]
            runs = runs.assign(baseline=[target.total for target in targets], weight=weights)
        searching = runs[(runs["evaluations"] != 1).fillna(True)]  # a rule has a single step
        runs = runs[runs["configuration"].isin(searching["configuration"])]
        shown = {n: runs[runs["configuration"] == n] for n in leaders(runs, comparison.order, MOST_CURVES)}
        floor = 0 if objective.positive else -np.inf  # such a baseline is beaten only by rounding
        found = {name: _traces(ledger, own, floor) for name, own in shown.items()}
        self.traces = {name: kept for name, own in found.items() if (kept := [t for t in own if len(t)])}
        self._empty = {name: len(found[name]) - len(own) for name, own in self.traces.items()}
        self.is_sampled = any(len(own) > MOST_TRACES for own in shown.values())
        is_counted = all(trace[-1, 0] > 0 for own in self.traces.values() for trace in own)
        is_mixed = (
            runs["algorithm"].isin(comparison.own_evaluations).any() and runs["algorithm"].nunique() > 1
        )
        self.axes = list(AXES if is_counted and not is_mixed else AXES[1:])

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

        never = np.full(len(marks), UNSOLVED)
        return {
            name: np.array([*map(at_marks, own), *[never] * self._empty[name]])
            for name, own in self.traces.items()
        }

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
    """Return the traces of some runs. That of one which has never had a solution is empty."""
    traces, sample = [], runs.sample(min(len(runs), MOST_TRACES), random_state=0)
    for run, baseline, weight, total in sample[["run", "baseline", "weight", "total"]].to_numpy():
        trace = np.array(unpack_trace(run_details(ledger, int(run))["trace"]), float).reshape(-1, 3)
        trace[:, 2] = np.maximum(weight * (trace[:, 2] - baseline), floor)
        if len(trace) or np.isnan(total):
            traces.append(trace)
    return traces
