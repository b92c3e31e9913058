"""An instance from a customers table, a workers table and a travel matrix."""

import re
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from srptw.errors import InputError, unknown
from srptw.formats import cells
from srptw.formats.columns import CUSTOMERS, WORKERS, FieldTable, Renamed
from srptw.formats.sheets import Sheet
from srptw.routing.formats import strays
from srptw.routing.formats.matrix import DEPOT_ID, read_matrix
from srptw.routing.instance import MOST_CUSTOMERS, clock

USUAL_HOURS = (540.0, 1080.0)
NUMBERS = ("service", "fee", "x", "y", "lat", "lon", "early_rate", "late_rate")
OFF = ("", "off", "-", "휴무")


@dataclass(frozen=True)
class Hints:
    """What the user says about tables that could be read in two ways, as the options of `convert`."""

    columns: Renamed = field(default_factory=dict)
    encoding: str | None = None
    decimal: str | None = None
    times: str | None = None
    dates: str | None = None


class InstanceTables:
    """An instance as read from a sheet of customers and, if given, those of workers and travel minutes.

    Attributes:
        content: The instance as plain data.
        notes: Sentences on what was assumed or ignored.
        rows: The number of the row in which each customer stood.

    Raises:
        InputError: A table cannot be read. The faults of its cells are listed together.
    """

    def __init__(self, customers: Sheet, workers: Sheet | None, matrix: Sheet | None, hints: Hints) -> None:
        self.hints, self.notes, self.rows = hints, list[str](), list[int]()
        self._faults: list[str] = []
        self._days: dict[tuple[int, Any], str] = {}
        self._workers: dict[str, dict[str, Any]] = {}
        self._decimal_of: dict[str, str | None] = {}
        table = FieldTable(customers, CUSTOMERS, hints.columns, self._faults)
        roster = FieldTable(workers, WORKERS, hints.columns, self._faults) if workers else None
        if len(table.rows) > MOST_CUSTOMERS + 1:
            raise InputError(
                f"{customers.place}: has {len(table.rows):,} rows; the limit is {MOST_CUSTOMERS:,} customers"
            )
        _check_headings(table, roster, hints.columns)
        self._order = hints.dates or cells.date_order(
            [*table.cells("day"), *(roster.cells("day") if roster else ())]
        )

        self.content = self._read_customers(table, needs_positions=matrix is None)
        if roster:
            self._read_workers(roster)
        self._assign(table, fixed_roster=roster is not None)
        if matrix and not self._faults:
            ids = [customer["id"] for customer in self.content["customers"]]
            self.content["travel"] = {"minutes": read_matrix(matrix, ids, hints.decimal, self.notes)}
        if self._faults:
            raise InputError(*sorted(self._faults, key=_position))
        by_time = all(kind < 3 for kind, _ in self._days)
        self.content["days"] = [self._days[key] for key in (sorted(self._days) if by_time else self._days)]
        self.content["workers"] = list(self._workers.values())
        for read in filter(None, (table, roster)):
            self.notes += (
                [f"Ignored in {read.sheet.place}: {', '.join(read.ignored)}."] if read.ignored else []
            )

    def _read_customers(self, table: FieldTable, needs_positions: bool) -> dict[str, Any]:
        window = _span_fields(table, "window", "window_start", "window_end")
        axes = _axes(table, needs_positions)
        needed = axes if needs_positions else ()
        table.require("id", "day", *window, "service", "fee", "worker", "shareable", *needed)
        misnamed_depot = strays.take_out(table, "id")
        unit, content, seen = self._time_unit(table, window), dict[str, Any](customers=[]), dict[str, int]()
        for row, values in table.rows.items():
            id = table.read(row, "id", cells.name) or f"row {row}"
            is_depot = cells.plain(id) == DEPOT_ID
            if (earlier := seen.setdefault(DEPOT_ID if is_depot else id, row)) != row:
                table.fault(row, "id", f"{id!r} is also in row {earlier}; give each visit its own id")
            fields = axes if is_depot else (*axes, "early_rate", "late_rate")
            numbers = {
                f: self._number(table, row, f) for f in fields if f in needed or values.get(f, "") != ""
            }
            if is_depot:
                content["depot"] = numbers or None
                continue
            self.rows.append(row)
            customer: dict[str, Any] = {
                "id": id,
                "day": self._day(table, row),
                "window": self._span(table, row, window, unit),
            }
            customer |= {f: self._number(table, row, f) for f in ("service", "fee")}
            customer |= {"worker": table.read(row, "worker", cells.name)}
            content["customers"].append(
                customer | {"shareable": table.read(row, "shareable", cells.yes_or_no)} | numbers
            )
        if table.ignored and len(seen) < len(table.rows):
            self._faults.append(f'{table.sheet.place}: if the ids are elsewhere, add --column "id=HEADING"')
        if needs_positions and "depot" not in content and not misnamed_depot:
            self._faults.append(
                f"{table.sheet.place}: no row has the id {DEPOT_ID!r}; add one with the depot's position"
            )
        if early := sum(0 < c["window"][0] < 300 for c in content["customers"] if c["window"]):
            self.notes.append(
                f"{early} windows open before 05:00. If the afternoon is meant, write 13:00 or 1:00 PM."
            )
        return content

    def _read_workers(self, table: FieldTable) -> None:
        hours = _span_fields(table, "hours", "start", "end")
        table.require("worker", *hours)
        strays.take_out(table, "worker")
        unit, seen = self._time_unit(table, hours), dict[tuple[str, str], int]()
        fix = "keep one span a day"
        if "day" not in table.columns:
            fix += ', or name the column of days with --column "day=HEADING"'
            self.notes.append(f"{table.sheet.place} has no day column, so its hours hold on every day.")
        for row, values in table.rows.items():
            id = table.read(row, "worker", cells.name)
            days = [self._day(table, row)] if "day" in values else list(self._days.values())
            span = (
                None
                if all(cells.plain(values[f]) in OFF for f in hours)
                else self._span(table, row, hours, unit)
            )
            if id is not None:
                worker = self._workers.setdefault(cells.plain(id), {"id": id, "hours": {}})
                for day in filter(None, days):
                    if (earlier := seen.setdefault((worker["id"], day), row)) != row:
                        table.fault(row, None, f"{id} has hours for day {day} in row {earlier} too; {fix}")
                    worker["hours"] |= {day: span} if span else {}

    def _assign(self, table: FieldTable, fixed_roster: bool) -> None:
        """Give each customer their worker's id as the workers table spells it.

        Without such a table, the workers are those whom the customers name, with the usual hours.
        """
        if not fixed_roster:
            self.notes.append("No workers table: everyone's hours are taken as 09:00-18:00 on every day.")
        for row, customer in zip(self.rows, self.content["customers"], strict=True):
            if (id := customer["worker"]) is None:
                continue
            if not fixed_roster and cells.plain(id) not in self._workers:
                self._workers[cells.plain(id)] = {
                    "id": id,
                    "hours": dict.fromkeys(self._days.values(), USUAL_HOURS),
                }
            if worker := self._workers.get(cells.plain(id)):
                customer["worker"] = worker["id"]
            else:
                table.fault(row, "worker", unknown("worker", id, [w["id"] for w in self._workers.values()]))

    def _number(self, table: FieldTable, row: int, field: str) -> float | None:
        if field not in self._decimal_of:
            self._decimal_of[field] = self.hints.decimal or _decimal_mark(table, field)
        value = table.read(
            row, field, cells.duration if field == "service" else cells.number, self._decimal_of[field]
        )
        limit = {"lat": 90, "lon": 180}.get(field)
        if value is not None and (abs(value) > limit if limit else value < 0 and field not in ("x", "y")):
            table.fault(
                row, field, f"should be {f'within ±{limit}' if limit else '0 or more'}, but is {value:g}"
            )
        return value

    def _day(self, table: FieldTable, row: int) -> str | None:
        day = table.read(row, "day", cells.day, self._order)
        return None if day is None else self._days.setdefault(*day)

    def _time_unit(self, table: FieldTable, fields: tuple[str, ...]) -> str | None:
        times: list[Any] = []
        for cell in table.cells(*fields):
            with suppress(ValueError):
                times += cells.halves(cell) if len(fields) == 1 else [cell]
        if not self.hints.times and cells.time_unit(times):
            self.notes.append(f"The times in {table.sheet.place} are taken as minutes after midnight.")
        return self.hints.times or cells.time_unit(times)

    def _span(
        self, table: FieldTable, row: int, fields: tuple[str, ...], unit: str | None
    ) -> tuple[float, float] | None:
        def both(cell: Any) -> list[float | None]:
            return [cells.time(half, unit) for half in cells.halves(cell)]

        if len(fields) == 1:
            start, end = table.read(row, fields[0], both) or [None, None]
        else:
            start, end = (table.read(row, field, cells.time, unit) for field in fields)
        if start is None or end is None:
            return None
        if end < start:
            table.fault(
                row, fields[-1], f"ends at {clock(end)}, before it starts at {clock(start)}; is a PM missing?"
            )
        return start, end


