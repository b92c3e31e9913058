"""Frames as files in which users' text stays text."""

import logging
import re
import shutil
import zipfile
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from srptw.errors import InputError
from srptw.formats.text import PathLike, replacing
from srptw.printable import printable

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("srptw")

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
MOST_WORKBOOK_ROWS = 2**20 - 1
WIDEST_COLUMN, ROWS_MEASURED = 40, 200


def _defused(value: object) -> object:
    """Return a cell that a spreadsheet takes for text. Behind an apostrophe, it runs no formula."""
    if not isinstance(value, str):
        return value
    return ("'" if value.lstrip(" ").startswith(FORMULA_STARTS) else "") + printable(value)


def csv_text(frame: "pd.DataFrame", *, bom: bool = False) -> str:
    """Return a frame as CSV. Excel takes it for UTF-8 only with a `bom`, which other programs trip over."""
    safe = frame.rename(columns=_defused)
    for position, kind in enumerate(safe.dtypes):
        if kind.kind == "O":
            safe.isetitem(position, safe.iloc[:, position].map(_defused))
    return ("\ufeff" if bom else "") + str(safe.to_csv(index=False, lineterminator="\n"))


def table_kind(path: PathLike) -> str:
    """Return the suffix of a table's name, or raise an `InputError` if no table is written so."""
    if (kind := Path(path).suffix.lower()) not in (".csv", ".txt", ".xlsx", ""):
        raise InputError(f"{path}: a table's name should end in .csv or .xlsx")
    return kind


def write_table(frame: "pd.DataFrame", path: PathLike, *, bom: bool = False) -> None:
    """Write CSV in UTF-8, or a workbook if the name ends in .xlsx."""
    kind = table_kind(path)
    with replacing(path) as draft:
        if kind == ".xlsx":
            _write_workbook(frame, draft)
            _keep_other_sheets(Path(path))
        else:
            draft.write_text(csv_text(frame, bom=bom), encoding="utf-8", newline="")


def _keep_other_sheets(path: Path) -> None:
    """Copy a workbook of several sheets before it is replaced. Ours have one, so it holds the user's work."""
    if not (path.is_file() and zipfile.is_zipfile(path)):
        return
    with zipfile.ZipFile(path) as book:
        sheets = sum(bool(re.fullmatch(r"xl/worksheets/[^/]+\.xml", name)) for name in book.namelist())
    if sheets > 1:
        names = (path.with_stem(f"{path.stem}-before-{number}") for number in count(1))
        kept = shutil.copy2(path, next(name for name in names if not name.exists()))
        log.warning(f"{path} had {sheets} sheets, which are kept as {kept}")


def _write_workbook(frame: "pd.DataFrame", path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import WriteOnlyCell
    from openpyxl.utils import get_column_letter

    if len(frame) > MOST_WORKBOOK_ROWS:
        raise InputError(f"{len(frame):,} rows do not fit into a workbook; write a .csv file")
    book = Workbook(write_only=True)
    sheet = book.create_sheet()
    sheet.freeze_panes = "A2"
    for number, (name, column) in enumerate(frame.head(ROWS_MEASURED).items(), 1):
        longest = max(len(str(value)) for value in (name, *column))
        sheet.column_dimensions[get_column_letter(number)].width = min(longest + 2, WIDEST_COLUMN)

    def cell(value: object) -> object:
        if not (isinstance(value, str) or (isinstance(value, int) and abs(value) >= 10**15)):
            return value
        text = WriteOnlyCell(sheet, printable(str(value)))  # a number would keep only 15 digits
        text.data_type = "s"
        return text

    for row in (frame.columns, *frame.astype(object).where(frame.notna(), None).itertuples(index=False)):
        sheet.append([cell(value) for value in row])
    book.save(path)
