"""How a study describes an algorithm of the user's own: a function, a program or a solver."""

import logging
from collections import Counter
from collections.abc import Callable
from pathlib import Path
from typing import Annotated, Any

from pydantic import AfterValidator, Field, PlainValidator, StrictBool, StrictFloat, StrictInt, StrictStr

from srptw.algorithm import Algorithm
from srptw.errors import InputError, located, unknown
from srptw.parameters import Declared, Parameter
from srptw.resources import Needs, parse_size
from srptw.schema import Number, Record
from srptw.solvers import SOLVERS
from srptw.usercode.bundle import FileLists
from srptw.usercode.function import UserFunction, load_function
from srptw.usercode.program import UserProgram, load_program
from tracking.ledger.records import Termination

log = logging.getLogger("srptw")

Scalar = StrictBool | StrictInt | StrictFloat | StrictStr
OUTPUT_KEYS = ("total", "metrics", "trace", "exit_codes", "terminations", "stop_signal")
RESOURCE_KEYS = ("threads", "gpus", "memory")
STOP_SIGNALS = ("TERM", "INT", "HUP", "QUIT", "ALRM", "XCPU", "USR1", "USR2", "KILL")
MOST_THREADS = 100_000


def _function(given: object) -> object:
    if not (isinstance(given, str) or callable(given)):
        raise ValueError(
            f"should be like 'my_search.py:search' or, from Python, a function, but is {given!r}"
        )
    return given


def _threads(given: object) -> object:
    if isinstance(given, str) and not given.strip().isdecimal():
        return given.removeprefix("{param.").removesuffix("}")
    if type(given) is not int or not 1 <= given <= MOST_THREADS:
        raise ValueError(f"should be a whole number from 1, or the name of a parameter, but is {given!r}")
    return given


def _gpus(gpus: float) -> float:
    if gpus > 1 and not gpus.is_integer():
        raise ValueError(f"should be a whole number, or a share of one, but is {gpus:g}")
    return int(gpus) if gpus.is_integer() else gpus


def _size(given: object) -> object:
    parse_size(given)
    return given


def _signal(given: object) -> object:
    if (name := str(given).upper().removeprefix("SIG")) not in STOP_SIGNALS:
        raise ValueError(unknown("signal", given, STOP_SIGNALS))
    return name


def _solver(given: object) -> object:
    if not isinstance(given, str) or given not in SOLVERS:
        raise ValueError(unknown("solver", given, SOLVERS))
    return given


