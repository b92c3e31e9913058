"""Translates R's conditions and bounds into the language of study files, with R's meaning.

Both languages treat a missing value alike, except that R's `%in%` is false for it. R compares a choice with
anything as a text, so such a comparison is worked out here for each of the parameter's values.
"""

import math
from collections.abc import Mapping, Sequence
from functools import reduce
from typing import NamedTuple

from srptw.errors import InputError, unknown
from srptw.expressions import LONGEST, quoted_name
from studies.definitions.irace import patterns, values
from studies.definitions.irace.syntax import COMPARISONS, Atom, Call, Constant, Node, Symbol
from studies.definitions.irace.values import Vector, as_number, as_text, compared

OR, AND, NOT, RELATION, SUM, PRODUCT, SIGN, POWER, WHOLE = range(9)  # how tightly a formula holds together
OPERATORS = {"+": ("+", SUM), "-": ("-", SUM), "*": ("*", PRODUCT), "/": ("/", PRODUCT)}
OPERATORS |= {"%%": ("%", PRODUCT), "%/%": ("//", PRODUCT), "^": ("**", POWER)}
FUNCTIONS = {name: name + "({})" for name in ("round", "floor", "trunc", "abs", "sqrt", "log")}
FUNCTIONS |= {"ceiling": "ceil({})", "log2": "log({}, 2)", "log10": "log({}, 10)"}
GREPL = ("pattern", "x", "ignore.case", "perl", "fixed", "useBytes")  # its arguments
MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}


class Formula(NamedTuple):
    """A translated expression whose value is of a `kind`. If that is `str`, it is the parameter `name`."""

    text: str
    kind: type
    binding: int = WHOLE
    name: str = ""

    def within(self, binding: int) -> str:
        """Return its text as the operand of an operator that binds so tightly."""
        return self.text if self.binding >= binding else f"({self.text})"


Term = Formula | Vector
MISSING = Formula("number('NA')", float)


