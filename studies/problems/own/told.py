"""The user's own problem where others carry the runs out, and tell their results."""

import pickle
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from srptw.algorithm import Algorithm
from srptw.errors import InputError
from srptw.parameters import Declared
from studies.definitions.algorithms import AlgorithmSource
from studies.problems.own.answers import Numbers, finite, numbers_in
from studies.problems.own.functions import keep_solution
from studies.problems.own.problem import OwnProblem
from studies.problems.own.scoring import Answer
from tracking.ledger.records import Outcome, Run, Termination

MEASURED = ("seconds", "cpu_seconds", "memory_mib")
REVISION_MARK = "told-"


class ToldProblem(OwnProblem):
    """A problem whose solver has this `revision`. Its code is unknown, so no other study may share that."""

    is_told = True

    def __init__(self, table: object, folder: Path, revision: str) -> None:
        super().__init__(table, folder)
        self._revision = revision

    def algorithm(self, name: str, source: AlgorithmSource) -> Algorithm:
        """Return a solver with the parameters that the study or its function declares. It is never called."""
        if source.solver:
            return replace(
                super().algorithm(name, source), revision=self._revision, essence=None, execution=None
            )
        declared = (
            source.load_function(name, self._folder)[1] if source.function else Declared(source.declared())
        )
        seeded = declared.seeded or self.objective.timed
        return Algorithm(name, "", _answer, declared.parameters, revision=self._revision, seeded=seeded)

    def outcome(self, run: Run, result: Any) -> Outcome:
        """Return what a result counts as, after any check. Only the times that it states are kept.

        Raises:
            InputError: It is nothing that a function could return.
        """
        used = {}
        if isinstance(result, Mapping):
            used = {name: finite(result[name]) for name in MEASURED if result.get(name) is not None}
            if faulty := [name for name, amount in used.items() if amount is None or amount < 0]:
                raise InputError(
                    f"{faulty[0]}: should be a number of at least 0, but is {result[faulty[0]]!r}"
                )
            result = {name: value for name, value in result.items() if name not in MEASURED}
        seconds = used.get("cpu_seconds", used.get("seconds"))
        algorithm = replace(
            run.configuration.algorithm, search=partial(_answer, result=result, seconds=seconds)
        )
        # A file's content joins its instance when that is pickled.
        instance = pickle.loads(pickle.dumps(run.instance)) if self.objective.checked else run.instance
        outcome = self.solve(
            Run(instance, replace(run.configuration, algorithm=algorithm), max(run.seed, 0)), 0.0
        )
        seconds, cpu_seconds, memory_mib = map(used.get, MEASURED)
        return outcome._replace(
            used_seed=None, seconds=seconds, cpu_seconds=cpu_seconds, memory_mib=memory_mib
        )


def _answer(search: Any, result: Any = None, seconds: float | None = None) -> Answer:
    """Read a result as a function's. Where time is the cost, its total is its time unless it states that."""
    scoring = search.scoring
    if result is None or isinstance(result, BaseException):
        cause = "gave no result" if result is None else f"{type(result).__name__}: {result}"
        return Answer(Numbers(), 0.0, 0.0, fault=cause)
    if isinstance(result, Mapping) and "solution" in result:
        keep_solution((result := dict(result)).pop("solution"), search.solution)
    numbers = numbers_in(result, "has")
    fault = scoring.fault_of(numbers, is_promised=seconds is None)
    if fault and not (numbers.not_finite or numbers.termination):
        raise InputError(f"the result {fault}; give a number, a dict with `total`, or an exception")
    if not scoring.objective.timed or fault:
        return Answer(numbers, 0.0, 0.0, fault=fault and f"the result {fault}")
    if seconds is None:
        seconds, numbers = numbers.total, numbers._replace(total=None)
    if seconds is None and scoring.termination(numbers) == Termination.INFEASIBLE and not numbers.infinity:
        raise InputError("the result has no `seconds`, which a proof of infeasibility counts as")
    is_late = scoring.cutoff(search.budget).is_passed(seconds or 0.0, seconds or 0.0)
    return Answer(numbers, seconds or 0.0, seconds or 0.0, Termination.TIMEOUT if is_late else None)
