"""The implementations of `Problem`. Each is imported when it is needed, and only this table names them."""

from pkgutil import resolve_name
from typing import TYPE_CHECKING

from studies.definitions.classes import ClassesRecord
from studies.definitions.files import StudyFile
from studies.definitions.problem import Problem
from tracking.ledger.objective import Objective

if TYPE_CHECKING:  # actors import this package, and should not pay for Matplotlib
    from studies.reporting.additions import Additions

KINDS = {  # by the name that their objectives have
    "own": "studies.problems.own.problem:OwnProblem",
    "runner": "studies.problems.runner.problem:RunnerProblem",
    "routing": "studies.problems.routing.problem:Routing",
}


def problem_kind(name: str) -> type[Problem]:
    """Return the implementation of this name."""
    kind: type[Problem] = resolve_name(KINDS[name])
    return kind


def problem_of(file: StudyFile) -> Problem:
    """Return the problem that a study's `[problem]` table describes, or the built-in one if it has none.

    A table with nothing but features and classes leaves it to the algorithms: any built-in one means routing.
    """
    name, table = "own" if "problem" in file.content else "routing", file.content.get("problem")
    if isinstance(table, dict) and table:
        entries = file.content.get("algorithms") or [file.content.get("tune")]
        is_built_in = isinstance(entries, list) and any(
            isinstance(entry, dict) and not entry.keys() & {"function", "program", "solver"}
            for entry in entries
        )
        if "runner" in table:
            name = "runner"
        elif "kind" in table or (is_built_in and table.keys() <= ClassesRecord.model_fields.keys()):
            name = "routing"
    return problem_kind(name).of(file)


def report_additions(objective: Objective) -> "Additions":
    """Return what the problem of a stored study adds to its report."""
    additions: Additions = resolve_name(problem_kind(objective.problem).additions)()
    return additions
