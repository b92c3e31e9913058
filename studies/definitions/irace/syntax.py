"""The part of R's syntax that scenarios, conditions and forbidden lines are written in."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from srptw.errors import InputError

Atom = bool | int | float | str | None  # None is R's NA

DEEPEST = 60  # brackets and operators inside each other
WORDS: dict[str, Atom] = {"TRUE": True, "FALSE": False, "NA": None, "NaN": None, "Inf": float("inf")}
WORDS |= dict.fromkeys(("NA_character_", "NA_integer_", "NA_real_"))
ESCAPES = {"n": "\n", "t": "\t", "r": "\r"}
COMPARISONS = ("==", "!=", "<", "<=", ">", ">=")

# How tightly each operator binds. Any %name% binds as %in% does.
BINDING = {"|": 1, "||": 1, "&": 2, "&&": 2, **dict.fromkeys(COMPARISONS, 4), "+": 5, "-": 5, "*": 6, "/": 6}
BINDING |= {"%in%": 7, ":": 8, "^": 10, "**": 10}
PREFIX_BINDING = {"!": 3, "-": 9, "+": 9}

_TOKEN = re.compile(
    r"""(?P<blank>[^\S\n]++|\#[^\n]*+)
    |(?P<end>[\n;])
    |(?P<number>(?:0[xX][0-9a-fA-F]{1,13}|(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][-+]?[0-9]++)?)L?(?![\w.]))
    |(?P<text>"(?:[^"\\]|\\.)*+"|'(?:[^'\\]|\\.)*+')
    |(?P<name>[\w.]++(?::::?[\w.]++)?|`[^`\n]++`)
    |(?P<sign><<-|<-|\*\*|[=!<>]=|&&|\|\||%[^%\n]{0,20}%|.)""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    """A `number`, `text`, `name` or `sign`, with the line on which it begins."""

    kind: str
    text: str
    line: int


@dataclass(frozen=True)
class Constant:
    """A number, a text, a truth value or NA."""

    value: Atom


@dataclass(frozen=True)
class Symbol:
    """The name of a variable."""

    name: str


@dataclass(frozen=True)
class Call:
    """A function or an operator with its arguments. `names` holds the name of each, which is mostly empty."""

    function: str
    arguments: tuple["Node", ...]
    names: tuple[str, ...] = ()


Node = Constant | Symbol | Call


def statements(text: str, line: int = 1) -> Iterator[list[Token]]:
    """Yield the tokens of each statement. As in R, one goes on past a line's end while it is incomplete."""
    tokens: list[Token] = []
    depth, has_ended = 0, False
    for match in _TOKEN.finditer(text):
        token = Token(str(match.lastgroup), match[0], line)
        line += token.text.count("\n")
        if token.kind == "end":
            has_ended = (
                bool(tokens) and depth <= 0 and (tokens[-1].kind != "sign" or tokens[-1].text in ")]}")
            )
        elif token.kind != "blank":
            if has_ended and token.text not in ("{", "else"):
                yield tokens
                tokens, depth = [], 0
            tokens.append(token)
            depth += (token.text in ("(", "[", "{")) - (token.text in (")", "]", "}"))
            has_ended = False
    if tokens:
        yield tokens


def parsed(tokens: Sequence[Token]) -> Node:
    """Return the one expression that the tokens make, or raise an `InputError`."""
    parser = _Parser(tokens)
    node = parser.expression(0, 0)
    parser.expect("")
    return node


def parsed_text(text: str) -> Node:
    """Return the one expression that a text holds, or raise an `InputError`."""
    return parsed([token for statement in statements(text) for token in statement])


def unquoted(token: Token) -> str:
    """Return the text or the name that a token stands for."""
    if token.kind == "text":
        return re.sub(r"\\(.)", lambda match: ESCAPES.get(match[1], match[1]), token.text[1:-1])
    return token.text.strip("`")


class _Parser:
    def __init__(self, tokens: Sequence[Token]) -> None:
        self._left = [Token("sign", "", 0), *reversed(tokens)]  # the next one is last

    def expression(self, least_binding: int, depth: int) -> Node:
        if depth > DEEPEST:
            raise InputError("is nested too deeply")
        node = self._operand(depth)
        while (binding := self._next_binding()) > least_binding:
            sign = self._left.pop().text
            is_power = binding == BINDING["^"]
            node = Call("^" if is_power else sign, (node, self.expression(binding - is_power, depth + 1)))
            if sign in COMPARISONS and self._left[-1].text in COMPARISONS:
                raise InputError("R takes no chain of comparisons; join two with &")
        return node

    def _next_binding(self) -> int:
        sign = self._left[-1].text
        return BINDING.get("%in%" if sign.startswith("%") and len(sign) > 1 else sign, 0)

    def _operand(self, depth: int) -> Node:
        token = self._left[-1]
        if token.kind == "sign" and token.text not in ("(", *PREFIX_BINDING):
            raise self._unexpected("a value")
        self._left.pop()
        if token.kind == "number":
            digits = token.text.removesuffix("L")
            number = float.fromhex(digits) if digits[:2].lower() == "0x" else float(digits)
            return Constant(int(number) if digits != token.text and number.is_integer() else number)
        if token.kind == "text":
            return Constant(unquoted(token))
        if token.text in PREFIX_BINDING:
            return Call(token.text, (self.expression(PREFIX_BINDING[token.text], depth + 1),))
        if token.text == "(":
            node = self.expression(0, depth + 1)
            self.expect(")")
            return node
        if self._takes("("):
            return self._call(unquoted(token).rpartition(":")[2], depth)
        return Constant(WORDS[token.text]) if token.text in WORDS else Symbol(unquoted(token))

    def _call(self, function: str, depth: int) -> Call:
        arguments: list[Node] = []
        names = []
        while not self._takes(")"):
            if arguments and not self._takes(","):
                raise self._unexpected("',' or ')'")
            is_named = self._left[-1].kind == "name" and self._left[-2].text == "="
            names.append(self._left.pop().text if is_named else "")
            self._takes("=" if is_named else None)
            arguments.append(self.expression(0, depth + 1))
        return Call(function, tuple(arguments), tuple(names))

    def _takes(self, sign: str | None) -> bool:
        return self._left[-1].text == sign and bool(self._left.pop())

    def expect(self, sign: str) -> None:
        if not self._takes(sign):
            raise self._unexpected(repr(sign) if sign else "an operator or the end")

    def _unexpected(self, wanted: str) -> InputError:
        found = self._left[-1].text
        advice = {"=": "; equality is ==", '"': "; its quotes do not close", "'": "; its quotes do not close"}
        return InputError(
            f"expected {wanted}, but found {repr(found[:40]) if found else 'the end'}{advice.get(found, '')}"
        )