class Translator:
    """Translates expressions over parameters, each given with its choices, or with None if it is a number.

    Attributes:
        used: The parameters in the last expression.
        surprises: A sentence for each comparison in it that R makes false against all appearance.
    """

    def __init__(self, choices: Mapping[str, Sequence[str] | None]) -> None:
        self._choices = choices
        self.used: set[str] = set()
        self.surprises: list[str] = []

    def translated(self, node: Node, wanted: type) -> str:
        """Return a condition if `bool` is wanted, and else a number, which for `int` is truncated."""
        self.used, self.surprises = set(), []
        try:
            term = self._term(node, exact=wanted is not bool)
        except RecursionError:
            raise InputError("is nested too deeply") from None
        if wanted is bool:
            return self._truth(term).text
        number = _number(term).text
        return f"trunc({number})" if wanted is int else number

    def _term(self, node: Node, *, exact: bool) -> Term:
        """Return a node's translation. Unless it must be `exact`, unknown may stand for false."""
        if isinstance(node, Symbol) and node.name in self._choices:
            self.used.add(node.name)
            kind = float if self._choices[node.name] is None else str
            return Formula(quoted_name(node.name), kind, name=node.name)
        if isinstance(node, Symbol) and node.name not in values.PREDEFINED:
            raise InputError(f"{unknown('parameter', node.name, self._choices)} (a text needs quotes)")
        if isinstance(node, Constant | Symbol):
            return values.evaluated(node, {})
        node = _unpacked(node)
        exact = exact or node.function not in ("&", "&&", "|", "||", "%in%")
        terms = [self._term(argument, exact=exact) for argument in node.arguments]
        constants = [term for term in terms if isinstance(term, list)]
        if node.function in values.COMBINERS and len(constants) == len(terms):
            return values.combined(node, constants)
        if len((formula := self._call(node, terms, exact)).text) > LONGEST:
            raise InputError("is too long")
        return formula

    def _call(self, call: Call, terms: list[Term], exact: bool) -> Formula:
        if call.function == "grepl":
            return self._matching(call, terms)
        if named := set(call.names) - {"", "digits", "base"}:
            raise InputError(f"`{call.function}` cannot be translated with `{min(named)}`")
        match call.function, terms:
            case "&" | "&&" | "|" | "||" as sign, _:
                return _joined(AND if "&" in sign else OR, list(map(self._truth, terms)))
            case "any" | "all" as function, [_, *_]:
                return _joined(AND if function == "all" else OR, list(map(self._truth, terms)))
            case "c", [_, _, *_]:
                raise InputError(
                    "parameters in `c` need `any`, `all`, `sum`, `min`, `max` or `%in%` before it"
                )
            case "!", [operand]:
                return Formula(f"not {self._truth(operand).within(WHOLE)}", bool, NOT)
            case "xor", [left, right]:
                return _relation("!=", self._truth(left), self._truth(right))
            case "isTRUE", [Formula() as operand] if operand.kind is bool:
                return _joined(AND, [_known(operand), operand])
            case "is.na", [Formula() as operand]:
                return Formula(f"not {_known(operand).text}", bool, NOT)
            case "%in%", [Formula() as left, list() as right]:
                return self._membership(left, right, exact)
            case "%in%", [[left], Formula() as right]:
                return self._membership(right, [left], exact)
            case sign, [left, right] if sign in COMPARISONS:
                return self._comparison(sign, left, right)
            case "c" | "as.character" as function, [Formula() as only] if function == "c" or only.kind is str:
                return only
            case "as.logical", [operand]:
                return self._truth(operand)
        return _arithmetic(call.function, terms)

    def _matching(self, call: Call, terms: list[Term]) -> Formula:
        """Return `grepl` as a test for the choices that match. It is false for a missing value."""
        given = dict(each for each in zip(call.names, terms, strict=True) if each[0])
        unnamed = (term for name, term in zip(call.names, terms, strict=True) if not name)
        given |= dict(zip((name for name in GREPL if name not in given.copy()), unnamed, strict=False))
        pattern, subject = given.pop("pattern", None), given.pop("x", None)
        is_plain = all(name in GREPL and isinstance(flag, list) for name, flag in given.items())
        if not (
            is_plain and isinstance(pattern, list) and isinstance(subject, Formula) and subject.kind is str
        ):
            raise InputError("`grepl` takes a fixed pattern, and a parameter with choices")
        flags = {name for name, flag in given.items() if flag == [True]}
        found = patterns.compiled(as_text(_single(pattern)), flags)
        matching = [choice for choice in self._choices[subject.name] or () if found.search(choice)]
        return _joined(AND, [_known(subject), self._among(subject, matching)])

    def _truth(self, term: Term) -> Formula:
        if isinstance(term, Formula) and term.kind is str:
            return self._among(term, values.TRUE_TEXTS)
        if isinstance(term, Formula) and term.kind is bool:
            return term
        if isinstance(term, list) and len(term) == 1 and isinstance(term[0], bool):
            return Formula(str(term[0]).lower(), bool)
        return _relation("!=", _number(term), Formula("0", float))

    def _comparison(self, sign: str, left: Term, right: Term) -> Formula:
        if isinstance(left, list) and isinstance(right, list):
            return self._truth([compared(sign, _single(left), _single(right))])
        if isinstance(left, list) or (
            isinstance(right, Formula) and right.kind is str and left.kind is not str
        ):
            sign, left, right = MIRRORED.get(sign, sign), right, left
        assert isinstance(left, Formula)
        if isinstance(right, list) and (left.kind is str or isinstance(_single(right), str)):
            return self._against_text(sign, left, _single(right))
        if isinstance(right, Formula) and left.kind is str:
            if right.kind is str and sign in ("==", "!="):
                return _relation(sign, left, right)
            cases = (
                _joined(
                    AND,
                    [self._among(left, [value]), self._against_text(MIRRORED.get(sign, sign), right, value)],
                )
                for value in self._choices[left.name] or ()
            )
            both = _joined(AND, [_relation("==", side, side) for side in (left, right)])  # or else unknown
            return _joined(OR, [*cases, Formula(f"not ({both.text})", bool, NOT)])
        return _relation(sign, _number(left), _number(right))

    def _against_text(self, sign: str, formula: Formula, value: Atom) -> Formula:
        """Return a comparison with a constant that R makes as one of texts."""
        if value is None:
            return self._truth([None])
        if sign in ("==", "!="):
            equal = self._membership(formula, [value], exact=False)
            return equal if sign == "==" else Formula(f"not ({equal.text})", bool, NOT)
        if formula.kind is not str:
            raise InputError(
                f"R would order {formula.text} and {value!r} as texts; use numbers on both sides"
            )
        choices = self._choices[formula.name] or ()
        passing = [choice for choice in choices if compared(sign, choice, value)]
        for choice in choices:
            if compared(sign, as_number(choice), as_number(value)) not in (None, choice in passing):
                self._surprise(formula, f'"{choice}" {sign} {as_text(value)}', choice in passing)
                break
        return self._among(formula, passing)

    def _membership(self, formula: Formula, members: Vector, exact: bool) -> Formula:
        known = [member for member in members if member is not None]
        if formula.kind is str:
            texts, numbers = (
                set(map(as_text, known)),
                {as_number(m): m for m in known if not isinstance(m, bool | str)},
            )
            for choice in self._choices[formula.name] or ():
                if choice not in texts and (near := numbers.get(as_number(choice))) is not None:
                    self._surprise(formula, f'"{choice}" == {as_text(near)}', False)
                elif choice not in texts and any(
                    isinstance(m, bool) and as_text(m) == choice.upper() for m in known
                ):
                    self._surprise(formula, f'"{choice}" == {choice.upper()}', False)
            test = self._among(formula, list(texts))
        else:
            spellings = {"TRUE": 1.0, "FALSE": 0.0} if formula.kind is bool else {}
            matches = (spellings.get(m, _spelled_number(m)) if isinstance(m, str) else m for m in known)
            test = _listed(formula, [_number([match]).text for match in matches if match is not None])
        if len(known) < len(members):
            return _joined(OR, [Formula(f"not {_known(formula).text}", bool, NOT), test])
        return _joined(AND, [_known(formula), test]) if exact else test

    def _among(self, formula: Formula, texts: Sequence[str]) -> Formula:
        wanted = set(texts)
        return _listed(formula, [repr(each) for each in self._choices[formula.name] or () if each in wanted])

    def _surprise(self, formula: Formula, comparison: str, holds: bool) -> None:
        outcome = f"{comparison} is {str(holds).lower()}"
        self.surprises.append(
            f"R compares the values of {formula.name} as texts, so {outcome}, here as in irace"
        )


