"""Where a study's algorithm comes from: the package, a user's function, or a program."""

from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, StrictBool, StrictFloat, StrictInt, StrictStr

from srptw import algorithms
from srptw.algorithm import Algorithm
from srptw.custom.function import routing_function
from srptw.custom.program import PLACEHOLDERS, routing_program
from srptw.errors import InputError, located
from srptw.parameters import Parameter
from srptw.schema import Number, Record
from srptw.solver import named
from srptw.usercode.bundle import FileLists
from srptw.usercode.function import load_function
from srptw.usercode.program import load_program

Scalar = StrictBool | StrictInt | StrictFloat | StrictStr


class Declaration(Record):
    """A program's parameter, with the fields of `Parameter`."""

    default: Scalar
    meaning: str = ""
    low: Number | None = None
    high: Number | None = None
    choices: tuple[StrictStr, ...] = ()
    tune: tuple[Scalar, ...] = ()
    log: StrictBool = False


class AlgorithmSource(Record):
    function: StrictStr | None = None
    program: Annotated[tuple[StrictStr, ...], Field(min_length=1)] | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    files: tuple[StrictStr, ...] = ()
    unwatched: tuple[StrictStr, ...] = ()

    def source_keys(self) -> dict[str, Any]:
        return self.model_dump(include=set(AlgorithmSource.model_fields), exclude_defaults=True)

    def load(self, name: str, folder: Path) -> Algorithm:
        if self.function is not None and self.program is not None:
            raise InputError("give a function or a program, not both")
        if self.parameters and self.program is None:
            raise InputError("parameters: declares a program's parameters; to set values, use params")
        if self.function is None and self.program is None:
            if self.files or self.unwatched:
                raise InputError(
                    f"{'files' if self.files else 'unwatched'}: belongs with a function or a program"
                )
            return named(name, folder)
        if name in algorithms.MODULES:
            raise InputError(f"{name!r} is built in; give your algorithm a name of its own")
        lists = FileLists(self.files, self.unwatched)
        if self.function is not None:
            with located("function"):
                return routing_function(name, load_function(name, self.function, folder, lists))
        declared = [_declared(key, given) for key, given in self.parameters.items()]
        with located("program"):
            return routing_program(
                name, load_program(name, self.program or (), declared, folder, lists, PLACEHOLDERS)
            )


def _declared(name: str, given: object) -> Parameter:
    with located(f"parameters.{name}"):
        declaration = Declaration.parse(given if isinstance(given, dict) else {"default": given})
    with located("parameters"):
        return Parameter(name, **declaration.model_dump(exclude_none=True))
