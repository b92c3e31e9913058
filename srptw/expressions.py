"""The small language of conditions and bounds in study files.

It is Python's arithmetic, comparisons and logic, with a few functions. A text is parsed into closures, and
never given to `eval`. A name without a value, such as a parameter that does not apply, is *unknown* (None).
So is whatever depends on it, except that `true or unknown` is true and `false and unknown` is false.
A name that Python would not take stands in backticks.
"""

import ast
import keyword
import math
import operator
import re
from collections.abc import Callable, Iterable, Mapping
from itertools import pairwise
from typing import Any, NamedTuple

from srptw.errors import InputError, located, unknown
from srptw.parameters import Parameter, Value

Lookup = Callable[[str], Value | None]
Evaluate = Callable[[Lookup], Any]

LONGEST = 20_000  # characters
TRUTHS = {"true": True, "false": False}  # as TOML spells them
QUOTED = re.compile(r"""`([^`]+)`|'(?:[^'\\]|\\.)*+'|"(?:[^"\\]|\\.)*+\"""")


def _divide(above: float, below: float) -> float:
    return above / below if below else math.inf * above


ARITHMETIC: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: _divide,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: math.pow,  # which overflows where `**` would compute for ever
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
ORDERINGS: dict[type, Callable[..., bool]] = {
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
}
FUNCTIONS: dict[str, tuple[Callable[..., float], int, float]] = {  # with the fewest and most arguments
    "min": (min, 2, math.inf),
    "max": (max, 2, math.inf),
    "round": (lambda number, digits=0: round(float(number), int(digits)), 1, 2),
    "floor": (math.floor, 1, 1),
    "ceil": (math.ceil, 1, 1),
    "trunc": (math.trunc, 1, 1),
    "abs": (abs, 1, 1),
    "log": (lambda number, *base: math.log(number, *base) if number else -math.inf, 1, 2),
    "sqrt": (math.sqrt, 1, 1),
}


class Figure(NamedTuple):
    """A name in a formula that may have any value of its `default`'s type."""

    name: str
    default: Value

    def check(self, value: object) -> None:
        """Accept a value, where a parameter might refuse it."""


class Expression:
    """A checked formula over parameters.

    Args:
        text: The formula.
        parameters: The declarations of the names that it may use.
        wanted: `bool` for a condition, and `float` for a number.
        noun: What messages call those names.

    Attributes:
        names: The parameters that it uses.

    Raises:
        InputError: The text is outside the language, or mixes texts with numbers.
    """

    def __init__(
        self, text: object, parameters: Iterable[Parameter | Figure], wanted: type, noun: str = "parameter"
    ) -> None:
        if not isinstance(text, str) or len(text) > LONGEST:
            raise InputError(f"should be a formula in quotes, of up to {LONGEST:,} characters")
        self.text, self.names, self._noun = text, set[str](), noun
        self._parameters = {parameter.name: parameter for parameter in parameters}
        with located(repr(text)):
            try:
                self._evaluate = self._typed(_parsed(text), wanted)
            except SyntaxError as error:
                raise InputError(f"{error.msg}; write it as in Python, with ==, and, or, not") from None
            except (RecursionError, MemoryError):
                raise InputError("is nested too deeply") from None

    def __call__(self, values: Lookup | Mapping[str, Value]) -> Any:
        """Return its value, or None if that is unknown or undefined."""
        return self._evaluate(values if callable(values) else values.get)

    def _typed(self, node: ast.expr, wanted: type) -> Evaluate:
        evaluate, kind = self._compile(node)
        if kind is not wanted and (kind, wanted) != (bool, float):
            words = {bool: "true or false", float: "a number", str: "a text"}
            raise InputError(f"{ast.unparse(node)} is {words[kind]}, but should be {words[wanted]}")
        return evaluate

    def _compile(self, node: ast.expr) -> tuple[Evaluate, type]:
        """Return the function that evaluates a node, and the type of its value."""
        match node:
            case ast.Constant(bool() | int() | float() | str() as value):
                return (lambda _: value), _kind(value)
            case ast.Name(name) if name in self._parameters:
                self.names.add(name)
                return (lambda lookup: lookup(name)), _kind(self._parameters[name].default)
            case ast.Name(name) if name in TRUTHS:
                return (lambda _: TRUTHS[name]), bool
            case ast.Name(name):
                raise InputError(f"{unknown(self._noun, name, self._parameters)} (a text needs quotes)")
            case ast.BinOp(left, sign, right) if type(sign) in ARITHMETIC:
                return self._numeric(ARITHMETIC[type(sign)], left, right), float
            case ast.UnaryOp(sign, operand) if type(sign) in ARITHMETIC:
                return self._numeric(ARITHMETIC[type(sign)], operand), float
            case ast.UnaryOp(ast.Not(), operand):
                return _strict(operator.not_, self._typed(operand, bool)), bool
            case ast.BoolOp(word, operands):
                return _logic(isinstance(word, ast.Or), [self._typed(each, bool) for each in operands]), bool
            case ast.Compare(first, signs, others):
                links = zip(signs, pairwise([first, *others]), strict=True)
                return _logic(False, [self._comparison(sign, *sides) for sign, sides in links]), bool
            case ast.Call(ast.Name("known"), [operand], []):
                evaluate = self._compile(operand)[0]
                return (lambda lookup: evaluate(lookup) is not None), bool
            case ast.Call(ast.Name("number"), [operand], []):
                return _strict(float, self._compile(operand)[0]), float
            case ast.Call(ast.Name(name), arguments, []):
                if name in ("known", "number"):
                    raise InputError(f"{ast.unparse(node)} should have one argument")
                if name not in FUNCTIONS:
                    raise InputError(unknown("function", name, [*FUNCTIONS, "known", "number"]))
                function, fewest, most = FUNCTIONS[name]
                if not fewest <= len(arguments) <= most:
                    raise InputError(f"{ast.unparse(node)} has the wrong number of arguments")
                return self._numeric(function, *arguments), float
        raise InputError(
            f"{ast.unparse(node)} is not allowed; use arithmetic, comparisons, and, or, not, in, "
            f"and {', '.join(FUNCTIONS)}"
        )

    def _numeric(self, function: Callable[..., Any], *operands: ast.expr) -> Evaluate:
        return _strict(function, *(self._typed(operand, float) for operand in operands))

    def _comparison(self, sign: ast.cmpop, left: ast.expr, right: ast.expr) -> Evaluate:
        match sign, right:
            case ast.Eq(), _:
                return self._equality(left, right)
            case ast.In(), ast.List(members) | ast.Tuple(members) | ast.Set(members):
                return _logic(True, [self._equality(left, member) for member in members])
            case ast.NotEq() | ast.NotIn(), _:
                opposite = ast.Eq() if isinstance(sign, ast.NotEq) else ast.In()
                return _strict(operator.not_, self._comparison(opposite, left, right))
            case ast.In(), _:
                raise InputError(f"`in` should be followed by a list, such as [{ast.unparse(right)}]")
            case ast.Is() | ast.IsNot(), _:
                raise InputError("`is` is not allowed; use == or !=")
        return self._numeric(ORDERINGS[type(sign)], left, right)

    def _equality(self, left: ast.expr, right: ast.expr) -> Evaluate:
        """Return the test for equality, after refusing one that a slip of the pen makes false for ever."""
        kind = str if self._compile(left)[1] is str else float
        sides = self._typed(left, kind), self._typed(right, kind)
        for name, text in ((left, right), (right, left)):
            if kind is str and isinstance(name, ast.Name) and isinstance(text, ast.Constant):
                self._parameters[name.id].check(text.value)
        return _strict(operator.eq, *sides)


