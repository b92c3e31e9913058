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
from srptw.formats.cells import loose
from srptw.formats.columns import Layout
from studies.definitions.instance_tables import (
    NAME_HEADINGS,
    NO_VALUE,
    decimal_mark,
    number_in,
    read_table,
    require_columns,
)
from tracking.ledger.records import BestKnown, StudyInstance, float_error

log = logging.getLogger("srptw")

COLUMNS: Layout = {
    "instance": NAME_HEADINGS,
    "total": ("best known", "bks", "best", "value", "cost", "objective"),
    "proved": ("proven", "optimal", "opt", "is optimal", "proved optimal", "proven optimal"),
}
MOST_NAMED = 5
COARSEST_ROUNDING = 1e-3  # of a value; 0.5 does not stand for all from 0.45 to 0.55


class _Row(NamedTuple):
    number: int
    name: str
    known: BestKnown


def with_best_known(instances: Sequence[StudyInstance], path: Path) -> list[StudyInstance]:
    """Return the instances with their values from the table, and warn of rows and instances left over."""
    exact = {each.instance.name: index for index, each in enumerate(instances)}
    spelled: dict[object, set[int]] = {}
    for index, each in enumerate(instances):
        for spelling in (each.instance.name, *([each.path.name] if each.path else ())):
            spelled.setdefault(loose(spelling), set()).add(index)

    found: dict[int, _Row] = {}
    strays = []
    for row in _read(path):
        near = spelled.get(loose(row.name)) or spelled.get(loose(re.split(r"[/\\]", row.name)[-1]), set())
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


def _read(path: Path) -> list[_Row]:
    table = read_table(path, COLUMNS, faults := list[str]())
    require_columns(table, "instance", "total")
    if "proved" not in table.columns and any(_claims_proof(row) for _, row in table.sheet.rows):
        log.warning(f"{path.name}: no value counts as proved; to say which are, name that column `proved`")
    mark = decimal_mark(table, list(table.cells("total")))
    rows = []
    for number, values in table.rows.items():
        if cells.plain(values["total"]) not in NO_VALUE:
            name = "" if values["instance"] == "" else table.read(number, "instance", cells.name)
            total = table.read(number, "total", number_in, mark)
            proved = values.get("proved", "") != "" and table.read(number, "proved", _proved)
            if name is not None and total is not None:
                margin = _margin(total, values["total"], mark or ".")
                rows.append(_Row(number, name, BestKnown(total, path.name, bool(proved), margin)))
    if faults:
        raise InputError(*faults)
    return rows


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
