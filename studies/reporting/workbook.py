"""Finished tables as a workbook, with a sheet for each. Numbers stay numbers, and users' text stays text."""

from collections.abc import Sequence
from itertools import groupby
from pathlib import Path

import pandas as pd
from openpyxl import Workbook
from openpyxl.styles import Alignment, Font
from openpyxl.utils import get_column_letter
from openpyxl.worksheet.worksheet import Worksheet

from srptw.formats.text import replacing
from srptw.printable import printable
from studies.reporting.grid import BEST, TIE
from studies.reporting.parts import Table
from studies.reporting.tables import WIDEST_COLUMN

BOLD = Font(bold=True)
FIRST_ROW = 4  # of the cells, below the caption, the groups and the headings


def write_tables(tables: Sequence[Table], path: Path) -> None:
    """Write each table with its caption, its digits and its marks."""
    book = Workbook()
    book.remove(book.worksheets[0])
    for table in tables:
        _fill(book.create_sheet(table.name), table)
    with replacing(path) as draft:
        book.save(draft)


def _text(sheet: Worksheet, row: int, column: int, text: str, *, is_heading: bool = False) -> None:
    cell = sheet.cell(row, column, printable(text))
    cell.data_type = "s"
    if is_heading:
        cell.font, cell.alignment = BOLD, Alignment(horizontal="center", wrap_text=True)


def _fill(sheet: Worksheet, table: Table) -> None:
    _text(sheet, 1, 1, table.caption)
    sheet.freeze_panes, first = f"B{FIRST_ROW}", 1
    for group, members in groupby(heading.group for heading in table.headings):
        last = first + len(list(members)) - 1
        if group:
            _text(sheet, 2, first, group, is_heading=True)
            sheet.merge_cells(start_row=2, end_row=2, start_column=first, end_column=last)
        first = last + 1
    for column, (heading, notation) in enumerate(zip(table.headings, table.notations, strict=True)):
        _text(sheet, FIRST_ROW - 1, column + 1, heading.name, is_heading=True)
        values = table.frame.iloc[:, column].dropna()
        longest = max(map(len, [heading.name, *map(notation.text if notation else str, values)]))
        sheet.column_dimensions[get_column_letter(column + 1)].width = min(longest + 3, WIDEST_COLUMN)
        for row, value in enumerate(table.frame.iloc[:, column].tolist()):
            if notation and not pd.isna(value):
                cell, mark = sheet.cell(FIRST_ROW + row, column + 1, value), table.marks.get((row, column))
                cell.number_format = notation.for_spreadsheets + ('"†"' if mark == TIE else "_†")
                if mark == BEST:
                    cell.font = BOLD
            elif not pd.isna(value):
                _text(sheet, FIRST_ROW + row, column + 1, str(value))
