"""Where a study runs and is kept, as opposed to what it is. None of it changes a result."""

import inspect
import os
from collections.abc import Callable
from dataclasses import dataclass, fields
from typing import Any, TypedDict, TypeVar

from srptw.errors import InputError
from srptw.formats.text import PathLike
from studies.execution.machine import local_cpus

F = TypeVar("F", bound=Callable[..., Any])


MEANINGS = {
    "workspace": "The folder that holds all results. By default, ./results.",
    "cpus": "The most cores to use, here or on the cluster. By default, all.",
    "address": "A Ray cluster's head as HOST:PORT or auto, or slurm inside a job. By default, this machine.",
    "tracking_uri": "An MLflow server or database. By default, the workspace's own.",
    "defer_mlflow": "Leave MLflow for a later `srptw sync`.",
}


@dataclass(frozen=True)
class RunOptions:
    """The options that `run`, `tune` and `baseline` share. Their signatures and help are made from this."""

    workspace: PathLike | None = None
    cpus: int | None = None
    address: str | None = None
    tracking_uri: str | None = None
    defer_mlflow: bool = False

    def __post_init__(self) -> None:
        if self.cpus is not None and self.cpus < 1:
            raise InputError(f"--cpus: should be 1 or more, but is {self.cpus}")

    @property
    def cluster(self) -> str | None:
        """The address of the cluster to use, or None for this machine."""
        address = self.address or os.environ.get("RAY_ADDRESS")
        return None if address in ("", "local") else address

    def cores(self, most: int | None) -> int | None:
        """Return how many cores to use, for a study that asks for at `most` so many here. None is all."""
        return self.cpus or (min(most, local_cpus()) if most and not self.cluster else None)


class RunKeywords(TypedDict, total=False):
    """The same options as keyword arguments, for type checkers."""

    workspace: PathLike | None
    cpus: int | None
    address: str | None
    tracking_uri: str | None
    defer_mlflow: bool


def spelled_out(function: F, annotations: dict[str, Any] | None = None) -> F:
    """Show each option in the signature and the docstring of a function that takes them as `**options`."""
    signature = inspect.signature(function)
    *own, _ = signature.parameters.values()
    added = [
        inspect.Parameter(
            option.name,
            inspect.Parameter.KEYWORD_ONLY,
            default=option.default,
            annotation=(annotations or {}).get(option.name, option.type),
        )
        for option in fields(RunOptions)
    ]
    function.__signature__ = signature.replace(parameters=[*own, *added])  # type: ignore[attr-defined]
    function.__annotations__.pop("options")
    function.__annotations__ |= {parameter.name: parameter.annotation for parameter in added}
    lines = "\n".join(f"    {name}: {meaning}" for name, meaning in MEANINGS.items())
    function.__doc__ = (inspect.getdoc(function) or "").replace("    **options: See `RunOptions`.", lines)
    return function
