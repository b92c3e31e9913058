"""Reads both dialects of `.pcs` into the tables that ConfigSpace's JSON has. Each knows its `line`."""

import re
from typing import Any

from srptw.errors import InputError, located

Table = dict[str, Any]

_NAME = r"[^\s{}\[\]|,=<>!&]+"
_CHOICES = re.compile(rf"({_NAME})\s*(categorical|ordinal)?\s*\{{(.*)\}}\s*\[(.*)\]")
_RANGE = re.compile(rf"({_NAME})\s*(real|integer)?\s*\[(.*),(.*?)\]\s*\[(.*)\]\s*(log|il|li|i|l)?")
_CONDITION = re.compile(rf"({_NAME})\s*\|(.*)")
_TEST = re.compile(rf"\s*({_NAME})(?:\s+in\s*\{{(.*)\}}|\s*(==|!=|<|>)\s*([^\s<>=]+))\s*")
_CLAUSE = re.compile(rf"\s*({_NAME})\s*=\s*([^=]*[^\s=])\s*")
_HEADING = re.compile(r"(?i)(conditionals|forbidden):")
_SIGNS = {"==": "EQ", "!=": "NEQ", "<": "LT", ">": "GT"}


def parse_pcs(text: str) -> Table:
    """Return the `hyperparameters`, `conditions` and `forbiddens` of a file's text.

    Raises:
        InputError: With each line that is none of those.
    """
    found: Table = {"hyperparameters": [], "conditions": [], "forbiddens": []}
    faults: list[str] = []
    for number, whole in enumerate(text.split("\n"), 1):
        line = re.sub("[\"']", "", whole.partition("#")[0]).strip()
        if not line or _HEADING.fullmatch(line):
            continue
        try:
            with located(f"line {number}"):
                kind, table = _line(line)
            found[kind].append(table | {"line": number})
        except InputError as error:
            faults += error.faults
    if faults:
        raise InputError(*faults)
    return found


def _line(line: str) -> tuple[str, Table]:
    if line.startswith("{"):
        return "forbiddens", _forbidden(line)
    if condition := _CONDITION.fullmatch(line):
        options = [[_test(test) for test in each.split("&&")] for each in condition[2].split("||")]
        tests = [{"type": "AND", "conditions": each} for each in options]
        return "conditions", {"type": "OR", "child": condition[1], "conditions": tests}
    if listed := _CHOICES.fullmatch(line):
        name, kind, values, default = listed.groups()
        key = "sequence" if kind == "ordinal" else "choices"
        return "hyperparameters", {
            "type": kind or "categorical",
            "name": name,
            key: _values(values),
            "default_value": default.strip(),
        }
    if ranged := _RANGE.fullmatch(line):
        name, kind, *numbers, flags = ranged.groups("")
        is_whole = kind == "integer" or "i" in flags
        table = dict(zip(("lower", "upper", "default_value"), numbers, strict=True))
        return "hyperparameters", table | {
            "type": "uniform_int" if is_whole else "uniform_float",
            "name": name,
            "log": "l" in flags,
        }
    raise InputError(
        f"{line[:60]!r} is no parameter with its [default], no condition and no forbidden clause"
    )


def _values(text: str) -> list[str]:
    return [value.strip() for value in text.split(",")]


def _test(text: str) -> Table:
    if not (test := _TEST.fullmatch(text)):
        raise InputError(
            f"{text.strip()[:60]!r} should be like `a in {{x, y}}`, `a == x`, `a != x` or `a > 1`"
        )
    parent, values, sign, value = test.groups()
    return {"parent": parent} | (
        {"type": _SIGNS[sign], "value": value} if sign else {"type": "IN", "values": _values(values)}
    )


def _forbidden(line: str) -> Table:
    clauses = [_CLAUSE.fullmatch(each) for each in line[1:-1].split(",")]
    if not (line.endswith("}") and all(clauses)):
        raise InputError(
            f"{line[:60]!r} should be like {{a = x, b = y}}; state any other rule under `forbid`"
        )
    tests = [{"type": "EQUALS", "name": each[1], "value": each[2]} for each in clauses if each]
    return {"type": "AND", "clauses": tests}
