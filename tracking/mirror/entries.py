"""What MLflow should hold for a study: an entry for each replication, baseline, trial and report."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from functools import cache, lru_cache, partial
from sqlite3 import Row
from statistics import fmean
from typing import NamedTuple

from srptw.algorithm import thinned
from srptw.parameters import shown
from srptw.schema import content_hash
from tracking.ledger.baselines import BEST_SEEN, Baseline, best_runs, references, stored_solution, withdrawn
from tracking.ledger.integrals import Target
from tracking.ledger.ledger import IMPORT, Ledger, Study
from tracking.ledger.objective import PRIMAL_INTEGRAL
from tracking.ledger.records import BUDGET_SHARE, NAMELESS, UNSEEDED, Termination, unpack, unpack_trace
from tracking.ledger.runs import run_details

CURVE_POINTS = 20
PAGE = 2000
LAYOUT = " 3"  # ends each stamp. Raising it brings the runs that were delivered before up to date
SPENT = ("evaluations", "seconds", "cpu_seconds", "memory_mib")
TAKEN_NAMES = (*SPENT, "baseline", "gap_pct", "bound", "bound_gap_pct", "best_total", "best_result", "runs")
TAKEN_PREFIXES = ("instance.", "budget.", "param.", ".")

Figures = dict[str, float | None]

# A replication shows the budget that it had. A trial spans instances, so it shows the study's formula.
_RUNS = """SELECT r.*, label, trial, state, relative_cost, algorithm, revision, params, budget
    FROM results r
    CROSS JOIN configurations ON key = CASE stage WHEN 'train' THEN r.configuration ELSE ran_as END
    CROSS JOIN study_configurations c ON (c.study, c.configuration) = (r.study, r.configuration)
    WHERE r.study = ?"""


@dataclass
class Entry:
    """One MLflow run. Its `params` never change; `curves` map a metric to its (step, value) points.

    A metric that is None does not hold, even if an earlier version of the entry had it. Its `dataset` is the
    name and the digest of its instance.
    """

    name: str
    ended: float
    seconds: float = 0.0
    failed: bool = False
    params: Mapping[str, str] = field(default_factory=dict)
    metrics: Mapping[str, float | None] = field(default_factory=dict)
    tags: Mapping[str, str] = field(default_factory=dict)
    curves: Mapping[str, list[tuple[int, float]]] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)
    dataset: tuple[str, str] | None = None


class Listing(NamedTuple):
    """An entry before it is built. Its `stamp` changes whenever its content does.

    A replication's `serial` number rises in the order in which the study has got its runs.
    """

    key: str
    stamp: str
    build: Callable[[], Entry]
    serial: int = 0


class Entries:
    """Lists a study's entries, or with `reports_only` just its reports.

    So it does for an import, as MLflow would give each of its runs a date and a duration.
    """

    def __init__(self, ledger: Ledger, study: Study, reports_only: bool = False) -> None:
        self.ledger, self.study, self._reports_only = ledger, study, reports_only or study.kind == IMPORT
        self._objective = study.objective
        self._facts = cache(ledger.facts)
        self._seen = 0  # the serial number of the last run that `fresh` gave

    def fresh(self) -> Iterator[Listing]:
        """Yield the replications that have joined the study since the last call."""
        sql = "SELECT 1 FROM study_runs WHERE study = ? AND id > ? LIMIT 1"
        if not self._reports_only and self.ledger.value(sql, self.study.id, self._seen):
            yield from self._replications(self._seen)

    def all(self) -> Iterator[Listing]:
        """Yield every entry, as it should be now."""
        if not self._reports_only:
            yield from self._baselines()
            yield from self._replications(0)
            yield from self._trials() if self.study.kind == "tuning" else ()
        yield from self._reports()

    def _replications(self, after: int) -> Iterator[Listing]:
        with self.ledger.transaction("DEFERRED"):  # so that no run is newer than its baseline
            last = self.ledger.value("SELECT max(id) FROM study_runs WHERE study = ?", self.study.id) or 0
            baselines = [references(self.ledger, self.study, superseded=old) for old in (True, False)]
            best = self._best_runs() if after == 0 else set()
        sql = f"{_RUNS} AND stage != 'train' AND serial > ? AND serial <= ? ORDER BY serial LIMIT {PAGE}"
        while rows := self.ledger.rows(sql, self.study.id, after, last):
            for row in rows:
                baseline, is_best = baselines[row["current"]].get(row["digest"]), row["serial"] in best
                against = baseline and (baseline.total, baseline.kind, baseline.bound)
                stamp = repr((row["finished"], row["label"], row["current"], is_best, against))
                if self._objective.goal == "max":
                    stamp += " max"
                if row["is_refuted"]:
                    stamp += " refuted"
                build = partial(self._replication, row, baseline, is_best)
                yield Listing(entry_key(row), stamp + LAYOUT, build, row["serial"])
            after = rows[-1]["serial"]
        self._seen = last

    def _best_runs(self) -> set[int]:
        """Return each instance's best run once the study has all its runs; until then it keeps changing."""
        count = self.ledger.value(
            "SELECT count(*) FROM study_runs WHERE study = ? AND current", self.study.id
        )
        if self.study.kind == "sweep" and count < self.ledger.study(self.study.name).planned:
            return set()
        where = f"study = {self.study.id} AND current AND stage != 'train'"
        return {row["serial"] for row in best_runs(self.ledger, where, "instance", self._objective.sign)}

    def _replication(self, row: Row, baseline: Baseline | None, is_best: bool) -> Entry:
        objective, seed = self._objective, "none" if row["seed"] == UNSEEDED else str(row["seed"])
        where = f" on {row['instance']}" if row["instance"] != NAMELESS else ""
        features = {} if objective.feature_prefix != "instance." else json.loads(row["settings"])
        entry = Entry(
            name=f"{row['label']}{where}" + (f", seed {seed}" if row["seed"] != UNSEEDED else ""),
            ended=row["finished"],
            seconds=row["seconds"] or 0.0,
            failed=_has_crashed(row),
            params={"instance": row["instance"], "seed": seed}
            | {f"instance.{name}": shown(value) for name, value in features.items()}
            | settings_of(row),
            metrics=self._figures(row, baseline),
            tags=self._facts(row["provenance"])
            | {"kind": "replication", "configuration": row["label"], "stage": row["stage"]}
            | {"status": "failed" if _has_crashed(row) else "ok", "error": row["error"] or ""}
            | {"termination": row["termination"], "meter": row["meter"] or ""}
            | {"host": row["host"], "instance_hash": row["digest"], "revision": row["revision"]}
            | {"run_key": row["run_key"], **_texts(row)}
            | {"baseline_kind": baseline.kind if baseline else ""}
            | {"best": "true" if is_best else "", "superseded": "" if row["current"] else "true"},
            dataset=(row["instance"], row["digest"]) if row["instance"] != NAMELESS else None,
        )
        if not entry.failed:
            solution, trace = run_details(self.ledger, row["run"])
            points = unpack_trace(trace)
            is_counted = bool(points) and points[-1].evaluations > 0  # or else a step is a millisecond
            curve = [
                (n if is_counted else round(1000 * s), cost) for n, s, cost in thinned(points, CURVE_POINTS)
            ]
            entry.curves = {"best_result" if objective.timed else f"best_{objective.noun}": curve}
            horizon = json.loads(row["budget"]).get("seconds")
            if points and horizon and baseline and not objective.timed:
                integral = Target(baseline.total, objective.sign).integral(points, horizon)
                entry.metrics = {PRIMAL_INTEGRAL: integral, **entry.metrics}
            with suppress(UnicodeDecodeError):
                entry.files = {objective.solution_file: unpack(solution)} if is_best and solution else {}
        return entry

    def _figures(self, row: Row, baseline: Baseline | None) -> Figures:
        if row["metrics"] is None:
            return dict.fromkeys(("total", "gap_pct"))
        objective, metrics = self._objective, json.loads(row["metrics"])
        figures: Figures = {"total": row["total"], **{name: row[name] for name in SPENT}}
        figures |= {metric_key(name): value for name, value in metrics.items() if not isinstance(value, str)}
        if row["total"] is None:
            figures["gap_pct"] = None
        elif baseline:
            gap = objective.gap_pct(row["total"], baseline.total)
            figures |= {"baseline": baseline.total, "gap_pct": math.nan if gap is None else gap}
            figures |= {
                "bound": baseline.bound,
                "bound_gap_pct": objective.gap_pct(row["total"], baseline.bound),
            }
            figures |= {
                f"excess.{part}": metrics[part] - baseline.metrics[part]
                for part in objective.parts
                if part in baseline.metrics
            }
        return figures

    def _baselines(self) -> Iterator[Listing]:
        baselines = references(self.ledger, self.study, superseded=True)
        sql = """SELECT min(name), digest, updated FROM study_instances LEFT JOIN baselines USING (digest)
            WHERE study = ? GROUP BY digest ORDER BY position"""
        for name, digest, updated in self.ledger.rows(sql, self.study.id):
            key, baseline = f"baseline {digest} {name}", baselines.get(digest)
            if baseline and baseline.kind != BEST_SEEN:
                updated = updated if baseline.metrics else None  # else it is not the stored one
                stamp = repr(updated or (baseline.total, baseline.kind, baseline.origin))
                yield Listing(key, stamp + LAYOUT, partial(self._baseline, name, digest, baseline, updated))
            elif gone := withdrawn(self.ledger, digest):
                yield Listing(key, "withdrawn", partial(self._withdrawn, name, gone[-1]["withdrawn"]))

    def _baseline(self, name: str, digest: str, baseline: Baseline, stored_at: float | None) -> Entry:
        entry = Entry(
            name=f"baseline of {name}" if name != NAMELESS else "baseline",
            ended=stored_at or self.study.created,
            params={"instance": name},
            metrics={"total": baseline.total, **baseline.metrics},
            tags={"kind": "baseline", "baseline_kind": baseline.kind, "instance_hash": digest}
            | {"origin": baseline.origin, "bound_origin": baseline.bound_origin or ""},
            dataset=(name, digest) if name != NAMELESS else None,
        )
        if stored_at:
            proof = {
                "bound": baseline.bound,
                "bound_gap_pct": self._objective.gap_pct(baseline.total, baseline.bound),
            }
            entry.metrics = {**entry.metrics, **proof, "seconds": baseline.seconds}
            entry.files = {self._objective.solution_file: stored_solution(self.ledger, digest)}
        return entry

    def _withdrawn(self, name: str, date: float) -> Entry:
        void = dict.fromkeys((*self._objective.columns, "bound", "bound_gap_pct"))
        tags = {"kind": "baseline", "baseline_kind": "withdrawn"}
        return Entry(f"baseline of {name}", date, params={"instance": name}, metrics=void, tags=tags)

    def _trials(self) -> Iterator[Listing]:
        baselines = references(self.ledger, self.study, superseded=True)
        runs: dict[str, list[Row]] = {}
        for row in self.ledger.rows(f"{_RUNS} AND stage = 'train' ORDER BY trial, seed", self.study.id):
            runs.setdefault(row["configuration"], []).append(row)
        for rows in runs.values():
            steps = [
                self._figures(row, baselines.get(row["digest"]))
                for row in rows
                if not (_has_crashed(row) or _is_short(row))
            ]
            fared = {
                "number": rows[0]["trial"],
                **{name: rows[0][name] for name in ("state", "relative_cost")},
            }
            tags = {name: str(value) for name, value in fared.items() if value is not None}
            tags["termination"] = ", ".join(sorted({row["termination"] for row in rows}))
            yield Listing(
                entry_key(rows[0]),
                content_hash([tags, len(rows), steps]),
                partial(self._trial, rows, steps, tags),
            )

    def _trial(self, rows: list[Row], steps: list[Figures], tags: dict[str, str]) -> Entry:
        errors = [row["error"] for row in rows if row["error"]]
        series: dict[str, list[tuple[int, float]]] = {}
        left_out = (*SPENT, "bound", "bound_gap_pct", *(f"excess.{part}" for part in self._objective.parts))
        for step, figures in enumerate(steps):
            for name, value in figures.items():
                if value is not None and name not in left_out:
                    series.setdefault(name, []).append((step, value))
        is_whole = all(
            row["total"] is not None for row in rows if not _is_short(row)
        )  # else a mean would flatter it
        means = {name: fmean(y for _, y in points) if is_whole else None for name, points in series.items()}
        return Entry(
            name=rows[0]["label"],
            ended=max(row["finished"] for row in rows),
            seconds=sum(row["seconds"] or 0.0 for row in rows),
            failed=any(map(_has_crashed, rows)),
            params=settings_of(rows[0]),
            metrics={"runs": len(rows), **means},
            tags=self._facts(rows[0]["provenance"])
            | tags
            | {"kind": "trial", "configuration": rows[0]["label"], "error": errors[0] if errors else ""},
            curves={f"run.{name}": points for name, points in series.items()},
        )

    def _reports(self) -> Iterator[Listing]:
        study = self.ledger.study(self.study.name)
        for name, stamp in study.reports.items():
            if (path := self.ledger.workspace.reports / name / "index.html").exists():
                entry = Entry(f"report {name}", study.updated, tags={"kind": "report"})
                entry.files = {"report.html": path.read_text(encoding="utf-8")}
                yield Listing(f"report {name}", stamp, partial(lambda built: built, entry))