def _check_headings(table: FieldTable, roster: FieldTable | None, renamed: Renamed) -> None:
    for name, heading in ((key, text) for key, texts in renamed.items() for text in texts):
        if all(read.column(heading) is None for read in filter(None, (table, roster))):
            raise InputError(f"--column {name}: {unknown('heading', heading, map(str, table.header))}")
    days, dates = table.column("day"), table.column("date")
    if days and dates and "day" not in renamed:
        pairs = {(day, date) for day, date in zip(days, dates, strict=True) if day != ""}
        if len(pairs) > len({day for day, _ in pairs}):
            raise InputError(
                f"{table.sheet.place}: one day has several dates; say which counts with --column day=date "
                "or --column day=day"
            )


def _axes(table: FieldTable, needed: bool) -> tuple[str, ...]:
    """Return the pair of fields that holds the positions."""
    pairs = [pair for pair in (("x", "y"), ("lat", "lon")) if set(pair) & set(table.columns)]
    filled = [pair for pair in pairs if any(cell != "" for cell in table.cells(*pair))]
    if needed and len(filled) > 1:
        raise InputError(
            f"{table.sheet.place}: has x and y as well as lat and lon; remove or rename one pair. "
            "x and y are read as km"
        )
    return (filled or pairs or [("x", "y")])[0]


def _decimal_mark(table: FieldTable, field: str) -> str | None:
    """Return the decimal mark that the column's own cells show, or else the table's, or None."""
    texts = [cell for cell in table.cells(field) if isinstance(cell, str)]
    marks = cells.decimal_marks(texts) or cells.decimal_marks(table.cells(*NUMBERS))
    if not marks and (field in ("lat", "lon") or table.sheet.separator == ","):
        positions = "".join(map(str, table.cells("x", "y", "lat", "lon")))
        marks = {mark for mark in ".," if mark in positions}
    if len(marks) != 1:
        return None
    [mark] = marks
    if field == "fee" and any(re.search(rf"(?<!\d)\d{{1,3}}[{mark}]\d{{3}}(?!\d)", text) for text in texts):
        return None  # money rarely has three decimals, whatever the other cells suggest
    return mark


def _span_fields(table: FieldTable, whole: str, start: str, end: str) -> tuple[str, ...]:
    return (whole,) if whole in table.columns and start not in table.columns else (start, end)


def _position(fault: str) -> tuple[str, int]:
    place = re.match(r"(.*?): row (\d+)", fault)
    return (place[1], int(place[2])) if place else ("", 0)
