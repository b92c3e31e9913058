"""The questions that commands ask of single runs, instances and studies, without frames."""

import json
from collections.abc import Sequence

from tracking.ledger.database import Row
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import AFTER_TRAINING, TRAINING

# A run's own figures, even where a study holds them against a proved value.
_AS_COMPUTED = """SELECT s.study, s.instance, s.digest, s.seed, s.run, s.run_key, s.ran_as, label, algorithm,
    revision, params, budget, r.total, r.metrics, r.termination
    FROM results s CROSS JOIN runs r ON r.id = s.run
    CROSS JOIN configurations ON key = ran_as
    CROSS JOIN study_configurations c ON (c.study, c.configuration) = (s.study, s.configuration)"""


def runs_beginning(ledger: Ledger, start: str, most: int) -> list[Row]:
    """Return the `id` and `run_key` of some runs whose keys begin with these hexadecimal digits."""
    sql = "SELECT id, run_key FROM runs WHERE run_key BETWEEN ? AND ? LIMIT ?"
    return ledger.rows(sql, start, f"{start}g", most)


def appearances(ledger: Ledger, run: int) -> list[Row]:
    """Return a run as each study has it, with that study's `name`. Those that still ask for it come first."""
    sql = """SELECT r.*, name, label, algorithm, revision, params, budget FROM studies
        CROSS JOIN results r ON r.study = studies.id CROSS JOIN configurations ON key = ran_as
        CROSS JOIN study_configurations c ON (c.study, c.configuration) = (r.study, r.configuration)
        WHERE run = ? ORDER BY r.current DESC, created"""
    return ledger.rows(sql, run)


def repeats(ledger: Ledger, run: int) -> list[Row]:
    """Return the computations of a run by other workspaces, the earliest first."""
    return ledger.rows("SELECT * FROM repeats WHERE run = ? ORDER BY finished", run)


def runs_of(ledger: Ledger, studies: Sequence[Study]) -> list[Row]:
    """Return the runs that these studies ask for now, each once and as it was computed."""
    sql = f"{_AS_COMPUTED} WHERE s.study = ? AND s.current"
    return list({row["run"]: row for study in studies for row in ledger.rows(sql, study.id)}.values())


def one_run(ledger: Ledger, run: int) -> list[Row]:
    """Return the run with this id as it was computed, under the first of its studies."""
    where = "s.study IN (SELECT id FROM studies) AND s.run = ?"
    return ledger.rows(f"{_AS_COMPUTED} WHERE {where} ORDER BY s.current DESC LIMIT 1", run)


def totals(ledger: Ledger) -> dict[str, float | None]:
    """Return the total of every run, by its key."""
    return dict(map(tuple, ledger.rows("SELECT run_key, total FROM runs")))


def least_run(ledger: Ledger, digest: str) -> Row | None:
    """Return the `id`, `algorithm` and `total` of an instance's run with the least total, in any study."""
    sql = """SELECT id, algorithm, total FROM runs JOIN configurations ON key = configuration
        WHERE digest = ? AND total IS NOT NULL ORDER BY total, key, seed LIMIT 1"""
    return next(iter(ledger.rows(sql, digest)), None)


def timings(ledger: Ledger, digest: str, algorithm: str, revision: str, most: int) -> list[Row]:
    """Return the `params`, `budget`, mean seconds and runs of the latest configurations on an instance."""
    sql = """SELECT params, budget, avg(seconds), count(*)
        FROM runs JOIN configurations ON key = configuration
        WHERE digest = ? AND algorithm = ? AND revision = ? AND seconds IS NOT NULL AND termination != 'crash'
        GROUP BY configuration ORDER BY max(id) DESC LIMIT ?"""
    return ledger.rows(sql, digest, algorithm, revision, most)


