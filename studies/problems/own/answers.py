"""The numbers that a solver gives: returned by a function, or printed by a program."""

import json
import math
import re
from collections.abc import Mapping
from contextlib import suppress
from enum import Enum
from typing import Any, NamedTuple

import numpy as np

from srptw.errors import FaultsError, InputError
from srptw.printable import printable
from srptw.usercode.process import Tail
from tracking.ledger.records import Metric

LARGEST_TOTAL = 1e150  # so that squares and sums stay finite
MOST_METRICS = 200
LONGEST_TEXT = 250  # characters of a metric
CUT_OFF = "cut_off"  # the metric that marks a timed run as unsolved
LONGEST_LINE = 2**16  # bytes
SCANNED_AT_ONCE = 2**20
OTHER_TOTAL = "claims another total than the check finds, which counts"
_NOT_FINITE = re.compile(r"(?i)[-+]?(nan|inf|infinity)")


class Numbers(NamedTuple):
    """A solver's total and metrics. Without a total, `fault` says why; it may be NaN or infinite.

    A number is an `int` only where a float would round it.
    """

    total: float | None = None
    metrics: Mapping[str, Metric] = {}
    fault: str = ""
    notes: tuple[str, ...] = ()
    not_finite: bool = False


def numbers_in(answer: Any, verb: str) -> Numbers:
    """Read a number, or a dict with `total` and further numbers. A fault begins with the `verb`."""
    named = dict(answer) if isinstance(answer, Mapping) else {"total": answer}
    given, metrics, left_out = named.pop("total", None), dict[str, Metric](), list[str]()
    for name, value in named.items():
        if (metric := _metric(value)) is None or len(metrics) == MOST_METRICS:
            left_out.append(printable(str(name))[:60])
        else:
            metrics[printable(str(name))] = metric
    notes = (
        (f"left out, as neither a finite number nor a short text: {', '.join(left_out[:10])}",)
        if left_out
        else ()
    )
    if (total := _number(given)) is not None:
        return Numbers(total, metrics, notes=notes)
    if isinstance(answer, Mapping) and "total" not in answer:
        return Numbers(None, metrics, f"{verb} no `total` among {', '.join(map(str, named))[:200]}", notes)
    what = "a total that is" if isinstance(answer, Mapping) else "what is"
    not_finite = bool(_NOT_FINITE.fullmatch(str(given)))
    return Numbers(None, metrics, f"{verb} {what} no finite number: {repr(given)[:80]}", notes, not_finite)


def beside(theirs: Mapping[str, Metric], ours: Mapping[str, Metric]) -> dict[str, Metric]:
    """Join a solver's metrics and our own. One of its that has a name of ours is kept as `solver.NAME`."""
    return {f"solver.{name}" if name in ours else name: value for name, value in theirs.items()} | dict(ours)


def _metric(value: Any) -> Metric | None:
    if isinstance(value, Enum) and not isinstance(value, int):
        value = value.name
    if isinstance(value, str):
        return printable(value) if len(value) <= LONGEST_TEXT and not _NOT_FINITE.fullmatch(value) else None
    return _number(value, truth_counts=True)


def _number(value: Any, *, truth_counts: bool = False) -> float | None:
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


def compiled(pattern: str, place: str) -> re.Pattern[str]:
    """Return a pattern of a study's, whose one group, or else whole match, is a number or a text."""
    try:
        regex = re.compile(pattern, re.MULTILINE)
    except re.error as error:
        raise InputError(f"{place}: is no regular expression: {error}") from None
    if regex.groups > 1:
        raise InputError(
            f"{place}: has {regex.groups} groups; put only the number in (...), and write others as (?:...)"
        )
    return regex


class Output(Tail):
    """One of a program's streams. It keeps its end, and the last match of each pattern."""

    def __init__(self, patterns: Mapping[str, re.Pattern[str]]) -> None:
        super().__init__(LONGEST_LINE)
        self._patterns, self._unscanned = patterns, bytearray()
        self._matches: dict[str, str] = {}

    def write(self, block: bytes) -> None:
        """Take the stream's next bytes."""
        super().write(block)
        if self._patterns:
            self._unscanned += block
            if len(self._unscanned) > SCANNED_AT_ONCE:
                self._scan(self._unscanned[: self._unscanned.rfind(b"\n") + 1])
                # The last lines are scanned again, for a pattern that goes on into the next ones.
                kept = self._unscanned[-LONGEST_LINE:]
                self._unscanned = kept[kept.find(b"\n") + 1 :]

    def matches(self) -> dict[str, str]:
        """Return the last match of each pattern that has one, once the stream has ended."""
        self._scan(self._unscanned)
        return self._matches

    def last_line(self) -> str:
        """Return the last line that is not empty."""
        return re.split(r"[\r\n]", _text(self.end).rstrip())[-1].strip()

    def _scan(self, lines: bytes | bytearray) -> None:
        text = _text(lines)
        for name, pattern in self._patterns.items():
            if found := pattern.findall(text):
                self._matches[name] = found[-1]


def _text(output: bytes | bytearray) -> str:
    return re.sub(r"\x1b\[[\d;]*[mK]", "", output.decode(errors="replace").replace("\r\n", "\n")).lstrip(
        "\ufeff"
    )


def printed_numbers(output: Output, errors: Output, patterns: Mapping[str, re.Pattern[str]]) -> Numbers:
    """Read a program's numbers: by the patterns, of which one may be `total`, and else from its last line."""
    matched = {name: _parsed(text) for name, text in (errors.matches() | output.matches()).items()}
    if "total" in patterns:
        numbers = numbers_in(matched, "printed")
        if "total" not in matched:
            numbers = numbers._replace(fault=f"printed nothing that matches '{patterns['total'].pattern}'")
    elif line := output.last_line():
        last = _parsed(line)
        numbers = numbers_in((last if isinstance(last, dict) else {"total": last}) | matched, "printed")
        if numbers.total is None and not isinstance(last, dict):
            numbers = numbers._replace(fault="printed no finite number on its last line")
    else:
        numbers = numbers_in(matched, "printed")._replace(fault="printed nothing on its standard output")
    unmatched = [name for name in patterns if name not in matched and name != "total"]
    return numbers._replace(
        notes=(*numbers.notes, *(f"the pattern of {name} matched nothing" for name in unmatched))
    )


def _parsed(text: str) -> object:
    text = text.strip()
    if re.fullmatch(r"[-+]?\d{1,200}", text, re.ASCII):
        return int(text)
    if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eEdD][-+]?\d+)?", text, re.ASCII):
        return float(re.sub("[dD]", "e", text))  # Fortran writes 1.5D+03
    with suppress(ValueError, RecursionError):
        return json.loads(text) if text.startswith("{") else text
    return text


def check_size(*streams: Tail, most: int) -> None:
    """Raise a `FaultsError` if the streams have been longer than `most` bytes together."""
    if sum(stream.size for stream in streams) > most:
        raise FaultsError(f"printed over {most // 2**20:,} MiB, which is taken for a fault; make it quieter")
