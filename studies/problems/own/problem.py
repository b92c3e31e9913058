"""The user's own problem behind the toolkit's seam."""

import json
import logging
import math
import os
import tempfile
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from pydantic import Field, StrictStr

from srptw.algorithm import Algorithm, Budget, Point, thinned
from srptw.errors import FaultsError, InputError, located
from srptw.parameters import Value
from srptw.schema import Name, Number, Record, content_hash
from srptw.usercode.bundle import FileLists, absolute, own_traceback
from srptw.usercode.function import load_function
from studies.definitions.algorithms import AlgorithmSource, FunctionSource
from studies.definitions.instances import InstanceList
from studies.definitions.problem import CappedBudget, Compute, Locate, Problem
from studies.problems.own.answers import OTHER_TOTAL, Numbers, compiled, numbers_in
from studies.problems.own.best_known import with_best_known
from studies.problems.own.instances import FileInstance, OwnInstance, TableInstance, list_instances
from studies.problems.own.solvers import PLACEHOLDERS, Answer, OwnSearch, own_function, own_program
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import Finished, Objective, Outcome, Run, StudyInstance, pack, pack_trace

log = logging.getLogger("srptw")

LARGEST_SOLUTION = 2**20  # bytes, up to which the ledger keeps one


class ProblemRecord(Record):
    """The table `[problem]`.

    Attributes:
        name: The problem's name. Only studies with the same one can be compared.
        goal: Whether the total should be small, `min`, or large, `max`.
        best_known: A CSV file or workbook of best-known totals.
        check: A function that works a solution's total out. Without one, the report says that totals were
            taken on trust.
        files: Further files that the check reads.
        unwatched: Files of the check whose edits do not count.
        measure: With `seconds`, a run's CPU time is its total.
        penalty: With `seconds`, a run that passes `budget.seconds` counts as this many budgets.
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

    def __init__(self, table: object, folder: Path) -> None:
        record = ProblemRecord.parse(table)
        timed = record.measure == "seconds"
        if timed and record.goal == "max":
            raise InputError('goal: should be "min" where the measure is seconds')
        if "penalty" in record.model_fields_set and not timed:
            raise InputError('penalty: applies only with measure = "seconds"')
        lists = FileLists(record.files, record.unwatched)
        if any(lists) and not record.check:
            raise InputError(
                f"{'files' if record.files else 'unwatched'}: belongs with a check or an algorithm"
            )
        with located("check"):
            self._check = load_function("check", record.check, folder, lists) if record.check else None
        self._folder, self._best_known, self._penalty = folder, record.best_known, record.penalty
        self.objective = Objective(
            problem="own",
            name=record.name,
            goal=record.goal,
            unit="seconds" * timed,
            checked=self._check is not None,
            timed=timed,
        )

    def instances(self, key: str, sources: Sequence[Any] | None, settings: Mapping[str, Any]) -> InstanceList:
        """Return the files and tables, or the nameless instance."""
        if settings:
            raise InputError("settings: belongs to routing; give each instance as a table with its values")
        return list_instances(key, sources, self._folder)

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
            return TableInstance(known["table"])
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
        with tempfile.TemporaryDirectory(prefix="srptw-", ignore_cleanup_errors=True) as scratch:
            search = OwnSearch(
                run.instance.placed(Path(scratch, "instance")),
                dict(configuration.params),
                np.random.default_rng(run.seed),
                configuration.budget,
                run.seed,
                timeout=timeout,
                solution=Path(scratch, objective.solution_file),
                sign=objective.sign,
                cpu_limit=_cpu_limit(configuration.budget) if objective.timed else None,
                needs_total=not (objective.timed or objective.checked),
                is_checked=objective.checked,
            )
            answer: Answer = configuration.algorithm.search(search)
            seconds = search.seconds
            if answer.cut_off or answer.cpu_seconds > (search.cpu_limit or math.inf):
                return self._penalised(run)._replace(seconds=seconds)
            numbers = self._checked(run, search, answer.numbers)
            is_kept = os.path.isfile(search.solution) and search.solution.stat().st_size <= LARGEST_SOLUTION
            solution = pack(search.solution.read_bytes()) if is_kept else None

        total, metrics, notes = numbers.total, dict(numbers.metrics), [*search.notes, *numbers.notes]
        if objective.timed:
            metrics |= {"cut_off": 0.0} | ({} if total is None else {"result": total})
            total = answer.cpu_seconds
        assert total is not None
        stated = metrics.get("evaluations", 0.0)
        evaluations = search.evaluations or (int(stated) if 0 <= stated < 2**53 else 0)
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
        )

    def review(self, ledger: Ledger, finished: Finished) -> Finished:
        """Count a run that had to be stopped from outside as one that passed its limit on time."""
        return [
            (run, self._penalised(run)._replace(host=outcome.host))
            if self.objective.timed
            and (outcome.stopped_after or 0) >= (_cpu_limit(run.configuration.budget) or math.inf)
            else (run, outcome)
            for run, outcome in finished
        ]

    def _penalised(self, run: Run) -> Outcome:
        budget = run.configuration.budget
        cap = {"cap": budget.cap} if isinstance(budget, CappedBudget) else {}
        return Outcome(total=self._penalty * (budget.seconds or 0), metrics={"cut_off": 1.0, **cap})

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
        if found.total is None and not approves:
            raise FaultsError(f"the check {found.fault}")
        metrics, notes = {**claimed.metrics, **found.metrics}, claimed.notes + found.notes
        if None not in (claimed.total, found.total) and not math.isclose(
            claimed.total or 0, found.total or 0, rel_tol=1e-6
        ):
            metrics["claimed"] = claimed.total or 0.0
            notes += (f"{run.configuration.algorithm.name} {OTHER_TOTAL}",)
        return Numbers(claimed.total if found.total is None else found.total, metrics, notes=notes)


def _cpu_limit(budget: Budget) -> float | None:
    return budget.cap if isinstance(budget, CappedBudget) else budget.seconds
