"""The record of studies, with the instances and configurations that they list."""

import json
import time
import tomllib
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from sqlite3 import Row
from typing import Any, NamedTuple

from srptw.algorithm import Configuration
from srptw.errors import InputError, unknown
from srptw.parameters import Value
from tracking.ledger.database import Database
from tracking.ledger.objective import Objective
from tracking.ledger.records import (
    NO_SEED,
    UNSEEDED,
    AnyInstance,
    StudyConfiguration,
    StudyInstance,
    pack,
    unpack,
)
from tracking.workspace import Workspace

BASELINES = "baselines"  # the study, and so the experiment, of `srptw baseline`
IMPORT = "import"  # the kind of a study whose runs were made elsewhere
IMPOSSIBLE = "Better than a proved best-known value"  # how the error of such a run begins

# Each run as a study sees it. The best-known values are the study's, and may be corrected at any time. So a
# total that beats a proved one is stored as it is, and only here becomes a failure. `configuration` is
# the study's, and `ran_as` the run's own; they differ where the budget or the parameters go by the instance.
# Likewise, the time to a proof of infeasibility counts only until the same algorithm solves that instance.
_IS_IMPOSSIBLE = "r.total < least OR r.total > most"
_IS_REFUTED = """r.termination = 'infeasible' AND r.metrics LIKE '%"cut_off": 0%' AND EXISTS (
    SELECT 1 FROM runs o INDEXED BY solved_runs CROSS JOIN configurations ON key = o.configuration
    WHERE o.digest = r.digest AND o.termination = 'normal'
    AND algorithm = (SELECT algorithm FROM configurations WHERE key = r.configuration)
    AND EXISTS (SELECT 1 FROM study_runs WHERE study = s.study AND run = o.id AND current))"""
# An imported run may have no seed and no date.
_RESULTS = f"""CREATE TEMP VIEW results AS SELECT
    s.id AS serial, s.study, s.run, s.instance, s.stage, s.current, i.position, i.base,
    i.settings, i.class, r.digest, r.evaluations, r.seconds, r.bound, r.note,
    r.run_key, r.host, r.provenance, r.used_seed, r.configuration AS ran_as,
    CASE WHEN r.seed > {NO_SEED} THEN r.seed ELSE {UNSEEDED} END AS seed, nullif(r.finished, 0) AS finished,
    r.cpu_seconds, r.memory_mib, r.meter, coalesce(r.origin, r.run_key) AS origin, r.total AS stored_total,
    CASE s.stands_for WHEN '' THEN r.configuration ELSE s.stands_for END AS configuration,
    coalesce({_IS_IMPOSSIBLE}, 0) AS is_impossible,
    CASE WHEN {_IS_REFUTED} THEN 1 ELSE 0 END AS is_refuted,
    CASE WHEN {_IS_IMPOSSIBLE} THEN 'crash' ELSE r.termination END AS termination,
    CASE WHEN {_IS_IMPOSSIBLE} OR {_IS_REFUTED} THEN NULL ELSE r.total END AS total,
    CASE WHEN {_IS_IMPOSSIBLE} THEN NULL ELSE r.metrics END AS metrics,
    CASE WHEN {_IS_IMPOSSIBLE}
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
        kind: `sweep`, `tuning`, `import` or `baselines`.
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
    def noun(self) -> str:
        """Its kind, with an article."""
        return f"{'an' if self.kind == IMPORT else 'a'} {self.kind}"

    @property
    def content(self) -> dict[str, Any]:
        """The keys of its definition. There are none if that cannot be read."""
        with suppress(tomllib.TOMLDecodeError):
            return tomllib.loads(self.definition)
        return {}


class Ledger(Database):
    """A workspace's studies. Queries about a study's runs go through its view `results`."""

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
                        f"name: {name!r} is {earlier.noun} in this workspace; choose another name"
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
                    f"INSERT OR REPLACE INTO study_instances VALUES (?, ?, ?, ?, ?, ?, 1{', ?' * 7})",
                    *(study.id, instance.name, instance.digest, listed.base or instance.name),
                    *(json.dumps(listed.values), position),
                    *((known.total, known.origin, known.margin) if known else (None, None, None)),
                    *((limit, None) if study.objective.goal == "min" else (None, limit)),
                    *(json.dumps(listed.features), listed.class_name),
                )

    def record_configurations(
        self, study: Study, configurations: Iterable[StudyConfiguration], first: int = 0
    ) -> None:
        """List configurations in a study, from the position `first`."""
        with self.transaction():
            for position, listed in enumerate(configurations, first):
                self.keep_configuration(listed.configuration)
                algorithm = listed.configuration.algorithm
                self.rows(
                    f"INSERT OR REPLACE INTO study_configurations VALUES ({'?, ' * 8}1{', ?' * 5})",
                    *(study.id, listed.configuration.key, listed.label, listed.family),
                    *(*(listed.trial or (None, None, None)), position, study.objective.checked),
                    *(not algorithm.ignores_seed, not algorithm.seeded, listed.tuning, listed.untuned),
                )

    def keep_configuration(self, configuration: Configuration) -> None:
        """Store a configuration, unless it is there."""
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

    def features(self, study: Study) -> dict[str, dict[str, Value]]:
        """Return the features of a study's instances, by digest."""
        sql = "SELECT digest, features FROM study_instances WHERE study = ? ORDER BY current"
        return {digest: json.loads(features) for digest, features in self.rows(sql, study.id)}


def _study(row: Row) -> Study:
    parsed = {"objective": Objective.from_json(row["objective"]), "reports": json.loads(row["reports"])}
    return Study(**dict(row) | parsed)
