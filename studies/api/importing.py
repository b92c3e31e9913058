"""`srptw import`."""

import logging
import os
import shlex
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from srptw.errors import InputError, counted, first_few, located
from srptw.formats.columns import renamings
from srptw.formats.text import PathLike
from studies.definitions.study import StudyRecord, check_layout
from studies.definitions.toml import toml_value
from studies.execution.machine import check_system
from studies.history.chores import finish_chores
from studies.history.importing.fields import FEATURE, METRIC, PARAM, Columns
from studies.history.importing.sources import read_source
from studies.history.importing.table import RunTable
from tracking.ledger.imports import record_import
from tracking.ledger.ledger import IMPORT, Ledger
from tracking.ledger.objective import Objective
from tracking.workspace import Workspace

log = logging.getLogger("srptw")

IMPORT_FORMAT = "srptw-import/1"
MOST_DOUBTS = 5
KINDS = {PARAM: "parameters", METRIC: "metrics", FEATURE: "the instances' features"}


@dataclass(frozen=True, kw_only=True)
class Import:
    """What a source has brought.

    Attributes:
        name: The study's name.
        runs: The source's runs.
        new: Those of them that the study did not have.
        instances: The source's instances.
        configurations: Its configurations.
        goal: Whether a low total is better, `min`, or a high one, `max`. It is None if nobody has said.
        columns: The heading that each field was read from.
    """

    name: str
    runs: int
    new: int
    instances: int
    configurations: int
    goal: str | None
    columns: dict[str, str]


class _NothingNewError(Exception):
    """Undoes an import that adds no run, so that the study keeps its date."""


def import_runs(
    source: PathLike,
    *,
    name: str,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    part: str | None = None,
    goal: str | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    workspace: PathLike | None = None,
) -> Import:
    """Take runs that were made elsewhere in as a study, or add them to such a study. It is all or nothing.

    Args:
        source: A CSV file or workbook, a storage of Optuna or MLflow as a file or a URI, or irace's log.
        name: The study's name.
        columns: Fields such as `total`, `instance` or `param.NAME`, each with its heading. With several
            headings for `total`, each is a configuration.
        part: Which of the source's sheets, studies or experiments, if it has several.
        goal: Whether the total should be small, `min`, or large, `max`. By default what the source says,
            or else the goal of the studies that it is compared with, or else `min`.
        encoding: That of a CSV file that is not Unicode.
        decimal: The decimal mark, `.` or `,`, if the numbers do not show it.
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.

    Raises:
        InputError: With each row that cannot be read, or that contradicts another.
    """
    check_system()
    check_layout({"name": (name := StudyRecord.parse({"name": name}).name)})
    for flag, given, allowed in (("goal", goal, ("min", "max")), ("decimal", decimal, (".", ","))):
        if given not in (None, *allowed):
            raise InputError(f"--{flag}: should be {' or '.join(allowed)}, but is {given!r}")
    renamed = renamings(columns)
    sheet, title, stated = read_source(os.fspath(source), part, name, renamed, encoding)
    layout = Columns(sheet, renamed)
    table = RunTable(layout, title, name, goal or stated, decimal)
    folder = Workspace(workspace)
    with (
        folder.lock(f"study {name}", f"Another command has {name}; waiting"),
        Ledger(folder, create=True) as ledger,
    ):
        finish_chores(ledger)
        new = _record(ledger, name, title, table, sheet.place)
    _explain(layout, table)
    read = {field: layout.headings[column] for field, column in layout.fields.items()}
    read |= {
        f"{kind}.{own}": layout.headings[n]
        for kind, each in layout.further.items()
        for own, n in each.items()
    }
    return Import(
        name=name,
        runs=len(table.runs),
        new=new,
        instances=len(table.instances),
        configurations=len({(run.label, run.algorithm, run.params) for run in table.runs}),
        goal=table.goal,
        columns={"total": ", ".join(layout.headings[column] for column in layout.totals)} | read,
    )


def _explain(layout: Columns, table: RunTable) -> None:
    """Say what has been decided for the user, and what has been left out."""
    for kind, names in layout.guessed.items():
        if names:
            flag = shlex.join(["--column", f"{METRIC if kind == PARAM else PARAM}.{names[0]}={names[0]}"])
            log.info(
                f"Read as {KINDS[kind]}: {first_few(names)}. Under a new name, {flag} reads it otherwise"
            )
    doubts = list(table.doubts)[:MOST_DOUBTS]
    if table.skipped:
        doubts.append(f"left out {counted(table.skipped, 'total')} of no finished run")
    if layout.summaries:
        doubts.append(f"left out as a summary of others: row {first_few(list(map(str, layout.summaries)))}")
    for doubt in doubts:
        log.warning(f"{layout.sheet.place}: {doubt}")


def _record(ledger: Ledger, name: str, title: str, table: RunTable, place: str) -> int:
    try:
        with ledger.transaction():
            earlier = next((s.content for s in ledger.studies() if (s.name, s.kind) == (name, IMPORT)), {})
            if (goal := table.goal or earlier.get("goal")) != earlier.get("goal", goal):
                raise InputError(f"{place}: has the goal {goal}, and {name} has not; choose another --name")
            sources = list(dict.fromkeys([*earlier.get("sources", []), title]))
            content = {"format": IMPORT_FORMAT, "sources": sources} | ({"goal": goal} if goal else {})
            study = ledger.open_study(
                *(
                    name,
                    IMPORT,
                    Objective(problem="own", name="imported runs", goal="max" if goal == "max" else "min"),
                ),
                facts={"imported_from": title},
                definition="".join(f"{key} = {toml_value(value)}\n" for key, value in content.items()),
                planned=len(table.runs) if not earlier else ledger.study(name).planned,
            )
            with located(place):
                new = record_import(ledger, study, list(table.instances.values()), table.runs)
            if not new and goal == earlier.get("goal"):
                raise _NothingNewError
            return new
    except _NothingNewError:
        return 0