def set_ups(ledger: Ledger, algorithm: str, revision: str) -> list[dict[str, str]]:
    """Return the facts of each set-up that has computed runs of an algorithm."""
    sql = """SELECT facts FROM provenances WHERE id IN (SELECT provenance FROM runs
        WHERE configuration IN (SELECT key FROM configurations WHERE algorithm = ? AND revision = ?))"""
    return [json.loads(facts) for (facts,) in ledger.rows(sql, algorithm, revision)]


def run_counts(ledger: Ledger, study: Study) -> tuple[int, int]:
    """Return how many runs a study has, and how many of those count toward its `planned` ones."""
    sql = "SELECT count(*), total(stage IN ('', ?, ?)) FROM study_runs WHERE study = ? AND current"
    [(recorded, spent)] = ledger.rows(sql, *TRAINING, study.id)
    return recorded, int(spent)


def has_winner(ledger: Ledger, study: Study) -> bool:
    """Tell whether a study is a finished tuning."""
    return bool(ledger.value("SELECT findings IS NOT NULL FROM tunings WHERE study = ?", study.id))


def algorithms(ledger: Ledger, study: Study) -> list[Row]:
    """Return the name and the revision of each algorithm that a study has now."""
    sql = """SELECT DISTINCT algorithm, revision FROM study_configurations
        JOIN configurations ON key = configuration WHERE study = ? AND current"""
    return ledger.rows(sql, study.id)


def digests(ledger: Ledger, study: Study) -> list[str]:
    """Return the digests of the instances that a study has now."""
    sql = "SELECT digest FROM study_instances WHERE study = ? AND current"
    return [digest for (digest,) in ledger.rows(sql, study.id)]


def trials(ledger: Ledger, study: Study) -> list[Row]:
    """Return the `label`, `trial`, `state` and `relative_cost` of each of a tuning's candidates."""
    sql = """SELECT label, trial, state, relative_cost FROM study_configurations
        WHERE study = ? AND current AND trial IS NOT NULL ORDER BY position"""
    return ledger.rows(sql, study.id)


def tunings_used(ledger: Ledger, study: Study) -> list[str]:
    """Return the names of the tunings whose winners a sweep runs."""
    sql = """SELECT DISTINCT tuning FROM study_configurations
        WHERE study = ? AND current AND tuning IS NOT NULL ORDER BY position"""
    return [name for (name,) in ledger.rows(sql, study.id)]


def some_params(ledger: Ledger, study: Study, algorithm: str | None, most: int = 100) -> list[str]:
    """Return the parameters of a study's first configurations, of one algorithm or of any, as JSON."""
    sql = """SELECT params FROM study_configurations JOIN configurations ON key = configuration
        WHERE study = ? AND current AND algorithm = coalesce(?, algorithm) LIMIT ?"""
    return [params for (params,) in ledger.rows(sql, study.id, algorithm, most)]


def listed_configurations(ledger: Ledger, study: Study) -> list[Row]:
    """Return the `key`, `label` and `revision` of each that a study has listed, and if it is `current`."""
    sql = """SELECT key, label, revision, current FROM study_configurations
        JOIN configurations ON key = configuration WHERE study = ?"""
    return ledger.rows(sql, study.id)


def keyed_run(ledger: Ledger, study: Study, key: str) -> Row | None:
    """Return the `digest`, `total` and `termination` of the run with this key, if the study has it."""
    sql = """SELECT digest, total, termination FROM runs CROSS JOIN study_runs ON run = runs.id
        WHERE run_key = ? AND study = ?"""
    return next(iter(ledger.rows(sql, key, study.id)), None)


def searched_instances(ledger: Ledger, study: Study) -> dict[str, str]:
    """Return by name the digest of each instance on which a study has run, other than in a test."""
    sql = f"""SELECT name, digest FROM study_instances WHERE study = ?1 AND current AND name IN (
        SELECT instance FROM study_runs WHERE study = ?1 AND current AND stage NOT IN {AFTER_TRAINING})"""
    return dict(map(tuple, ledger.rows(sql, study.id)))
