"""How a study describes an algorithm of the user's own: a function or a program."""

import logging
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, PlainValidator, StrictBool, StrictFloat, StrictInt, StrictStr

from srptw.errors import InputError, located
from srptw.parameters import Declared, Parameter
from srptw.schema import Number, Record
from srptw.usercode.bundle import FileLists
from srptw.usercode.function import UserFunction, load_function
from srptw.usercode.program import UserProgram, load_program

log = logging.getLogger("srptw")

Scalar = StrictBool | StrictInt | StrictFloat | StrictStr
OUTPUT_KEYS = ("total", "metrics", "exit_codes")


def _function(given: object) -> object:
    if not (isinstance(given, str) or callable(given)):
        raise ValueError(
            f"should be like 'my_search.py:search' or, from Python, a function, but is {given!r}"
        )
    return given


FunctionSource = Annotated[str | Callable[..., Any], PlainValidator(_function)]


class Declaration(Record):
    """A parameter as a study file declares it, with the fields of `Parameter`.

    Attributes:
        default: Its value unless another is given. Its type is the parameter's, so write 1.0 for a real.
        meaning: A few words on what it does.
        low: The least value that a number may take.
        high: The greatest value that a number may take.
        choices: The values that a text may take.
        tune: What a tuning tries: the two ends of a range for a number, and else a list of values.
        log: Whether that range is searched on a log scale.
        when: The values that other parameters must have for this one to apply, as in `{ rule = "acs" }`.
    """

    default: Scalar
    meaning: str = ""
    low: Number | None = None
    high: Number | None = None
    choices: tuple[StrictStr, ...] = ()
    tune: tuple[Scalar, ...] = ()
    log: StrictBool = False
    when: dict[str, Scalar] = Field(default_factory=dict)


class AlgorithmSource(Record):
    r"""The keys that say where an algorithm comes from. With none of them, it is built in.

    Attributes:
        function: A Python function, as `"file.py:name"` or `"package.module:name"`.
        program: A command, as a list of arguments with placeholders such as `"{instance}"`.
        parameters: The solver's parameters, each as its default alone or as a table.
        files: Further files that the solver reads. They are put into its folder, and edits to them count.
        unwatched: Files whose edits do not count, such as the solver's own log.
        total: A pattern such as `'Best (\S+)'` that finds the total in a program's output. Its last match
            counts, in the output or else in the error output.
        metrics: Such a pattern for each further number or text, by its name.
        exit_codes: The exit codes with which a program has succeeded. By default only 0.
    """

    function: FunctionSource | None = None
    program: Annotated[tuple[StrictStr, ...], Field(min_length=1)] | None = None
    parameters: dict[str, Any] = Field(default_factory=dict)
    files: tuple[StrictStr, ...] = ()
    unwatched: tuple[StrictStr, ...] = ()
    total: StrictStr | None = None
    metrics: dict[str, StrictStr] = Field(default_factory=dict)
    exit_codes: (
        Annotated[tuple[Annotated[StrictInt, Field(ge=0, le=255)], ...], Field(min_length=1)] | None
    ) = None

    def source_keys(self) -> dict[str, Any]:
        """Return those of these keys that the study has set."""
        return {key: value for key in AlgorithmSource.model_fields if (value := getattr(self, key))}

    def check_keys(self) -> None:
        """Refuse keys that do not go together."""
        given = self.source_keys()
        if self.function is not None and self.program is not None:
            raise InputError("give a function or a program, not both")
        if self.function is None and self.program is None and given:
            advice = "; to set values, use params" if "parameters" in given else ""
            raise InputError(f"{next(iter(given))}: belongs with a function or a program{advice}")
        for key in OUTPUT_KEYS if self.program is None else ():
            if key in given:
                raise InputError(f"{key}: belongs with a program; a function returns its numbers")

    def load_function(self, name: str, folder: Path) -> tuple[UserFunction, Declared]:
        """Return the function with its parameters, which it declares itself or the study does."""
        assert self.function is not None
        with located("function"):
            function = load_function(name, self.function, folder, FileLists(self.files, self.unwatched))
        if self.parameters and function.declared.parameters:
            raise InputError("parameters: the function declares its own; to set values, use params")
        parameters = function.declared.parameters or self._declared()
        if unused := [p.name for p in parameters if p.name in function.further_arguments]:
            log.warning(
                f"{name}: its function is called with one argument, the run, and does not get "
                f"{', '.join(unused)}. Wrap it: def solve(run): return search(run.instance, **run.params)"
            )
        return function, function.declared._replace(parameters=parameters)

    def load_program(self, name: str, folder: Path, placeholders: tuple[str, ...]) -> UserProgram:
        """Return the program, which may use the problem's own `placeholders` beside the usual ones."""
        parameters, lists = self._declared(), FileLists(self.files, self.unwatched)
        with located("program"):
            return load_program(name, self.program or (), parameters, folder, lists, placeholders)

    def _declared(self) -> tuple[Parameter, ...]:
        parameters = []
        for name, given in self.parameters.items():
            with located(f"parameters.{name}"):
                if isinstance(given, list) or (isinstance(given, dict) and "default" not in given):
                    raise InputError("default: is missing; add it. The values to run belong under params")
                declaration = Declaration.parse(given if isinstance(given, dict) else {"default": given})
            with located("parameters"):
                parameters.append(Parameter(name, **declaration.model_dump(exclude_none=True)))
        return tuple(parameters)
