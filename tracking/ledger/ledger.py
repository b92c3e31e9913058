"""The record of runs, and of the studies that asked for them."""

import json
import time
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from sqlite3 import Row
from typing import Any, NamedTuple

from srptw.algorithm import Configuration
from srptw.errors import InputError, unknown
from tracking.ledger.database import Database
from tracking.ledger.records import (
    REJECTED,
    AnyInstance,
    Findings,
    Objective,
    Outcome,
    Run,
    StoredTuning,
    StudyConfiguration,
    StudyInstance,
    pack,
    run_key,
    unpack,
)
from tracking.workspace import Workspace

BASELINES = "baselines"  # the study, and so the experiment, of `srptw baseline`
IMPOSSIBLE = "Better than a proved best-known value"  # how the error of such a run begins

# Each run as a study sees it. The best-known values are the study's, and may be corrected at any time. So a
# total that beats a proved one is stored as it is, and only here becomes a failure. `configuration` is
# the study's, and `ran_as` the run's own; they differ where the budget is a formula.
_RESULTS = f"""CREATE TEMP VIEW results AS SELECT
    s.id AS serial, s.study, s.run, s.instance, s.stage, s.current, i.position, i.base,
    i.settings AS features, r.digest, r.seed, r.evaluations, r.seconds, r.bound, r.note,
    r.run_key, r.host, r.provenance, r.finished, r.used_seed, r.configuration AS ran_as,
    CASE s.stands_for WHEN '' THEN r.configuration ELSE s.stands_for END AS configuration,
    CASE WHEN r.total < least OR r.total > most THEN NULL ELSE r.total END AS total,
    CASE WHEN r.total < least OR r.total > most THEN NULL ELSE r.metrics END AS metrics,
    CASE WHEN r.total < least OR r.total > most
        THEN '{IMPOSSIBLE}: ' || r.total || ' against ' || best_known || ' in ' || best_known_origin
            || '. One of the two is wrong'
        ELSE r.error END AS error
    FROM study_runs s CROSS JOIN runs r ON r.id = s.run
    CROSS JOIN study_instances i ON (i.study, i.name, i.digest) = (s.study, s.instance, r.digest)"""


class Study(NamedTuple):
    """A study as the ledger holds it.

    Attributes:
        id: Its number in this ledger.
        name: Its name, which is also its experiment's in MLflow.
        kind: `sweep`, `tuning` or `baselines`.
        objective: What its totals mean.
        definition: The text of its file.
        command: What runs it.
        planned: How many runs it asks for; in a tuning, how many it may spend on training.
        report_style: Which report its file asks for.
        reports: The stamp of each report that has been written, by the report's folder.
        provenance: The set-up that it last ran under.
        created: When it first ran, in seconds since 1970.
        updated: When it last ran.
    """

    id: int
    name: str
    kind: str
    objective: Objective
    definition: str
    command: str
    planned: int
    report_style: str
    reports: dict[str, str]
    provenance: int
    created: float
    updated: float

    @property
    def content(self) -> dict[str, Any]:
        """The keys of its definition. There are none if that cannot be read."""
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(self.definition)
        return {}


