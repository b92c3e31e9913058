"""What must follow in MLflow, in Optuna and among the workspace's files from a change to the ledger.

A chore is noted in the transaction of its change, and struck out once it is done. So a kill leaves either no
change, or one that the next command completes.
"""

import json
from typing import Any, NamedTuple

from tracking.ledger.database import Database


class Chore(NamedTuple):
    """An `action` with its `details`."""

    id: int
    action: str
    details: dict[str, Any]


def add_chore(ledger: Database, action: str, uri: str | None = None, **details: object) -> None:
    """Note a chore. One in MLflow names its store by `uri`, which is empty for the workspace's own."""
    row = uri, action, json.dumps(details)
    ledger.rows("INSERT INTO chores (uri, action, details) VALUES (?, ?, ?)", *row)


def chores(ledger: Database, uri: str | None = None) -> list[Chore]:
    """Return the chores in one MLflow store, or else those outside MLflow, in their order."""
    rows = ledger.rows("SELECT id, action, details FROM chores WHERE uri IS ? ORDER BY id", uri)
    return [Chore(id, action, json.loads(details)) for id, action, details in rows]


def stores_with_chores(ledger: Database) -> list[str]:
    """Return the URIs of the MLflow stores in which anything is left to do."""
    return [uri for (uri,) in ledger.rows("SELECT DISTINCT uri FROM chores WHERE uri IS NOT NULL ORDER BY 1")]


def strike_out(ledger: Database, chore: Chore) -> None:
    """Forget a chore that is done. That includes its twins, as two URIs may lead to one experiment."""
    same = "uri IS NOT NULL AND action = ? AND details = ?"
    ledger.rows(
        f"DELETE FROM chores WHERE id = ? OR {same}", chore.id, chore.action, json.dumps(chore.details)
    )
