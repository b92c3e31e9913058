"""What a solver's answer counts as: its termination, its total and its metrics."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

from srptw.algorithm import Budget, Point, thinned
from srptw.printable import printable
from srptw.usercode.bundle import LONGEST_ERROR
from srptw.usercode.process import NO_CUTOFF, Cutoff
from studies.definitions.problem import CappedBudget
from studies.problems.own.answers import CUT_OFF, OTHER_TOTAL, Numbers, beside
from studies.problems.own.transcript import Transcript
from tracking.ledger.objective import Objective
from tracking.ledger.records import Metric, Outcome, Run, Termination, float_error, pack_trace

NO = ("", "0", "f", "false", "n", "no")  # as a text says it
MOST_POINTS = 256  # of a trace that goes by time alone
BUSY_SHARE = 0.5  # of its limit; a run that is cut off with less CPU time has mostly waited
WAITED = (
    "was cut off by the clock with under half of its CPU time used; it slept, or the cores were overloaded"
)
ROUNDED = "whole totals above 2^53 are compared to 16 digits; metric.exact_total has all digits"
NORMAL, TIMEOUT, MEMOUT, INFEASIBLE, CRASH = Termination


@dataclass(frozen=True)
class Answer:
    """What became of a call of a solver.

    Attributes:
        numbers: What it has given.
        seconds: Its time by the clock.
        cpu_seconds: Its CPU time.
        seen: The limit that it was seen to reach, whatever it says itself.
        trace: Its incumbents.
        transcript: What a program has printed.
        evaluations: Those that a function has reported.
        fault: Why it has crashed, if it has.
    """

    numbers: Numbers
    seconds: float
    cpu_seconds: float
    seen: Termination | None = None
    trace: Sequence[Point] = ()
    transcript: Transcript | None = None
    evaluations: int = 0
    fault: str = ""


@dataclass(frozen=True)
class Scoring:
    """The rules of a problem with this `objective`."""

    objective: Objective

    def cutoff(self, budget: Budget) -> Cutoff:
        """Return a timed run's cut-off. A cap goes by CPU time alone, as the solver is not told of it."""
        seconds = budget.seconds or math.inf
        cpu_seconds = budget.cap if isinstance(budget, CappedBudget) else seconds
        return Cutoff(seconds, cpu_seconds) if self.objective.timed else NO_CUTOFF

    def termination(self, numbers: Numbers) -> Termination:
        """Return how a solver or a check says that the run has ended."""
        if numbers.termination not in (None, NORMAL):
            return numbers.termination
        stated = numbers.metrics.get(CUT_OFF, 0)
        if self.objective.timed and (stated.lower() if isinstance(stated, str) else stated) not in (0, *NO):
            return TIMEOUT
        return INFEASIBLE if numbers.infinity == self.objective.sign else NORMAL

    def fault_of(self, numbers: Numbers, *, is_promised: bool = False) -> str:
        """Return why a run with these numbers has crashed, if it has. A timed one need not give a total."""
        if (termination := self.termination(numbers)) != NORMAL:
            return "has ended as a crash, as it says itself" if termination == CRASH else ""
        is_needed = not self.objective.timed or is_promised or numbers.not_finite
        return numbers.fault if numbers.total is None and is_needed and not self.objective.checked else ""

    def wants_check(self, answer: Answer) -> bool:
        """Tell whether a run's total depends on what the check makes of its solution."""
        termination = answer.seen or self.termination(answer.numbers)
        has_solution = termination == NORMAL or not (self.objective.timed or termination == INFEASIBLE)
        return self.objective.checked and has_solution and not answer.fault and answer.seen != MEMOUT

    def outcome(self, run: Run, answer: Answer, checked: Numbers | None) -> Outcome:
        """Return the outcome of a run, whose solution the check may have `checked`."""
        if checked:
            answer = self._with_check(run, answer, checked)
        termination = answer.seen or self.termination(answer.numbers)
        if answer.fault:
            return Outcome.crash(printable(answer.fault[:LONGEST_ERROR].strip()), seconds=answer.seconds)
        numbers, budget = answer.numbers, run.configuration.budget
        numbers = numbers.noting(*numbers.lacking) if termination == NORMAL else numbers
        stated = numbers.metrics.get("evaluations")
        evaluations = answer.evaluations or (
            int(stated) if isinstance(stated, float) and 0 <= stated < 2**53 else 0
        )
        if evaluations > (budget.evaluations or math.inf):
            numbers = numbers.noting(
                f"{run.configuration.algorithm.name} made more evaluations than its budget allows"
            )
        if self.objective.timed:
            counted = self._by_time(budget, answer, numbers, termination)
        else:
            counted = _by_total(numbers, has_solution=termination != INFEASIBLE and answer.seen != MEMOUT)
        if counted.fault:
            return Outcome.crash(counted.fault, seconds=answer.seconds)
        return Outcome(
            total=counted.total,
            metrics=counted.metrics,
            evaluations=evaluations or None,
            seconds=answer.seconds,
            trace=self._trace(answer, evaluations) if counted.total is not None else None,
            termination=termination,
            note="; ".join(counted.notes) or None,
        )

    def penalised(self, budget: Budget, outcome: Outcome) -> Outcome:
        """Return a timed run's outcome with this penalty in place of another."""
        is_unsolved = self.objective.timed and (outcome.metrics or {}).get(CUT_OFF)
        return (
            outcome._replace(total=self.objective.unsolved_total(budget.seconds)) if is_unsolved else outcome
        )

    def _by_time(self, budget: Budget, answer: Answer, numbers: Numbers, termination: Termination) -> Numbers:
        """Count a run by its CPU time if it has solved its instance, or proved it infeasible."""
        is_solved = termination == NORMAL or (termination == INFEASIBLE and not numbers.infinity)
        ours: dict[str, Metric] = {CUT_OFF: float(not is_solved)}
        if not is_solved and isinstance(budget, CappedBudget) and termination == TIMEOUT:
            ours["cap"] = budget.cap
        if termination == TIMEOUT and budget.seconds is None:
            return Numbers(fault="has timed out, but there is no budget.seconds by which to count such a run")
        if answer.seen == TIMEOUT and answer.cpu_seconds < BUSY_SHARE * min(self.cutoff(budget)):
            numbers = numbers.noting(WAITED)
        total = answer.cpu_seconds if is_solved else self.objective.unsolved_total(budget.seconds)
        theirs = {name: value for name, value in numbers.metrics.items() if name != CUT_OFF}
        return Numbers(total, beside(theirs, ours | _result(numbers)), notes=numbers.notes)

    def _with_check(self, run: Run, answer: Answer, found: Numbers) -> Answer:
        """Return an answer with the check's numbers in place of the solver's."""
        claimed, termination = answer.numbers, self.termination(found)
        is_unfinished = (answer.seen or self.termination(claimed)) != NORMAL
        if found.fault and termination in (NORMAL, CRASH):
            if not is_unfinished:
                return replace(answer, fault=found.fault)
            doubt = (
                () if claimed.total is None else (f"its total does not count: {found.fault.splitlines()[0]}",)
            )
            return replace(answer, numbers=claimed._replace(total=None).noting(*doubt))
        numbers = claimed._replace(metrics={**claimed.metrics, **found.metrics}).noting(*found.notes)
        if termination != NORMAL:  # for a timed run, that is no proof
            infinity = self.objective.sign * (termination == INFEASIBLE)
            numbers = numbers._replace(total=found.total, termination=termination, infinity=infinity)
            return replace(answer, numbers=numbers, seen=None)
        if found.total is None:
            return replace(answer, numbers=numbers)
        if claimed.total is not None and not math.isclose(claimed.total, found.total, rel_tol=1e-6):
            numbers = numbers._replace(metrics=beside(numbers.metrics, {"claimed": claimed.total}))
            numbers = numbers.noting(f"{run.configuration.algorithm.name} {OTHER_TOTAL}")
        least = self.objective.sign * found.total - float_error(found.total)
        trace = [point for point in answer.trace if self.objective.sign * point.cost >= least]
        trace = trace or [point._replace(cost=found.total) for point in answer.trace[-1:]]
        return replace(answer, numbers=numbers._replace(total=found.total), trace=trace)

    def _trace(self, answer: Answer, evaluations: int) -> bytes | None:
        """Return a run's incumbents, with the solver's own total at its end."""
        if not answer.trace:
            return None
        last, total = answer.trace[-1], answer.numbers.total
        counted = evaluations if answer.evaluations else 0
        points = [*answer.trace, Point(counted, answer.seconds, last.cost if total is None else float(total))]
        return pack_trace(thinned(points) if counted else thinned(points, MOST_POINTS + 1))


def _by_total(numbers: Numbers, *, has_solution: bool) -> Numbers:
    if not has_solution:
        return Numbers(None, beside(numbers.metrics, _result(numbers)), notes=numbers.notes)
    if isinstance(total := numbers.total, int):
        return Numbers(
            float(total), beside(numbers.metrics, {"exact_total": total}), notes=numbers.notes
        ).noting(ROUNDED)
    return Numbers(total, numbers.metrics, notes=numbers.notes)


def _result(numbers: Numbers) -> dict[str, Metric]:
    """Return a solver's own total as a metric, for a run whose total is something else."""
    return {} if numbers.total is None else {"result": numbers.total}
