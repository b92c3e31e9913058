"""Gives an SQLite file the kind of journal that is safe where it lies."""

import sqlite3
from contextlib import closing
from pathlib import Path

from tracking.sharing import Sharing

# Under a rollback journal a reader holds the writer up, so the wait may be as long as a report takes.
LOCK_SECONDS, SHARED_LOCK_SECONDS = 120, 1800


def lock_seconds(sharing: Sharing) -> int:
    """Return how long a connection should wait for a lock."""
    return SHARED_LOCK_SECONDS if sharing else LOCK_SECONDS


def choose_journal(database: Path, sharing: Sharing) -> None:
    """Use the write-ahead log on a local disk, and the rollback journal on any that is shared."""
    with closing(sqlite3.connect(database, lock_seconds(sharing), isolation_level=None)) as connection:
        if sharing:  # a connection that keeps its locks reads an old log without shared memory
            connection.execute("PRAGMA locking_mode = EXCLUSIVE")
        connection.execute(f"PRAGMA journal_mode = {'DELETE' if sharing else 'WAL'}")
