"""`srptw import`."""

import shlex
from dataclasses import asdict
from typing import Annotated, Any

from typer import Argument, Option

import studies
from srptw.errors import counted
from studies.cli.options import Json, WorkspaceFolder, column_headings
from studies.cli.terminal import print_json, say


def _option(metavar: str, meaning: str, *flags: str) -> Any:
    return Option(*flags, metavar=metavar, help=meaning, show_default=False)


def import_(
    source: Annotated[
        str, Argument(metavar="FILE", help="A table, irace's log, or the file or URI of Optuna or MLflow.")
    ],
    name: Annotated[str, _option("NAME", "The study that the runs join.", "--name")],
    column: Annotated[
        list[str] | None, _option("FIELD=HEADING", "A column for total, instance, param.NAME and so on.")
    ] = None,
    part: Annotated[str | None, _option("NAME", "Which sheet, study or experiment of several.")] = None,
    goal: Annotated[str | None, _option("min|max", "Whether a low or a high total is better.")] = None,
    encoding: Annotated[str | None, _option("NAME", "Of a file that is not Unicode, such as cp949.")] = None,
    decimal: Annotated[str | None, _option(".|,", "The decimal mark.")] = None,
    workspace: WorkspaceFolder = None,
    json: Json = False,
) -> None:
    """Take in runs that were made elsewhere, to report, compare or learn from."""
    found = studies.import_runs(
        source,
        name=name,
        columns=column_headings(column),
        part=part,
        goal=goal,
        encoding=encoding,
        decimal=decimal,
        workspace=workspace,
    )
    if json:
        return print_json(asdict(found))
    known = f"; it had the other {found.runs - found.new:,}" * (found.new < found.runs)
    sizes = f"{counted(found.configurations, 'configuration')} on {counted(found.instances, 'instance')}"
    renamed = [
        f"{field} from {heading!r}"
        for field, heading in found.columns.items()
        if "." not in field and field != heading
    ]
    say(f"{name} has {counted(found.new, 'new run')}{known}. The source has {sizes}.")
    if renamed:
        say(f"Read {', '.join(renamed)}.")
    return say(f"To see them: {shlex.join(['srptw', 'report', name])}")
