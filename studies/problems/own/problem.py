"""The user's own problem behind the toolkit's seam."""

import json
import logging
import math
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, StrictStr

from srptw.algorithm import Algorithm, Budget, Point, thinned
from srptw.errors import FaultsError, InputError, located
from srptw.parameters import Value
from srptw.schema import Name, Number, Record, content_hash
from srptw.usercode.bundle import FileLists, absolute, own_traceback
from srptw.usercode.function import load_function
from srptw.usercode.process import NO_CUTOFF, Cutoff
from srptw.usercode.watching import unchanged
from studies.definitions.algorithms import AlgorithmSource, FunctionSource
from studies.definitions.files import StudyFile
from studies.definitions.instances import InstanceList
from studies.definitions.problem import CappedBudget, Compute, Locate, Problem
from studies.problems.own.answers import CUT_OFF, OTHER_TOTAL, Numbers, beside, compiled, numbers_in
from studies.problems.own.best_known import with_best_known
from studies.problems.own.instances import FileInstance, OwnInstance, TableInstance, list_instances
from studies.problems.own.solvers import PLACEHOLDERS, Answer, OwnSearch, own_function, own_program
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import (
    Finished,
    Metric,
    Objective,
    Outcome,
    Run,
    StudyInstance,
    Termination,
    pack,
    pack_trace,
)

log = logging.getLogger("srptw")

LARGEST_SOLUTION = 2**20  # bytes, up to which the ledger keeps one
BUSY_SHARE = 0.5  # of its limit; a run that is cut off with less CPU time has mostly waited
WAITED = (
    "was cut off by the clock with under half of its CPU time used; it slept, or the cores were overloaded"
)
ROUNDED = "whole totals above 2^53 are compared to 16 digits; metric.exact_total has all digits"


