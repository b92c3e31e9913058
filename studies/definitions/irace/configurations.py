"""irace's `configurationsFile`: a header of names, and then a configuration on each line."""

import re
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path

from srptw.errors import InputError, located, unknown
from srptw.parameters import Value
from studies.definitions.domains import Choices
from studies.definitions.irace.files import text_in
from studies.definitions.irace.values import as_number, positional
from studies.definitions.space import Params, Space

MISSING, PRINTED_MISSING = "NA", "<NA>"  # R prints the second in a column of texts
BOOKKEEPING = (".ID.", ".PARENT.", ".RANK.", ".WEIGHT.", ".ALIVE.")  # the columns that irace adds itself

_CELL = re.compile(r""""((?:[^"\\]|\\.)*+)"|'((?:[^'\\]|\\.)*+)'|([^\s#]++)|#.*""")


def read_configurations(path: Path, space: Space, notes: list[str]) -> list[Params]:
    """Return the values of the tuned parameters that apply, for each line. `notes` gets what is left out."""
    rows, configurations = list(_rows(text_in(path))), []
    names = rows[0][1] if rows else []
    with located(f"{path}: line {rows[0][0] if rows else 1}"):
        declared = [parameter.name for parameter in space.algorithm.parameters]
        for name in names:
            if names.count(name) > 1 or name not in (*declared, *BOOKKEEPING):
                raise InputError(
                    f"{name} heads two columns" if name in declared else unknown("parameter", name, declared)
                )
    for number, cells in rows[1:]:
        with located(f"{path}: line {number}"):
            if len(cells) - len(names) not in (0, 1):  # R may write a row's name first
                raise InputError(f"has {len(cells)} values, but the header has {len(names)} names")
            given = dict(zip(names, cells[-len(names) :], strict=True))
            given |= {name: MISSING for name, text in given.items() if text == PRINTED_MISSING}
            _check_fixed(given, space)
            params = _params(given, space)
            is_forbidden = space.forbids(params)
            configurations += [] if is_forbidden else [space.checked(params)]
        idle = [
            name for name in space.dimensions if name not in params and given.get(name, MISSING) != MISSING
        ]
        if is_forbidden or idle:
            left_out = "is forbidden, and" if is_forbidden else f"{', '.join(idle)}: does not apply, and"
            notes.append(f"{path.name}: line {number}: {left_out} is left out.")
    return configurations


def _rows(text: str) -> Iterator[tuple[int, list[str]]]:
    for number, line in enumerate(text.split("\n"), 1):
        matches = [match for match in _CELL.finditer(line) if match.lastindex]
        if cells := [m[3] or re.sub(r"""\\(["'\\])""", r"\1", m[1] or m[2] or "") for m in matches]:
            yield number, cells


def _check_fixed(given: Mapping[str, str], space: Space) -> None:
    for name, value in space.default.params.items():
        text = MISSING if name in space.dimensions else given.get(name, MISSING)
        if text not in (MISSING, value) and as_number(text) != value:
            raise InputError(f"{name}: can only be {value!r}, but is {text!r}")


def _params(given: Mapping[str, str], space: Space) -> Params:
    """Return the values that apply. They are not yet held against their domains."""
    values: Params = {}
    for name, dimension in space.dimensions.items():
        text, parameter = given.get(name, MISSING), dimension.parameter
        listed = dimension.values.values if isinstance(dimension.values, Choices) else ()
        if text != MISSING or text in listed:
            number = as_number(text) if parameter.numeric else None
            values[name] = parameter.check(text if number is None else number)
        elif len(listed) == 1:
            values[name] = listed[0]
    params = space.completed(values)
    for name in (name for name in params if name not in values):
        raise InputError(f"{name}: applies beside the other values, so it needs one")
    return params


def configurations_text(names: Sequence[str], params: Mapping[str, Value]) -> str:
    """Return the file that holds one configuration."""
    cells = [_cell(params[name]) if name in params else MISSING for name in names]
    return f"{' '.join(names)}\n{' '.join(cells)}\n"


def _cell(value: Value) -> str:
    if not isinstance(value, str):
        return positional(value)
    return value if re.fullmatch(r"""[^\s#"']+""", value) else '"{}"'.format(value.replace('"', r"\""))
