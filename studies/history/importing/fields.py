"""What each column of a table of runs holds."""

import re
from collections import Counter
from collections.abc import Sequence
from functools import cached_property
from typing import Any

from srptw.errors import InputError, unknown
from srptw.formats import cells
from srptw.formats.columns import Layout, Renamed, fit, letters, match
from srptw.formats.sheets import Sheet
from studies.definitions.instance_tables import NAME_HEADINGS

FIELDS: Layout = {
    "instance": (*NAME_HEADINGS, "problem", "dataset"),
    "configuration": ("config", "label", "variant"),
    "algorithm": ("solver", "method", "algo"),
    "seed": ("random seed",),
    "replication": ("rep", "repetition", "run", "trial", "number", "id", "run id", "index", "unnamed 0"),
    "total": ("cost", "objective", "objective value", "obj", "value", "result", "loss"),
    "seconds": ("time", "runtime", "time s", "time sec", "wall time", "elapsed"),
    "cpu_seconds": ("cpu time", "cpu", "cpu s"),
    "memory_mib": (),
    "evaluations": (),
    "termination": ("status", "state"),
    "error": (),
    "note": ("notes", "remark", "remarks", "comment", "comments"),
    "stage": (),
    "class": (),
    "date": ("finished", "datetime complete"),
    "baseline": ("best known", "bks"),
    "baseline_kind": (),
    "gap_pct": (),
}
MEASURED = ("seconds", "cpu_seconds", "memory_mib", "evaluations")
PARAM, METRIC, FEATURE = "param", "metric", "instance"
PREFIXES = {  # ours, and those of Optuna's and MLflow's own tables
    PARAM: ("param.", "params.", "params_"),
    METRIC: ("metric.", "metrics.", "user_attrs_"),
    FEATURE: ("instance.", "setting."),
}
SUMMARY = re.compile(
    r"(grand |overall |geometric |geo\.? ?)?(average|avg|mean|median|total|sum|overall)s?\W*"
)
NO_RESULTS = re.compile(  # what our export works out anew, or knows of the study alone
    r"study|status|run|bound|bound_gap_pct|run_bound|current|revision|instance_hash|derived\..*"
)


