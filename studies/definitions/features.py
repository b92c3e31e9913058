"""The features of instances: those of their files, and those that a table or a function adds."""

import math
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np

from srptw.errors import InputError, first_few
from srptw.formats import cells
from srptw.formats.cells import loose
from srptw.formats.columns import FieldTable, letters
from srptw.parameters import Value
from srptw.printable import printable
from srptw.usercode.bundle import absolute, error_text
from srptw.usercode.function import load_function
from studies.definitions.instance_tables import (
    NAME_HEADINGS,
    NO_VALUE,
    decimal_mark,
    number_in,
    read_table,
    require_columns,
)
from tracking.ledger.records import StudyInstance

FOLDER = "folder"
TABLES = (".csv", ".tsv", ".txt", ".xlsx")
LACKING = (*NO_VALUE, "nan", "null")
NUMERAL = re.compile(r"[-+]?[\d.,' ]*\d[.]?(e[-+]?\d+)?")

Features = dict[str, Value]
Source = Callable[[Sequence[StudyInstance]], list[Features]]


def with_folders(instances: Sequence[StudyInstance]) -> list[StudyInstance]:
    """Give each instance that has a path the name of its folder.

    Where all folders have the same name, as `small/test` and `large/test` do, the names above them count.
    """
    parents = {each.path.parent for each in instances if each.path}
    levels = range(1, min((len(parent.parts) for parent in parents), default=0) + 1)
    level = next((up for up in levels if len({parent.parts[-up] for parent in parents}) > 1), 1)
    return [
        replace(each, features={FOLDER: printable(each.path.parent.parts[-level]), **each.features})
        if each.path
        else each
        for each in instances
    ]


def feature_source(
    given: str | Callable[..., Any], folder: Path, as_given: Callable[[StudyInstance], Any]
) -> Source:
    """Return what gives the features of a study's table or function. That gets each instance `as_given`."""
    if isinstance(given, str) and (given.lower().endswith(TABLES) or ":" not in given):
        return _Table(absolute(folder, given)).features
    function = load_function("features", given, folder)

    def described(instances: Sequence[StudyInstance]) -> list[Features]:
        with function.ready(0, []) as describe:
            return [_returned(describe, as_given(each), each.instance.name) for each in instances]

    return described


def _returned(describe: Callable[[Any], Any], instance: Any, name: str) -> Features:
    try:
        returned = describe(instance)
    except (Exception, SystemExit) as error:
        raise InputError(f"on {name}: the function has failed: {error_text(error)}") from None
    if not hasattr(returned, "items"):
        raise InputError(f"on {name}: should return a dict such as {{'n': 100}}, but gives {returned!r:.100}")
    features: Features = {}
    for key, value in returned.items():
        value = value.item() if isinstance(value, np.generic) else value
        if not (value is None or isinstance(value, Value)):
            raise InputError(
                f"on {name}: {key} should be a number, a text, true or false, but is {value!r:.100}"
            )
        if value is not None and not (isinstance(value, float) and not math.isfinite(value)):
            features[printable(str(key))] = value
    return features


class _Table:
    """A table of features. A column holds numbers if most of its cells do, and else texts."""

    def __init__(self, path: Path) -> None:
        table = read_table(path, {"instance": NAME_HEADINGS}, faults := list[str]())
        if "instance" not in table.columns and table.header[0] == "":  # as pandas and R write their index
            table = FieldTable(table.sheet, {"instance": ("",)}, {}, faults)
        require_columns(table, "instance")
        self._path, self._rows = path, {number: Features() for number in table.rows}
        for index, heading in enumerate(table.header):
            if heading != "" and index != table.columns["instance"]:
                if table.header.index(heading) != index:
                    raise InputError(f"{table.sheet.place}: {heading} heads two columns; rename one")
                for number, value in _column(table, index):
                    self._rows[number][printable(str(heading))] = value
        self._exact, self._loose, self._last = (defaultdict[object, list[int]](list) for _ in range(3))
        for number in table.rows:
            if (name := table.read(number, "instance", cells.name)) is not None:
                as_path = PurePosixPath(name.replace("\\", "/"))
                self._exact[name].append(number)
                self._loose[loose(str(as_path))].append(number)
                self._last[loose(as_path.name)].append(number)
        if faults:
            raise InputError(*faults)

    def features(self, instances: Sequence[StudyInstance]) -> list[Features]:
        """Return each instance's row."""
        rows = [self._row_of(each) for each in instances]
        if lacking := [each.instance.name for each, row in zip(instances, rows, strict=True) if row is None]:
            raise InputError(f"{self._path}: has no row for {first_few(lacking, 5)}")
        return [row or {} for row in rows]

    def _row_of(self, listed: StudyInstance) -> Features | None:
        """Find it by the longest end of the instance's path that a row names, or else by its name."""
        name, parts = listed.base or listed.instance.name, listed.path.parts[1:] if listed.path else ()
        ends = [PurePosixPath(*parts[start:]) for start in range(len(parts))]
        texts = [text for end in ends for text in (str(end), str(end.with_suffix("")))]
        tries = [
            *(self._loose.get(loose(text)) for text in texts[:-2]),
            *(self._exact.get(text) for text in (name, *texts[-2:])),
            *(self._loose.get(loose(text)) for text in (name, *texts[-2:])),
            *(self._last.get(loose(text)) for text in texts[-2:]),
        ]
        first, *others = next(filter(None, tries), [0])
        for other in (other for other in others if self._rows[other] != self._rows[first]):
            raise InputError(
                f"{self._path}: rows {first} and {other} both fit {name}, and differ; keep one, or name "
                "each instance with its folder"
            )
        return self._rows.get(first)


def _column(table: FieldTable, index: int) -> Iterator[tuple[int, Value]]:
    """Yield the number of each row that has a value in a column, with that value."""
    rows = ((number, row) for number, row in table.sheet.rows if number in table.rows and index < len(row))
    given = {number: row[index] for number, row in rows if cells.plain(row[index]) not in LACKING}
    if all(cells.plain(cell) in ("true", "false") for cell in given.values()):
        yield from ((number, cells.plain(cell) == "true") for number, cell in given.items())
        return
    numeric = sum(bool(NUMERAL.fullmatch(cells.plain(cell))) for cell in given.values())
    mark = decimal_mark(table, list(given.values()))
    for number, cell in given.items():
        try:
            value = number_in(cell, mark) if 2 * numeric > len(given) else printable(cells.name(cell))
        except ValueError as error:
            place = f"cell {letters(index)}{number} ({table.header[index]})"
            table.faults.append(f"{table.sheet.place}: row {number}, {place}: {str(cell)[:60]!r} {error}")
        else:
            yield number, int(value) if isinstance(value, float) and value.is_integer() else value


def known_features(listed: StudyInstance) -> Mapping[str, Value]:
    """Return all that a formula may use of an instance."""
    return {name: v for name, v in {**listed.values, **listed.features}.items() if isinstance(v, Value)}