class ProblemRecord(Record):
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
        self._folder, self._best_known, self._penalty = folder, record.best_known, record.penalty
        self.objective = Objective(
            problem="own",
            name=record.name,
            goal=record.goal,
            unit="seconds" if timed else "",
            checked=self._check is not None,
            timed=timed,
        )

    @classmethod
    def of(cls, file: StudyFile) -> Self:
        """Return the problem of the table `[problem]`."""
        with located(f"{file.source}: problem"):
            return cls(file.content["problem"], file.folder)

    def instances(self, key: str, sources: Sequence[Any] | None, settings: Mapping[str, Any]) -> InstanceList:
        """Return the files and tables, or the nameless instance."""
        if settings:
            raise InputError("settings: belongs to routing; give each instance as a table with its values")
        return list_instances(key, sources, self._folder, self._unwatched)

    def algorithm(self, name: str, source: AlgorithmSource) -> Algorithm:
        """Return a function or a program, under a revision that includes how its total is arrived at."""
        if source.function is not None:
            algorithm = own_function(name, *source.load_function(name, self._folder))
        elif source.program is not None:
            if "total" in source.metrics:
                raise InputError("metrics: total is no further number; give its pattern as total = '...'")
            patterns = {key: compiled(text, f"metrics.{key}") for key, text in source.metrics.items()}
            patterns |= {"total": compiled(source.total, "total")} if source.total else {}
            program = source.load_program(name, self._folder, PLACEHOLDERS)
            algorithm = own_program(name, program, patterns, source.exit_codes or (0,))
        else:
            raise InputError(
                f"{name}: needs a function or a program in each entry; the built-in ones are for routing"
            )
        check, libraries = self._check, dict(algorithm.libraries)
        scoring = [check and check.revision, self._penalty if self.objective.timed else None]
        libraries |= check.bundle.libraries if check else {}
        return replace(
            algorithm,
            revision=content_hash([algorithm.revision, scoring]),
            libraries=libraries,
            seeded=algorithm.seeded or self.objective.timed,  # no two timings are alike
            ignores_seed=self.objective.timed and not algorithm.seeded,
        )

    def describe(self, instance: OwnInstance) -> str:
        """Return a table's values, or a file's name and hash."""
        return json.dumps(instance.described())

    def restore(self, name: str, description: str, locate: Locate) -> OwnInstance:
        """Return the table, or the file that has that hash."""
        if "table" in (known := json.loads(description)):
            return TableInstance.restored(known, locate)
        return FileInstance(name, locate(known["sha256"], known["file"]), known["sha256"])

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
        """Import the function."""
        algorithm.warm_up()

    def solve(self, run: Run, timeout: float) -> Outcome:
        """Call the solver in a folder of its own, and work the total out from its answer."""
        configuration, objective = run.configuration, self.objective
        watched = run.instance.watched
        with tempfile.TemporaryDirectory(prefix="srptw-", ignore_cleanup_errors=True) as scratch:
            with unchanged(watched, notes := list[str]()):
                search = OwnSearch(
                    run.instance.placed(Path(scratch, "instance")),
                    dict(configuration.params),
                    np.random.default_rng(run.seed),
                    configuration.budget,
                    run.seed,
                    timeout=timeout,
                    solution=Path(scratch, objective.solution_file),
                    sign=objective.sign,
                    cutoff=self._cutoff(configuration.budget),
                    is_timed=objective.timed,
                    needs_total=not (objective.timed or objective.checked),
                    is_checked=objective.checked,
                    notes=notes,
                )
                answer: Answer = configuration.algorithm.search(search)
                seconds = answer.seconds if objective.timed else search.seconds
                is_unsolved = answer.cut_off or search.gives_up(answer.numbers)
                numbers = answer.numbers if is_unsolved else self._checked(run, search, answer.numbers)
            if is_unsolved or search.gives_up(numbers):
                had_to_wait = answer.cut_off and answer.cpu_seconds < BUSY_SHARE * min(search.cutoff)
                return self._penalised(run, numbers)._replace(
                    used_seed=search.has_given_seed, seconds=seconds, note=WAITED if had_to_wait else None
                )
            is_kept = os.path.isfile(search.solution) and search.solution.stat().st_size <= LARGEST_SOLUTION
            solution = pack(search.solution.read_bytes()) if is_kept else None

        total, metrics, notes = numbers.total, dict(numbers.metrics), [*search.notes, *numbers.notes]
        if objective.timed:
            metrics, total = _timed_metrics(numbers, {CUT_OFF: 0.0}), answer.cpu_seconds
        elif isinstance(total, int):
            metrics, total = beside(metrics, {"exact_total": total}), float(total)
            notes.append(ROUNDED)
        assert total is not None
        stated = metrics.get("evaluations")
        evaluations = search.evaluations or (
            int(stated) if isinstance(stated, float) and 0 <= stated < 2**53 else 0
        )
        if evaluations > (configuration.budget.evaluations or math.inf):
            notes.append(f"{configuration.algorithm.name} made more evaluations than its budget allows")
        trace = (
            [] if objective.timed or not search.trace else [*search.trace, Point(evaluations, seconds, total)]
        )
        return Outcome(
            total=total,
            metrics=metrics,
            evaluations=evaluations or None,
            seconds=seconds,
            solution=solution,
            trace=pack_trace(thinned(trace)) if trace else None,
            note="; ".join(notes) or None,
            used_seed=search.has_given_seed,
        )

    def review(self, ledger: Ledger, finished: Finished) -> Finished:
        """Count a run that had to be stopped from outside as one that passed its limit on time."""
        return [
            (run, self._penalised(run, Numbers())._replace(host=outcome.host))
            if (outcome.stopped_after or 0) >= min(self._cutoff(run.configuration.budget))
            else (run, outcome)
            for run, outcome in finished
        ]

    def _cutoff(self, budget: Budget) -> Cutoff:
        """Return a run's cut-off. A cap goes by CPU time alone, as the solver is not told of it."""
        seconds = budget.seconds or math.inf
        cpu_seconds = budget.cap if isinstance(budget, CappedBudget) else seconds
        return Cutoff(seconds, cpu_seconds) if self.objective.timed else NO_CUTOFF

    def _penalised(self, run: Run, numbers: Numbers) -> Outcome:
        budget = run.configuration.budget
        if budget.seconds is None:
            raise FaultsError(f"gave {CUT_OFF}, but there is no budget.seconds by which to count such a run")
        cap = {"cap": budget.cap} if isinstance(budget, CappedBudget) else {}
        metrics = _timed_metrics(numbers, {CUT_OFF: 1.0, **cap})
        return Outcome(total=self._penalty * budget.seconds, metrics=metrics, termination=Termination.TIMEOUT)

    def _checked(self, run: Run, search: OwnSearch, claimed: Numbers) -> Numbers:
        """Return the check's numbers in place of the solver's, if there is a check."""
        if self._check is None:
            return claimed
        if not os.path.isfile(search.solution):
            raise FaultsError("left no solution for the check: write it to {solution} or to run.solution")
        scratch = search.solution.parent
        instance = run.instance.placed(scratch / "unchanged")  # the solver may have written to its copy
        try:
            with self._check.ready(0, search.notes, scratch) as check:
                returned = check(instance, search.solution)
        except FaultsError:
            raise
        except Exception as error:
            raise FaultsError(
                f"the check refuses its solution: {type(error).__name__}: {error}", own_traceback(error)
            ) from None
        found = numbers_in(returned, "returned")
        approves = self.objective.timed and (returned is None or returned is True or returned is np.True_)
        if found.total is None and not (approves or search.gives_up(found)):
            raise FaultsError(f"the check {found.fault}")
        metrics, notes = {**claimed.metrics, **found.metrics}, claimed.notes + found.notes
        if None not in (claimed.total, found.total) and not math.isclose(
            claimed.total or 0, found.total or 0, rel_tol=1e-6
        ):
            metrics = beside(metrics, {"claimed": claimed.total or 0.0})
            notes += (f"{run.configuration.algorithm.name} {OTHER_TOTAL}",)
        return Numbers(claimed.total if found.total is None else found.total, metrics, notes=notes)


def _timed_metrics(numbers: Numbers, ours: Mapping[str, Metric]) -> dict[str, Metric]:
    theirs = {name: value for name, value in numbers.metrics.items() if name != CUT_OFF}
    return beside(theirs, {**ours} | ({} if numbers.total is None else {"result": numbers.total}))
