"""The arguments and options that several commands share."""

from collections.abc import Iterable
from pathlib import Path
from typing import Annotated, Any

from typer import Argument, Option
from typer.core import TyperCommand, TyperGroup, TyperOption

from srptw.errors import InputError
from studies.definitions.files import PRESETS

InstanceName = Annotated[
    str, Argument(metavar="INSTANCE", help="A file, or a generated instance such as paper:large/18.")
]
StudyName = Annotated[str, Argument(metavar="STUDY", help=f"A TOML file, or a preset: {', '.join(PRESETS)}.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object on standard output.")]
WorkspaceFolder = Annotated[
    Path | None,
    Option(
        "--workspace",
        envvar="SRPTW_WORKSPACE",
        metavar="DIR",
        help="The folder that holds all results.",
        show_default="./results",
    ),
]
Cpus = Annotated[
    int | None, Option(min=1, metavar="N", help="Cores to use, here or on the cluster.", show_default="all")
]
Address = Annotated[
    str | None, Option(envvar="RAY_ADDRESS", metavar="ADDR", help="A Ray cluster's head: HOST:PORT, or auto.")
]
TrackingUri = Annotated[
    str | None,
    Option(
        envvar="MLFLOW_TRACKING_URI",
        metavar="URI",
        help="An MLflow server or database.",
        show_default="the workspace's own",
    ),
]
DeferMlflow = Annotated[bool, Option("--defer-mlflow", help="Leave MLflow for a later `srptw sync`.")]
Bom = Annotated[bool, Option("--bom", help="Begin CSV with a byte-order mark, so that Excel shows any name.")]
NoReport = Annotated[bool, Option("--no-report", help="Leave the report for a later `srptw report`.")]


class Command(TyperCommand):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plain_flags(super().get_params(ctx))


class Group(TyperGroup):
    def get_params(self, ctx: Any) -> list[Any]:
        return _plain_flags(super().get_params(ctx))


def _plain_flags(params: list[Any]) -> list[Any]:
    """Typer's help shows <bool> beside a flag, as if it took a value."""
    for param in params:
        if isinstance(param, TyperOption) and param.is_flag:
            param.metavar = ""
    return params


def check_outputs(read: Iterable[str | Path | None], written: Iterable[Path | None]) -> None:
    inputs = {Path(path).resolve() for path in read if path}
    for path in written:
        if path and path.resolve() in inputs:
            raise InputError(f"{path}: is one of the files to read; choose another name")
