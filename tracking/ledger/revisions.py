"""Which revisions of users' algorithms are the same but for comments, or for how their answers are read."""

from collections.abc import Iterable

from srptw.algorithm import Algorithm
from tracking.ledger.ledger import Ledger


def record_revisions(ledger: Ledger, algorithms: Iterable[Algorithm]) -> None:
    """Note what the revisions of these algorithms stand for."""
    rows = [(each.name, each.essence, each.revision, each.execution) for each in algorithms if each.essence]
    ledger.each("INSERT OR REPLACE INTO revisions VALUES (?, ?, ?, ?)", rows)


def stored_revision(ledger: Ledger, algorithm: Algorithm) -> str | None:
    """Return the revision that has been noted for an algorithm's essence, unless its own has runs, too."""
    sql = """SELECT revision FROM revisions WHERE algorithm = ?1 AND essence = ?2 AND (revision = ?3
        OR NOT EXISTS (SELECT 1 FROM configurations WHERE algorithm = ?1 AND revision = ?3))"""
    return ledger.value(sql, algorithm.name, algorithm.essence, algorithm.revision) or None


def other_readings(ledger: Ledger, algorithm: Algorithm) -> tuple[str, ...]:
    """Return the other revisions that have an algorithm's execution, the latest first."""
    sql = """SELECT revision FROM revisions WHERE algorithm = ? AND execution = ? AND revision != ?
        GROUP BY revision ORDER BY max(rowid) DESC"""
    return tuple(row[0] for row in ledger.rows(sql, algorithm.name, algorithm.execution, algorithm.revision))
