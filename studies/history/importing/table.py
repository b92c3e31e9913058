"""The runs that a table's rows stand for, or each fault in them."""

import json
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from itertools import islice
from typing import Any, TypeVar

from srptw.errors import InputError
from srptw.formats import cells
from srptw.formats.columns import letters, match
from srptw.parameters import Value, shown
from srptw.printable import printable
from studies.history.importing import readers
from studies.history.importing.fields import FEATURE, FIELDS, MEASURED, METRIC, PARAM, Columns
from studies.problems.own.answers import CUT_OFF
from tracking.ledger.baselines import BEST_SEEN, OPTIMAL
from tracking.ledger.imports import ImportedInstance, ImportedRun
from tracking.ledger.records import (
    AFTER_TRAINING,
    NAMELESS,
    TRAINING,
    BestKnown,
    Outcome,
    Termination,
    float_error,
)

T = TypeVar("T")
Total = float | Termination | None  # as `readers.result` gives it

CELLS_SAMPLED = 2000  # of a column, for its decimal mark
FEW_COLUMNS = 4  # parameters that a label names. With more, configurations are numbered


class RunTable:
    """The runs in some columns.

    Args:
        columns: What each column holds.
        title: What the source is called.
        name: That of the algorithm, where the table has none.
        goal: `min` or `max`, unless the table is to tell.
        decimal: The decimal mark, likewise.

    Attributes:
        instances: Each instance by its name.
        runs: In the order of their rows.
        skipped: The totals that stand for no finished run, as a dash or a pruned trial's does.
        doubts: A sentence on each two names that may be meant as one.

    Raises:
        InputError: With each row that cannot be read.
    """

    def __init__(
        self, columns: Columns, title: str, name: str, goal: str | None, decimal: str | None
    ) -> None:
        self._columns, self._title, self._size = columns, title, len(columns.numbers)
        self._faults: dict[tuple[int, int], str] = {}
        self.doubts: dict[str, None] = {}
        self._decimal, self._usual_decimal = decimal, self._mark(range(len(columns.headings)))
        for row in columns.overlong():
            self._fault(
                row, None, "has more cells than the header; is a separator inside a value not quoted?"
            )
        self._names = self._required("instance", NAMELESS)
        totals = {column: self._read(column, readers.result, is_number=True) for column in columns.totals}
        self.goal = goal or self._shown_goal(totals[columns.totals[0]])
        self.instances, self.skipped = self._instances(), 0
        self.runs = [run for column, own in totals.items() for run in self._runs(column, own, name)]
        if self._faults:
            raise InputError(*(self._faults[place] for place in sorted(self._faults)))
        if not self.runs:
            raise InputError(f"{columns.sheet.place}: has no runs below its header")

    def _fault(self, row: int, column: int | None, cause: str) -> None:
        number = self._columns.numbers[row]
        cell = (
            "" if column is None else f", cell {letters(column)}{number} ({self._columns.headings[column]})"
        )
        self._faults.setdefault(
            (row, column or 0), f"{self._columns.sheet.place}: row {number}{cell}: {cause}"
        )

    def _mark(self, columns: Iterable[int]) -> str | None:
        """Return the decimal mark that some columns show, if they agree."""
        texts = (
            cell for n in columns for cell in islice(filter(None, self._columns.cells(n)), CELLS_SAMPLED)
        )
        marks = cells.decimal_marks(set(texts))
        return min(marks) if len(marks) == 1 else None

    def _read(
        self, column: int | None, reader: Callable[..., T], *, is_number: bool = False
    ) -> list[T | None]:
        """Return what a reader makes of each cell of a column. An empty or faulty one is None."""
        if column is None:
            return [None] * self._size
        own, by_commas = self._columns.cells(column), "." if self._columns.sheet.separator == "," else None
        context = (
            [self._decimal or self._mark([column]) or self._usual_decimal or by_commas] if is_number else []
        )
        meanings: dict[Any, T | None] = {"": None}
        causes = {}
        for cell in set(own) - {""}:
            try:
                meanings[cell] = reader(cell, *context)
            except ValueError as error:
                meanings[cell], causes[cell] = None, f"{str(cell)[:60]!r} {error}"
        for row in (row for row, cell in enumerate(own) if cell in causes) if causes else ():
            self._fault(row, column, causes[own[row]])
        return [meanings[cell] for cell in own]

    def _field(self, field: str, reader: Callable[..., T], *, is_number: bool = False) -> list[T | None]:
        return self._read(self._columns.fields.get(field), reader, is_number=is_number)

    def _required(self, field: str, usual: str) -> list[str]:
        """Return a field's names. If any row has one, all must."""
        names = self._field(field, readers.text)
        for row in (row for row, name in enumerate(names) if not name) if any(names) else ():
            self._fault(row, self._columns.fields[field], "is empty")
        spellings: dict[str, str] = {}
        for name in filter(None, dict.fromkeys(names)):
            if (first := spellings.setdefault(cells.plain(name).rstrip("."), name)) != name:
                self.doubts[f"the {field}s {first!r} and {name!r} count as two"] = None
        return [name or usual for name in names]

    def _further(self, kind: str) -> list[dict[str, Value]]:
        named = self._columns.further[kind]
        columns = [self._read(column, readers.value, is_number=True) for column in named.values()]
        for position, own in enumerate(columns):
            if kind == METRIC or float in set(map(type, own)):  # 1 and 1.0 are one value
                columns[position] = [float(v) if isinstance(v, int) and abs(v) < 2**53 else v for v in own]
        rows = zip(*columns, strict=True) if columns else [()] * self._size
        return [{name: v for name, v in zip(named, row, strict=True) if v is not None} for row in rows]

    def _shown_goal(self, totals: Sequence[object]) -> str | None:
        """Return the goal that the gaps of our own export give away."""
        baselines, gaps = (
            self._field(each, readers.number, is_number=True) for each in ("baseline", "gap_pct")
        )
        for total, baseline, gap in zip(totals, baselines, gaps, strict=True):
            if (
                isinstance(total, float)
                and baseline is not None
                and gap
                and "baseline_kind" in self._columns.fields
            ):
                return "min" if (total > baseline) == (gap > 0) else "max"
        return None

    def _instances(self) -> dict[str, ImportedInstance]:
        known = self._field("baseline", readers.number, is_number=True)
        about = (
            self._further(FEATURE),
            self._field("class", readers.text),
            known,
            self._field("baseline_kind", str),
        )
        found: dict[str, ImportedInstance] = {}
        for name, values, class_name, total, kind in zip(self._names, *about, strict=True):
            if name not in found:
                best = None
                if total is not None and math.isfinite(total) and kind != BEST_SEEN:
                    best = BestKnown(total, self._title, kind == OPTIMAL, float_error(total))
                found[name] = ImportedInstance(name, values, class_name, best)
        return found

    def _runs(self, column: int, totals: Sequence[Total], name: str) -> list[ImportedRun]:
        columns, is_wide = self._columns, bool(self._columns.totals[1:])
        algorithms = [columns.headings[column]] * self._size if is_wide else self._required("algorithm", "")
        given, params = self._required("configuration", ""), self._further(PARAM)
        if is_wide:
            given = [
                f"{algorithm} {label}".strip() for algorithm, label in zip(algorithms, given, strict=True)
            ]
        texts = [json.dumps(own) for own in params]
        labels = _labels(
            [own or algorithm for own, algorithm in zip(given, algorithms, strict=True)], texts, name
        )
        seeds, dates = self._field("seed", readers.seed, is_number=True), self._field("date", readers.moment)
        stages = [each if each in (*TRAINING, *AFTER_TRAINING) else "" for each in self._field("stage", str)]
        rows = zip(
            *(columns.numbers, self._names, labels, [each or name for each in algorithms]),
            *(texts, seeds, stages, dates, self._outcomes(column, totals)),
            strict=True,
        )
        return [run for run in map(ImportedRun._make, rows) if run.outcome]

    def _outcomes(self, column: int, totals: Sequence[Total]) -> Iterable[Outcome | None]:
        measured = [self._field(each, readers.amount, is_number=True) for each in MEASURED]
        errors, notes = (self._field(each, readers.message) for each in ("error", "note"))
        odd_dates = self._field("date", lambda cell: None if readers.moment(cell) else printable(str(cell)))
        is_time = bool(
            match([self._columns.headings[column]], FIELDS, {}).keys() & {"seconds", "cpu_seconds"}
        )
        further = self._further(METRIC)
        for row, (total, ended) in enumerate(self._endings(column, totals, errors)):
            if ended is None:
                self.skipped += 1
                yield None
                continue
            metrics = further[row] | ({"date": date} if (date := odd_dates[row]) else {})
            # Where time is the cost, a proof of infeasibility is a result.
            if ended == Termination.INFEASIBLE and total is not None and not (is_time or CUT_OFF in metrics):
                metrics["result"] = total
                total = None
            seconds, cpu_seconds, memory_mib, evaluations = (each[row] for each in measured)
            has_crashed = ended == Termination.CRASH
            yield Outcome(
                total=None if has_crashed else total,
                metrics=metrics,
                evaluations=None if evaluations is None else int(min(evaluations, 2**62)),
                seconds=seconds,
                error=(errors[row] or "It has failed; the source does not say why") if has_crashed else None,
                termination=ended,
                note=f"imported from {self._title}" + (f"; {notes[row]}" if notes[row] else ""),
                cpu_seconds=cpu_seconds,
                memory_mib=memory_mib,
            )

    def _endings(
        self, column: int, totals: Sequence[Total], errors: Sequence[str | None]
    ) -> Iterable[tuple[float | None, Termination | None]]:
        """Yield each row's total and termination. One that stands for no finished run has neither."""
        stated, words = self._field("termination", readers.termination), self._field("termination", str)
        written, worst = self._columns.cells(column), -math.inf if self.goal == "max" else math.inf
        for row, (total, ended) in enumerate(zip(totals, stated, strict=True)):
            if words[row] and not ended:
                yield None, None
            elif isinstance(total, Termination):
                yield None, total
            elif total is not None and math.isfinite(total):
                yield total, ended or Termination.NORMAL
            elif ended not in (None, Termination.NORMAL):
                yield None, ended
            elif total is not None or errors[row]:
                yield None, Termination.INFEASIBLE if total == worst else Termination.CRASH
            else:
                if written[row] == "" and not self._columns.totals[1:]:
                    self._fault(row, column, "is empty, though the run has not failed; - leaves it out")
                yield None, None


def _labels(given: Sequence[str], params: Sequence[str], usual: str) -> list[str]:
    """Return a label for each row, which tells its parameters from others that are `given` the same."""
    variants: dict[str, list[str]] = defaultdict(list)
    for label, text in dict.fromkeys(zip(given, params, strict=True)):
        variants[label].append(text)
    labels = {}
    for label, texts in variants.items():
        varied = _varied(texts)
        for number, text in enumerate(texts, 1):
            if varied[FEW_COLUMNS:]:
                own = f"#{number}"
            else:
                own = " ".join(f"{name}={shown(v)}" for name, v in json.loads(text).items() if name in varied)
            labels[label, text] = f"{label} {own}".strip() or usual
    return [labels[each] for each in zip(given, params, strict=True)]


def _varied(texts: Sequence[str]) -> list[str]:
    """Return the parameters in which some tables differ, or enough of them to be too many for a label."""
    first, varied = json.loads(texts[0]), dict[str, None]()
    for table in map(json.loads, texts[1:]):
        varied |= {name: None for name in first | table if first.get(name) != table.get(name)}
        if len(varied) > FEW_COLUMNS:
            break
    return list(varied)
