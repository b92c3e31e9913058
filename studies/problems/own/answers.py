"""The numbers that a solver gives: returned by a function, or printed by a program."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from srptw.printable import printable
from tracking.ledger.records import Metric, Termination

LARGEST_TOTAL = 1e150  # so that squares and sums stay finite
MOST_METRICS = 200
LONGEST_TEXT = 250  # characters of a metric
CUT_OFF = "cut_off"  # the metric that marks a timed run as unsolved
OTHER_TOTAL = "claims another total than the check finds, which counts"
TERMINATIONS = [each.value for each in Termination]
_NOT_FINITE = re.compile(r"(?i)[-+]?(nan|inf|infinity)")


class Numbers(NamedTuple):
    """What a solver or a check has given. A number is an `int` only where a float would round it.

    Attributes:
        total: Its total, if that is a finite number.
        metrics: Its further numbers and texts.
        fault: Why there is no total.
        notes: Sentences on what did not go as the user asked.
        not_finite: Whether the total was NaN or infinite.
        infinity: The sign of an infinite total, or else 0.
        termination: How it says that the run has ended.
        lacking: Further notes, which hold only for a run that has ended normally.
    """

    total: float | None = None
    metrics: Mapping[str, Metric] = {}
    fault: str = ""
    notes: Sequence[str] = ()
    not_finite: bool = False
    infinity: int = 0
    termination: Termination | None = None
    lacking: Sequence[str] = ()

    def noting(self, *notes: str) -> "Numbers":
        """Return these with further notes."""
        return self._replace(notes=(*self.notes, *notes))


def numbers_in(answer: Any, verb: str) -> Numbers:
    """Read a number, or a dict with `total` and further numbers. A fault begins with the `verb`."""
    named = dict(answer) if isinstance(answer, Mapping) else {"total": answer}
    given, metrics, left_out = named.pop("total", None), dict[str, Metric](), list[str]()
    for name, value in named.items():
        if (metric := _metric(value)) is None or len(metrics) == MOST_METRICS:
            left_out.append(printable(str(name))[:60])
        else:
            metrics[printable(str(name))] = metric
    stated = str(metrics.get("termination", "")).strip().lower()
    numbers = Numbers(
        finite(given), metrics, termination=Termination(stated) if stated in TERMINATIONS else None
    )
    if stated and not numbers.termination:
        numbers = numbers.noting(f"a termination other than {', '.join(TERMINATIONS)} is only a metric")
    if left_out:
        numbers = numbers.noting(
            f"left out, as neither a finite number nor a short text: {', '.join(left_out[:10])}"
        )
    if numbers.total is not None:
        return numbers
    if isinstance(answer, Mapping) and "total" not in answer:
        return numbers._replace(fault=f"{verb} no `total` among {', '.join(map(str, named))[:200]}")
    what = "a total that is" if isinstance(answer, Mapping) else "what is"
    numbers = numbers._replace(fault=f"{verb} {what} no finite number: {repr(given)[:80]}")
    if _NOT_FINITE.fullmatch(text := str(given).strip("[]")):
        return numbers._replace(not_finite=True, infinity=int(np.sign(np.nan_to_num(float(text)))))
    return numbers


def beside(theirs: Mapping[str, Metric], ours: Mapping[str, Metric]) -> dict[str, Metric]:
    """Join a solver's metrics and our own. One of its that has a name of ours is kept as `solver.NAME`."""
    return {f"solver.{name}" if name in ours else name: value for name, value in theirs.items()} | dict(ours)


def _metric(value: Any) -> Metric | None:
    if isinstance(value, Enum) and not isinstance(value, int):
        value = value.name
    if isinstance(value, str):
        return printable(value) if len(value) <= LONGEST_TEXT and not _NOT_FINITE.fullmatch(value) else None
    return finite(value, truth_counts=True)


def finite(value: Any, *, truth_counts: bool = False) -> float | None:
    """Return a value as a number of a usable size, or None if it is none."""
    if isinstance(value, str | bytes) or (isinstance(value, bool | np.bool_) and not truth_counts):
        return None
    with suppress(TypeError, ValueError, OverflowError):
        value = value.item() if isinstance(value, np.ndarray | np.generic) else value
        if math.isfinite(number := float(value)) and abs(number) <= LARGEST_TOTAL:
            return (
                int(value)
                if abs(number) >= 2**53 and value != number and value == int(value)
                else number + 0.0
            )
    return None


def parsed(text: str) -> object:
    """Return the number or the JSON object that a program means by a text, or else that text."""
    text = text.strip()
    if re.fullmatch(r"[-+]?\d{1,200}", text, re.ASCII):
        return int(text)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", text, re.ASCII):
        return float(re.sub("[dD]", "e", text))  # Fortran writes 1.5D+03
    with suppress(ValueError, RecursionError):
        return json.loads(text) if text.startswith("{") else text
    return text
