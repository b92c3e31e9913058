"""R's constants: how it spells, compares and combines them."""

import math
import operator
import os
from collections.abc import Callable, Mapping, Sequence

import numpy as np

from srptw.errors import InputError
from studies.definitions.irace.syntax import Atom, Call, Constant, Node, Symbol

Vector = list[Atom]

LONGEST_VECTOR = 20_000
LONGEST_TEXT = 5000  # characters
PREDEFINED: dict[str, Vector] = {"T": [True], "F": [False], "NULL": [], "pi": [math.pi]}
TRUE_TEXTS, FALSE_TEXTS = ("TRUE", "true", "True", "T"), ("FALSE", "false", "False", "F")
ARITHMETIC: dict[str, Callable[[float, float], float]] = {
    "+": operator.add,
    "-": operator.sub,
    "*": operator.mul,
    "/": operator.truediv,
    "^": math.pow,
    "%%": operator.mod,
    "%/%": operator.floordiv,
}
RELATIONS: dict[str, Callable[..., bool]] = {
    "==": operator.eq,
    "!=": operator.ne,
    "<": operator.lt,
    "<=": operator.le,
    ">": operator.gt,
    ">=": operator.ge,
}
SEPARATORS = {"paste": " ", "paste0": "", "file.path": "/"}
CONVERSIONS = ("as.numeric", "as.double", "as.integer")
COMBINERS = ("c", "list", ":", "seq", "as.character", *CONVERSIONS, *ARITHMETIC, *SEPARATORS)
OF_SCENARIOS = ("min", "max", "Sys.getenv")  # in a condition, the first two are translated instead


def positional(number: float) -> str:
    """Return a number as irace passes it to a runner: up to 15 digits, and no exponent."""
    if isinstance(number, int):
        return str(number)
    return np.format_float_positional(float(f"{number:.15g}") + 0.0, trim="-")


def as_text(value: Atom) -> str:
    """Return what R's `as.character` gives. A real takes an exponent where that is shorter, as in 1e-04."""
    if value is None or isinstance(value, bool | str):
        return value if isinstance(value, str) else {None: "NA", True: "TRUE", False: "FALSE"}[value]
    if math.isinf(value):
        return "Inf" if value > 0 else "-Inf"
    scientific = np.format_float_scientific(float(f"{value:.15g}"), trim="-")
    return positional(value) if isinstance(value, int) else min(positional(value), scientific, key=len)


def as_number(value: Atom) -> float | None:
    """Return what R's `as.numeric` gives, which is None for a text that is no number."""
    try:
        number = math.nan if value is None or "_" in str(value) else float(value)
    except ValueError:
        return None
    return None if math.isnan(number) else number


def compared(sign: str, left: Atom, right: Atom) -> bool | None:
    """Compare two values. If either is a text, both count as texts, in a dictionary's order."""
    if left is None or right is None:
        return None
    if isinstance(left, str) or isinstance(right, str):
        return RELATIONS[sign](*((text.lower(), text.swapcase()) for text in map(as_text, (left, right))))
    return RELATIONS[sign](left, right)


def evaluated(node: Node, variables: Mapping[str, Vector]) -> Vector:
    """Return the value of an expression of constants and `variables`, or raise an `InputError`."""
    if isinstance(node, Constant):
        return [node.value]
    if isinstance(node, Symbol):
        if (value := variables.get(node.name, PREDEFINED.get(node.name))) is None:
            raise InputError(f"{node.name} has no value; a text needs quotes")
        return value
    if node.function == "detectCores":
        return [os.cpu_count() or 1]
    if node.function == "getwd":
        return ["."]  # irace reads a scenario from within its folder
    if node.function not in (*COMBINERS, *OF_SCENARIOS):
        raise InputError(f"`{node.function}` needs R, which is not run; write the value itself")
    arguments = [evaluated(argument, variables) for argument in node.arguments]
    return combined(node, arguments) if node.function in COMBINERS else _of_scenario(node.function, arguments)


def _of_scenario(function: str, arguments: Sequence[Vector]) -> Vector:
    values = [value for argument in arguments for value in argument]
    if function == "Sys.getenv" and values and isinstance(values[0], str):
        return [os.environ.get(values[0], (*values, "")[1])]
    numbers = [value for value in values if isinstance(value, int | float)]
    if function == "Sys.getenv" or not values or numbers != values:
        raise InputError(f"`{function}` cannot be read with these arguments; write the value itself")
    return [min(numbers) if function == "min" else max(numbers)]


def combined(call: Call, arguments: Sequence[Vector]) -> Vector:
    """Return what one of the `COMBINERS` gives for these values of its arguments."""
    function = call.function
    if sum(map(len, arguments)) > LONGEST_VECTOR:
        raise InputError(f"has more than {LONGEST_VECTOR:,} values")
    if function in ("c", "list", "as.character"):
        return _alike([value for argument in arguments for value in argument], function == "as.character")
    if function in SEPARATORS:
        return _pasted(call, arguments)
    if function in CONVERSIONS and len(arguments) == 1:
        reals = list(map(as_number, arguments[0]))
        is_whole = function == "as.integer"
        return [(int(n) if n is not None and abs(n) < 2**31 else None) if is_whole else n for n in reals]
    numbers = [each[0] for each in arguments if len(each) == 1 and isinstance(each[0], int | float)]
    if len(numbers) != len(arguments) or set(call.names) - {"", "from", "to", "by"}:
        raise InputError(f"`{function}` should have single numbers here")
    try:
        if function in (":", "seq"):
            return _sequence(*numbers)
        if len(numbers) == 1 and function in "+-":
            return [-numbers[0] if function == "-" else +numbers[0]]
        return [as_number(ARITHMETIC[function](*map(float, numbers)))]
    except (ArithmeticError, ValueError, TypeError, KeyError):
        raise InputError(f"`{function}` is undefined for {', '.join(map(as_text, numbers))}") from None


def _alike(values: Vector, as_texts: bool) -> Vector:
    """Return values in the one type that R gives to a vector of them."""
    kinds = {type(value) for value in values} | ({str} if as_texts else set())
    convert: Callable[..., Atom] = (
        as_text if str in kinds else float if float in kinds else int if int in kinds else bool
    )
    return [None if value is None else convert(value) for value in values]


def _sequence(first: float, last: float, step: float | None = None) -> Vector:
    if step is None:
        first, step = int(first) if first == int(first) else first, 1 if last >= first else -1
    if not 0 <= (steps := math.floor((last - first) / step + 1e-10)) < LONGEST_VECTOR:
        raise InputError(f"a sequence should have from 1 to {LONGEST_VECTOR:,} values")
    return [first + index * step for index in range(steps + 1)]


def _pasted(call: Call, arguments: Sequence[Vector]) -> Vector:
    separator, parts = SEPARATORS[call.function], []
    for name, argument in zip(call.names, arguments, strict=True):
        if name not in ("", "sep") or (name and len(argument) != 1):
            raise InputError(f"`{call.function}` cannot be read with this `{name}`; write the value itself")
        if name:
            separator = as_text(argument[0])
        elif argument:
            parts.append(list(map(as_text, argument)))
    if sum(len(separator) + max(map(len, part)) for part in parts) > LONGEST_TEXT:
        raise InputError(f"gives a text of more than {LONGEST_TEXT:,} characters")
    count = max(map(len, parts), default=0)
    return [separator.join(part[index % len(part)] for part in parts) for index in range(count)]
