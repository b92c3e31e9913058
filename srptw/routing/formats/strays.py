"""Rows of a table that are not what the table lists: a misnamed depot, units, totals, remarks.

Read as they stand, each would give a fault for every cell, and none of those would name the cause.
"""

import re
from typing import Any

from srptw.formats import cells
from srptw.formats.columns import FieldTable
from srptw.routing.formats.matrix import DEPOT_ID

TOTALS = re.compile(r"(grand |sub ?)?totals?|sum|summe|gesamt|average|mean|합계|총계|소계|총합|평균|계|합")
QUANTITIES = (
    "service",
    "fee",
    "x",
    "y",
    "lat",
    "lon",
    "window",
    "window_start",
    "window_end",
    "hours",
    "start",
    "end",
)


def take_out(table: FieldTable, name: str) -> bool:
    """Remove each stray row from the table, with one fault that says what it is.

    `name` is the field that names a row. Return whether one of the removed rows seems to be the depot.
    """
    needs_depot = name == "id" and DEPOT_ID not in map(cells.plain, table.cells("id"))
    found_depot = False
    for position, (row, values) in enumerate(list(table.rows.items())):
        title = cells.plain(values[name]).rstrip(": ")
        filled = {field: cell for field, cell in values.items() if cells.plain(cell) not in ("", "-")}
        is_bare = not filled.keys() & ({"worker", "shareable"} if name == "id" else {"start", "end", "hours"})
        if title == DEPOT_ID:
            continue
        if position == 0 and _holds_units(filled):
            cause = "holds units or a second header, not numbers and times; delete the row"
        elif _is_total(title, filled, is_bare):
            cause = "is a row of totals; delete the row"
        elif needs_depot and not found_depot and _is_depot(filled, position):
            found_depot = True
            cause = (
                f"{str(values[name])!r} looks like the depot, as it has no visit; "
                f"the depot's id must be {DEPOT_ID!r}"
            )
        elif name == "id" and len(filled) == 1:
            [text] = filled.values()
            cause = f"holds only {str(text)[:60]!r}, so it is no visit; complete the row or delete it"
        else:
            continue
        table.fault(row, None, cause)
        del table.rows[row]
    return found_depot


def _holds_units(filled: dict[str, Any]) -> bool:
    quantities = [cells.plain(filled[field]) for field in QUANTITIES if field in filled]
    return len(quantities) > 1 and not any(re.search(r"\d|^(off|휴무)$", text) for text in quantities)


def _is_total(title: str, filled: dict[str, Any], is_bare: bool) -> bool:
    labelled = any(TOTALS.fullmatch(cells.plain(cell).rstrip(": ")) for cell in filled.values())
    only_sums = not title and bool(filled) and filled.keys() <= {"service", "fee"}
    return only_sums or (
        labelled and (is_bare or not filled.keys() & {"day", "window", "window_start", "start"})
    )


def _is_depot(filled: dict[str, Any], position: int) -> bool:
    unpaid = all(
        re.fullmatch(r"0([.,]0*)?", cells.plain(filled.get(field, 0))) for field in ("service", "fee")
    )
    return unpaid and "id" in filled and "worker" not in filled and (len(filled) > 1 or position == 0)
