"""The conversion of any file that holds an instance, with an account of what was read and assumed."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from srptw.errors import InputError, located, unknown
from srptw.formats import cells
from srptw.formats.columns import CUSTOMERS, WORKERS, renamings
from srptw.formats.text import PathLike, marked_encoding, read_bytes, with_newlines
from srptw.routing.formats.benchmarks import read_benchmark
from srptw.routing.formats.doubts import doubts
from srptw.routing.formats.native import read_instance
from srptw.routing.formats.tables import Hints, InstanceTables
from srptw.routing.formats.workbook import read_workbook
from srptw.routing.generator import SPEED_KMH
from srptw.routing.instance import Instance


@dataclass(frozen=True)
class Conversion:
    """What `convert` made of a file.

    Attributes:
        instance: The checked instance.
        notes: Sentences on what was read, dropped and assumed. An instance file gives none.
    """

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
    """Read an instance from a customers table or a workbook, a benchmark file, or an instance file.

    The arguments are the options of `srptw convert`. Those from `columns` on concern only tables.

    Args:
        file: A CSV file or .xlsx workbook of customers, a benchmark file such as TSPLIB's or Solomon's, or an
            instance in JSON.
        workers: A table of the workers' desired hours. By default, such a sheet of the workbook; without one,
            everyone's hours are 09:00-18:00 on every day.
        matrix: A table of travel minutes from row to column. By default, such a sheet of the workbook;
            without one, travel times come from positions and the speed.
        name: The instance's name. By default, the one in an instance file, or else the file's without suffix.
        rates: Won per minute for any of `travel`, `early`, `late`, `overtime` and `wage`. The others stay as
            the file implies them, or else are the paper's.
        share_limit: The fraction of shareable customers that another worker may visit, from 0 to 1. By
            default, what the file implies, or else 0.6.
        speed_kmh: The driving speed in km/h, where no travel times are given. By default, what the file
            implies, or else 24.
        columns: A map from a field to its heading, or to one heading for each table. By default, columns are
            found by their usual names.
        encoding: The encoding of CSV files that are not Unicode, such as `cp949`. By default, it is detected.
        decimal: The decimal mark, "." or ",". By default, what the cells show it to be.
        times: What a time written as a bare number counts: `minutes`, `hours`, `hhmm` or `days`. By default,
            such times are refused unless they can only be minutes.
        dates: The order of dates such as 03/04/2024: `dmy` or `mdy`. By default, what the cells show it to
            be.

    Returns:
        The instance, with notes on what was read, dropped and assumed.

    Raises:
        InputError: A file is unreadable, invalid or ambiguous, an option is invalid or does not apply to it,
            or the instance has no feasible plan.
    """
    headings = renamings(columns)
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
        tables = InstanceTables(book.customers, book.workers, book.matrix, hints)
        content, notes = tables.content, book.notes + tables.notes
        rows, place = tables.rows, book.customers.place

    if benchmark and (rates or speed_kmh is not None):
        notes.append("The rates and the speed that you gave replace those above.")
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
        instance = Instance.parse(content | {"rates": {**content.get("rates", {}), **(rates or {})}})
    except InputError as error:
        by_row = (
            re.sub(r"^customers\[(\d+)\]", lambda m: f"row {rows[int(m[1])]}" if rows else m[0], f)
            for f in error.faults
        )
        raise InputError(*(f"{place}: {fault}" for fault in by_row)) from None
    return Conversion(instance, [*notes, *doubts(instance)] if rows else notes)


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
