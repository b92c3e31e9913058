"""Copies runs and studies from one ledger to another. Whatever is there already is left as it is."""

import json
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cache
from itertools import chain
from sqlite3 import Row
from typing import Any, NamedTuple

from tracking.ledger.baselines import SUPERSEDED, references
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.objective import Objective
from tracking.ledger.records import Termination, differences
from tracking.ledger.runs import keep_output, run_details, run_output
from tracking.ledger.versions import store_version, versions

PAGE = 2000
DISPUTED = "has another total in a merged workspace; `srptw show RUN` gives both"  # the note of such a run


class Conflict(NamedTuple):
    """A run with one key and two results, by the total that the workspace keeps using and the other's.

    The two are equal if only the parts of the cost differ. One is None if that run has ended as infeasible.
    """

    run: str
    instance: str
    algorithm: str
    seed: int
    ours: float | None
    theirs: float | None


@dataclass
class Tally:
    """How many runs were `new` and how many `known`, and which of the known ones have two results.

    `metrics` counts, by name, the further numbers that differ where the results agree.
    """

    new: int = 0
    known: int = 0
    conflicts: list[Conflict] = field(default_factory=list)
    metrics: Counter[str] = field(default_factory=Counter)


class Copier:
    """Writes to `ledger` what it lacks of `other`.

    With `current_only`, what is superseded stays behind, but for the runs that are best-seen baselines.
    So do the outputs of programs.
    """

    def __init__(self, ledger: Ledger, other: Ledger, *, current_only: bool = False) -> None:
        self.ledger, self.other, self.tally = ledger, other, Tally()
        self._least_current = int(current_only)
        self._ids: dict[int, int] = {}  # our id of each of its runs
        self._provenance = cache(self._copy_provenance)
        self.instance = cache(lambda digest: self._rows("instances", "digest", digest))
        self._revision = cache(lambda revision: self._rows("revisions", "revision", revision))
        self._configuration = cache(self._copy_configuration)

    def _put(self, table: str, row: Row | Mapping[str, Any], verb: str = "IGNORE", **changed: object) -> int:
        """Insert a row with some of its values changed, and return its id."""
        values = dict(row) | changed
        sql = f"INSERT OR {verb} INTO {table} ({', '.join(values)}) VALUES ({', '.join('?' * len(values))})"
        return self.ledger.insert(sql, *values.values())

    def _rows(self, table: str, column: str, value: object) -> None:
        """Copy the rows of a table that have this value in a column."""
        for row in self.other.rows(f"SELECT * FROM {table} WHERE {column} = ?", value):
            self._put(table, row)

    def _copy_configuration(self, key: str) -> None:
        self._rows("configurations", "key", key)
        [(params, revision)] = self.other.rows(
            "SELECT params, revision FROM configurations WHERE key = ?", key
        )
        self._revision(revision)
        self.ledger.complete_configuration(key, json.loads(params))

    def _copy_provenance(self, id: int) -> int:
        facts = self.other.value("SELECT facts FROM provenances WHERE id = ?", id)
        self._put("provenances", {"facts": facts})
        return int(self.ledger.value("SELECT id FROM provenances WHERE facts = ?", facts))

    def baselines(self) -> None:
        """Copy the baselines of the instances that are here."""
        for (digest,) in self.ledger.rows("SELECT digest FROM instances"):
            self._rows("baselines", "digest", digest)

    def plain_keys(self) -> None:
        """Copy what the keys from earlier ledger versions stand for."""
        for row in self.other.rows("SELECT * FROM plain_revisions"):
            self._put("plain_revisions", row)

    def new_study(self, theirs: Study, name: str) -> Study:
        """Add a study of the other ledger under a name, as yet without its content."""
        [row] = self.other.rows("SELECT * FROM studies WHERE id = ?", theirs.id)
        self._put(
            "studies", row, id=None, name=name, reports="{}", provenance=self._provenance(theirs.provenance)
        )
        return self.ledger.study(name)

    def content(
        self, theirs: Study, ours: Study, *, overrule: bool = False, with_versions: bool = True
    ) -> None:
        """Add a study's instances, configurations, runs and versions to one of ours.

        With `overrule`, it also decides the order, the labels and what is superseded, and a tuning's state.
        """
        if with_versions:
            self._versions(theirs, ours)
        if theirs.kind == "tuning":  # one of the two has all runs, and may count them toward other trials
            if not overrule:
                for row in chain.from_iterable(self._memberships(theirs, "")):
                    self._run(row["run"], theirs.objective)
                return
            for table in ("study_runs", "study_configurations"):
                self.ledger.rows(f"DELETE FROM {table} WHERE study = ?", ours.id)
        verb = "REPLACE" if overrule else "IGNORE"
        baselines = references(self.other, theirs).values() if self._least_current else ()
        seen = ", ".join(str(baseline.run) for baseline in baselines if baseline.origin == SUPERSEDED)
        for table, column, copy in (
            ("study_instances", "digest", self.instance),
            ("study_configurations", "configuration", self._configuration),
        ):
            first = self.ledger.value(f"SELECT max(position) + 1 FROM {table} WHERE study = ?", ours.id) or 0
            sql = f"""SELECT * FROM {table} WHERE study = ?1 AND (current >= ?2
                OR {column} IN (SELECT {column} FROM results WHERE study = ?1 AND run IN ({seen})))"""
            for row in self.other.rows(sql, theirs.id, self._least_current):
                copy(row[column])
                self._put(table, row, verb, study=ours.id, position=row["position"] + first * (not overrule))
        for page in self._memberships(theirs, seen):
            members = [(ours.id, self._run(row["run"], theirs.objective), *tuple(row)[3:]) for row in page]
            sql = """INSERT INTO study_runs (study, run, instance, stands_for, stage, current)
                VALUES (?1, ?2, ?3, ?4, ?5, ?6) ON CONFLICT (study, run, instance, stands_for) DO """
            self.ledger.each(
                sql + ("UPDATE SET stage = ?5, current = ?6" if overrule else "NOTHING"), members
            )
        for table in ("designs", "tunings", "asks") if overrule else ():
            self.ledger.rows(f"DELETE FROM {table} WHERE study = ?", ours.id)
            for row in self.other.rows(f"SELECT * FROM {table} WHERE study = ?", theirs.id):
                self._put(table, row, study=ours.id)

    def _memberships(self, theirs: Study, seen: str) -> Iterator[Sequence[Row]]:
        sql = f"""SELECT id, study, run, instance, stands_for, stage, current FROM study_runs
            WHERE study = ? AND (current >= ? OR run IN ({seen})) AND id > ? ORDER BY id LIMIT {PAGE}"""
        after = 0
        while page := self.other.rows(sql, theirs.id, self._least_current, after):
            yield page
            after = page[-1]["id"]

    def _versions(self, theirs: Study, ours: Study) -> None:
        known = {
            stamp for (stamp,) in self.ledger.rows("SELECT stamp FROM versions WHERE study = ?", ours.id)
        }
        for stored in versions(self.other, theirs):
            if stored.stamp not in known:
                for file in stored.version.files:
                    self._rows("files", "sha256", file.sha256)
                here = stored.version.seen_from(self.ledger.workspace.folder)
                store_version(self.ledger, ours, stored._replace(version=here))

    def _run(self, id: int, objective: Objective) -> int:
        """Take in a run, unless that has been done, and return its id here."""
        if id not in self._ids:
            [theirs] = self.other.rows("SELECT * FROM runs WHERE id = ?", id)
            ours = next(
                iter(self.ledger.rows("SELECT * FROM runs WHERE run_key = ?", theirs["run_key"])), None
            )
            if ours is None or _worth(theirs) > _worth(ours):
                self._ids[id] = self._store(theirs, ours["id"] if ours else None)
                self.tally.new += 1
            else:
                self._ids[id] = ours["id"]
                self.tally.known += 1
                self._complete(ours, theirs)
            self._repeats(theirs, objective)
        return self._ids[id]

    def _complete(self, ours: Row, theirs: Row) -> None:
        """Take the output that our copy of a computation lacks, and note if theirs denies our solution."""
        is_same = all(ours[field] == theirs[field] for field in ("host", "finished"))
        if is_same and not (self._least_current or run_output(self.ledger, ours["id"])):
            keep_output(self.ledger, ours["id"], run_output(self.other, theirs["id"]))
        if ours["total"] is not None and theirs["total"] is None and _has_answer(theirs):
            self._dispute(ours["id"], ours["total"], None)

    def _store(self, theirs: Row, id: int | None) -> int:
        self.instance(theirs["digest"])
        self._configuration(theirs["configuration"])
        id = self._put("runs", theirs, "REPLACE", id=id, provenance=self._provenance(theirs["provenance"]))
        self._put("details", run_details(self.other, theirs["id"]), "REPLACE", run=id)
        keep_output(self.ledger, id, None if self._least_current else run_output(self.other, theirs["id"]))
        return id

    def _repeats(self, theirs: Row, objective: Objective) -> None:
        """Record each computation of a run beside our own. A failure is none, as it has no result."""
        id, fields = self._ids[theirs["id"]], "host, finished, provenance, total, metrics, solution"
        computations = self.other.rows(
            f"""SELECT {fields} FROM runs JOIN details ON run = id WHERE id = ?1 AND total IS NOT NULL
            UNION ALL SELECT {fields} FROM repeats WHERE run = ?1""",
            theirs["id"],
        )
        [ours] = self.ledger.rows("SELECT host, finished, total, metrics FROM runs WHERE id = ?", id)
        for each in computations:
            other = differences(*({**json.loads(r["metrics"]), "total": r["total"]} for r in (each, ours)))
            if same := not set(other) & set(objective.columns):
                self.tally.metrics.update(other)
            if other or (each["host"], each["finished"]) != (ours["host"], ours["finished"]):
                solution = None if same else each["solution"]
                self._put(
                    "repeats",
                    each,
                    run=id,
                    provenance=self._provenance(each["provenance"]),
                    solution=solution,
                )
            if not same:
                self._dispute(id, ours["total"], each["total"])

    def _dispute(self, id: int, ours: float | None, theirs: float | None) -> None:
        [(key, instance, algorithm, seed, note)] = self.ledger.rows(
            """SELECT run_key, name, algorithm, seed, coalesce(note, '') FROM runs
            JOIN instances USING (digest) JOIN configurations ON key = configuration WHERE id = ?""",
            id,
        )
        self.tally.conflicts.append(Conflict(key, instance, algorithm, seed, ours, theirs))
        if DISPUTED not in note:
            note = f"{note}; {DISPUTED}" if note else DISPUTED
            self.ledger.rows("UPDATE runs SET note = ? WHERE id = ?", note, id)


def _worth(run: Row) -> tuple[bool, bool]:
    """Order two computations of a run: one with an answer comes last, and one that has crashed first."""
    return _has_answer(run), run["termination"] != Termination.CRASH


def _has_answer(run: Row) -> bool:
    return run["total"] is not None or run["termination"] == Termination.INFEASIBLE
