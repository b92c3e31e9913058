"""The primal integral of Berthold (2013): how far a run's incumbent is from the best total, summed over time.

It depends on the baselines, which improve. So it is worked out from the traces whenever they are read.
"""

import json
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING, NamedTuple

from tracking.ledger.database import Row, quoted
from tracking.ledger.ledger import Ledger
from tracking.ledger.objective import PRIMAL_INTEGRAL, Objective
from tracking.ledger.records import unpack

if TYPE_CHECKING:  # actors import this package, and should not pay for pandas
    import pandas as pd

Trace = Sequence[Sequence[float]]  # each point has its evaluations, its seconds and its total


class Target(NamedTuple):
    """The best `total` of an instance. The `sign` is 1 if lower ones are better, and else -1."""

    total: float
    sign: int

    def gap(self, incumbent: float) -> float:
        """Return the primal gap, which runs from 0 at or beyond the target up to 1."""
        if self.sign * incumbent <= self.sign * self.total:
            return 0.0
        return min(abs(incumbent - self.total) / max(abs(incumbent), abs(self.total)), 1.0)

    def integral(self, trace: Trace, horizon: float) -> float:
        """Return a trace's primal integral over so many seconds. Before its first point, the gap is 1."""
        area, since, gap = 0.0, 0.0, 1.0
        for _, seconds, incumbent in trace:
            moment = min(max(seconds, since), horizon)
            area, since, gap = area + gap * (moment - since), moment, self.gap(incumbent)
        return area + gap * (horizon - since)


class Integrals:
    """The primal integrals of some runs, as `runs_frame` gives them.

    A run's horizon is its `budget.seconds`, or else the time of its studies' longest run on that instance.
    Where time is the cost, no baseline speaks of incumbents, so the best of those is the target.

    Attributes:
        targets: That of each instance, by digest.
        by_run: The integral of each run that has not crashed, if its algorithm leaves traces or integrals
            are a goal. Without a trace, its total counts from its end.
    """

    def __init__(self, ledger: Ledger, runs: "pd.DataFrame", objective: Objective) -> None:
        self._ledger, baselines = ledger, runs.groupby("digest")["baseline"].first()
        self._studies = ", ".join(str(ledger.study(name).id) for name in runs["study"].unique())
        self.targets: dict[str, Target] = {}
        self.by_run: dict[int, float] = {}
        sql = f"""SELECT DISTINCT algorithm FROM study_runs s CROSS JOIN details USING (run)
            CROSS JOIN runs ON runs.id = run CROSS JOIN configurations ON key = configuration
            WHERE study IN ({self._studies}) AND trace IS NOT NULL"""
        is_goal = PRIMAL_INTEGRAL in objective.goal_names
        self._traced = set(runs["algorithm"]) if is_goal else {name for (name,) in ledger.rows(sql)}
        wanted = set(runs["run"])
        for digest, rows in self._by_instance(list(baselines.dropna().index)) if self._traced else ():
            if objective.timed:
                target = _best_incumbent(json.loads(unpack(row["trace"])) for row in rows if row["trace"])
            else:
                target = Target(float(baselines[digest]), objective.sign)
            if target:
                self.targets[digest] = target
                longest = max((row["seconds"] or 0.0 for row in rows if row["current"]), default=0.0)
                for row in (row for row in rows if row["run"] in wanted and row["algorithm"] in self._traced):
                    horizon = json.loads(row["budget"]).get("seconds") or max(longest, row["seconds"] or 0.0)
                    self.by_run[row["run"]] = target.integral(_trace_of(row, objective), horizon)

    def _by_instance(self, digests: list[str]) -> Iterable[tuple[str, list[Row]]]:
        """Yield the runs on each instance in turn, as all traces together may not fit into memory."""
        for digest in digests:
            sql = f"""SELECT r.id AS run, max(current) AS current, algorithm, budget, seconds, total, trace
                FROM runs r CROSS JOIN study_runs s ON s.study IN ({self._studies}) AND s.run = r.id
                CROSS JOIN configurations ON key = configuration CROSS JOIN details d ON d.run = r.id
                WHERE digest = {quoted([digest])} AND termination != 'crash' GROUP BY r.id"""
            yield digest, self._ledger.rows(sql)


def _trace_of(row: Row, objective: Objective) -> Trace:
    if row["trace"]:
        return list(json.loads(unpack(row["trace"])))
    return [] if objective.timed or row["total"] is None else [(0, row["seconds"] or 0.0, row["total"])]


def _best_incumbent(traces: Iterable[Trace]) -> Target | None:
    """Return the best last point of any trace. Which way is better shows in the way that they move."""
    ends = [(trace[0][2], trace[-1][2]) for trace in traces]
    sign = -1 if sum((last > first) - (last < first) for first, last in ends) > 0 else 1
    return Target(sign * min(sign * last for _, last in ends), sign) if ends else None


def with_integrals(ledger: Ledger, runs: "pd.DataFrame", objective: Objective) -> "pd.DataFrame":
    """Return runs with their primal `integral`, unless their solver has a metric of that name."""
    is_goal = PRIMAL_INTEGRAL in objective.goal_names
    if "integral" in runs or (not is_goal and (runs.empty or f"metric.{PRIMAL_INTEGRAL}" in runs)):
        return runs
    by_run = Integrals(ledger, runs, objective).by_run
    if not (is_goal or by_run):
        return runs
    return runs.assign(integral=runs["run"].map(by_run).where(runs["status"] == "ok").astype(float))
