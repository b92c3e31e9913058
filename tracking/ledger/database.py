"""The ledger's SQLite file: its version, its transactions, and what to say when the disk fails."""

import os
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from pathlib import Path
from typing import Any, Self, TypeAlias

from srptw.errors import InputError
from tracking.journals import choose_journal, lock_seconds
from tracking.ledger.migrations import MIGRATIONS, migrate
from tracking.ledger.snapshots import snapshot
from tracking.presence import COPYING, Presence
from tracking.sharing import Sharing
from tracking.workspace import Workspace

OLDEST_SQLITE = (3, 26)  # that of Red Hat 8, so no RETURNING, UPDATE FROM, DROP COLUMN or JSON functions

_ADVICE = {
    "SQLITE_FULL": "the disk is full; free some space and repeat the command. Everything recorded is kept",
    "SQLITE_IOERR": "cannot be written; is the disk full? Everything recorded is kept",
    "SQLITE_CANTOPEN": "cannot be opened; check the folder's permissions and free space",
    "SQLITE_READONLY": "is read-only",
    "SQLITE_NOTADB": "is not a ledger; choose another workspace",
    "SQLITE_CORRUPT": "is damaged; restore it from a copy",
    "SQLITE_BUSY": "is locked by another program",
}

Row: TypeAlias = sqlite3.Row  # its cells go by position and by name


class Database:
    """An open ledger.

    Args:
        workspace: Where it lies.
        create: Whether to make it if there is none.
        reading: Whether no change needs to last. The ledger is then read from a copy if it is read-only,
            or in use on another machine.
        untouched: Whether to read it from a copy in any case, and to create no file in its workspace.
    """

    def __init__(
        self, workspace: Workspace, *, create: bool = False, reading: bool = False, untouched: bool = False
    ) -> None:
        if sqlite3.sqlite_version_info < OLDEST_SQLITE:
            needed = ".".join(map(str, OLDEST_SQLITE))
            raise InputError(
                f"this Python has SQLite {sqlite3.sqlite_version}, and the ledger needs {needed} or newer"
            )
        if not create and not os.path.exists(workspace.ledger):
            raise InputError(f"{workspace.folder}: no study has run here; is --workspace right?")
        self.workspace, self.presence = workspace, Presence(workspace.users)
        with ExitStack() as stack, self._explained():
            path, sharing = workspace.ledger, Sharing.LOCAL if untouched else workspace.sharing
            guard: AbstractContextManager[None] = workspace.lock("ledger")
            stack.enter_context(self.presence)
            if untouched or not self._may_open(reading):
                scratch = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="srptw-")))
                path = snapshot(path, scratch, can_lock=False) if untouched else self._copied(scratch)
                guard, sharing = nullcontext(), Sharing.LOCAL
            with guard:
                if sharing:
                    choose_journal(path, sharing)
                self._connection = sqlite3.connect(path, lock_seconds(sharing), isolation_level=None)
                stack.callback(self._connection.close)
                self._connection.row_factory = sqlite3.Row
                self._migrate(sharing)
            self._stack = stack.pop_all()

    def _may_open(self, reading: bool) -> bool:
        """Join the workspace's users if it is shared. Tell whether the ledger is to be opened in place."""
        workspace, sharing = self.workspace, self.workspace.sharing
        if reading and (workspace.is_read_only or sharing == Sharing.NO_LOCKS):
            return False
        workspace.check_writable()
        if sharing == Sharing.LOCAL_LOCKS:
            return self.presence.join_alone(patient=not reading)
        return not (sharing and self.presence.join() and reading)  # a long read would hold the others up

    def _copied(self, folder: Path) -> Path:
        ledger, sharing = self.workspace.ledger, self.workspace.sharing
        with self.presence:
            if sharing and not self.workspace.is_read_only:
                self.presence.join(COPYING)
            # SQLite can share a write-ahead log that its owner has open, but only on the same machine.
            is_local_log = sharing == Sharing.LOCAL and Path(f"{ledger}-shm").exists()
            is_journal = sharing == Sharing.NETWORK and not self.workspace.is_read_only
            return snapshot(ledger, folder, can_lock=is_local_log or is_journal)

    def _migrate(self, sharing: Sharing) -> None:
        version = self.value("PRAGMA user_version")
        if version > len(MIGRATIONS):
            raise InputError(f"{self.workspace.ledger}: was written by a newer srptw; upgrade to open it")
        if version == 0 and self.value("SELECT 1 FROM sqlite_master"):
            raise InputError(f"{self.workspace.ledger}: {_ADVICE['SQLITE_NOTADB']}")
        if not sharing:
            self._connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
        migrate(self._connection, version)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._stack.close()

    def rows(self, sql: str, *values: object) -> list[sqlite3.Row]:
        """Run a statement with these values for its marks, and return all its rows."""
        with self._explained():
            return self._connection.execute(sql, values).fetchall()

    def value(self, sql: str, *values: object) -> Any:
        """Return the first column of a query's first row, or None if it has no row."""
        rows = self.rows(sql, *values)
        return rows[0][0] if rows else None

    def insert(self, sql: str, *values: object) -> int:
        """Run an INSERT, and return the id of its row."""
        with self._explained():
            return self._connection.execute(sql, values).lastrowid or 0

    def each(self, sql: str, rows: Iterable[Sequence[object]]) -> None:
        """Run a statement once for each row of values, in one transaction."""
        with self.transaction():
            self._connection.executemany(sql, rows)

    def shrink(self) -> None:
        """Give the space of deleted rows back to the disk."""
        self.presence.wait_for_copies()
        with self._explained():
            self._connection.executescript("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)")

    @contextmanager
    def transaction(self, mode: str = "IMMEDIATE") -> Iterator[None]:
        """Make the block's changes all or nothing. Inside another transaction, it is part of that one.

        With the mode `DEFERRED` the block only reads, and sees the ledger as it is at one moment.
        """
        if self._connection.in_transaction:
            yield
            return
        self.presence.wait_for_copies()
        with self._explained(), self._connection:
            self._connection.execute(f"BEGIN {mode}")
            yield
            self.presence.confirm()

    @contextmanager
    def _explained(self) -> Iterator[None]:
        self.presence.confirm()
        try:
            yield
        except sqlite3.Error as error:
            kind = "_".join(getattr(error, "sqlite_errorname", "").split("_")[:2])
            if kind not in _ADVICE:
                raise
            raise InputError(f"{self.workspace.ledger}: {_ADVICE[kind]}") from None


def quoted(hashes: Iterable[str]) -> str:
    """Return hashes, which may be too many for marks, as a list in SQL. No other text passes."""
    return ", ".join(f"'{bytes.fromhex(each).hex()}'" for each in hashes)
