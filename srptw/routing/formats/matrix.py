"""A table of travel minutes, from row to column."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from srptw.errors import MOST_FAULTS, InputError
from srptw.formats import cells
from srptw.formats.columns import letters
from srptw.formats.sheets import Sheet
from srptw.routing.travel import Floats

DEPOT_ID = "depot"

Rows = list[tuple[int, list[Any]]]  # each with its number in the sheet


def read_matrix(sheet: Sheet, customers: Sequence[str], decimal: str | None, notes: list[str]) -> Floats:
    """Read the travel minutes between the depot and the `customers`, and return them in that order.

    The sheet's rows and columns are both labelled with ids, or neither is and the depot comes first. That
    assumption is then added to `notes`.
    """
    ids = [DEPOT_ID, *customers]
    trimmed = [(n, row[: max(i for i, cell in enumerate(row) if cell != "") + 1]) for n, row in sheet.rows]
    rows = [(number, row) for number, row in trimmed if len(row) >= max(2, len(customers))]  # no titles
    if rows and DEPOT_ID in map(cells.plain, rows[0][1]):
        (_, across), *rows = rows
        down = [row[0] for _, row in rows]
        if across[0] != "" and _label(across[0]) in map(_label, down):  # R writes no corner cell
            across = ["", *across]
        columns = _positions(sheet, ids, across)
        return _minutes(sheet, [rows[index] for index in _positions(sheet, ids, down)], columns, decimal)
    if len(rows) != len(ids) or max(len(row) for _, row in rows) != len(ids):
        raise InputError(
            f"{sheet.place}: should have {len(ids)} rows and columns, "
            f"or be labelled with the ids and {DEPOT_ID!r}"
        )
    notes.append(f"{sheet.place} has no labels, so it is taken as the depot and then the customers in order.")
    return _minutes(sheet, rows, range(len(ids)), decimal)


def _label(cell: Any) -> str:
    return DEPOT_ID if cells.plain(cell) == DEPOT_ID else str(cell)


def _positions(sheet: Sheet, ids: list[str], labels: list[Any]) -> list[int]:
    found: dict[str, list[int]] = {id: [] for id in ids}
    for index, label in enumerate(map(_label, labels)):
        found.setdefault(label, []).append(index)
    if faults := [f"{id!r} labels {len(found[id])}" for id in ids if len(found[id]) != 1]:
        raise InputError(
            *(f"{sheet.place}: {fault} rows or columns, and should label one of each" for fault in faults)
        )
    return [found[id][0] for id in ids]


def _minutes(sheet: Sheet, rows: Rows, columns: Sequence[int], decimal: str | None) -> Floats:
    first = min(columns)
    marks = cells.decimal_marks({cell for _, row in rows for cell in row[first:]})
    decimal = decimal or (marks.pop() if len(marks) == 1 else None)
    matrix, known, faults = np.zeros((len(rows), len(rows))), dict[Any, float](), list[str]()
    for origin, (number, row) in enumerate(rows):
        for destination, column in enumerate(columns):
            cell = row[column] if column < len(row) else ""
            try:
                if origin != destination:
                    if cell not in known:
                        known[cell] = cells.number(cell, decimal)
                    matrix[origin, destination] = known[cell]
            except ValueError as error:
                faults.append(
                    f"{sheet.place}: row {number}, cell {letters(column)}{number}: {str(cell)!r} {error}"
                )
        if len(faults) > MOST_FAULTS:
            break
    if faults:
        raise InputError(*faults)
    return matrix
