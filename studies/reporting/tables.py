"""Frames as files in which users' text stays text."""

from pathlib import Path
from typing import TYPE_CHECKING

from srptw.errors import InputError
from srptw.formats.text import PathLike, replacing
from srptw.printable import printable

if TYPE_CHECKING:
    import pandas as pd

FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")
MOST_WORKBOOK_ROWS = 2**20 - 1


def _defused(value: object) -> object:
    """Return a cell that a spreadsheet takes for text. Behind an apostrophe, it runs no formula."""
    if not isinstance(value, str):
        return value
    return "'" * value.lstrip(" ").startswith(FORMULA_STARTS) + printable(value)


def csv_text(frame: "pd.DataFrame", *, bom: bool = False) -> str:
    """Return a frame as CSV. Excel takes it for UTF-8 only with a `bom`, which other programs trip over."""
    safe = frame.rename(columns=_defused)
    for position, kind in enumerate(safe.dtypes):
        if kind.kind == "O":
            safe.isetitem(position, safe.iloc[:, position].map(_defused))
    return "\ufeff" * bom + str(safe.to_csv(index=False, lineterminator="\n"))


def write_table(frame: "pd.DataFrame", path: PathLike, *, bom: bool = False) -> None:
    """Write CSV in UTF-8, or a workbook if the name ends in .xlsx."""
    if (kind := Path(path).suffix.lower()) not in (".csv", ".txt", ".xlsx", ""):
        raise InputError(f"{path}: a table's name should end in .csv or .xlsx")
    with replacing(path) as draft:
        if kind == ".xlsx":
            _write_workbook(frame, draft)
        else:
            draft.write_text(csv_text(frame, bom=bom), encoding="utf-8", newline="")


def _write_workbook(frame: "pd.DataFrame", path: Path) -> None:
    from openpyxl import Workbook
    from openpyxl.cell.cell import WriteOnlyCell

    if len(frame) > MOST_WORKBOOK_ROWS:
        raise InputError(f"{len(frame):,} rows do not fit into a workbook; write a .csv file")
    book = Workbook(write_only=True)
    sheet = book.create_sheet()

    def cell(value: object) -> object:
        if not isinstance(value, str):
            return value
        text = WriteOnlyCell(sheet, printable(value))
        text.data_type = "s"
        return text

    for row in (frame.columns, *frame.astype(object).where(frame.notna(), None).itertuples(index=False)):
        sheet.append([cell(value) for value in row])
    book.save(path)
