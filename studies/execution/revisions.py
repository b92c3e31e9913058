"""What a workspace's stored runs and tunings mean for an algorithm as it is today."""

import json
import logging
from dataclasses import replace

from srptw.algorithm import Algorithm, Budget
from srptw.errors import InputError, located
from srptw.parameters import Value
from studies.definitions.budgets import stated_limits
from tracking.ledger.ledger import Ledger
from tracking.workspace import Workspace

log = logging.getLogger("srptw")


def as_stored(workspace: Workspace, algorithm: Algorithm, *, remember: bool = True) -> Algorithm:
    """Return the algorithm under the revision that its stored runs have, and warn if they may be stale."""
    if not (algorithm.plain_revision or algorithm.libraries) or not workspace.ledger.exists():
        return algorithm
    with Ledger(workspace, reading=not remember) as ledger:
        if algorithm.plain_revision and _has_plain_runs(ledger, algorithm, remember):
            algorithm = replace(algorithm, revision=algorithm.plain_revision)
        _compare_libraries(ledger, algorithm)
    return algorithm


def winner(workspace: Workspace, name: str, algorithm: Algorithm, budget: Budget) -> dict[str, Value]:
    """Return the parameters that the tuning `name` found, and warn if it tuned under other conditions."""
    with located("tuned"), Ledger(workspace, reading=True) as ledger:
        tuning = ledger.tuning(name)
        if tuning is None or tuning.findings is None:
            raise InputError(
                f"{name!r} has no winner in {workspace.folder}; let `srptw tune` finish it first"
            )
        if (tuned := tuning.identity["algorithm"]) != algorithm.name:
            raise InputError(f"{name!r} tuned {tuned}, not {algorithm.name}")
    if tuning.identity["revision"] != algorithm.revision:
        log.warning(f"{name} tuned another revision of {algorithm.name}")
    if (then := tuning.identity["budget"]) != stated_limits(algorithm, budget):
        limits = " and ".join(
            f"{value if isinstance(value, str) else format(value, ',.12g')} {limit}"
            for limit, value in then.items()
        )
        log.warning(
            f"{name} tuned for {limits or 'no budget'}; with another budget its winner may not be best"
        )
    return tuning.findings.best


def _has_plain_runs(ledger: Ledger, algorithm: Algorithm, remember: bool) -> bool:
    """Tell whether runs from a ledger of version 2 stand for the algorithm's files as they are now."""
    plain, revision = algorithm.plain_revision, algorithm.revision
    for (stands_for,) in ledger.rows("SELECT stands_for FROM plain_revisions WHERE revision = ?", plain):
        if stands_for is None and plain != revision:
            log.warning(
                f"{algorithm.name}: files inside its arguments, and modules from Python's path, were not "
                "watched when its stored runs were computed. "
                "They are reused, and any further edit computes them again"
            )
        if stands_for is None and remember:
            ledger.rows("UPDATE plain_revisions SET stands_for = ? WHERE revision = ?", revision, plain)
        return stands_for in (None, revision)
    return False


def _compare_libraries(ledger: Ledger, algorithm: Algorithm) -> None:
    sql = """SELECT facts FROM provenances WHERE id IN (SELECT provenance FROM runs
        WHERE configuration IN (SELECT key FROM configurations WHERE algorithm = ? AND revision = ?))"""
    rows = ledger.rows(sql, algorithm.name, algorithm.revision) if algorithm.libraries else []
    for library, now in algorithm.libraries.items():
        if then := sorted({json.loads(facts).get(f"version.{library}", now) for (facts,) in rows} - {now}):
            log.warning(
                f"{algorithm.name}: stored runs were computed with {library} {' and '.join(then)}, and it is "
                f"{now} now. Libraries are not watched, so they are reused; "
                "edit its file to compute them again"
            )