def undeclared(text: str, truths: Iterable[str] = ()) -> list[Figure]:
    """Declare the names in a formula: as texts where they are compared with one, and else as numbers.

    Those among `truths` are true or false. A formula that cannot be read has no names.
    """
    try:
        nodes = list(ast.walk(_parsed(text[:LONGEST])))
    except (SyntaxError, ValueError, RecursionError, MemoryError):
        return []
    called = {node.func for node in nodes if isinstance(node, ast.Call)}
    names = (node.id for node in nodes if isinstance(node, ast.Name) and node not in called)
    defaults: dict[str, Value] = {
        name: False if name in truths else 0.0 for name in names if name not in TRUTHS
    }
    for node in (node for node in nodes if isinstance(node, ast.Compare)):
        sides = [node.left, *node.comparators]
        members = [member for side in sides for member in getattr(side, "elts", [side])]
        if any(isinstance(each, ast.Constant) and isinstance(each.value, str) for each in members):
            defaults |= {side.id: "" for side in sides if isinstance(side, ast.Name)}
    return [Figure(*each) for each in defaults.items()]


def quoted_name(name: str) -> str:
    """Return a parameter's name as a formula spells it."""
    return name if name.isascii() and name.isidentifier() and not keyword.iskeyword(name) else f"`{name}`"


def _parsed(text: str) -> ast.expr:
    """Parse a formula. While Python reads it, an identifier stands in for each name in backticks."""
    names: dict[str, str] = {}

    def stand_in(match: re.Match[str]) -> str:
        if match[1] is None:
            return match[0]
        names[key := f"_{match[1].encode(errors='replace').hex()}_"] = match[1]
        return f" {key} "

    tree = ast.parse(QUOTED.sub(stand_in, " ".join(text.splitlines())).strip(), mode="eval").body
    for node in ast.walk(tree):
        if isinstance(node, ast.Name):
            node.id = names.get(node.id, node.id)
    return tree


def _kind(value: Value) -> type:
    return type(value) if isinstance(value, bool | str) else float


def _strict(function: Callable[..., Any], *operands: Evaluate) -> Evaluate:
    """Return a function of operands that is unknown if any of them is, or if it is undefined for them."""

    def evaluate(lookup: Lookup) -> Any:
        values = [operand(lookup) for operand in operands]
        try:
            result = None if None in values else function(*values)
        except (ArithmeticError, ValueError):
            return None
        return None if result != result else result

    return evaluate


def _logic(decisive: bool, operands: list[Evaluate]) -> Evaluate:
    """Return `or` if the `decisive` value is true, and `and` if it is false."""

    def evaluate(lookup: Lookup) -> bool | None:
        values = [operand(lookup) for operand in operands]
        return decisive if decisive in values else None if None in values else not decisive

    return evaluate


def forbidding(texts: Iterable[object], parameters: Iterable[Parameter]) -> list[Expression]:
    """Return the conditions that a study lists under `forbid`."""
    declared, conditions = list(parameters), []
    for index, text in enumerate(texts):
        with located(f"forbid[{index}]"):
            conditions.append(Expression(text, declared, bool))
    return conditions
