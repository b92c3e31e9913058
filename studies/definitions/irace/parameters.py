"""irace's file of parameters, with its forbidden lines."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any, NamedTuple

from srptw.errors import InputError, located
from srptw.expressions import Expression
from srptw.parameters import Parameter, Value
from studies.definitions.dimensions import parse_dimension
from studies.definitions.irace.files import text_in
from studies.definitions.irace.formulas import Translator
from studies.definitions.irace.syntax import parsed, parsed_text, statements
from studies.definitions.irace.values import as_number, as_text

USUAL_DIGITS, MOST_DIGITS = 4, 15
MOST_PARAMETERS = 2000
TYPES = {"c": "text", "o": "text", "i": "whole", "r": "real"}  # as a study file calls them
EXAMPLES: dict[str, Value] = {"text": "", "whole": 0, "real": 0.0}

_FIELDS = (
    (r"[\w.]++(?=[\s\"']|$)", "a name, of letters, digits, _ and ."),
    (r"\"[^\"]*+\"|'[^']*+'", 'a switch in quotes, such as "--ants "'),
    (r"(?:[ir]\s*+,\s*+log|[coir])(?=[\s(])", "a type: c, o, i, r, i,log or r,log"),
    (
        r"""\((?:"[^"]*+"|(?<=[(,\s])'[^']*+'(?=\s*+[,)])|\)(?=[^|#)]*+\))|[^|#")])*+\)""",
        "values in brackets",
    ),
)
_VALUE = re.compile(r"""\s*+(?:"([^"]*+)"\s*+|'([^']*+)'\s*+|([^,]*+))(?:,|$)""")
_SECTION = re.compile(r"\s*+\[(\w++)\]\s*+(?:#.*)?")


class ParameterLine(NamedTuple):
    """The line of a parameter, in its fields."""

    number: int
    name: str
    switch: str
    type: str
    log: bool
    values: list[str]
    condition: str | None


@dataclass
class Parameters:
    """The parameters of a scenario, in the terms of a study file.

    Attributes:
        lines: Each one's line, in the file's order, which is that of the runner's arguments.
        fixed: The value of each that always has the same.
        space: The entry of each other one.
        forbid: The conditions that rule a configuration out.
        notes: What their author should know.
    """

    lines: dict[str, ParameterLine] = field(default_factory=dict)
    fixed: dict[str, Value] = field(default_factory=dict)
    space: dict[str, Any] = field(default_factory=dict)
    forbid: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def declarations(self) -> tuple[Parameter, ...]:
        """Return each one's name and type."""
        return tuple(Parameter(name, EXAMPLES[TYPES[line.type]]) for name, line in self.lines.items())


def read_parameters(path: Path, digits: int | None = None, forbidden_file: Path | None = None) -> Parameters:
    """Read a file of parameters. `digits` and the `forbidden_file` are what version 3 has in its scenario."""
    text = text_in(path)
    with located(path):
        sections = _sections(text)
        digits = _digits(sections["global"], USUAL_DIGITS if digits is None else digits)
        reader = _Reader(_lines(sections[""]), path)
        reader.read_space(digits)
        reader.read_forbidden(sections["forbidden"], path)
    if forbidden_file:
        text = text_in(forbidden_file)
        with located(forbidden_file):
            reader.read_forbidden(text, forbidden_file)
    return reader.parameters


def _sections(text: str) -> dict[str, str]:
    """Return the text of each section, with the lines of the others left blank so that numbers stay true."""
    lines, current = text.split("\n"), ""
    sections = {name: [""] * len(lines) for name in ("", "forbidden", "global")}
    for index, line in enumerate(lines):
        if not (heading := _SECTION.fullmatch(line)):
            sections[current][index] = line
        elif (current := heading[1]) not in sections:
            raise InputError(f"line {index + 1}: [{current}] should be [forbidden] or [global]")
    return {name: "\n".join(own) for name, own in sections.items()}


def _digits(section: str, digits: int) -> int:
    for tokens in statements(section):
        texts = [token.text for token in tokens]
        if texts[:2] not in (["digits", "="], ["digits", "<-"]):
            raise InputError(f"line {tokens[0].line}: [global] takes only `digits = N`, but has {texts[0]!r}")
        number = as_number(texts[-1].removesuffix("L")) if len(texts) == 3 else None
        if number is None or number not in range(MOST_DIGITS + 1):
            raise InputError(f"line {tokens[0].line}: digits: should be a whole number up to {MOST_DIGITS}")
        digits = int(number)
    return digits


def _lines(section: str) -> dict[str, ParameterLine]:
    lines: dict[str, ParameterLine] = {}
    for number, text in enumerate(map(str.strip, section.split("\n")), 1):
        if text and not text.startswith("#"):
            with located(f"line {number}"):
                line = _line(number, text)
                if line.name in lines:
                    raise InputError(f"{line.name} is also on line {lines[line.name].number}")
                if len(lines) == MOST_PARAMETERS:
                    raise InputError(f"is past the limit of {MOST_PARAMETERS:,} parameters")
                Parameter(line.name, "")
            lines[line.name] = line
    if not lines:
        raise InputError('has no parameters; a line is like: ants "--ants " i (5, 100)')
    return lines


