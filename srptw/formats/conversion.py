"""From any file that holds an instance to that instance, with an account of what was read and assumed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from srptw.errors import InputError, located, unknown
from srptw.formats import cells
from srptw.formats.benchmarks import read_benchmark
from srptw.formats.columns import CUSTOMERS, WORKERS
from srptw.formats.native import read_instance
from srptw.formats.tables import Hints, Tables
from srptw.formats.text import PathLike, marked_encoding, read_bytes, with_newlines
from srptw.formats.workbook import read_workbook
from srptw.generator import SPEED_KMH
from srptw.instance import Instance


@dataclass(frozen=True)
class Conversion:
    """An instance, and `notes` on what was read, dropped and assumed."""

    instance: Instance
    notes: list[str]


def convert(
    file: PathLike,
    *,
    workers: PathLike | None = None,
    matrix: PathLike | None = None,
    name: str | None = None,
    rates: Mapping[str, float] | None = None,
    share_limit: float | None = None,
    speed_kmh: float | None = None,
    columns: Mapping[str, str | Sequence[str]] | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    times: str | None = None,
    dates: str | None = None,
) -> Conversion:
    """Reads a customers table or a workbook, a benchmark file, or an instance file.

    The arguments are the options of `srptw convert`; `columns` maps a field to its heading, or to one for
    each table.
    """
    headings = {
        field: [given] if isinstance(given, str) else given for field, given in (columns or {}).items()
    }
    hints, rows = Hints(headings, encoding, decimal, times, dates), list[int]()
    _check(hints)
    with located(file):
        raw = read_bytes(file)
    text = with_newlines(raw.decode(marked_encoding(raw) or "utf-8", errors="replace"))
    native = Path(file).suffix.lower() == ".json" or text[:100].lstrip().startswith("{")
    place = str(file)
    with located(file):
        benchmark = None if native else read_benchmark(text)
    if native or benchmark:
        if workers or matrix:
            raise InputError(f"{file}: is a whole instance, so --workers and --matrix do not apply")
        if native and not (name or rates or share_limit is not None or speed_kmh is not None):
            return Conversion(read_instance(file), [])
        content, notes = benchmark or (read_instance(file).model_dump(exclude_none=True), list[str]())
    else:
        book = read_workbook(file, workers, matrix, hints)
        tables = Tables(book.customers, book.workers, book.matrix, hints)
        content, notes = tables.content, book.notes + tables.notes
        rows, place = tables.rows, book.customers.place

    if speed_kmh is not None and "minutes" in content.get("travel", {}):
        raise InputError("--speed: does not apply, as the travel times are given")
    defaults: dict[str, Any] = {"name": Path(file).stem, "travel": {"speed_kmh": SPEED_KMH}}
    given = {
        "name": name,
        "share_limit": share_limit,
        "travel": None if speed_kmh is None else {"speed_kmh": speed_kmh},
    }
    content = defaults | content | {key: value for key, value in given.items() if value is not None}
    try:
        return Conversion(
            Instance.parse(content | {"rates": {**content.get("rates", {}), **(rates or {})}}), notes
        )
    except InputError as error:
        by_row = (
            re.sub(r"^customers\[(\d+)\]", lambda m: f"row {rows[int(m[1])]}" if rows else m[0], f)
            for f in error.faults
        )
        raise InputError(*(f"{place}: {fault}" for fault in by_row)) from None


def _check(hints: Hints) -> None:
    for flag, values, known in (
        ("column", list(hints.columns), [*CUSTOMERS, *WORKERS]),
        ("decimal", [hints.decimal], [".", ","]),
        ("times", [hints.times], cells.TIME_UNITS),
        ("dates", [hints.dates], cells.DATE_ORDERS),
    ):
        if wrong := [value for value in values if value is not None and value not in known]:
            raise InputError(
                f"--{flag}: {unknown('field' if flag == 'column' else 'value', wrong[0], known)}"
            )