def entry_key(result: Row) -> str:
    """Return the key of the entry in which a row of the ledger's `results` appears."""
    if result["stage"] == "train":
        return f"trial {result['configuration']}"
    return f"{result['digest']} {result['configuration']} {result['seed']} {result['instance']}"


def _has_crashed(result: Row) -> bool:
    return bool(result["termination"] == Termination.CRASH)


def _is_short(result: Row) -> bool:
    """Tell whether a run has had only a part of its budget. Its total is not comparable with a full one's."""
    return BUDGET_SHARE in json.loads(result["metrics"] or "{}")


def _texts(result: Row) -> dict[str, str]:
    """Return as tags the metrics that MLflow's own cannot hold: texts, and numbers too long for a float."""
    metrics = json.loads(result["metrics"] or "{}").items()
    return {
        f"metric.{name}": str(value)
        for name, value in metrics
        if isinstance(value, str) or value != float(value)
    }


def metric_key(name: str) -> str:
    """Return the name of a run's further number, behind `metric.` if it would stand for something else."""
    return f"metric.{name}" if name in TAKEN_NAMES or name.startswith(("run.", "metric.")) else name


def settings_of(row: Row) -> dict[str, str]:
    """Return a configuration's `algorithm`, `params` and `budget` as MLflow's parameters."""
    return _parsed_settings(row["algorithm"], row["params"], row["budget"])


@lru_cache(maxsize=1024)
def _parsed_settings(algorithm: str, params: str, budget: str) -> dict[str, str]:
    values = {_param_key(name): value for name, value in json.loads(params).items()}
    values |= {f"budget.{limit}": value for limit, value in json.loads(budget).items()}
    return {name: shown(value) for name, value in (values | {"algorithm": algorithm}).items()}


def _param_key(name: str) -> str:
    """Return a parameter's name, behind `param.` if it would stand for something else or look like a path."""
    is_taken = name in ("instance", "algorithm", "seed") or name.startswith(TAKEN_PREFIXES)
    return (f"param.{name}" if is_taken else name).replace("@", " at ")  # which MLflow refuses
