"""Records runs in the ledger, and counts them toward the studies that ask for them."""

import json
import time
from collections.abc import Iterable
from typing import Any, NamedTuple

from srptw.algorithm import Configuration
from srptw.errors import WrongResultError
from tracking.ledger.database import Row
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import AnyInstance, Outcome, Run, Termination, run_key


def finished_runs(ledger: Ledger, instance: AnyInstance, configuration: Configuration) -> dict[int, Row]:
    """Return the `id` of each recorded run and whether it `has_crashed`, by seed."""
    sql = """SELECT seed, id, termination = 'crash' AS has_crashed FROM runs
        WHERE digest = ? AND configuration = ?"""
    return {row["seed"]: row for row in ledger.rows(sql, instance.digest, configuration.key)}


def stored_run(ledger: Ledger, study: Study, run: Run) -> Row | None:
    """Return a recorded run's `id` and `termination`, and whether it `counts` toward a study."""
    sql = """SELECT id, termination,
        EXISTS (SELECT 1 FROM study_runs WHERE study = ? AND run = runs.id AND current
            AND (stands_for = ? OR stage = 'train')) AS counts
        FROM runs WHERE digest = ? AND configuration = ? AND seed = ?"""
    return next(iter(ledger.rows(sql, study.id, run.configuration.stands_for, *run.identity)), None)


def outcome_in(ledger: Ledger, study: Study, run: Run) -> Outcome:
    """Return the outcome of a run as a study sees it, without its solution.

    Raises:
        WrongResultError: It beats a value that the study gives as proved.
    """
    sql = """SELECT is_impossible, termination, metrics, stored_total AS total, evaluations, seconds, bound,
        trace, error, host, cpu_seconds, memory_mib FROM results JOIN details USING (run)
        WHERE study = ? AND current
        AND run = (SELECT id FROM runs WHERE digest = ? AND configuration = ? AND seed = ?)"""
    fields = dict(ledger.rows(sql, study.id, *run.identity)[0])
    if fields.pop("is_impossible"):
        raise WrongResultError(f"{run.instance.name or 'the instance'}: {fields['error']}")
    return _outcome(fields)


class StoredOutcome(NamedTuple):
    """A run's id in the ledger, and all that became of it."""

    id: int
    outcome: Outcome


def stored_outcome(ledger: Ledger, run: Run) -> StoredOutcome | None:
    """Return a run's outcome as it was recorded, if it was."""
    sql = """SELECT id, termination, metrics, total, evaluations, seconds, bound, solution, trace, error,
        host, note, used_seed, cpu_seconds, memory_mib, meter, output
        FROM runs JOIN details d ON d.run = id LEFT JOIN outputs o ON o.run = id
        WHERE digest = ? AND configuration = ? AND seed = ?"""
    for fields in map(dict, ledger.rows(sql, *run.identity)):
        return StoredOutcome(fields.pop("id"), _outcome(fields))
    return None


def _outcome(fields: dict[str, Any]) -> Outcome:
    metrics, termination = json.loads(fields.pop("metrics") or "{}"), Termination(fields.pop("termination"))
    return Outcome(**fields, metrics=metrics, termination=termination)


def enrol(ledger: Ledger, study: Study, runs: Iterable[tuple[int, Run, str]]) -> None:
    """Count recorded runs, each given between its id and its stage, toward a study."""
    ledger.each(
        """INSERT INTO study_runs (study, run, instance, stands_for, stage, current)
        VALUES (?1, ?2, ?3, ?4, ?5, 1)
        ON CONFLICT (study, run, instance, stands_for) DO UPDATE SET current = 1, stage = ?5""",
        ((study.id, id, run.instance.name, run.configuration.stands_for, stage) for id, run, stage in runs),
    )


def record_runs(ledger: Ledger, study: Study, results: Iterable[tuple[Run, Outcome, str]]) -> None:
    """Store outcomes for a study, each with its stage. One may replace a failure, but never a result."""
    with ledger.transaction():
        stored = [(_store(ledger, run, ended, study.provenance), run, stage) for run, ended, stage in results]
        enrol(ledger, study, stored)


def record_reading(ledger: Ledger, study: Study, result: tuple[Run, Outcome, str], source: int) -> None:
    """Store an outcome that was read from the run with the id `source`, whose time and place it keeps."""
    with ledger.transaction():
        record_runs(ledger, study, [result])
        sql = """UPDATE runs SET (host, provenance, finished, origin) =
            (SELECT host, provenance, finished, coalesce(origin, run_key) FROM runs WHERE id = ?)
            WHERE digest = ? AND configuration = ? AND seed = ?"""
        ledger.rows(sql, source, *result[0].identity)


def _store(ledger: Ledger, run: Run, outcome: Outcome, provenance: int) -> int:
    sql = "SELECT id, termination FROM runs WHERE digest = ? AND configuration = ? AND seed = ?"
    id, termination = next(iter(ledger.rows(sql, *run.identity)), (None, None))
    if id is not None and termination != Termination.CRASH:  # another study was quicker
        return int(id)
    if run.configuration.stands_for:
        ledger.keep_configuration(run.configuration)
    metrics = None if outcome.has_crashed else json.dumps(outcome.metrics or {})
    id = ledger.insert(
        f"INSERT OR REPLACE INTO runs VALUES (?{', ?' * 20})",
        *(id, *run.identity, outcome.error, outcome.total, metrics, outcome.evaluations, outcome.seconds),
        *(outcome.bound, outcome.note, outcome.host, provenance, time.time(), run_key(*run.identity)),
        *(outcome.used_seed, outcome.termination, outcome.cpu_seconds, outcome.memory_mib, outcome.meter),
        None,
    )
    ledger.rows("INSERT OR REPLACE INTO details VALUES (?, ?, ?)", id, outcome.solution, outcome.trace)
    if outcome.output or termination:
        keep_output(ledger, id, outcome.output)
    return id


def keep_output(ledger: Ledger, run: int, output: bytes | None) -> None:
    """Store the packed output of a run, or that it has none, in place of an earlier attempt's."""
    if output:
        ledger.rows("INSERT OR REPLACE INTO outputs VALUES (?, ?)", run, output)
    else:
        ledger.rows("DELETE FROM outputs WHERE run = ?", run)


def run_output(ledger: Ledger, run: int) -> bytes | None:
    """Return the packed output of a run, if it has any."""
    return ledger.value("SELECT output FROM outputs WHERE run = ?", run) or None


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
    """Return why the earliest of a study's runs that have no total has none."""
    sql = """SELECT coalesce(error, 'It has ended as ' || termination || '.') FROM results
        WHERE study = ? AND current AND total IS NULL ORDER BY serial LIMIT 1"""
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