def _unpacked(call: Call) -> Call:
    """Return a call that means the same without a vector of parameters, which our language lacks."""

    def members(node: Node) -> list[Node]:
        return list(node.arguments) if isinstance(node, Call) and node.function == "c" else [node]

    def called(function: str, arguments: list[Node]) -> Call:
        return Call(function, tuple(arguments), ("",) * len(arguments))

    if call.function in ("any", "all", "sum", "min", "max") and not any(call.names):
        return called(call.function, [each for argument in call.arguments for each in members(argument)])
    right = members(call.arguments[-1]) if call.function == "%in%" else []
    if right[1:] and all(isinstance(each, Symbol) and each.name not in values.PREDEFINED for each in right):
        return called("any", [called("%in%", [call.arguments[0], each]) for each in right])
    return call


def _spelled_number(text: str) -> float | None:
    number = as_number(text)
    return number if as_text(number) == text else None


def _single(vector: Vector) -> Atom:
    if len(vector) != 1:
        raise InputError(f"has {len(vector)} values in the place of one; to test for any of them, use %in%")
    return vector[0]


def _number(term: Term) -> Formula:
    if isinstance(term, Formula):
        if term.kind is str:
            raise InputError(
                f"{term.name} has choices, which R takes as texts; write as.numeric({term.name})"
            )
        return term
    if isinstance(value := _single(term), str):
        raise InputError(f"{value!r} is a text, but should be a number")
    if value is None:
        return MISSING
    text = "1e999" if math.isinf(value) else repr(abs(float(value))).removesuffix(".0")
    return Formula(f"-{text}", float, SIGN) if value < 0 else Formula(text, float)


def _arithmetic(function: str, terms: list[Term]) -> Formula:
    match function, terms:
        case "-" | "+", [operand]:
            return Formula(function + _number(operand).within(POWER), float, SIGN)
        case _, [left, right] if function in OPERATORS:
            sign, binding = OPERATORS[function]
            first, second = (
                _number(left).within(binding + (binding == POWER)),
                _number(right).within(binding + 1),
            )
            return Formula(f"{first} {sign} {second}", float, binding)
        case "sum", [first, *others]:
            return reduce(lambda total, term: _arithmetic("+", [total, term]), others, _number(first))
        case _, [Formula() as operand] if function in values.CONVERSIONS:
            number = f"number({operand.text})"
            return Formula(f"trunc({number})" if function == "as.integer" else number, float)
        case "min" | "max" | "pmin" | "pmax", [_, *_]:
            each = [
                _number(one)
                for term in terms
                for one in ([term] if isinstance(term, Formula) else [[v] for v in term])
            ]
            return (
                Formula(f"{function[-3:]}({', '.join(one.text for one in each)})", float)
                if each[1:]
                else _number(terms[0])
            )
        case "exp", [operand]:
            return _arithmetic("^", [[math.e], operand])
        case _, [_, *_] if function in FUNCTIONS:
            return Formula(FUNCTIONS[function].format(", ".join(_number(term).text for term in terms)), float)
    raise InputError(f"`{function}` cannot be translated here; the manual's page on irace lists what can")


def _known(formula: Formula) -> Formula:
    return Formula(f"known({formula.text})", bool)


def _relation(sign: str, left: Formula, right: Formula) -> Formula:
    return Formula(f"{left.within(SUM)} {sign} {right.within(SUM)}", bool, RELATION)


def _listed(formula: Formula, members: list[str]) -> Formula:
    """Return the test for being one of the `members`. Even without any, an unknown value stays so."""
    if len(members) < 2:
        return (
            _relation("==", formula, Formula(members[0], str))
            if members
            else _relation("!=", formula, formula)
        )
    return _relation("in", formula, Formula(f"[{', '.join(members)}]", list))


def _joined(binding: int, formulas: list[Formula]) -> Formula:
    return Formula((" or ", " and ")[binding].join(each.within(binding) for each in formulas), bool, binding)
