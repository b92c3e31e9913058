"""The ledger's SQLite file: its version, its transactions, and what to say when the disk fails."""

import sqlite3
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Self

from srptw.errors import InputError
from tracking.workspace import Workspace

# Script n brings a ledger from version n to n + 1. A released script never changes.
MIGRATIONS = ("schema.sql", "schema-2.sql", "schema-3.sql")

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
    def __init__(self, workspace: Workspace, *, create: bool = False) -> None:
        if not create and not workspace.ledger.exists():
            raise InputError(f"{workspace.folder}: no study has run here; is --workspace right?")
        self.workspace = workspace
        with workspace.lock("ledger"), self._explained():
            self._connection = sqlite3.connect(workspace.ledger, timeout=120, isolation_level=None)
            self._connection.row_factory = sqlite3.Row
            try:
                self._migrate()
            except BaseException:
                self._connection.close()
                raise

    def _migrate(self) -> None:
        version = self.value("PRAGMA user_version")
        if version > len(MIGRATIONS):
            raise InputError(f"{self.workspace.ledger}: was written by a newer srptw; upgrade to open it")
        if version == 0 and self.value("SELECT 1 FROM sqlite_schema"):
            raise InputError(f"{self.workspace.ledger}: {_ADVICE['SQLITE_NOTADB']}")
        self._connection.executescript("PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL")
        for number, name in enumerate(MIGRATIONS[version:], start=version + 1):
            script = Path(__file__).with_name(name).read_text(encoding="utf-8")
            self._connection.executescript(f"BEGIN; {script}\nPRAGMA user_version = {number}; COMMIT")

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._connection.close()

    def rows(self, sql: str, *values: object) -> list[sqlite3.Row]:
        with self._explained():
            return self._connection.execute(sql, values).fetchall()

    def value(self, sql: str, *values: object) -> Any:
        """The first column of the first row, or None."""
        rows = self.rows(sql, *values)
        return rows[0][0] if rows else None

    def each(self, sql: str, rows: Iterable[Sequence[object]]) -> None:
        with self.transaction():
            self._connection.executemany(sql, rows)

    @contextmanager
    def transaction(self, mode: str = "IMMEDIATE") -> Iterator[None]:
        """All or nothing; inside another, part of that one. `DEFERRED` only reads, from one snapshot."""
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
