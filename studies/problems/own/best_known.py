"""Best-known totals, from a table as people save it."""

import logging
import re
from collections.abc import Sequence
from dataclasses import replace
from decimal import Decimal
from pathlib import Path
from typing import Any, NamedTuple

from srptw.errors import InputError, unknown
from srptw.formats import cells
from srptw.formats.columns import FieldTable, Layout, fit, match
from srptw.formats.sheets import read_sheets
from studies.problems.own.instances import FileInstance
from tracking.ledger.records import BestKnown, StudyInstance, float_error

log = logging.getLogger("srptw")

COLUMNS: Layout = {
    "instance": ("name", "instance name", "file"),
    "total": ("best known", "bks", "best", "value", "cost", "objective"),
    "proved": ("proven", "optimal", "opt", "is optimal", "proved optimal", "proven optimal"),
}
NO_VALUE = ("", "-", "–", "?", "na", "n/a", "#n/a")  # noqa: RUF001
MOST_NAMED = 5
COARSEST_ROUNDING = 1e-3  # of a value; 0.5 does not stand for all from 0.45 to 0.55


class _Row(NamedTuple):
    number: int
    name: str
    known: BestKnown


def with_best_known(instances: Sequence[StudyInstance], path: Path) -> list[StudyInstance]:
    """Return the instances with their values from the table, and warn of rows and instances left over."""
    exact = {each.instance.name: index for index, each in enumerate(instances)}
    loose: dict[object, set[int]] = {}
    for index, each in enumerate(instances):
        spellings = [
            each.instance.name,
            *([each.instance.path.name] if isinstance(each.instance, FileInstance) else ()),
        ]
        for spelling in spellings:
            loose.setdefault(_loose(spelling), set()).add(index)

    found: dict[int, _Row] = {}
    strays = []
    for row in _read(path):
        near = loose.get(_loose(row.name)) or loose.get(_loose(re.split(r"[/\\]", row.name)[-1]), set())
        indices = [exact[row.name]] if row.name in exact else sorted(near)
        if len(indices) > 1:
            names = " or ".join(instances[index].instance.name for index in indices)
            raise InputError(f"{path}: row {row.number}: {row.name!r} could be {names}; write one of those")
        if not indices:
            strays.append(row)
        elif (earlier := found.setdefault(indices[0], row)).known[:3] != row.known[:3]:
            raise InputError(
                f"{path}: rows {earlier.number} and {row.number} give {row.name} different values; keep one"
            )

    for row in strays[:MOST_NAMED]:
        log.warning(f"{path.name}: row {row.number} is not used: {unknown('instance', row.name, exact)}")
    if strays[MOST_NAMED:]:
        log.warning(f"{path.name}: {len(strays) - MOST_NAMED:,} more rows name no instance of this study")
    if lacking := [each.instance.name for index, each in enumerate(instances) if index not in found]:
        listed = ", ".join(lacking[:MOST_NAMED]) + (", ..." if len(lacking) > MOST_NAMED else "")
        log.warning(
            f"{path.name}: has no value for {listed or 'the instance'}, so the best run is the baseline there"
        )
    return [
        replace(each, best_known=found[i].known) if i in found else each for i, each in enumerate(instances)
    ]


def _loose(name: str) -> object:
    """Return what all spellings of a name share: any case, and for a table any order and separator."""
    text = re.sub(r" ?= ?", "=", cells.plain(name))
    return frozenset(re.split(r"[,; ]+", text)) if "=" in text else text


def _read(path: Path) -> list[_Row]:
    try:
        sheets = read_sheets(path, None, lambda row: len(match(row, COLUMNS, {})))
    except InputError as error:  # a study has no such flag
        raise InputError(
            *(re.sub(r"name it.* --encoding.*", "save it as UTF-8", f) for f in error.faults)
        ) from None
    if not sheets:
        raise InputError(f"{path}: has no visible sheet")
    faults: list[str] = []
    table = FieldTable(max(sheets, key=lambda sheet: max(fit(sheet, COLUMNS, {}))), COLUMNS, {}, faults)
    if missing := [name for name in ("instance", "total") if name not in table.columns]:
        headings = ", ".join(map(str, table.header[:30]))
        raise InputError(
            f"{table.sheet.place}: row {table.header_row}: no column {missing[0]} among: {headings}"
        )
    if "proved" not in table.columns and any(_claims_proof(row) for _, row in table.sheet.rows):
        log.warning(f"{path.name}: no value counts as proved; to say which are, name that column `proved`")
    marks = cells.decimal_marks(table.cells("total")) or ({"."} if table.sheet.separator == "," else set())
    rows = []
    for number, values in table.rows.items():
        if cells.plain(values["total"]) not in NO_VALUE:
            name = "" if values["instance"] == "" else table.read(number, "instance", cells.name)
            total = table.read(number, "total", _total, min(marks) if len(marks) == 1 else None)
            proved = values.get("proved", "") != "" and table.read(number, "proved", _proved)
            if name is not None and total is not None:
                margin = _margin(total, values["total"], min(marks, default="."))
                rows.append(_Row(number, name, BestKnown(total, path.name, bool(proved), margin)))
    if faults:
        raise InputError(*faults)
    return rows


def _total(cell: Any, decimal: str | None) -> float:
    try:
        return cells.number(cell, decimal)
    except ValueError as error:
        raise ValueError(
            re.sub("say which with .*", "write it without one, or with more decimals", str(error))
        ) from None


def _proved(cell: Any) -> bool:
    return cells.plain(cell) in ("*", "optimal", "proved", "proven") or (
        cells.plain(cell) != "-" and cells.yes_or_no(cell)
    )


def _claims_proof(row: Sequence[Any]) -> bool:
    return any(re.search(r"\b(optimal|prove[dn])\b", cells.plain(cell).replace("_", " ")) for cell in row)


def _margin(total: float, cell: Any, decimal: str) -> float:
    """Return how far a true total may lie from this one: a value with decimals is taken to be rounded."""
    written = re.search(rf"\{decimal}(\d+)\s*$", cell) if isinstance(cell, str) else None
    decimals = len(written[1]) if written else -int(Decimal(repr(total)).normalize().as_tuple().exponent)
    rounding = min(0.5 * 10.0**-decimals, COARSEST_ROUNDING * abs(total)) if decimals > 0 else 0.0
    return max(rounding, float_error(total))
