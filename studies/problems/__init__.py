"""The implementations of `Problem`: routing, the user's own, and a runner's. Each is imported when needed."""

from pathlib import Path
from typing import TYPE_CHECKING

from srptw.errors import located
from studies.definitions.files import StudyFile
from studies.definitions.irace.scenario import is_scenario
from studies.definitions.problem import Problem
from tracking.ledger.records import Objective

if TYPE_CHECKING:  # actors import this package, and should not pay for Matplotlib
    from studies.reporting.additions import Additions
    from tracking.ledger.copying import Copier


def problem_of(file: StudyFile) -> Problem:
    """Return the problem that a study's `[problem]` table describes, or routing if it has none."""
    if isinstance(table := file.content.get("problem"), dict) and "runner" in table:
        from studies.problems.runner.problem import RunnerProblem

        with located(file.source if is_scenario(Path(file.source)) else f"{file.source}: problem"):
            return RunnerProblem(table, file.folder)
    if "problem" in file.content:
        from studies.problems.own.problem import OwnProblem

        with located(f"{file.source}: problem"):
            return OwnProblem(file.content["problem"], file.folder)
    from studies.problems.routing.problem import Routing

    return Routing(file.folder)


def is_built_in(objective: Objective, algorithm: str, revision: str) -> bool:
    """Tell whether a stored algorithm is one of ours. Their revisions are numbers, not hashes."""
    return (
        objective.problem == "routing" and ":" not in algorithm and revision.isdigit() and len(revision) < 10
    )


def merge_baselines(copier: "Copier") -> tuple[int, list[str]]:
    """Take another workspace's better baselines. Return their number, and each contradiction."""
    from studies.problems.routing import merging  # no other problem stores any

    return merging.merge_baselines(copier)


def report_additions(objective: Objective) -> "Additions":
    """Return what the problem of a stored study adds to its report."""
    if objective.problem == "routing":
        from studies.problems.routing.report import RoutingAdditions

        return RoutingAdditions()
    from studies.problems.own.report import OwnAdditions

    return OwnAdditions()
