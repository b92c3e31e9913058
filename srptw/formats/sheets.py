"""CSV files and workbooks as rows of cells, whatever their encoding and separator."""

import codecs
import csv
import io
import re
import warnings
import zipfile
from collections.abc import Callable, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from srptw.errors import InputError, located
from srptw.formats.text import PathLike, decode, marked_encoding, read_bytes

LARGEST_TABLE = 256 * 2**20  # bytes, unpacked
MOST_ROWS = 100_000
SEPARATORS = {",": "commas", ";": "semicolons", "\t": "tabs", "|": "bars"}
ROWS_SEARCHED = 50  # for the header

Rows = list[tuple[int, list[Any]]]  # those that are not empty, each with its number; an empty cell is ""


class Sheet(NamedTuple):
    """The cells of a CSV file, or of one sheet of a workbook.

    Attributes:
        place: What messages call it: the file and, in a workbook, the sheet.
        title: The sheet's name, or the CSV file's without its suffix.
        rows: The rows that are not empty, each with its number from 1. An empty cell is "".
        separator: What separates the cells of a CSV file; None in a workbook.
        saved_as: The file's form in words, such as "UTF-8 with commas".
    """

    place: str  # for messages
    title: str
    rows: Rows
    separator: str | None  # None in a workbook
    saved_as: str


def read_sheets(
    path: PathLike, encoding: str | None, fit: Callable[[list[Any]], int] | None = None, most: int = MOST_ROWS
) -> list[Sheet]:
    """Read the visible sheets of an .xlsx workbook, or a CSV file as one sheet.

    Args:
        path: The file to read.
        encoding: The encoding of a CSV file that is not Unicode, or None to detect it.
        fit: A function that rates a row as a header; the separator that gives the best one is taken. Without
            it, commas separate only where nothing else does, as they may be decimal marks.
        most: The rows that a sheet may have.
    """
    with located(path):
        content = read_bytes(path, LARGEST_TABLE)
        if content.startswith(b"\xd0\xcf\x11\xe0"):
            raise InputError("is an old or password-protected Excel file; save it as a plain .xlsx or as CSV")
        if content.startswith(b"PK\x03\x04"):
            return _workbook(str(path), content, most)
        encoding = _known(encoding, content) or _guess_encoding(content)
        text = (
            decode(content, encoding, "name its encoding with --encoding").lstrip("\ufeff").rstrip("\x1a\0")
        )
        head = text[:200_000].split("\n")[:ROWS_SEARCHED]
        if fit:
            separator = max(
                SEPARATORS, key=lambda s: max(fit(line.replace('"', "").split(s)) for line in head)
            )
        else:
            separator = next((s for s in "\t;|" if sum(s in line for line in head) > 1), ",")
        reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
        try:
            rows = _filled(reader, most)
        except csv.Error as error:
            raise InputError(
                f"line {reader.line_num}: a quotation mark is not closed, or stands astray ({error})"
            ) from None
        name = {"utf-8-sig": "UTF-8", "cp1252": "Windows-1252"}.get(encoding, encoding.upper())
        return [Sheet(str(path), Path(path).stem, rows, separator, f"{name} with {SEPARATORS[separator]}")]


def _known(encoding: str | None, content: bytes) -> str | None:
    """Return the encoding that the file marks, else UTF-8 if that fits, else what the user says.

    The file comes first, as one option serves several files.
    """
    if marked := marked_encoding(content):
        return marked
    try:
        content.decode("utf-8")
    except UnicodeDecodeError:
        try:
            return encoding and codecs.lookup(encoding).name
        except LookupError:
            raise InputError(f"--encoding: {encoding!r} is unknown; try cp949 or cp1252") from None
    return "utf-8"


def _guess_encoding(content: bytes) -> str:
    """Choose between CP949 and Windows-1252, or raise an `InputError` if that is unclear.

    Korean comes in whole words of everyday syllables; Western accents stand alone among plain letters.
    """
    korean = content.decode("cp949", errors="replace")
    foreign = re.findall(r"[^\0-\x7f]", korean)
    everyday = sum(len(code := char.encode("euc_kr", "ignore")) == 2 and code < b"\xc9" for char in foreign)
    in_words = re.search(r"[가-힣]{2}|(?<![A-Za-z])[^\0-\x7f](?![A-Za-z])", korean)
    if "\ufffd" not in korean and everyday >= 0.8 * len(foreign) and in_words:
        return "cp949"
    if unclear := re.search(rb"[\x80-\xff]{3}|[\x81\x8d\x8f\x90\x9d]", content):
        line = content.count(b"\n", 0, unclear.start()) + 1
        raise InputError(
            f"line {line}: its encoding is unclear; name it with --encoding, or save the file as UTF-8"
        )
    return "cp1252"


def _filled(rows: Iterable[Iterable[Any]], most: int) -> Rows:
    kept: Rows = []
    for number, row in enumerate(rows, start=1):
        cells = [_trimmed(cell) if isinstance(cell, str) else cell for cell in row]
        if cells.count("") < len(cells):
            kept.append((number, cells))
        if len(kept) > most:
            raise InputError(f"has more than {most:,} rows, which is the limit")
    return kept


def _trimmed(text: str) -> str:
    text = text.strip().strip("\u200b\u200e\u200f\ufeff")
    return text[2:-1] if text.startswith('="') and text.endswith('"') else text  # Excel's way to keep 007


def _workbook(path: str, content: bytes, most: int) -> list[Sheet]:
    import openpyxl

    try:
        if (
            size := sum(part.file_size for part in zipfile.ZipFile(io.BytesIO(content)).infolist())
        ) > LARGEST_TABLE:
            raise InputError(f"unpacks to {size // 2**20:,} MiB; the limit is {LARGEST_TABLE // 2**20} MiB")
        with warnings.catch_warnings(action="ignore"):
            book = openpyxl.load_workbook(io.BytesIO(content), read_only=True, data_only=True)
            shown = [sheet for sheet in book.worksheets if sheet.sheet_state == "visible"]
            return [
                Sheet(f"{path}, sheet {s.title}", s.title, _filled(_cells(s), most), None, "a workbook")
                for s in shown
            ]
    except InputError:
        raise
    except Exception as error:  # a damaged workbook fails in any of three libraries
        raise InputError(f"is not a readable .xlsx workbook ({type(error).__name__}: {error})") from None


def _cells(sheet: Any) -> Iterator[list[Any]]:
    sheet.reset_dimensions()  # some programs state them wrongly
    for row in sheet.iter_rows():
        yield [_value(cell) for cell in row]


def _value(cell: Any) -> Any:
    if type(cell.value) is int and re.fullmatch("00+", cell.number_format):  # 7, shown as 007
        return str(cell.value).zfill(len(cell.number_format))
    return "" if cell.value is None else cell.value
