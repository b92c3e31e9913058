"""The user's own problem behind the toolkit's seam."""

import json
import logging
import os
import tempfile
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictStr

from srptw.algorithm import Algorithm, Budget
from srptw.errors import InputError, located
from srptw.parameters import Value
from srptw.schema import Name, Number, content_hash
from srptw.usercode.bundle import FileLists, absolute, own_traceback
from srptw.usercode.function import load_function
from srptw.usercode.watching import unchanged
from studies.definitions.algorithms import AlgorithmSource, FunctionSource
from studies.definitions.classes import ClassesRecord
from studies.definitions.files import StudyFile
from studies.definitions.instances import InstanceList
from studies.definitions.problem import Compute, Locate, Problem
from studies.problems.own.answers import Numbers, numbers_in
from studies.problems.own.best_known import with_best_known
from studies.problems.own.functions import own_function
from studies.problems.own.instances import (
    FileInstance,
    FolderInstance,
    OwnInstance,
    TableInstance,
    list_instances,
)
from studies.problems.own.programs import PLACEHOLDERS, OwnProgram, Reading, own_program
from studies.problems.own.scoring import Answer, Scoring
from studies.problems.own.search import OwnSearch
from studies.problems.own.solvers import ready_solver
from studies.problems.own.transcript import Transcript
from tracking.ledger.ledger import Ledger
from tracking.ledger.objective import Objective
from tracking.ledger.records import Finished, Outcome, Run, StudyInstance, Termination, pack

log = logging.getLogger("srptw")

LARGEST_SOLUTION = 2**20  # bytes, up to which the ledger keeps one


class ProblemRecord(ClassesRecord):
    """The table `[problem]`.

    Attributes:
        name: The problem's name. Only studies with the same one can be compared.
        goal: Whether the total should be small, `min`, or large, `max`.
        best_known: A CSV file or workbook of best-known totals.
        check: A function that works a solution's total out. Without one, the report says that totals were
            taken on trust.
        files: Further files that the check reads.
        unwatched: Files of the check, or files that a table instance names, whose edits do not count.
        measure: With `seconds`, a run's CPU time is its total.
        penalty: With `seconds`, a run that takes `budget.seconds` counts as this many budgets.
    """

    name: Name = "your own problem"
    goal: Literal["min", "max"] = "min"
    best_known: StrictStr | None = None
    check: FunctionSource | None = None
    files: tuple[StrictStr, ...] = ()
    unwatched: tuple[StrictStr, ...] = ()
    measure: Literal["total", "seconds"] = "total"
    penalty: Annotated[Number, Field(ge=1)] = 10.0


