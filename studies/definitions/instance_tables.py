"""Tables with a row for each instance, as people save them."""

import re
from pathlib import Path
from typing import Any

from srptw.errors import InputError
from srptw.formats import cells
from srptw.formats.columns import FieldTable, Layout, fit, match
from srptw.formats.sheets import read_sheets

NAME_HEADINGS = ("name", "instance name", "file")  # beside `instance`
NO_VALUE = ("", "-", "–", "?", "na", "n/a", "#n/a")  # noqa: RUF001


def read_table(path: Path, layout: Layout, faults: list[str]) -> FieldTable:
    """Return the sheet of a CSV file or workbook that fits a layout best."""
    try:
        sheets = read_sheets(path, None, lambda row: len(match(row, layout, {})))
    except InputError as error:  # a study has no such flag
        raise InputError(
            *(re.sub(r"name it.* --encoding.*", "save it as UTF-8", f) for f in error.faults)
        ) from None
    if not sheets:
        raise InputError(f"{path}: has no visible sheet")
    return FieldTable(max(sheets, key=lambda sheet: max(fit(sheet, layout, {}))), layout, {}, faults)


def require_columns(table: FieldTable, *fields: str) -> None:
    """Raise an `InputError` unless each field has a column."""
    if missing := [name for name in fields if name not in table.columns]:
        headings = ", ".join(map(str, table.header[:30]))
        raise InputError(
            f"{table.sheet.place}: row {table.header_row}: no column {missing[0]} among: {headings}"
        )


def decimal_mark(table: FieldTable, column: list[Any]) -> str | None:
    """Return the decimal mark of a column's numbers, if they or the file's separator show it."""
    marks = cells.decimal_marks(column) or ({"."} if table.sheet.separator == "," else set())
    return min(marks) if len(marks) == 1 else None


def number_in(cell: Any, decimal: str | None) -> float:
    """Read a cell as a number."""
    try:
        return cells.number(cell, decimal)
    except ValueError as error:
        raise ValueError(
            re.sub("say which with .*", "write it without one, or with more decimals", str(error))
        ) from None