def _terminations(given: object) -> object:
    if not isinstance(given, dict):
        raise ValueError(f"should be a table such as {{ timeout = 'Time limit' }}, but is {given!r}")
    signs = {}
    for name, sign in given.items():
        if name not in list(Termination):
            raise ValueError(unknown("termination", name, [each.value for each in Termination]))
        codes = list(sign) if isinstance(sign, list | tuple) else [sign]
        are_codes = bool(codes) and all(type(code) is int and 0 <= code <= 255 for code in codes)
        if not (are_codes or (isinstance(sign, str) and sign)):
            raise ValueError(f"{name}: should be a pattern, or a list of exit codes, but is {sign!r}")
        signs[name] = sorted(set(codes)) if are_codes else sign
    counts = Counter(code for sign in signs.values() if isinstance(sign, list) for code in sign)
    if twice := [code for code, count in counts.items() if count > 1]:
        raise ValueError(f"the exit code {twice[0]} stands for more than one termination")
    return signs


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
        setup: A function without arguments, given like `function`. It is called once on each worker, untimed,
            and its value is `run.context`.
        program: A command, as a list of arguments with placeholders such as `"{instance}"`.
        solver: An installed MIP or CP solver, for instances that are its models: `highs`, `cplex`,
            `scip` or `cp-sat`.
        options: Its options that are not tuned by default, but should be parameters. Those under `params` or
            `space` are so anyway.
        parameters: The solver's parameters, each as its default alone or as a table; or a `.pcs` or
            ConfigSpace file with them, which a tuning also takes its space from.
        files: Further files that the solver reads. They are put into its folder, and edits to them count.
        unwatched: Files whose edits do not count, such as the solver's own log.
        total: A pattern such as `'Best (\S+)'` that finds the total in a program's output. Its last match
            counts, in the output or else in the error output.
        metrics: Such a pattern for each further number or text, by its name.
        trace: Such a pattern for a program's incumbents. Each match counts, with the moment at which it was
            printed. Without `total`, the last one is the total.
        exit_codes: The exit codes with which a program has succeeded. By default only 0.
        terminations: How to tell that a program's run has ended as `timeout`, `memout`, `infeasible` or
            `crash`: for each, a pattern in its output or a list of exit codes.
        stop_signal: The signal, such as `"TERM"` or `"INT"`, that a program gets at `budget.seconds`. What it
            prints within 5 seconds still counts.
        threads: The cores that are reserved for a run, or the name of the parameter that says so. By
            default 1, or a parameter named `threads`.
        gpus: The GPUs that are reserved for a run, or a share of one.
        memory: The memory of all of a run's processes together, such as `"2 GiB"`. It is reserved, and a run
            that needs more ends as `memout`.
    """

    function: FunctionSource | None = None
    setup: FunctionSource | None = None
    program: Annotated[tuple[StrictStr, ...], Field(min_length=1)] | None = None
    solver: Annotated[str, PlainValidator(_solver)] | None = None
    options: tuple[StrictStr, ...] = ()
    parameters: dict[str, Any] = Field(default_factory=dict)
    files: tuple[StrictStr, ...] = ()
    unwatched: tuple[StrictStr, ...] = ()
    total: StrictStr | None = None
    metrics: dict[str, StrictStr] = Field(default_factory=dict)
    exit_codes: (
        Annotated[tuple[Annotated[StrictInt, Field(ge=0, le=255)], ...], Field(min_length=1)] | None
    ) = None
    trace: StrictStr | None = None
    terminations: Annotated[dict[str, str | list[int]], PlainValidator(_terminations)] = Field(
        default_factory=dict
    )
    stop_signal: Annotated[str, PlainValidator(_signal)] | None = None
    threads: Annotated[int | str, PlainValidator(_threads)] | None = None
    gpus: Annotated[Number, Field(ge=0, le=1000), AfterValidator(_gpus)] | None = None
    memory: Annotated[str, PlainValidator(_size)] | None = None

    def source_keys(self) -> dict[str, Any]:
        """Return those of these keys that the study has set."""
        return {key: value for key in AlgorithmSource.model_fields if (value := getattr(self, key))}

    def check_keys(self, problem_calls: bool = False) -> None:
        """Refuse keys that do not go together. Where the `problem_calls` its solver, that has resources."""
        given = [key for key in self.source_keys() if not (problem_calls and key in RESOURCE_KEYS)]
        if self.solver:
            for key in (key for key in given if key not in ("solver", "options", *RESOURCE_KEYS)):
                raise InputError(f"{key}: does not go with solver, which brings its own")
            return
        if self.options:
            raise InputError("options: belongs with a solver; to set values, use params")
        if self.function is not None and self.program is not None:
            raise InputError("give a function or a program, not both")
        if self.function is None and self.program is None and given:
            advice = (
                "; to set values, use params; to run the solver yourself, srptw.Tuner"
                if "parameters" in given
                else ""
            )
            raise InputError(f"{next(iter(given))}: belongs with a function or a program{advice}")
        for key in OUTPUT_KEYS if self.program is None else ():
            if key in given:
                raise InputError(f"{key}: belongs with a program; a function returns its numbers")
        if self.setup is not None and self.function is None:
            raise InputError("setup: belongs with a function; a program starts anew for each run")

    def reserving(self, algorithm: Algorithm) -> Algorithm:
        """Return an algorithm with the resources that these keys ask for."""
        whole = [p.name for p in algorithm.parameters if type(p.default) is int]
        threads, is_inferred = self.threads or 1, False
        if self.threads is None and "threads" in whole:
            threads, is_inferred = "threads", not any("{threads}" in text for text in self.program or ())
        if isinstance(threads, str) and threads not in whole:
            raise InputError(f"threads: {unknown('whole-numbered parameter', threads, whole)}")
        memory = parse_size(self.memory) if self.memory else 0
        return algorithm.needing(Needs(threads, self.gpus or 0, memory, is_inferred))

    def load_function(self, name: str, folder: Path) -> tuple[UserFunction, Declared]:
        """Return the function with its parameters, which it declares itself or the study does."""
        assert self.function is not None
        lists = FileLists(self.files, self.unwatched)
        with located("function"):
            function = load_function(name, self.function, folder, lists, self.setup)
        if self.setup is not None:
            with located("setup"):
                function = function.after(load_function(name, self.setup, folder, lists, self.function))
        if self.parameters and function.declared.parameters:
            raise InputError("parameters: the function declares its own; to set values, use params")
        parameters = function.declared.parameters or self.declared()
        if unused := [p.name for p in parameters if p.name in function.further_arguments]:
            log.warning(
                f"{name}: its function is called with one argument, the run, and does not get "
                f"{', '.join(unused)}. Wrap it: def solve(run): return search(run.instance, **run.params)"
            )
        return function, function.declared._replace(parameters=parameters)

    def load_program(self, name: str, folder: Path, placeholders: tuple[str, ...]) -> UserProgram:
        """Return the program, which may use the problem's own `placeholders` beside the usual ones."""
        parameters, lists = self.declared(), FileLists(self.files, self.unwatched)
        with located("program"):
            return load_program(name, self.program or (), parameters, folder, lists, placeholders)

    def declared(self) -> tuple[Parameter, ...]:
        """Return the parameters that the study declares."""
        parameters = []
        for name, given in self.parameters.items():
            with located(f"parameters.{name}"):
                if isinstance(given, list) or (isinstance(given, dict) and "default" not in given):
                    raise InputError("default: is missing; add it. The values to run belong under params")
                declaration = Declaration.parse(given if isinstance(given, dict) else {"default": given})
            with located("parameters"):
                parameters.append(Parameter(name, **declaration.model_dump(exclude_none=True)))
        return tuple(parameters)
