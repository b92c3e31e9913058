"""The routing problem behind the toolkit's seam."""

import logging
from collections.abc import Mapping, Sequence
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any, Literal, Self

from srptw.algorithm import Algorithm
from srptw.errors import InputError, WrongResultError, located
from srptw.parameters import Value
from srptw.routing.algorithms import RESERVED
from srptw.routing.algorithms.contract import USUAL_BUDGET, prepare
from srptw.routing.cost import is_proved, score
from srptw.routing.custom.function import routing_function
from srptw.routing.custom.program import PLACEHOLDERS, routing_program
from srptw.routing.formats.native import instance_text, parse_instance, plan_text
from srptw.routing.instance import Instance, Rates
from srptw.routing.solver import execute, named
from srptw.usercode.stopwatch import Stopwatch
from studies.definitions.algorithms import OUTPUT_KEYS, AlgorithmSource
from studies.definitions.classes import ClassesRecord
from studies.definitions.files import StudyFile
from studies.definitions.instances import InstanceList
from studies.definitions.problem import Compute, Locate, Problem
from studies.problems.routing import baselines, merging
from studies.problems.routing.instances import NOT_ROUTING, Settings, list_instances
from studies.problems.routing.plans import OBJECTIVE, improves, offer, unpack_plan
from tracking.ledger.baselines import Baseline, stored
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import Finished, Outcome, Run, StudyInstance, pack, pack_trace

log = logging.getLogger("srptw")

_AMOUNT = {"type": "number", "minimum": 0}
_AMOUNTS = {"anyOf": [_AMOUNT, {"type": "array", "items": _AMOUNT}]}
SHAPES = {
    "settings": {"$ref": "#/definitions/Settings"},
    "share_limit": _AMOUNTS,
    "rates": {
        "type": "object",
        "properties": dict.fromkeys(Rates.model_fields, _AMOUNTS),
        "additionalProperties": False,
    },
}


class RoutingRecord(ClassesRecord):
    """The table `[problem]` of a routing study.

    Attributes:
        kind: `routing`, if the table is there for the classes of a study that has no built-in algorithm.
    """

    kind: Literal["routing"] = "routing"


class Routing(Problem):
    """Service workers' routes. Every plan is scored again, and baselines are searched for and proved."""

    objective = OBJECTIVE
    tuning_budget = USUAL_BUDGET  # without one, the largest population would always win
    can_cancel = True
    report_styles = ("plain", "paper")
    additions = "studies.problems.routing.report:RoutingAdditions"
    records = (Settings, RoutingRecord)
    shapes = SHAPES
    merge_baselines = staticmethod(merging.merge_baselines)

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    @classmethod
    def of(cls, file: StudyFile) -> Self:
        """Return the problem, for which a study needs no table."""
        with located(f"{file.source}: problem"):
            RoutingRecord.parse(file.content.get("problem", {}))
        return cls(file.folder)

    @staticmethod
    def is_built_in(algorithm: str, revision: str) -> bool:
        """Tell whether a stored algorithm is one of ours. Their revisions are numbers, not hashes."""
        return ":" not in algorithm and revision.isdigit() and len(revision) < 10

    def instances(self, key: str, sources: Sequence[Any] | None, settings: Mapping[str, Any]) -> InstanceList:
        """Return the instances of files, suites and recipes, with a variant for each of the settings."""
        if sources is None:
            raise InputError(f"{key}: is missing; add it. {NOT_ROUTING}")
        return list_instances(key, sources, settings, self._folder)

    def algorithm(self, name: str, source: AlgorithmSource) -> Algorithm:
        """Return a built-in algorithm, or a function or a program that gives plans."""
        if source.solver:
            raise InputError(
                "solver: takes files of models, and no routing instances; `srptw lp` writes such"
            )
        if source.function is None and source.program is None:
            return named(name, self._folder)
        if name in RESERVED:
            raise InputError(f"{name!r} is built in; give your algorithm a name of its own")
        if source.function is not None:
            function, declared = source.load_function(name, self._folder)
            return source.reserving(
                replace(routing_function(name, function, declared), essence=function.essence)
            )
        if given := [key for key in OUTPUT_KEYS if key in source.source_keys()]:
            raise InputError(f"{given[0]}: does not apply to a program that writes a plan. {NOT_ROUTING}")
        program = source.load_program(name, self._folder, PLACEHOLDERS)
        with located("program"):
            algorithm = routing_program(name, program)
        return source.reserving(replace(algorithm, essence=program.command.essence))

    def describe(self, instance: Instance) -> str:
        """Return the instance's file."""
        return instance_text(instance)

    def restore(self, name: str, description: str, locate: Locate) -> Instance:
        """Read that file."""
        return parse_instance(description)

    def total_of(self, instance: Instance, solution: bytes) -> float:
        """Check and score a plan."""
        return score(instance, unpack_plan(solution)).total

    def with_best_known(self, instances: list[StudyInstance]) -> list[StudyInstance]:
        """Return the instances as they are, as a routing baseline is a plan and no bare number."""
        return instances

    def provide_baselines(
        self, ledger: Ledger, instances: Sequence[Instance], seconds: float | None, compute: Compute
    ) -> None:
        """Adopt the shipped plans, and search for and prove the missing ones unless `seconds` is 0."""
        baselines.provide(ledger, instances, seconds, compute)

    def prepare(self, algorithm: Algorithm, params: Mapping[str, Value] | None = None) -> None:
        """Compile or load its kernels."""
        prepare(algorithm, params)

    def solve(self, run: Run, timeout: float) -> Outcome:
        """Search, and score the plan that was found."""
        with Stopwatch():
            result = execute(*run, timeout)
        return Outcome(
            total=result.cost.total,
            metrics=asdict(result.cost),
            evaluations=result.evaluations,
            seconds=result.seconds,
            bound=result.bound,
            solution=pack(plan_text(result.plan)),
            trace=pack_trace((count, seconds, round(cost, 4)) for count, seconds, cost in result.trace),
            note=result.note,
        )

    def review(self, ledger: Ledger, finished: Finished) -> Finished:
        """Let runs improve their baselines. One that lies below a proved bound becomes a failure."""
        known = {digest: stored(ledger, digest) for digest in {run.instance.digest for run, _ in finished}}
        reviewed = []
        for run, outcome in finished:
            try:
                known[run.instance.digest] = _challenge(ledger, run, outcome, known[run.instance.digest])
            except WrongResultError as error:
                log.error(f"WRONG RESULT. {error}")
                outcome = Outcome.crash(
                    f"WrongResultError: {error}", solution=outcome.solution, host=outcome.host
                )
            reviewed.append((run, outcome))
        return reviewed


def _challenge(ledger: Ledger, run: Run, outcome: Outcome, baseline: Baseline | None) -> Baseline | None:
    """Let a run improve its instance's baseline, or found one if it is a proved optimum."""
    total, bound = outcome.total, outcome.bound
    if total is None or outcome.solution is None:
        return baseline
    if not (improves(baseline, total, bound) if baseline else is_proved(total, bound)):
        return baseline
    before, after = offer(ledger, run.instance, unpack_plan(outcome.solution), run.title, bound=bound)
    if before and after.total < before.total:
        log.info(
            f"New best-known plan for {run.instance.name}: {after.total:,.2f} "
            f"instead of {before.total:,.2f}, by {run.title}"
        )
    return after
