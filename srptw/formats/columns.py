"""A sheet as a table: where its header is, which column is which, and what is wrong in which cell."""

import re
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, TypeVar

from srptw.errors import InputError
from srptw.formats import cells
from srptw.formats.sheets import ROWS_SEARCHED, Sheet

T = TypeVar("T")
Renamed = Mapping[str, Sequence[str]]  # a field with the headings that the user gives for it
Layout = Mapping[str, tuple[str, ...]]  # each field with its other names

CUSTOMERS: Layout = {
    "id": ("customer", "customer id"),
    "day": ("date", "weekday"),
    "window": ("time window",),
    "window_start": ("earliest", "window from"),
    "window_end": ("latest", "window to"),
    "service": ("service time", "service minutes", "duration"),
    "fee": (),
    "worker": ("usual worker", "worker id"),
    "shareable": ("sharable",),
    **dict.fromkeys(("x", "y", "early_rate", "late_rate"), ()),
    "lat": ("latitude",),
    "lon": ("longitude", "lng", "long"),
}
WORKERS: Layout = {
    "worker": ("id", "worker id"),
    "day": ("date", "weekday"),
    "hours": ("desired hours",),
    "start": ("from", "begin", "start time"),
    "end": ("to", "until", "end time"),
}
_OUR_UNITS = re.compile(r"[(\[](min|mins|minutes|km|won|krw|분|원|hh:mm)[)\]]$")


def renamings(columns: Mapping[str, str | Sequence[str]] | None) -> Renamed:
    """Return each field with a list of the headings that the user gives for it."""
    return {field: [own] if isinstance(own, str) else list(own) for field, own in (columns or {}).items()}


def _key(heading: Any) -> str:
    return re.sub(r"[\W_]", "", _OUR_UNITS.sub("", cells.plain(heading)))


def match(row: Sequence[Any], layout: Layout, renamed: Renamed) -> dict[str, list[int]]:
    """Return the columns, counted from 0, that each field could be if `row` were the header.

    They are those that the user names, else those with the field's own name, else those with another of its
    names. A field without any is left out.
    """
    keys, found = [_key(heading) for heading in row], {}
    taken = {_key(heading) for field in layout for heading in renamed.get(field, ())}
    for field, others in layout.items():
        for name in (*renamed.get(field, ()), field, *others):
            free = name in renamed.get(field, ()) or _key(name) not in taken
            if free and (columns := [index for index, key in enumerate(keys) if key == _key(name)]):
                found[field] = columns
                break
    return found


def fit(sheet: Sheet, layout: Layout, renamed: Renamed) -> list[int]:
    """Return how many fields each of the first rows names, which shows the header among them."""
    return [len(match(row, layout, renamed)) for _, row in sheet.rows[:ROWS_SEARCHED]] or [0]


def letters(column: int) -> str:
    """Return a column's name in a spreadsheet: A for 0, Z for 25, AA for 26."""
    return (letters(column // 26 - 1) if column >= 26 else "") + chr(ord("A") + column % 26)


class FieldTable:
    """The rows of a sheet below its header, with their cells by field.

    Reading a cell never raises: a fault is added to `faults`, so that all can be listed at once.

    Attributes:
        columns: The column of each field that the header names, counted from 0.
        ignored: The headings that name no field.
        rows: Each row's cells by field, under the row's number in the sheet.
    """

    def __init__(self, sheet: Sheet, layout: Layout, renamed: Renamed, faults: list[str]) -> None:
        self.sheet, self.faults = sheet, faults
        if not sheet.rows:
            raise InputError(f"{sheet.place}: is empty")
        scores = fit(sheet, layout, renamed)
        (self.header_row, self.header), *below = sheet.rows[scores.index(max(scores)) :]
        found = match(self.header, layout, renamed)
        if twice := [
            f"{field} is in columns {' and '.join(map(letters, c))}" for field, c in found.items() if c[1:]
        ]:
            raise InputError(*(f"{sheet.place}: row {self.header_row}: {fault}; keep one" for fault in twice))
        self.columns = {field: columns[0] for field, columns in found.items()}
        self.ignored = [
            str(h) for index, h in enumerate(self.header) if h != "" and index not in self.columns.values()
        ]
        self.rows: dict[int, dict[str, Any]] = {}
        for number, row in below:
            values = {field: row[index] if index < len(row) else "" for field, index in self.columns.items()}
            if row != self.header and any(value != "" for value in values.values()):
                self.rows[number] = values
                if sheet.separator and any(cell != "" for cell in row[len(self.header) :]):
                    self.fault(
                        number,
                        None,
                        "has more cells than the header; is a separator inside a value not quoted?",
                    )

    def require(self, *fields: str) -> None:
        """Raise an `InputError` unless each of the fields has a column."""
        if missing := [field for field in fields if field not in self.columns]:
            headings = ", ".join(map(str, self.header[:30]))
            raise InputError(
                f"{self.sheet.place}: row {self.header_row}: no column for {', '.join(missing)} among: "
                f"{headings}. "
                f'If it has another name, give `srptw convert` the option --column "{missing[0]}=HEADING"'
            )

    def column(self, heading: str) -> list[Any] | None:
        """Return the cells under a heading, even one that is no field, or None if the header lacks it."""
        keys, rows = [_key(cell) for cell in self.header], dict(self.sheet.rows)
        if _key(heading) not in keys:
            return None
        return [[*rows[number], *[""] * len(keys)][keys.index(_key(heading))] for number in self.rows]

    def cells(self, *fields: str) -> Iterator[Any]:
        """Iterate over the cells of these fields row by row, skipping fields that have no column."""
        return (row[field] for row in self.rows.values() for field in fields if field in row)

    def fault(self, row: int, field: str | None, cause: str) -> None:
        """Note a fault in a row's cell or, if `field` is None, in the whole row."""
        cell = f", cell {letters(self.columns[field])}{row} ({field})" if field else ""
        self.faults.append(f"{self.sheet.place}: row {row}{cell}: {cause}")

    def read(self, row: int, field: str, reader: Callable[..., T], *context: Any) -> T | None:
        """Return `reader(cell, *context)`, or note a fault and return None for an empty or refused cell."""
        cell = self.rows[row][field]
        try:
            if cell == "":
                raise ValueError("is empty")
            return reader(cell, *context)
        except ValueError as error:
            self.fault(row, field, str(error) if cell == "" else f"{str(cell)[:60]!r} {error}")
            return None
