"""Which sheet, of one file or several, holds the customers, which the workers, and which the matrix."""

from functools import partial
from typing import Any, NamedTuple

from srptw.errors import InputError
from srptw.formats import cells
from srptw.formats.columns import CUSTOMERS, WORKERS, fit, match
from srptw.formats.sheets import ROWS_SEARCHED, Sheet, read_sheets
from srptw.formats.text import PathLike
from srptw.routing.formats.tables import Hints

MATRIX_TITLES = ("travel", "matrix", "minutes")
WIDEST_HEADER = 500


class Workbook(NamedTuple):
    """The sheets that make up an instance, with `notes` on which were read and which were not."""

    customers: Sheet
    workers: Sheet | None
    matrix: Sheet | None
    notes: list[str]


def read_workbook(
    file: PathLike, workers: PathLike | None, matrix: PathLike | None, hints: Hints
) -> Workbook:
    """Read the files, and find the sheets of customers, workers and travel minutes in them.

    A file of `workers` or a `matrix` takes the place of such a sheet in `file`.
    """
    headings = partial(_count_headings, hints=hints)
    book = read_sheets(file, hints.encoding, headings)
    scores = [max(fit(sheet, CUSTOMERS, hints.columns)) for sheet in book]
    best = [sheet for sheet, score in zip(book, scores, strict=True) if score == max(scores)]
    if not (customers := _only(file, best if max(scores, default=0) > 3 else best[:1], "customers")):
        raise InputError(f"{file}: has no visible sheet")
    others = [sheet for sheet in book if sheet is not customers]

    given = read_sheets(workers, hints.encoding, headings) if workers else []
    roster = _only(workers or file, [s for s in given or others if _is_roster(s, hints)] or given, "workers")
    given = read_sheets(matrix, hints.encoding) if matrix else []
    times = _only(matrix or file, [s for s in given or others if _is_matrix(s)] or given, "matrix")

    notes = [f"Read {sheet.place} as {sheet.saved_as}." for sheet in (customers, roster, times) if sheet]
    if unused := [s.title for s in others if s.rows and s is not roster and s is not times]:
        notes.append(
            f"Sheets not read: {', '.join(unused)}. The workers' hours need the columns worker, start and "
            'end, or options such as --column "worker=HEADING". A sheet of minutes must be named travel.'
        )
    return Workbook(customers, roster, times, notes)


def _count_headings(row: list[Any], hints: Hints) -> int:
    return len(match(row, {**CUSTOMERS, **WORKERS}, hints.columns)) if len(row) < WIDEST_HEADER else 0


def _is_roster(sheet: Sheet, hints: Hints) -> bool:
    headers = (match(row, WORKERS, hints.columns).keys() for _, row in sheet.rows[:ROWS_SEARCHED])
    fits = any("worker" in fields and fields & {"hours", "start", "end"} for fields in headers)
    return fits or "worker" in cells.plain(sheet.title)


def _is_matrix(sheet: Sheet) -> bool:
    return cells.plain(sheet.title).startswith(MATRIX_TITLES)


def _only(file: PathLike, sheets: list[Sheet], what: str) -> Sheet | None:
    if len(sheets) > 1:
        titles = " and ".join(sheet.title for sheet in sheets)
        raise InputError(
            f"{file}: the sheets {titles} could each be the {what}; keep one, and hide the others"
        )
    return sheets[0] if sheets else None
