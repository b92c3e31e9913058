"""Records runs in the ledger, and counts them toward the studies that ask for them."""

import json
import time
from collections.abc import Iterable

from srptw.algorithm import Configuration
from tracking.ledger.database import Row
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import AnyInstance, Outcome, Run, run_key


def finished_runs(ledger: Ledger, instance: AnyInstance, configuration: Configuration) -> dict[int, Row]:
    """Return the `id`, `total` and `termination` of each recorded run, by seed. A failed one has no total."""
    sql = "SELECT seed, id, total, termination FROM runs WHERE digest = ? AND configuration = ?"
    return {row["seed"]: row for row in ledger.rows(sql, instance.digest, configuration.key)}


def result(ledger: Ledger, study: Study, run: Run) -> Row:
    """Return the `total`, `seconds` and `error` of a run that counts toward a study."""
    sql = """SELECT total, seconds, error FROM results WHERE study = ? AND instance = ?
        AND run = (SELECT id FROM runs WHERE digest = ? AND configuration = ? AND seed = ?)"""
    return ledger.rows(sql, study.id, run.instance.name, *run.identity)[0]


def enrol(ledger: Ledger, study: Study, runs: Iterable[tuple[int, Run]], stage: str = "") -> None:
    """Count recorded runs, each given with its id, toward a study."""
    ledger.each(
        """INSERT INTO study_runs (study, run, instance, stands_for, stage, current)
        VALUES (?1, ?2, ?3, ?4, ?5, 1)
        ON CONFLICT (study, run, instance, stands_for) DO UPDATE SET current = 1, stage = ?5""",
        ((study.id, id, run.instance.name, run.configuration.stands_for, stage) for id, run in runs),
    )


def record_runs(
    ledger: Ledger, study: Study, results: Iterable[tuple[Run, Outcome]], stage: str = ""
) -> None:
    """Store outcomes for a study. One may replace a failure, but never a result."""
    with ledger.transaction():
        ids = [(_store(ledger, run, outcome, study.provenance), run) for run, outcome in results]
        enrol(ledger, study, ids, stage)


def _store(ledger: Ledger, run: Run, outcome: Outcome, provenance: int) -> int:
    sql = "SELECT id, error FROM runs WHERE digest = ? AND configuration = ? AND seed = ?"
    id, error = next(iter(ledger.rows(sql, *run.identity)), (None, None))
    if id is not None and error is None:  # another study was quicker
        return int(id)
    if run.configuration.stands_for:
        ledger.keep_configuration(run.configuration)
    metrics = None if outcome.total is None else json.dumps(outcome.metrics or {})
    id = ledger.insert(
        f"INSERT OR REPLACE INTO runs VALUES (?{', ?' * 16})",
        *(id, *run.identity, outcome.error, outcome.total, metrics, outcome.evaluations, outcome.seconds),
        *(outcome.bound, outcome.note, outcome.host, provenance, time.time(), run_key(*run.identity)),
        *(outcome.used_seed, outcome.termination),
    )
    ledger.rows("INSERT OR REPLACE INTO details VALUES (?, ?, ?)", id, outcome.solution, outcome.trace)
    return id


def counts(ledger: Ledger, study: Study, run: int) -> bool:
    """Tell whether the run with this id counts toward a study."""
    sql = "SELECT 1 FROM study_runs WHERE study = ? AND run = ? AND current"
    return bool(ledger.value(sql, study.id, run))


def has_totals(ledger: Ledger, name: str, *, superseded: bool = True) -> bool:
    """Tell whether any run of the study of that name has given a total."""
    sql = """SELECT 1 FROM results WHERE study = (SELECT id FROM studies WHERE name = ?)
        AND current >= ? AND total IS NOT NULL LIMIT 1"""
    return bool(ledger.value(sql, name, not superseded))


def failure_count(ledger: Ledger, study: Study) -> int:
    """Return how many of a study's runs have crashed."""
    sql = """SELECT count(*) FROM results WHERE study = ?1 AND current AND termination = 'crash' AND run IN (
        SELECT id FROM runs WHERE error IS NOT NULL UNION ALL
        SELECT id FROM study_instances CROSS JOIN runs USING (digest)
        WHERE study = ?1 AND coalesce(least, most) IS NOT NULL AND (total < least OR total > most))"""
    return int(ledger.value(sql, study.id))


def first_error(ledger: Ledger, study: Study) -> str:
    """Return the error of a study's earliest failed run."""
    sql = """SELECT error FROM results WHERE study = ? AND current AND error IS NOT NULL
        ORDER BY serial LIMIT 1"""
    return str(ledger.value(sql, study.id))


def impossible_runs(ledger: Ledger, study: Study) -> list[Row]:
    """Return each instance on which runs beat a proved value, with one such error and their number."""
    sql = """SELECT instance, min(error), count(*) FROM results
        WHERE study = ? AND current AND is_impossible GROUP BY instance"""
    return ledger.rows(sql, study.id)


def run_notes(ledger: Ledger, study: Study, most: int) -> list[Row]:
    """Return the commonest notes of a study's runs, each with one instance and the number of runs."""
    sql = """SELECT note, min(instance), count(*) FROM results
        WHERE study = ? AND current AND note IS NOT NULL GROUP BY note ORDER BY 3 DESC LIMIT ?"""
    return ledger.rows(sql, study.id, most)


def run_details(ledger: Ledger, run: int) -> Row:
    """Return a run's packed `solution` and `trace`. Either may be None."""
    return ledger.rows("SELECT solution, trace FROM details WHERE run = ?", run)[0]
