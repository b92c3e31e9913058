"""Turns ConfigSpace's tables into a study's `parameters`, `space` and `forbid`, which mean the same."""

import math
import operator
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

from srptw.errors import InputError, located, unknown
from srptw.expressions import quoted_name
from srptw.parameters import Value, shown
from studies.definitions.space_files.pcs import Table

SIGNS = {"EQ": "==", "EQUALS": "==", "NEQ": "!=", "LT": "<", "LE": "<=", "GT": ">", "GE": ">="}
SIGNS |= {"LESS": "<", "GREATER": ">"}  # as earlier versions name a relation
ORDERINGS = {"<": operator.lt, "<=": operator.le, ">": operator.gt, ">=": operator.ge}


class Translation:
    """A space in a study's own terms.

    Attributes:
        parameters: The declaration of each.
        space: The entry of each that has more than one value.
        forbid: The conditions that rule a configuration out.
        notes: What the file says that has no effect.

    Raises:
        InputError: A table cannot be understood.
    """

    def __init__(self, tables: Mapping[str, Any]) -> None:
        self.parameters: dict[str, Table] = {}
        self.space: dict[str, Table] = {}
        self._listed: dict[str, list[Value]] = {}
        self._skewed: list[str] = []
        for table in self._each(tables, "hyperparameters"):
            with self._reading(table, table.get("name")):
                self._declare(table)
        if not self.parameters:
            raise InputError("has no hyperparameters")
        for table in self._each(tables, "conditions"):
            with self._reading(table, f"the condition of {table.get('child')}"):
                self._restrict(self._known(table["child"]), self._formula(table))
        self.forbid = []
        for number, table in enumerate(self._each(tables, "forbiddens")):
            with self._reading(table, f"forbiddens[{number}]"):
                self.forbid.append(self._formula(table))
        self.notes = [f"The weights or priors of {', '.join(self._skewed)} have no effect here."] * bool(
            self._skewed
        )

    @staticmethod
    def _each(tables: Mapping[str, Any], key: str) -> list[Table]:
        listed = tables.get(key) or []
        if not (isinstance(listed, list) and all(isinstance(each, dict) for each in listed)):
            raise InputError(f"{key}: should be a list of tables")
        return listed

    @staticmethod
    @contextmanager
    def _reading(table: Table, place: object) -> Iterator[None]:
        with located(f"line {table['line']}" if "line" in table else place):
            try:
                yield
            except InputError:
                raise
            except KeyError as error:
                raise InputError(f"{error.args[0]}: is missing, or unknown here") from None
            except (TypeError, ValueError, AttributeError, OverflowError, RecursionError) as error:
                raise InputError(f"cannot be read: {error}") from None

    def _declare(self, table: Table) -> None:
        name, kind, default = table["name"], table["type"], table.get("default_value", table.get("default"))
        if name in self.parameters:
            raise InputError(f"{name} is declared twice")
        if table.get("weights") or table.get("q") or kind.startswith(("normal", "beta")):
            self._skewed.append(name)
        if kind in ("categorical", "ordinal", "constant"):
            given = (
                [table["value"]]
                if kind == "constant"
                else table["choices" if kind == "categorical" else "sequence"]
            )
            self._listed[name] = values = _of_one_type(given)
            default = self._value(name, default) if default is not None or None in given else values[0]
            self.parameters[name] = {"default": default}
            if values[1:]:
                self.space[name] = {"ordered" if kind == "ordinal" else "choices": values}
        elif kind.endswith(("_int", "_float")):
            low, high = (_number(table[end], is_whole=kind.endswith("_int")) for end in ("lower", "upper"))
            default = _number(default, is_whole=kind.endswith("_int"))
            if not low <= default <= high:
                raise InputError(f"{name}: its default, {default}, should lie from {low} to {high}")
            self.parameters[name] = {"default": default}
            if low < high:
                self.space[name] = {"low": low, "high": high, "log": bool(table.get("log"))}
        else:
            raise InputError(f"its type, {kind!r}, is unknown")

    def _restrict(self, name: str, condition: str) -> None:
        """Add a condition to any that a parameter has. One with a single value needs an entry for that."""
        entry = self.space.setdefault(name, {"choices": [self.parameters[name]["default"]]})
        entry["when"] = f"({entry['when']}) and ({condition})" if "when" in entry else condition

    def _known(self, name: str) -> str:
        if name not in self.parameters:
            raise InputError(unknown("parameter", name, self.parameters))
        return name

    def _value(self, name: str, given: object) -> Value:
        """Return a value in its parameter's own type, whichever way the file spells it."""
        if name not in self._listed:
            return _number(given, is_whole=False)
        for value in self._listed[name]:
            if value == given or shown(value) == _text(given):
                return value
        raise InputError(f"{name}: {unknown('value', _text(given), map(shown, self._listed[name]))}")

    def _formula(self, table: Table) -> str:
        kind = table["type"]
        if kind in ("AND", "OR"):
            parts = list(map(self._formula, table.get("conditions") or table["clauses"]))
            return f" {kind.lower()} ".join(f"({part})" for part in parts) if parts[1:] else parts[0]
        if kind.startswith("RELATION"):
            return self._relation(
                self._known(table["left"]),
                SIGNS[table.get("lambda") or kind[-2:]],
                self._known(table["right"]),
            )
        name = self._known(table.get("parent") or table["name"])
        if kind == "IN":
            return _among(name, [self._value(name, each) for each in table["values"]])
        sign, value = SIGNS[kind.removeprefix("CLAUSE_")], self._value(name, table["value"])
        if sign in ORDERINGS and name in self._listed:  # its values go by their position
            values = self._listed[name]
            return _among(
                name, [each for n, each in enumerate(values) if ORDERINGS[sign](n, values.index(value))]
            )
        test = f"{quoted_name(name)} {sign} {_literal(value)}"
        return f"not known({quoted_name(name)}) or {test}" if sign == "!=" else test

    def _relation(self, left: str, sign: str, right: str) -> str:
        """Return a comparison of two parameters. Texts are compared as such, value by value."""
        if (
            not all(isinstance(self.parameters[name]["default"], str) for name in (left, right))
            or sign == "=="
        ):
            return f"{quoted_name(left)} {sign} {quoted_name(right)}"
        cases = {
            one: [each for each in self._listed[right] if ORDERINGS[sign](one, each)]
            for one in self._listed[left]
        }
        return " or ".join(f"{_among(left, [one])} and {_among(right, own)}" for one, own in cases.items())


def _text(value: object) -> str:
    return shown(value) if isinstance(value, Value) else str(value)


def _of_one_type(values: list[Any]) -> list[Value]:
    """Return choices as they are if they share a type, as reals if all are numbers, and else as texts."""
    kinds = set(map(type, values))
    if not values:
        raise InputError("has no values")
    if len(kinds) == 1 and isinstance(values[0], Value):
        return list(dict.fromkeys(values))
    return list(dict.fromkeys(map(float if kinds == {int, float} else _text, values)))


def _number(given: Any, *, is_whole: bool) -> float:
    try:
        number = float(given)
    except (TypeError, ValueError):
        number = math.nan
    if not math.isfinite(number) or (is_whole and not number.is_integer()):
        raise InputError(f"{_text(given).strip()!r} should be a {'whole' if is_whole else 'finite'} number")
    return (given if isinstance(given, int) else int(number)) if is_whole else number


def _literal(value: Value) -> str:
    return repr(value) if isinstance(value, str) else shown(value)


def _among(name: str, values: list[Value]) -> str:
    return f"{quoted_name(name)} in [{', '.join(map(_literal, values))}]" if values else "false"
