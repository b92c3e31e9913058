"""What a cell of a table of runs means. Each reader raises `ValueError` with the cause."""

import datetime as dt
import math
import re
from contextlib import suppress
from typing import Any

from srptw.formats import cells
from srptw.parameters import Value
from srptw.printable import printable
from studies.definitions.instance_tables import NO_VALUE
from studies.problems.own.answers import LARGEST_TOTAL
from studies.reporting.tables import FORMULA_STARTS
from tracking.ledger.records import NO_SEED, Termination

_PLAIN_NUMBER = re.compile(r"-?(0|[1-9]\d*)(\.\d+)?([eE][-+]?\d{1,2})?", re.ASCII)
_WHOLE = re.compile(r"[-+]?\d{1,30}", re.ASCII)
_NOT_FINITE = {"nan": math.nan, "inf": math.inf, "infinity": math.inf, "∞": math.inf}
_WORDS = {
    Termination.NORMAL: "normal ok success complete completed finished solved optimal feasible sat unsat",
    Termination.TIMEOUT: "timeout timedout timelimit tle tl to",
    Termination.MEMOUT: "memout oom outofmemory memorylimit mle",
    Termination.INFEASIBLE: "infeasible",
    Termination.CRASH: "crash crashed fail failed failure error abort aborted segfault invalid",
}
_TERMINATIONS = {word: termination for termination, words in _WORDS.items() for word in words.split()}
_UNFINISHED = ("running", "waiting", "scheduled", "pruned", "killed")


def text(cell: Any) -> str:
    """Read a cell as a name, without the apostrophe that keeps a spreadsheet from running it."""
    name = printable(" ".join(cells.name(cell).split()))
    return name[1:] if name.startswith("'") and name[1:].lstrip(" ").startswith(FORMULA_STARTS) else name


def message(cell: Any) -> str:
    """Read a cell as a text whose lines stay as they are."""
    return printable(str(cell)) if "\n" in str(cell) else text(str(cell))


def number(cell: Any, decimal: str | None) -> float | None:
    """Read a cell as a number, which need not be finite. A dash or the like is None."""
    if isinstance(cell, str):
        if decimal == "." and _PLAIN_NUMBER.fullmatch(cell):
            return float(cell)
        if (word := cells.plain(cell)) in NO_VALUE:
            return None
        if word.lstrip("+-") in _NOT_FINITE:
            return (-1 if word[0] == "-" else 1) * _NOT_FINITE[word.lstrip("+-")]
        if re.search(r"(min\w*\.?|분)$", word):  # which `cells` would drop
            raise ValueError("is not a bare number")
    value = cells.number(cell, decimal)
    if LARGEST_TOTAL < abs(value) < math.inf:
        raise ValueError("is too large")
    return value


def amount(cell: Any, decimal: str | None) -> float | None:
    """Read a cell as a finite number of at least 0."""
    value = cell.total_seconds() if isinstance(cell, dt.timedelta) else number(cell, decimal)
    if value is not None and value < 0:
        raise ValueError("should not be below 0")
    return value if value is not None and math.isfinite(value) else None


def seed(cell: Any, decimal: str | None) -> int | None:
    """Read a cell as a whole number, with all its digits."""
    if cells.plain(cell) == "none":
        return None
    value = int(cell) if _WHOLE.fullmatch(str(cell)) else number(cell, decimal)
    if value is not None and not (abs(value) < -NO_SEED and value == int(value)):
        raise ValueError("should be a whole number of up to 18 digits")
    return None if value is None else int(value)


def _word(cell: Any) -> str:
    return re.sub(r"[\W_]", "", cells.plain(cell))


def termination(cell: Any) -> Termination | None:
    """Read a cell as the way in which a run has ended, which is None if it never came to its end."""
    if _word(cell) not in (*_TERMINATIONS, *_UNFINISHED):
        raise ValueError(
            f"is none of {', '.join(Termination)}. If all runs with a total count, give --column "
            "metric.status=HEADING"
        )
    return _TERMINATIONS.get(_word(cell))


def result(cell: Any, decimal: str | None) -> float | Termination | None:
    """Read a cell as a total, or as the reason why there is none."""
    try:
        return number(cell, decimal)
    except ValueError:
        if (ended := _TERMINATIONS.get(_word(cell))) in (None, Termination.NORMAL):
            raise
        return ended


def value(cell: Any, decimal: str | None) -> Value | None:
    """Read a cell as whatever it looks like: true or false, a whole number, a real one, or a text."""
    if isinstance(cell, bool | int):
        return cell
    if isinstance(cell, str) and _WHOLE.fullmatch(cell):
        return int(cell)
    if isinstance(cell, str) and cell.lower() in ("true", "false"):
        return cell.lower() == "true"
    try:
        found = number(cell, decimal)
    except ValueError as error:
        if "--decimal" in str(error):
            raise
        return printable(str(cell)) if isinstance(cell, dt.date | dt.time | dt.timedelta) else text(cell)
    return None if found is None or math.isnan(found) else found if math.isfinite(found) else str(found)


def moment(cell: Any) -> float | None:
    """Read a cell as seconds since 1970, or return None unless it begins with its year."""
    with suppress(ValueError, OverflowError, OSError):
        if isinstance(cell, dt.datetime):
            return cell.timestamp()
        if re.match(r"\d{4}-\d\d-\d\d", str(cell)):
            return dt.datetime.fromisoformat(str(cell)).timestamp()
    return None