class Columns:
    """The columns of a sheet, from its header on.

    Attributes:
        numbers: The number in the sheet of each row below the header.
        fields: The column of each field, counted from 0.
        totals: The columns of totals. With several, each is a configuration's.
        further: By `param`, `metric` and `instance`, the column of each such value, by its name.
        guessed: Likewise, the names of those whose heading does not say which they are.
        summaries: The numbers of the rows that only sum others up, and are left out.

    Raises:
        InputError: The user names a field or a heading that there is not, or no column holds totals.
    """

    def __init__(self, sheet: Sheet, renamed: Renamed) -> None:
        self.sheet, scores = sheet, fit(sheet, FIELDS, renamed)
        if not sheet.rows:
            raise InputError(f"{sheet.place}: is empty")
        (row, header), *below = sheet.rows[scores.index(max(scores)) :]
        below = [(number, own) for number, own in below if own != header]
        self._place, counts = f"{sheet.place}: row {row}", Counter(header)
        self.headings = [  # below a row of groups, a heading may come twice
            f"{each} ({letters(column)})" if each != "" and counts[each] > 1 else str(each)
            for column, each in enumerate(header)
        ]
        self.numbers, self._rows = [number for number, _ in below], [own for _, own in below]
        self._cells: dict[int, list[Any]] = {}
        self.further: dict[str, dict[str, int]] = {kind: {} for kind in PREFIXES}
        self.guessed: dict[str, list[str]] = {kind: [] for kind in PREFIXES}
        self.fields: dict[str, int] = {}
        self.totals: list[int] = []
        taken = self._take_named(renamed)
        self._take_fields(taken)
        self.summaries = self._drop_summaries()
        self._take_others(taken | {*self.fields.values(), *self.totals})

    def cells(self, column: int) -> list[Any]:
        """Return a column's cells below the header."""
        if column not in self._cells:
            self._cells[column] = [row[column] if column < len(row) else "" for row in self._rows]
        return self._cells[column]

    def overlong(self) -> list[int]:
        """Return the positions of the rows of a CSV file that have more cells than the header."""
        width = len(self.headings)
        rows = enumerate(self._rows) if self.sheet.separator else ()
        return [position for position, row in rows if len(row) > width and any(c != "" for c in row[width:])]

    def _take_named(self, renamed: Renamed) -> set[int]:
        taken = set()
        for field, headings in renamed.items():
            kind, _, name = field.partition(".")
            if field not in FIELDS and not (kind in PREFIXES and name):
                raise InputError(
                    f"--column: {unknown('field', field, [*FIELDS, 'param.NAME', 'metric.NAME'])}"
                )
            if headings[1:] and field != "total":
                raise InputError(f"--column: {field} is given more than once")
            taken.update(columns := list(map(self._named, headings)))
            if field == "total":
                self.totals = columns
            else:
                (self.further[kind] if name else self.fields)[name or field] = columns[0]
        return taken

    def _named(self, heading: str) -> int:
        for names in (self.headings, [_unprefixed(each)[1] for each in self.headings]):
            alike = [column for column, name in enumerate(names) if cells.plain(name) == cells.plain(heading)]
            if alike:
                return self._only(heading, [column for column in alike if names[column] == heading] or alike)
        raise InputError(f"{self._place}: {unknown('heading', heading, filter(None, self.headings))}")

    def _only(self, name: str, columns: Sequence[int]) -> int:
        if columns[1:]:
            raise InputError(
                f"{self._place}: {name} is in columns {' and '.join(map(letters, columns))}; keep one"
            )
        return columns[0]

    def _take_fields(self, taken: set[int]) -> None:
        """Take the fields by their usual headings. Some may have a prefix, as MLflow gives one to all."""
        free = ["" if column in taken else heading for column, heading in enumerate(self.headings)]
        found = match(free, FIELDS, {})
        for kind, wanted in ((PARAM, ("instance", "seed")), (METRIC, ("total",))):
            bare = [name if own == kind else "" for own, name in map(_unprefixed, free)]
            found = match(bare, {field: FIELDS[field] * (kind == METRIC) for field in wanted}, {}) | found
        for field, columns in found.items():
            if field == "total":
                self.totals = self.totals or [self._only(field, columns)]
            elif field not in self.fields and not (self.totals[1:] and field in (*MEASURED, "termination")):
                self.fields[field] = self._only(field, columns)
        if not self.totals:
            headings = ", ".join(filter(None, self.headings[:30]))
            raise InputError(
                f"{self._place}: no column of totals among: {headings}. Name it with --column total=HEADING, "
                "once for each configuration that has a column of its own"
            )

    def _drop_summaries(self) -> list[int]:
        """Leave out rows such as "Average", which would count as one more instance."""
        names = self.cells(self.fields["instance"]) if "instance" in self.fields else []
        words = {name for name in set(names) if SUMMARY.fullmatch(cells.plain(name))}
        dropped = (
            [row for row, name in enumerate(names) if name in words] if len(words) < len(set(names)) else []
        )
        numbers = [self.numbers[row] for row in dropped]
        for row in reversed(dropped):
            del self.numbers[row], self._rows[row]
        self._cells.clear()
        return numbers

    def _take_others(self, taken: set[int]) -> None:
        is_labelled = bool(self.further[PARAM]) or PARAM in dict(map(_unprefixed, self.headings))
        for column, heading in enumerate(self.headings):
            kind, name = _unprefixed(heading)
            is_ours = "gap_pct" in self.fields and NO_RESULTS.fullmatch(heading)
            if column in taken or not name or is_ours or not any(cell != "" for cell in self.cells(column)):
                continue
            if kind is None:
                kind = METRIC if is_labelled else self._kind_of(self.cells(column))
                self.guessed[kind] += [name] * ("gap_pct" not in self.fields)
            self._only(heading, sorted({self.further[kind].setdefault(name, column), column}))

    def _kind_of(self, values: list[Any]) -> str:
        """Return what a column holds, by what its values stay the same with."""
        fields, rows = self.fields, len(values)
        if self.totals[1:]:
            return FEATURE if "instance" in fields else PARAM
        for kind, field in ((FEATURE, "instance"), (PARAM, "configuration"), (PARAM, "algorithm")):
            if field in fields and len(set(values)) > (kind == FEATURE):
                keys = self.cells(fields[field])
                if len(set(zip(keys, values, strict=True))) == len(set(keys)) < rows:
                    return kind
        if "configuration" in fields:
            return METRIC
        return PARAM if self._lists_trials or 2 * len(set(values)) <= rows else METRIC

    @cached_property
    def _lists_trials(self) -> bool:
        """Whether only values that never recur can set its rows apart, as those of a search do."""
        if "seed" not in self.fields:
            return "instance" not in self.fields
        named = [self.cells(self.fields[each]) for each in ("seed", "instance") if each in self.fields]
        others = (self.cells(column) for column in range(len(self.headings)) if column not in self.totals)
        recurring = [own for own in others if 2 * len(set(own)) <= len(own)]
        return len(set(zip(*named, *recurring, strict=True))) < len(self.numbers)


def _unprefixed(heading: str) -> tuple[str | None, str]:
    """Return the kind of value that a heading's prefix stands for, and the name behind that."""
    for kind, prefixes in PREFIXES.items():
        for prefix in prefixes:
            if heading.startswith(prefix):
                return kind, heading.removeprefix(prefix)
    return None, heading