class Ledger(Database):
    """A workspace's runs and studies. Queries about a study's runs go through its view `results`."""

    def __init__(
        self, workspace: Workspace, *, create: bool = False, reading: bool = False, untouched: bool = False
    ) -> None:
        super().__init__(workspace, create=create, reading=reading, untouched=untouched)
        self.rows(_RESULTS)

    def studies(self) -> list[Study]:
        """Return all studies, the oldest first."""
        return list(map(_study, self.rows("SELECT * FROM studies ORDER BY created")))

    def study(self, name: str) -> Study:
        """Return the study of that name, or raise an `InputError` that offers the nearest."""
        for row in self.rows("SELECT * FROM studies WHERE name = ?", name):
            return _study(row)
        names = (study.name for study in self.studies())
        raise InputError(f"{self.workspace.folder}: {unknown('study', name, names)}")

    def open_study(
        self,
        name: str,
        kind: str,
        objective: Objective,
        facts: Mapping[str, str],
        *,
        definition: str = "",
        command: str = "",
        planned: int = 0,
        report_style: str = "plain",
    ) -> Study:
        """Record a new study, or today's definition of a known one. `facts` describe the set-up."""
        with self.transaction():
            for earlier in map(_study, self.rows("SELECT * FROM studies WHERE name = ?", name)):
                if earlier.kind != kind:
                    raise InputError(
                        f"name: {name!r} is a {earlier.kind} in this workspace; choose another name"
                    )
                if earlier.objective.problem != objective.problem:
                    problem = earlier.objective.name
                    raise InputError(
                        f"name: {name!r} is a study of {problem} in this workspace; choose another name"
                    )
                if earlier.objective.timed != objective.timed:
                    raise InputError(
                        f"name: {name!r} has another measure in this workspace; choose another name"
                    )
            text = json.dumps(facts, sort_keys=True)
            self.rows("INSERT OR IGNORE INTO provenances (facts) VALUES (?)", text)
            self.rows(
                """INSERT INTO studies
                (name, kind, objective, definition, command, planned, report_style, provenance,
                 created, updated)
                VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, (SELECT id FROM provenances WHERE facts = ?8), ?9, ?9)
                ON CONFLICT (name) DO UPDATE
                SET (objective, definition, command, planned, report_style, provenance, updated) =
                (?3, ?4, ?5, ?6, ?7, excluded.provenance, ?9)""",
                *(
                    name,
                    kind,
                    objective.to_json(),
                    definition,
                    command,
                    planned,
                    report_style,
                    text,
                    time.time(),
                ),
            )
            return self.study(name)

    def record_report(self, study: Study, folder: str, stamp: str) -> None:
        """Note that a report has been written. Its `stamp` changes whenever its content would."""
        with self.transaction():
            reports = self.study(study.name).reports | {folder: stamp}
            self.rows("UPDATE studies SET reports = ? WHERE id = ?", json.dumps(reports), study.id)

    def tuning(self, name: str) -> StoredTuning | None:
        """Return the state of the tuning of that name, or None if there is no such tuning."""
        sql = "SELECT identity, race, findings FROM tunings JOIN studies ON id = study WHERE name = ?"
        for identity, search, findings in self.rows(sql, name):
            return StoredTuning(
                json.loads(identity), json.loads(search), findings and Findings(**json.loads(findings))
            )
        return None

    def findings(self, name: str) -> Findings | None:
        """Return what the tuning of that name has found, or None unless it is a finished tuning."""
        text = self.value("SELECT findings FROM tunings JOIN studies ON id = study WHERE name = ?", name)
        return Findings(**json.loads(text)) if text else None

    def record_tuning(self, study: Study, tuning: StoredTuning, planned: int) -> None:
        """Store a tuning's state in place of the earlier one, with the training runs that it may spend."""
        findings = json.dumps(asdict(tuning.findings)) if tuning.findings else None
        row = study.id, json.dumps(tuning.identity), json.dumps(tuning.search), findings
        self.rows("INSERT OR REPLACE INTO tunings VALUES (?, ?, ?, ?)", *row)
        self.rows("UPDATE studies SET planned = ? WHERE id = ?", planned, study.id)

    def facts(self, provenance: int) -> dict[str, str]:
        """Return the code, libraries and machine of a set-up."""
        return dict(json.loads(self.value("SELECT facts FROM provenances WHERE id = ?", provenance)))

    def instance_text(self, digest: str) -> str:
        """Return what an instance's problem has stored of it."""
        return unpack(self.value("SELECT content FROM instances WHERE digest = ?", digest))

    def keep_instance(self, instance: AnyInstance, describe: Callable[[Any], str]) -> None:
        """Store an instance as `describe` gives it, unless one with its content is there."""
        if not self.value("SELECT 1 FROM instances WHERE digest = ?", instance.digest):
            row = instance.digest, instance.name, pack(describe(instance))
            self.rows("INSERT OR IGNORE INTO instances VALUES (?, ?, ?)", *row)

    def retire(self, study: Study) -> None:
        """Mark all that a study holds as superseded, until it is listed again."""
        for table in ("study_instances", "study_configurations", "study_runs"):
            self.rows(f"UPDATE {table} SET current = 0 WHERE study = ?", study.id)
        self.rows("DELETE FROM designs WHERE study = ?", study.id)

    def record_instances(
        self, study: Study, instances: Sequence[StudyInstance], describe: Callable[[Any], str]
    ) -> None:
        """List instances in a study, in this order. `describe` gives the text to store of a new one."""
        with self.transaction():
            for position, listed in enumerate(instances):
                instance, known = listed.instance, listed.best_known
                self.keep_instance(instance, describe)
                limit = known.total - study.objective.sign * known.margin if known and known.proved else None
                self.rows(
                    "INSERT OR REPLACE INTO study_instances VALUES (?, ?, ?, ?, ?, ?, 1, ?, ?, ?, ?, ?, ?)",
                    *(study.id, instance.name, instance.digest, listed.base or instance.name),
                    *(json.dumps(listed.features), position),
                    *((known.total, known.origin, known.margin) if known else (None, None, None)),
                    *((limit, None) if study.objective.goal == "min" else (None, limit)),
                    json.dumps(listed.sizes),
                )

    def record_configurations(
        self, study: Study, configurations: Iterable[StudyConfiguration], first: int = 0
    ) -> None:
        """List configurations in a study, from the position `first`."""
        with self.transaction():
            for position, listed in enumerate(configurations, first):
                self._keep_configuration(listed.configuration)
                algorithm = listed.configuration.algorithm
                self.rows(
                    "INSERT OR REPLACE INTO study_configurations VALUES (?, ?, ?, ?, ?, ?, ?, ?, 1, ?, ?, ?)",
                    *(study.id, listed.configuration.key, listed.label, listed.family),
                    *(*(listed.trial or (None, None, None)), position, study.objective.checked),
                    *(not algorithm.ignores_seed, not algorithm.seeded),
                )

    def _keep_configuration(self, configuration: Configuration) -> None:
        algorithm, limits = configuration.algorithm, json.dumps(configuration.limits, separators=(",", ":"))
        row = configuration.key, algorithm.name, algorithm.revision, json.dumps(configuration.params), limits
        self.rows("INSERT OR IGNORE INTO configurations VALUES (?, ?, ?, ?, ?)", *row)
        if algorithm.components:
            self.complete_configuration(configuration.key, configuration.params)

    def complete_configuration(self, key: str, params: Mapping[str, object]) -> None:
        """Store a configuration's parameters if they are more than it has, as they name its components."""
        if len(params) > len(json.loads(self.value("SELECT params FROM configurations WHERE key = ?", key))):
            self.rows("UPDATE configurations SET params = ? WHERE key = ?", json.dumps(params), key)

    def record_designs(self, study: Study, layouts: Sequence[str]) -> None:
        """Store the text of each of a sweep's designs."""
        rows = ((study.id, position, pack(layout)) for position, layout in enumerate(layouts))
        self.each("INSERT OR REPLACE INTO designs VALUES (?, ?, ?)", rows)

    def designs(self, study: Study) -> list[str]:
        """Return what `record_designs` stored. A sweep that last ran under ledger version 3 has none."""
        sql = "SELECT layout FROM designs WHERE study = ? ORDER BY position"
        return [unpack(layout) for (layout,) in self.rows(sql, study.id)]

    def sizes(self, study: Study) -> dict[str, dict[str, float]]:
        """Return the sizes of a study's instances, by digest."""
        sql = "SELECT digest, sizes FROM study_instances WHERE study = ?"
        return {digest: json.loads(sizes) for digest, sizes in self.rows(sql, study.id)}

    def finished(self, instance: AnyInstance, configuration: Configuration) -> dict[int, Row]:
        """Return the `id`, `total` and `error` of each recorded run, by seed. A failed one has no total."""
        sql = "SELECT seed, id, total, error FROM runs WHERE digest = ? AND configuration = ?"
        return {row["seed"]: row for row in self.rows(sql, instance.digest, configuration.key)}

    def result(self, study: Study, run: Run) -> Row:
        """Return the `total`, `seconds` and `error` of a run that counts toward a study."""
        sql = """SELECT total, seconds, error FROM results WHERE study = ? AND instance = ?
            AND run = (SELECT id FROM runs WHERE digest = ? AND configuration = ? AND seed = ?)"""
        return self.rows(sql, study.id, run.instance.name, *run.identity)[0]

    def enrol(self, study: Study, runs: Iterable[tuple[int, Run]], stage: str = "") -> None:
        """Count recorded runs, each given with its id, toward a study."""
        self.each(
            """INSERT INTO study_runs (study, run, instance, stands_for, stage, current)
            VALUES (?1, ?2, ?3, ?4, ?5, 1)
            ON CONFLICT (study, run, instance, stands_for) DO UPDATE SET current = 1, stage = ?5""",
            ((study.id, id, run.instance.name, run.configuration.stands_for, stage) for id, run in runs),
        )

    def record(self, study: Study, results: Iterable[tuple[Run, Outcome]], stage: str = "") -> None:
        """Store outcomes for a study. One may replace a failure, but never a result."""
        with self.transaction():
            ids = [(self._store(run, outcome, study.provenance), run) for run, outcome in results]
            self.enrol(study, ids, stage)

    def _store(self, run: Run, outcome: Outcome, provenance: int) -> int:
        sql = "SELECT id, error FROM runs WHERE digest = ? AND configuration = ? AND seed = ?"
        id, error = next(iter(self.rows(sql, *run.identity)), (None, None))
        if id is not None and error is None:  # another study was quicker
            return int(id)
        if run.configuration.stands_for:
            self._keep_configuration(run.configuration)
        metrics = None if outcome.total is None else json.dumps(outcome.metrics or {})
        id = self.insert(
            f"INSERT OR REPLACE INTO runs VALUES (?{', ?' * 15})",
            *(id, *run.identity, outcome.error, outcome.total, metrics, outcome.evaluations, outcome.seconds),
            *(outcome.bound, outcome.note, outcome.host, provenance, time.time(), run_key(*run.identity)),
            outcome.used_seed,
        )
        self.rows("INSERT OR REPLACE INTO details VALUES (?, ?, ?)", id, outcome.solution, outcome.trace)
        return id

    def counts(self, study: Study, run: int) -> bool:
        """Tell whether the run with this id counts toward a study."""
        sql = "SELECT 1 FROM study_runs WHERE study = ? AND run = ? AND current"
        return bool(self.value(sql, study.id, run))

    def has_totals(self, name: str, *, superseded: bool = True) -> bool:
        """Tell whether any run of the study of that name has given a total."""
        sql = """SELECT 1 FROM results WHERE study = (SELECT id FROM studies WHERE name = ?)
            AND current >= ? AND total IS NOT NULL LIMIT 1"""
        return bool(self.value(sql, name, not superseded))

    def failures(self, study: Study) -> int:
        """Return how many of a study's runs have failed. A rejection is no failure."""
        sql = """SELECT count(*) FROM results WHERE study = ?1 AND current AND error NOT LIKE ?2 AND run IN (
            SELECT id FROM runs WHERE error IS NOT NULL UNION ALL
            SELECT id FROM study_instances CROSS JOIN runs USING (digest)
            WHERE study = ?1 AND coalesce(least, most) IS NOT NULL AND (total < least OR total > most))"""
        return int(self.value(sql, study.id, f"{REJECTED}%"))

    def first_error(self, study: Study) -> str:
        """Return the error of a study's earliest failed run."""
        sql = """SELECT error FROM results WHERE study = ? AND current AND error IS NOT NULL
            ORDER BY serial LIMIT 1"""
        return str(self.value(sql, study.id))

    def impossible_runs(self, study: Study) -> list[Row]:
        """Return each instance on which runs beat a proved value, with one such error and their number."""
        sql = """SELECT instance, min(error), count(*) FROM results
            WHERE study = ? AND current AND error LIKE ? GROUP BY instance"""
        return self.rows(sql, study.id, f"{IMPOSSIBLE}%")

    def run_notes(self, study: Study, most: int) -> list[Row]:
        """Return the commonest notes of a study's runs, each with one instance and the number of runs."""
        sql = """SELECT note, min(instance), count(*) FROM results
            WHERE study = ? AND current AND note IS NOT NULL GROUP BY note ORDER BY 3 DESC LIMIT ?"""
        return self.rows(sql, study.id, most)

    def details(self, run: int) -> Row:
        """Return a run's packed `solution` and `trace`. Either may be None."""
        return self.rows("SELECT solution, trace FROM details WHERE run = ?", run)[0]


def _study(row: Row) -> Study:
    parsed = {"objective": Objective.from_json(row["objective"]), "reports": json.loads(row["reports"])}
    return Study(**dict(row) | parsed)
