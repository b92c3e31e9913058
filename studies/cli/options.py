"""The arguments and options that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand, TyperGroup, TyperOption

from srptw.errors import InputError
from studies.cli import completion
from studies.definitions.files import PRESETS
from studies.execution.options import MEANINGS, F, spelled_out

InstanceName = Annotated[
    str, Argument(metavar="INSTANCE", help="A file, or a generated instance such as paper:large/18.")
]
StudyName = Annotated[
    str,
    Argument(
        metavar="STUDY",
        help=f"A TOML file, or a preset: {', '.join(PRESETS)}.",
        autocompletion=completion.sweeps,
    ),
]
TuningName = Annotated[
    str,
    Argument(
        metavar="STUDY",
        help="A TOML file, an irace scenario, or a preset such as tune-ga.",
        autocompletion=completion.tunings,
    ),
]
InstanceClass = Annotated[str | None, Option("--class", metavar="NAME", help="Only this class of instances.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object on standard output.")]
WorkspaceFolder = Annotated[
    Path | None,
    Option(
        "--workspace",
        envvar="SRPTW_WORKSPACE",
        metavar="DIR",
        help=MEANINGS["workspace"],
    ),
]
TrackingUri = Annotated[
    str | None, Option(envvar="MLFLOW_TRACKING_URI", metavar="URI", help=MEANINGS["tracking_uri"])
]
DeferMlflow = Annotated[bool, Option("--defer-mlflow", help=MEANINGS["defer_mlflow"])]
Cpus = Annotated[int | None, Option(min=1, metavar="N", help=MEANINGS["cpus"])]
Address = Annotated[str | None, Option(envvar="RAY_ADDRESS", metavar="ADDR", help=MEANINGS["address"])]
_RUN_FLAGS = {
    "workspace": WorkspaceFolder,
    "cpus": Cpus,
    "address": Address,
    "tracking_uri": TrackingUri,
    "defer_mlflow": DeferMlflow,
}
Slurm = Annotated[
    str | None,
    Option(metavar="OPTIONS", help="Submit it as a Slurm job with these options of sbatch, given in quotes."),
]
Bom = Annotated[bool, Option("--bom", help="Begin CSV with a byte-order mark, so that Excel shows any name.")]
NoReport = Annotated[bool, Option("--no-report", help="Leave the report for a later `srptw report`.")]


def stored_study(meaning: str, metavar: str = "NAME", default: str | bool = True) -> Any:
    """Return an argument that names studies of the workspace, which the shell can complete."""
    return Argument(metavar=metavar, help=meaning, show_default=default, autocompletion=completion.stored)


def with_run_flags(command: F) -> F:
    """Give a command that takes `**options` a flag for each of the `RunOptions`."""
    return spelled_out(command, _RUN_FLAGS)


class PlainCommand(TyperCommand):
    """A command whose help shows flags without a type."""

    def get_params(self, ctx: Any) -> list[Any]:
        """Return its arguments and options."""
        return _plain_flags(super().get_params(ctx))


class Group(TyperGroup):
    """The group of all commands, whose help shows flags without a type."""

    def get_params(self, ctx: Any) -> list[Any]:
        """Return its options."""
        return _plain_flags(super().get_params(ctx))


def _plain_flags(params: list[Any]) -> list[Any]:
    """Drop the <bool> that Typer's help shows beside a flag, as if it took a value."""
    for param in params:
        if isinstance(param, TyperOption) and param.is_flag:
            param.metavar = ""
    return params


def column_headings(given: Iterable[str] | None) -> dict[str, list[str]]:
    """Return the headings that each field gets from the options `--column`."""
    headings: dict[str, list[str]] = {}
    for field, equals, heading in (text.partition("=") for text in given or ()):
        if not equals:
            raise InputError(f"--column: should be FIELD=HEADING, but is {field!r}")
        headings.setdefault(field.strip(), []).append(heading)
    return headings


def check_outputs(read: Iterable[str | Path | None], written: Iterable[Path | None]) -> None:
    """Refuse to write to a file that the command reads."""
    inputs = {Path(path).resolve() for path in read if path}
    for path in written:
        if path and path.resolve() in inputs:
            raise InputError(f"{path}: is one of the files to read; choose another name")
