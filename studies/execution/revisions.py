"""What a workspace's stored runs mean for an algorithm as it is today."""

import json
import logging
from dataclasses import replace

from srptw.algorithm import Algorithm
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
