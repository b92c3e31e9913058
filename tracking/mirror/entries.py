"""What MLflow should hold for a study: an entry for each replication, baseline, trial and report."""

import json
import math
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import partial
from sqlite3 import Row
from statistics import fmean
from typing import NamedTuple

from srptw.algorithm import thinned
from srptw.cost import PARTS
from srptw.formats.native import plan_text
from srptw.parameters import shown
from srptw.schema import content_hash
from tracking.ledger.baselines import Baseline, gap_pct, references, stored_plan, withdrawn
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import COST_COLUMNS, UNSEEDED, run_key, unpack, unpack_trace

CURVE_POINTS = 20
PAGE = 2000

_MEMBERS = """SELECT members.id AS member, instance, stage, members.current, runs.*,
    label, algorithm, revision, params, budget
    FROM members JOIN runs ON runs.id = run JOIN configurations ON key = runs.configuration
    JOIN study_configurations c ON (c.study, c.configuration) = (members.study, key)
    WHERE members.study = ?"""


@dataclass
class Entry:
    """One MLflow run. Its `params` never change; `curves` map a metric to its (step, value) points."""

    name: str
    ended: float
    seconds: float = 0.0
    failed: bool = False
    params: Mapping[str, str] = field(default_factory=dict)
    metrics: Mapping[str, float | None] = field(default_factory=dict)
    tags: Mapping[str, str] = field(default_factory=dict)
    curves: Mapping[str, list[tuple[int, float]]] = field(default_factory=dict)
    files: Mapping[str, str] = field(default_factory=dict)


class Listing(NamedTuple):
    """An entry before it is built. Its `stamp` changes whenever its content does."""

    key: str
    stamp: str
    build: Callable[[], Entry]