class OwnProblem(Problem):
    """A problem whose solvers state their own totals, unless a check works them out or their time counts."""

    tuning_budget = Budget()
    records = (ProblemRecord,)

    def __init__(self, table: object, folder: Path) -> None:
        record = ProblemRecord.parse(table)
        timed = record.measure == "seconds"
        if timed and record.goal == "max":
            raise InputError('goal: should be "min" where the measure is seconds')
        if "penalty" in record.model_fields_set and not timed:
            raise InputError('penalty: applies only with measure = "seconds"')
        lists = FileLists(record.files, record.unwatched)
        if record.files and not record.check:
            raise InputError("files: belongs with a check or an algorithm")
        self._unwatched = record.unwatched
        with located("check"):
            self._check = load_function("check", record.check, folder, lists) if record.check else None
        self._folder, self._best_known = folder, record.best_known
        self.objective = Objective(
            problem="own",
            name=record.name,
            goal=record.goal,
            unit="seconds" if timed else "",
            checked=self._check is not None,
            timed=timed,
            penalty=record.penalty if timed else None,
        )
        self._scoring = Scoring(self.objective)
        self.can_cancel = not (self._check or self.is_told)  # a check would lack its solution

    @classmethod
    def of(cls, file: StudyFile) -> Self:
        """Return the problem of the table `[problem]`."""
        with located(f"{file.source}: problem"):
            return cls(file.content["problem"], file.folder)

    def instances(self, key: str, sources: Sequence[Any] | None, settings: Mapping[str, Any]) -> InstanceList:
        """Return the files, folders and tables, or the nameless instance."""
        if settings:
            raise InputError("settings: belongs to routing; give each instance as a table with its values")
        return list_instances(key, sources, self._folder, self._unwatched)

    def algorithm(self, name: str, source: AlgorithmSource) -> Algorithm:
        """Return a function, a program or a solver. Its revision includes how its total is arrived at."""
        if source.function is not None:
            function, declared = source.load_function(name, self._folder)
            algorithm, essence, reading = own_function(name, function, declared), function.essence, []
        elif source.program is not None:
            how, program = Reading.of(source), source.load_program(name, self._folder, PLACEHOLDERS)
            algorithm, essence, reading = own_program(name, program, how), program.command.essence, how.key
        elif source.solver is not None:
            if self._check:
                raise InputError("solver: does not go with a check, as it checks its solutions itself")
            algorithm, reading = ready_solver(name, source.solver, source.options), []
            essence = algorithm.revision
        else:
            raise InputError(
                f"{name}: needs a function or a program in each entry; the built-in ones are for routing"
            )
        check, timed, penalty = self._check, self.objective.timed, self.objective.penalty
        execution = content_hash([essence, check and check.essence, timed])
        algorithm = replace(
            algorithm,
            revision=content_hash([algorithm.revision, [check and check.revision, penalty]]),
            essence=content_hash([execution, reading, penalty]),
            execution=execution,
            libraries={**algorithm.libraries, **(check.bundle.libraries if check else {})},
            seeded=algorithm.seeded or timed,  # no two timings are alike
            ignores_seed=timed and not algorithm.seeded,
        )
        return source.reserving(algorithm)

    def describe(self, instance: OwnInstance) -> str:
        """Return a table's values, or the names and hashes of its files."""
        return json.dumps(instance.described())

    def restore(self, name: str, description: str, locate: Locate) -> OwnInstance:
        """Return the table, or the files that have those hashes."""
        if "table" in (known := json.loads(description)):
            return TableInstance.restored(known, locate)
        if "folder" in known:
            return FolderInstance.restored(name, known, locate)
        return FileInstance(name, locate(known["sha256"], known["file"]), known["sha256"])

    def as_given(self, listed: StudyInstance) -> Any:
        """Return the path of a file or a folder where it lies, or a table's values."""
        return listed.path or deepcopy(dict(listed.values))

    def with_best_known(self, instances: list[StudyInstance]) -> list[StudyInstance]:
        """Return the instances with their values from the table that `best_known` names."""
        if self._best_known is None:
            return instances
        with located("problem: best_known"):
            return with_best_known(instances, absolute(self._folder, self._best_known))

    def provide_baselines(
        self, ledger: Ledger, instances: Sequence[Any], seconds: float | None, compute: Compute
    ) -> None:
        """Compute none, as there is no reference solver."""
        if seconds:
            log.warning(
                "baseline.seconds has no effect on a problem of your own; give best_known values instead"
            )

    def prepare(self, algorithm: Algorithm, params: Mapping[str, Value] | None = None) -> None:
        """Import the function, and call its setup."""
        algorithm.warm_up()

    def solve(self, run: Run, timeout: float) -> Outcome:
        """Call the solver in a folder of its own, and work the total out from its answer."""
        configuration, scoring = run.configuration, self._scoring
        with tempfile.TemporaryDirectory(prefix="srptw-", ignore_cleanup_errors=True) as scratch:
            with unchanged(run.instance.watched, notes := list[str]()):
                search = OwnSearch(
                    run.instance.placed(Path(scratch, "instance")),
                    dict(configuration.params),
                    np.random.default_rng(run.seed),
                    configuration.budget,
                    run.seed,
                    timeout=timeout,
                    resources=configuration.resources,
                    solution=Path(scratch, self.objective.solution_file),
                    scoring=scoring,
                )
                answer: Answer = configuration.algorithm.search(search)
                checked = self._checked(run, search) if scoring.wants_check(answer) else None
            is_kept = os.path.isfile(search.solution) and search.solution.stat().st_size <= LARGEST_SOLUTION
            solution = pack(search.solution.read_bytes()) if is_kept else None
        outcome = self._outcome(run, answer, checked, [*search.notes, *notes])
        return outcome._replace(solution=solution, used_seed=search.has_given_seed)

    def reread(self, run: Run, stored: Outcome) -> Outcome | None:
        """Read a program's output with today's patterns, and give an unsolved run today's penalty."""
        program, budget = run.configuration.algorithm.search, run.configuration.budget
        if not isinstance(program, OwnProgram):
            return self._scoring.penalised(budget, stored)
        transcript = Transcript.unpacked(stored.output)
        if not (transcript and (answer := program.reread(transcript, self._scoring, budget))):
            return None
        checked = None
        if self._scoring.wants_check(answer):
            if not transcript.checked:
                return None
            checked = Numbers(*transcript.checked)
            checked = checked._replace(termination=checked.termination and Termination(checked.termination))
        outcome = self._outcome(run, answer, checked, transcript.notes)
        return outcome._replace(solution=stored.solution, used_seed=True, **transcript.ended.usage._asdict())

    def review(self, ledger: Ledger, finished: Finished) -> Finished:
        """Count a run that had to be stopped from outside as one that passed its limit on time."""
        return [(run, self._reviewed(run, outcome)) for run, outcome in finished]

    def _reviewed(self, run: Run, outcome: Outcome) -> Outcome:
        if (seconds := outcome.stopped_after or 0) < min(self._scoring.cutoff(run.configuration.budget)):
            return outcome
        answer = Answer(Numbers(), seconds, seconds, seen=Termination.TIMEOUT)
        return self._scoring.outcome(run, answer, None)._replace(host=outcome.host)

    def _outcome(self, run: Run, answer: Answer, checked: Numbers | None, notes: Sequence[str]) -> Outcome:
        outcome = self._scoring.outcome(run, replace(answer, numbers=answer.numbers.noting(*notes)), checked)
        if transcript := answer.transcript:
            transcript = replace(transcript, notes=notes, checked=checked or transcript.checked)
        return outcome._replace(output=transcript.packed() if transcript else None)

    def _checked(self, run: Run, search: OwnSearch) -> Numbers:
        """Return what the check makes of a run's solution. Unless it approves, that has a `fault`."""
        assert self._check is not None
        if not os.path.isfile(search.solution):
            return Numbers(fault="left no solution for the check: write it to {solution} or to run.solution")
        scratch = search.solution.parent
        instance = run.instance.placed(scratch / "unchanged")  # the solver may have written to its copy
        with self._check.ready(0, search.notes, scratch) as check:
            try:
                returned = check(instance, search.solution)
            except Exception as error:
                cause = f"{type(error).__name__}: {error}\n{own_traceback(error)}"
                return Numbers(fault=f"the check refuses its solution: {cause}")
        found = numbers_in(returned, "returned")
        if found.termination == Termination.CRASH:
            return found._replace(fault="the check says that it has crashed")
        approves = self.objective.timed and (returned is None or returned is True or returned is np.True_)
        return found._replace(fault="" if approves or found.total is not None else f"the check {found.fault}")
