"""The record of runs, and of the studies that asked for them."""

import json
import time
from collections.abc import Iterable, Mapping, Sequence
from sqlite3 import Row
from typing import Any, NamedTuple

from srptw.algorithm import Configuration
from srptw.errors import InputError, unknown
from srptw.formats.native import instance_text, parse_instance
from srptw.instance import Instance
from tracking.ledger.database import Database
from tracking.ledger.records import Outcome, Run, StudyConfiguration, StudyInstance, cost_values, pack, unpack

BASELINES = "baselines"  # the study, and so the experiment, of `srptw baseline`

_KEY = "digest = ? AND configuration = ? AND seed = ?"
_RESULT = (
    "error, total, travel, early, late, overtime, shortfall, shared, evaluations, seconds, bound, note, "
    "host, provenance, finished"
)


class Study(NamedTuple):
    id: int
    name: str
    kind: str
    definition: str
    command: str
    planned: int
    notes: dict[str, Any]
    provenance: int
    created: float
    updated: float


class Ledger(Database):
    def studies(self) -> list[Study]:
        rows = self.rows("SELECT * FROM studies ORDER BY created")
        return [Study(**dict(row) | {"notes": json.loads(row["notes"])}) for row in rows]

    def study(self, name: str) -> Study:
        studies = {study.name: study for study in self.studies()}
        if name not in studies:
            raise InputError(f"{self.workspace.folder}: {unknown('study', name, studies)}")
        return studies[name]

    def notes(self, name: str) -> dict[str, Any]:
        """Those of the named study; none if it has not run."""
        return next((study.notes for study in self.studies() if study.name == name), {})

    def open_study(
        self, name: str, kind: str, definition: str, command: str, planned: int, facts: Mapping[str, str]
    ) -> Study:
        """Records a new study, or today's definition of a known one."""
        with self.transaction():
            if (earlier := self.value("SELECT kind FROM studies WHERE name = ?", name)) not in (None, kind):
                raise InputError(f"name: {name!r} is a {earlier} in this workspace; choose another name")
            text = json.dumps(facts, sort_keys=True)
            self.rows("INSERT OR IGNORE INTO provenances (facts) VALUES (?)", text)
            self.rows(
                """INSERT INTO studies
                (name, kind, definition, command, planned, provenance, created, updated)
                VALUES (?1, ?2, ?3, ?4, ?5, (SELECT id FROM provenances WHERE facts = ?6), ?7, ?7)
                ON CONFLICT (name) DO UPDATE SET (definition, command, planned, provenance, updated) =
                (?3, ?4, ?5, excluded.provenance, ?7)""",
                *(name, kind, definition, command, planned, text, time.time()),
            )
            return self.study(name)

    def note(self, study: Study, **notes: object) -> None:
        """Keeps facts about a study that its runs do not tell."""
        with self.transaction():
            merged = self.study(study.name).notes | notes
            self.rows("UPDATE studies SET notes = ? WHERE id = ?", json.dumps(merged), study.id)

    def facts(self, provenance: int) -> dict[str, str]:
        return dict(json.loads(self.value("SELECT facts FROM provenances WHERE id = ?", provenance)))

    def instance(self, digest: str) -> Instance:
        return parse_instance(unpack(self.value("SELECT content FROM instances WHERE digest = ?", digest)))

    def keep_instance(self, instance: Instance) -> None:
        if not self.value("SELECT 1 FROM instances WHERE digest = ?", instance.digest):
            content = pack(instance_text(instance))
            self.rows(
                "INSERT OR IGNORE INTO instances VALUES (?, ?, ?)", instance.digest, instance.name, content
            )

    def retire(self, study: Study) -> None:
        """Marks all that a study holds as superseded, until it is listed again."""
        for table in ("study_instances", "study_configurations", "members"):
            self.rows(f"UPDATE {table} SET current = 0 WHERE study = ?", study.id)

    def record_instances(self, study: Study, variants: Sequence[StudyInstance]) -> None:
        with self.transaction():
            for position, variant in enumerate(variants):
                instance = variant.instance
                self.keep_instance(instance)
                self.rows(
                    "INSERT OR REPLACE INTO study_instances VALUES (?, ?, ?, ?, ?, ?, 1)",
                    *(study.id, instance.name, instance.digest, variant.base or instance.name),
                    *(json.dumps(variant.settings), position),
                )

    def record_configurations(
        self, study: Study, entrants: Iterable[StudyConfiguration], first: int = 0
    ) -> None:
        with self.transaction():
            for position, entrant in enumerate(entrants, first):
                configuration, algorithm = entrant.configuration, entrant.configuration.algorithm
                self.rows(
                    "INSERT OR IGNORE INTO configurations VALUES (?, ?, ?, ?, ?)",
                    *(
                        configuration.key,
                        algorithm.name,
                        algorithm.revision,
                        json.dumps(configuration.params),
                    ),
                    configuration.budget.model_dump_json(exclude_none=True),
                )
                self.rows(
                    "INSERT OR REPLACE INTO study_configurations VALUES (?, ?, ?, ?, ?, ?, 1)",
                    *(study.id, configuration.key, entrant.label, entrant.family),
                    *(json.dumps(entrant.notes), position),
                )

    def finished(self, instance: Instance, configuration: Configuration) -> dict[int, Row]:
        """The `id` and `total` of each recorded run, by seed. A failed one has no total."""
        sql = "SELECT seed, id, total FROM runs WHERE digest = ? AND configuration = ?"
        return {row["seed"]: row for row in self.rows(sql, instance.digest, configuration.key)}

    def enrol(self, study: Study, runs: Iterable[tuple[int, str]], stage: str = "") -> None:
        """Counts recorded runs, each given by its id and its instance's name, toward a study."""
        self.each(
            """INSERT INTO members (study, run, instance, stage, current) VALUES (?1, ?2, ?3, ?4, 1)
            ON CONFLICT (study, run, instance) DO UPDATE SET current = 1, stage = ?4""",
            ((study.id, run, name, stage) for run, name in runs),
        )

    def record(self, study: Study, results: Iterable[tuple[Run, Outcome]], stage: str = "") -> None:
        """Stores outcomes for a study. One may replace a failure, but never a result."""
        with self.transaction():
            members = []
            for run, outcome in results:
                key = run.instance.digest, run.configuration.key, run.seed
                row = self.rows(f"SELECT id, error FROM runs WHERE {_KEY}", *key)
                result = (
                    *(outcome.error, *cost_values(outcome.cost), outcome.evaluations, outcome.seconds),
                    *(outcome.bound, outcome.note, outcome.host, study.provenance, time.time()),
                )
                if not row or row[0]["error"] is not None:  # else another study was quicker
                    sql = f"INSERT OR REPLACE INTO runs (id, digest, configuration, seed, {_RESULT})"
                    id = self.insert(
                        f"{sql} VALUES (?{', ?' * 18})", row[0]["id"] if row else None, *key, *result
                    )
                    self.rows(
                        "INSERT OR REPLACE INTO details VALUES (?, ?, ?)", id, outcome.plan, outcome.trace
                    )
                else:
                    id = row[0]["id"]
                members.append((id, run.instance.name))
            self.enrol(study, members, stage)

    def counts(self, study: Study, run: int) -> bool:
        return bool(self.value("SELECT 1 FROM members WHERE study = ? AND run = ?", study.id, run))

    def failures(self, study: Study) -> int:
        sql = "SELECT count(error) FROM members JOIN runs ON runs.id = run WHERE study = ? AND current"
        return int(self.value(sql, study.id))

    def run_notes(self, study: Study, most: int) -> list[Row]:
        """Return the commonest notes of a study's runs, each with one instance and the number of runs."""
        sql = """SELECT note, min(instance), count(*) FROM members JOIN runs ON runs.id = run
            WHERE study = ? AND current AND note IS NOT NULL GROUP BY note ORDER BY 3 DESC LIMIT ?"""
        return self.rows(sql, study.id, most)

    def details(self, run: int) -> Row:
        """A run's packed `plan` and `trace`."""
        return self.rows("SELECT plan, trace FROM details WHERE run = ?", run)[0]