class Entries:
    def __init__(self, ledger: Ledger, study: Study, reports_only: bool = False) -> None:
        self.ledger, self.study, self._reports_only = ledger, study, reports_only
        self._seen = 0  # the last member that `fresh` gave

    def fresh(self) -> Iterator[Listing]:
        """The replications that have joined since the last call."""
        sql = "SELECT 1 FROM members WHERE study = ? AND id > ? LIMIT 1"
        if not self._reports_only and self.ledger.value(sql, self.study.id, self._seen):
            yield from self._replications(self._seen)

    def all(self) -> Iterator[Listing]:
        if not self._reports_only:
            yield from self._baselines()
            yield from self._replications(0)
            yield from self._trials() if self.study.kind == "tuning" else ()
        yield from self._report()

    def _replications(self, after: int) -> Iterator[Listing]:
        with self.ledger.transaction("DEFERRED"):  # so that no run is newer than its baseline
            last = self.ledger.value("SELECT max(id) FROM members WHERE study = ?", self.study.id) or 0
            baselines = [references(self.ledger, self.study, superseded=old) for old in (True, False)]
            best = self._best_runs() if after == 0 else set()
        sql = f"{_MEMBERS} AND stage != 'train' AND member > ? AND member <= ? ORDER BY member LIMIT {PAGE}"
        while rows := self.ledger.rows(sql, self.study.id, after, last):
            for row in rows:
                baseline, is_best = baselines[row["current"]].get(row["digest"]), row["member"] in best
                key = f"{row['digest']} {row['configuration']} {row['seed']} {row['instance']}"
                against = baseline and (baseline.cost.total, baseline.kind, baseline.bound)
                stamp = repr((row["finished"], row["label"], row["current"], is_best, against))
                yield Listing(key, stamp, partial(self._replication, row, baseline, is_best))
            after = rows[-1]["member"]
        self._seen = last

    def _best_runs(self) -> set[int]:
        """Each instance's best run, once the study has all its runs: until then it would keep changing."""
        count = self.ledger.value("SELECT count(*) FROM members WHERE study = ? AND current", self.study.id)
        if self.study.kind == "sweep" and count < self.ledger.study(self.study.name).planned:
            return set()
        sql = """SELECT members.id, min(total) FROM members JOIN runs ON runs.id = run
            WHERE study = ? AND current AND error IS NULL AND stage != 'train' GROUP BY instance"""
        return {row["id"] for row in self.ledger.rows(sql, self.study.id)}

    def _replication(self, row: Row, baseline: Baseline | None, is_best: bool) -> Entry:
        seed = "none" if row["seed"] == UNSEEDED else str(row["seed"])
        entry = Entry(
            name=f"{row['label']} on {row['instance']}"
            + ("" if row["seed"] == UNSEEDED else f", seed {seed}"),
            ended=row["finished"],
            seconds=row["seconds"] or 0.0,
            failed=row["error"] is not None,
            params={"instance": row["instance"], "seed": seed} | _settings(row),
            tags=self.ledger.facts(row["provenance"])
            | {"kind": "replication", "configuration": row["label"], "stage": row["stage"]}
            | {"status": "failed" if row["error"] else "ok", "error": row["error"] or ""}
            | {"host": row["host"], "instance_hash": row["digest"], "revision": row["revision"]}
            | {"run_key": run_key(row["digest"], row["configuration"], row["seed"])}
            | {"baseline_kind": baseline.kind if baseline else ""}
            | {"best": "true" if is_best else "", "superseded": "" if row["current"] else "true"},
        )
        if not entry.failed:
            details = self.ledger.details(row["id"])
            entry.metrics = _figures(row, baseline)
            points = thinned(unpack_trace(details["trace"]), CURVE_POINTS)
            entry.curves = {"best_cost": [(point.evaluations, point.cost) for point in points]}
            entry.files = {"plan.json": unpack(details["plan"])} if is_best else {}
        return entry

    def _baselines(self) -> Iterator[Listing]:
        baselines = references(self.ledger, self.study, superseded=True)
        sql = """SELECT min(name), digest, updated FROM study_instances LEFT JOIN baselines USING (digest)
            WHERE study = ? GROUP BY digest ORDER BY position"""
        for name, digest, updated in self.ledger.rows(sql, self.study.id):
            key = f"baseline {digest} {name}"
            if updated is not None and digest in baselines:
                yield Listing(
                    key, repr(updated), partial(self._baseline, name, digest, baselines[digest], updated)
                )
            elif gone := withdrawn(self.ledger, digest):
                yield Listing(key, "withdrawn", partial(_withdrawn_baseline, name, gone[-1]["withdrawn"]))

    def _baseline(self, name: str, digest: str, baseline: Baseline, updated: float) -> Entry:
        proof = {"bound": baseline.bound, "bound_gap_pct": gap_pct(baseline.cost.total, baseline.bound)}
        return Entry(
            name=f"baseline of {name}",
            ended=updated,
            params={"instance": name},
            metrics=baseline.cost.as_dict() | proof | {"seconds": baseline.seconds},
            tags={"kind": "baseline", "baseline_kind": baseline.kind, "instance_hash": digest}
            | {"origin": baseline.origin, "bound_origin": baseline.bound_origin or ""},
            files={"plan.json": plan_text(stored_plan(self.ledger, digest))},
        )

    def _trials(self) -> Iterator[Listing]:
        baselines = references(self.ledger, self.study, superseded=True)
        runs: dict[str, list[Row]] = {}
        for row in self.ledger.rows(f"{_MEMBERS} AND stage = 'train' ORDER BY seed", self.study.id):
            runs.setdefault(row["configuration"], []).append(row)
        sql = "SELECT configuration, notes FROM study_configurations WHERE study = ? ORDER BY position"
        for key, notes in self.ledger.rows(sql, self.study.id):
            if key in runs:
                steps = [_figures(row, baselines.get(row["digest"])) for row in runs[key] if not row["error"]]
                build = partial(self._trial, runs[key], steps, json.loads(notes))
                yield Listing(f"trial {key}", content_hash([notes, len(runs[key]), steps]), build)

    def _trial(self, rows: list[Row], steps: list[dict[str, float | None]], notes: dict[str, str]) -> Entry:
        errors = [row["error"] for row in rows if row["error"]]
        series = {
            name: [
                (step, value)
                for step, figures in enumerate(steps)
                if (value := figures.get(name)) is not None
            ]
            for name in (*COST_COLUMNS, "baseline", "gap_pct")
        }
        means = {name: fmean(value for _, value in points) for name, points in series.items() if points}
        return Entry(
            name=rows[0]["label"],
            ended=max(row["finished"] for row in rows),
            seconds=sum(row["seconds"] or 0.0 for row in rows),
            failed=bool(errors),
            params=_settings(rows[0]),
            metrics={"runs": len(rows)} | ({} if errors else means),
            tags=self.ledger.facts(rows[0]["provenance"])
            | {key: str(value) for key, value in notes.items() if value is not None}
            | {"kind": "trial", "configuration": rows[0]["label"], "error": errors[0] if errors else ""},
            curves={f"run.{name}": points for name, points in series.items()},
        )

    def _report(self) -> Iterator[Listing]:
        study = self.ledger.study(self.study.name)
        for name, written in study.notes.get("reports", {}).items():
            if (path := self.ledger.workspace.reports / name / "index.html").exists():
                entry = Entry(f"report {name}", study.updated, tags={"kind": "report"})
                entry.files = {"report.html": path.read_text(encoding="utf-8")}
                yield Listing(f"report {name}", written, partial(lambda built: built, entry))


def _withdrawn_baseline(name: str, date: float) -> Entry:
    void = dict.fromkeys((*COST_COLUMNS, "bound", "bound_gap_pct"))
    tags = {"kind": "baseline", "baseline_kind": "withdrawn"}
    return Entry(f"baseline of {name}", date, params={"instance": name}, metrics=void, tags=tags)


def _settings(row: Row) -> dict[str, str]:
    budget = {f"budget.{limit}": value for limit, value in json.loads(row["budget"]).items()}
    settings = json.loads(row["params"]) | budget | {"algorithm": row["algorithm"]}
    return {name: shown(value) for name, value in settings.items()}


def _figures(row: Row, baseline: Baseline | None) -> dict[str, float | None]:
    figures = {name: row[name] for name in (*COST_COLUMNS, "evaluations", "seconds")}
    if baseline:
        gap = gap_pct(row["total"], baseline.cost.total)
        figures |= {"baseline": baseline.cost.total, "gap_pct": math.nan if gap is None else gap}
        figures |= {"bound": baseline.bound, "bound_gap_pct": gap_pct(row["total"], baseline.bound)}
        figures |= {f"excess.{part}": row[part] - getattr(baseline.cost, part) for part in PARTS}
    return figures
