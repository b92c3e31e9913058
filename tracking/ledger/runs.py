"""Records runs in the ledger, and counts them toward the studies that ask for them."""

import json
import time
from collections.abc import Iterable

from srptw.algorithm import Configuration
from srptw.errors import WrongResultError
from tracking.ledger.database import Row
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import AnyInstance, Outcome, Run, Termination, run_key


def finished_runs(ledger: Ledger, instance: AnyInstance, configuration: Configuration) -> dict[int, Row]:
    """Return the `id` and `total` of each recorded run, by seed. A failed one has no total."""
    sql = "SELECT seed, id, total FROM runs WHERE digest = ? AND configuration = ?"
    return {row["seed"]: row for row in ledger.rows(sql, instance.digest, configuration.key)}


def stored_run(ledger: Ledger, study: Study, run: Run) -> Row | None:
    """Return a recorded run's `id` and `termination`, and whether it `counts` toward a study."""
    sql = """SELECT id, termination,
        EXISTS (SELECT 1 FROM study_runs WHERE study = ? AND run = runs.id AND current) AS counts
        FROM runs WHERE digest = ? AND configuration = ? AND seed = ?"""
    return next(iter(ledger.rows(sql, study.id, *run.identity)), None)


def outcome_in(ledger: Ledger, study: Study, run: Run) -> Outcome:
    """Return the outcome of a run as a study sees it, without its solution.

    Raises:
        WrongResultError: It beats a value that the study gives as proved.
    """
    sql = """SELECT is_impossible, termination, metrics, total, evaluations, seconds, bound, trace, error,
        host FROM results JOIN details USING (run) WHERE study = ? AND current
        AND run = (SELECT id FROM runs WHERE digest = ? AND configuration = ? AND seed = ?)"""
    fields = dict(ledger.rows(sql, study.id, *run.identity)[0])
    if fields.pop("is_impossible"):
        raise WrongResultError(f"{run.instance.name or 'the instance'}: {fields['error']}")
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