def _line(number: int, text: str) -> ParameterLine:
    fields = []
    for pattern, wanted in _FIELDS:
        if not (match := re.match(pattern, text)):
            raise InputError(
                f"expected {wanted}, but found {repr(text[:40]) if text else 'the end of the line'}"
            )
        fields.append(match[0])
        text = text[match.end() :].lstrip()
    if text and text[0] not in "|#":
        raise InputError(f"expected | before a condition, but found {text[:40]!r}")
    name, switch, kind, domain = fields
    values = list(_values(domain[1:-1]))
    return ParameterLine(
        number, name, switch[1:-1], kind[0], len(kind) > 1, values, text[1:] if text[:1] == "|" else None
    )


def _values(listed: str) -> Iterator[str]:
    for match in _VALUE.finditer(listed):
        if match[3] is None:
            yield match[1] or match[2] or ""
        elif match[3].startswith('"'):
            raise InputError(f"expected a comma after the value in quotes, but found {match[3][:40]!r}")
        elif bare := match[3].strip():
            yield bare


class _Reader:
    def __init__(self, lines: dict[str, ParameterLine], path: Path) -> None:
        self.parameters, self._path = Parameters(lines), path
        self._declared = {each.name: each for each in self.parameters.declarations()}
        self._translator = Translator(
            {name: line.values if line.type in "co" else None for name, line in lines.items()}
        )
        self._needs: dict[str, set[str]] = {name: set() for name in lines}

    def read_space(self, digits: int) -> None:
        parameters = self.parameters
        for name, line in parameters.lines.items():
            with located(f"line {line.number}"):
                with located(name):
                    entry = self._choices(line) if line.type in "co" else self._range(line, digits)
                    if line.condition is not None:
                        entry["when"] = self._formula(line, line.condition, bool)
                parse_dimension(self._declared[name], entry, [self._declared[n] for n in self._needs[name]])
            if len(listed := entry.get("choices", ())) == 1 and "when" not in entry:
                parameters.fixed[name] = listed[0]
            else:
                parameters.space[name] = listed if entry.keys() == {"choices"} else entry
        try:
            TopologicalSorter({name: sorted(needs) for name, needs in self._needs.items()}).prepare()
        except CycleError as error:
            cycle = error.args[1][::-1]
            steps = " needs ".join(f"{name} (line {parameters.lines[name].number})" for name in cycle)
            raise InputError(
                f"line {parameters.lines[cycle[0]].number}: conditions or bounds form a cycle: {steps}"
            ) from None
        if not parameters.space:
            raise InputError("has nothing to tune: each parameter has a single value")

    def _choices(self, line: ParameterLine) -> dict[str, Any]:
        if not line.values or len(set(line.values)) < len(line.values):
            raise InputError("should have values, and each only once")
        return {"ordered" if line.type == "o" and len(line.values) > 1 else "choices": line.values}

    def _range(self, line: ParameterLine, digits: int) -> dict[str, Any]:
        if len(line.values) not in (1, 2):
            raise InputError(
                f"a range has two ends, but this has {len(line.values)}; put a formula in quotes"
            )
        low, high = (self._end(line, line.values[index]) for index in (0, -1))
        if low == high and not isinstance(low, str):
            return {"choices": [low]}
        if not (isinstance(low, str) or isinstance(high, str)) and low > high:
            raise InputError(
                f"the lower end, {line.values[0]}, should be below the upper one, {line.values[1]}"
            )
        logarithmic = {"log": True} if line.log else {}
        if line.type == "i":
            return {"low": low, "high": high, **logarithmic}
        for places in range(digits, MOST_DIGITS + 1):
            ends = [end if isinstance(end, str) else round(end, places) for end in (low, high)]
            if ends[0] != ends[1] and not (line.log and ends[0] == 0 != low):
                break
        if places > digits:
            self._note(line.number, f"{line.name} gets {places} digits, as {digits} would leave it no range")
        return {"low": ends[0], "high": ends[1], **logarithmic, "digits": places}

    def _end(self, line: ParameterLine, text: str) -> float | str:
        if (number := as_number(text)) is None:
            formula = self._formula(line, text, int if line.type == "i" else float)
            if self._translator.used:
                return formula
            if (number := Expression(formula, (), float)({})) is None:
                raise InputError(f"{text!r} is no number")
        if line.type == "i" and not float(number).is_integer():
            raise InputError(f"the type i takes whole numbers, but an end is {as_text(number)}")
        return int(number) if line.type == "i" else float(number)

    def _formula(self, line: ParameterLine, text: str, wanted: type) -> str:
        with located(repr(text.strip()[:60])):
            formula = self._translator.translated(parsed_text(text), wanted)
        self._needs[line.name] |= self._translator.used
        for surprise in self._translator.surprises:
            self._note(line.number, surprise)
        return formula

    def read_forbidden(self, text: str, path: Path) -> None:
        for tokens in statements(text):
            with located(f"line {tokens[0].line}"):
                formula = self._translator.translated(parsed(tokens), bool)
                Expression(formula, [self._declared[name] for name in self._translator.used], bool)
            self.parameters.forbid.append(formula)
            for surprise in self._translator.surprises:
                self._note(tokens[0].line, surprise, path)

    def _note(self, number: int, text: str, path: Path | None = None) -> None:
        self.parameters.notes.append(f"{(path or self._path).name}: line {number}: {text}.")
