"""The ledger's SQLite file: its version, its transactions, and what to say when the disk fails."""

import os
import shutil
import sqlite3
import tempfile
from collections.abc import Iterable, Iterator, Sequence
from contextlib import AbstractContextManager, ExitStack, closing, contextmanager, nullcontext, suppress
from pathlib import Path
from typing import Any, Self

from srptw.errors import InputError
from tracking.ledger.migrations import MIGRATIONS, migrate
from tracking.workspace import Workspace

OLDEST_SQLITE = (3, 26)  # that of Red Hat 8, so no RETURNING, UPDATE FROM, DROP COLUMN or JSON functions
COPY_ATTEMPTS = 5

_ADVICE = {
    "SQLITE_FULL": "the disk is full; free some space and repeat the command. Everything recorded is kept",
    "SQLITE_IOERR": "cannot be written; is the disk full? Everything recorded is kept",
    "SQLITE_CANTOPEN": "cannot be opened; check the folder's permissions and free space",
    "SQLITE_READONLY": "is read-only",
    "SQLITE_NOTADB": "is not a ledger; choose another workspace",
    "SQLITE_CORRUPT": "is damaged; restore it from a copy",
    "SQLITE_BUSY": "is locked by another program",
}


class Database:
    """An open ledger.

    Args:
        workspace: Where it lies.
        create: Whether to make it if there is none.
        reading: Whether no change needs to last. A read-only workspace is then read from a copy.
    """

    def __init__(self, workspace: Workspace, *, create: bool = False, reading: bool = False) -> None:
        if sqlite3.sqlite_version_info < OLDEST_SQLITE:
            needed = ".".join(map(str, OLDEST_SQLITE))
            raise InputError(
                f"this Python has SQLite {sqlite3.sqlite_version}, and the ledger needs {needed} or newer"
            )
        if not create and not os.path.exists(workspace.ledger):
            raise InputError(f"{workspace.folder}: no study has run here; is --workspace right?")
        self.workspace = workspace
        with ExitStack() as stack, self._explained():
            path = workspace.ledger
            guard: AbstractContextManager[None] = workspace.lock("ledger")
            if reading and workspace.is_read_only:
                scratch = stack.enter_context(tempfile.TemporaryDirectory(prefix="srptw-"))
                path, guard = _snapshot(path, Path(scratch)), nullcontext()
            with guard:
                self._connection = sqlite3.connect(path, timeout=120, isolation_level=None)
                stack.callback(self._connection.close)
                self._connection.row_factory = sqlite3.Row
                self._migrate()
            self._stack = stack.pop_all()

    def _migrate(self) -> None:
        version = self.value("PRAGMA user_version")
        if version > len(MIGRATIONS):
            raise InputError(f"{self.workspace.ledger}: was written by a newer srptw; upgrade to open it")
        if version == 0 and self.value("SELECT 1 FROM sqlite_master"):
            raise InputError(f"{self.workspace.ledger}: {_ADVICE['SQLITE_NOTADB']}")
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

    @contextmanager
    def transaction(self, mode: str = "IMMEDIATE") -> Iterator[None]:
        """Make the block's changes all or nothing. Inside another transaction, it is part of that one.

        With the mode `DEFERRED` the block only reads, and sees the ledger as it is at one moment.
        """
        if self._connection.in_transaction:
            yield
            return
        with self._explained(), self._connection:
            self._connection.execute(f"BEGIN {mode}")
            yield

    @contextmanager
    def _explained(self) -> Iterator[None]:
        try:
            yield
        except sqlite3.Error as error:
            kind = "_".join(getattr(error, "sqlite_errorname", "").split("_")[:2])
            if kind not in _ADVICE:
                raise
            raise InputError(f"{self.workspace.ledger}: {_ADVICE[kind]}") from None


def _snapshot(ledger: Path, folder: Path) -> Path:
    """Copy a ledger into `folder` as it is at one moment, without creating any file beside it."""
    files, copy = [ledger, Path(f"{ledger}-wal")], folder / ledger.name

    def stamps() -> list[tuple[int, int]]:
        return [(status.st_size, status.st_mtime_ns) for status in (f.stat() for f in files if f.exists())]

    for _ in range(COPY_ATTEMPTS):
        if Path(f"{ledger}-shm").exists():  # its owner has it open, and SQLite can then share it
            with (
                suppress(sqlite3.OperationalError),
                closing(sqlite3.connect(f"{ledger.as_uri()}?mode=ro", uri=True)) as source,
                closing(sqlite3.connect(copy)) as target,
            ):
                source.backup(target)
                return copy
        try:
            before = stamps()
            for file in filter(Path.exists, files):
                shutil.copyfile(file, folder / file.name)
            if stamps() == before:
                return copy
        except FileNotFoundError:  # its owner has just closed it
            pass
        except OSError as error:
            raise InputError(
                f"{ledger}: is read-only, and cannot be copied to {folder}: {error.strerror}"
            ) from None
        Path(f"{copy}-wal").unlink(missing_ok=True)
    raise InputError(f"{ledger}: is read-only, and keeps changing while it is read; try again")
