"""Copies of a ledger as it is at one moment, for a reader that must not open it in place."""

import os
import shutil
import sqlite3
import time
from contextlib import closing, suppress
from pathlib import Path

from srptw.errors import InputError

PATIENCE_SECONDS, PAUSE_SECONDS = 90.0, 0.2
JOURNALS = ("-wal", "-journal")


def snapshot(ledger: Path, folder: Path, *, can_lock: bool) -> Path:
    """Copy a ledger into `folder`, without creating any file beside it.

    With `can_lock`, SQLite does it if it may. Else the files are copied until they have held still meanwhile.
    """
    copy, deadline = folder / ledger.name, time.monotonic() + PATIENCE_SECONDS
    while time.monotonic() < deadline:
        try:
            if (can_lock and _back_up(ledger, copy)) or _copy_files(ledger, copy):
                return copy
        except FileNotFoundError:  # its owner has just ended a transaction
            pass
        except OSError as error:
            raise InputError(
                f"{ledger}: cannot be copied to {folder} for reading: {error.strerror}"
            ) from None
        time.sleep(PAUSE_SECONDS)
    raise InputError(f"{ledger}: keeps changing while it is read; try again")


def glimpse_study_names(ledger: Path) -> list[str]:
    """Return the studies' names at once, or none. This changes no file and waits for nobody.

    A write on another machine may spoil the answer, so it serves only for hints.
    """
    mode = "mode=ro" if os.access(f"{ledger}-shm", os.R_OK) else "mode=ro&immutable=1"
    with (
        suppress(sqlite3.Error),
        closing(sqlite3.connect(f"{ledger.as_uri()}?{mode}", 0, uri=True)) as source,
    ):
        return [name for (name,) in source.execute("SELECT name FROM studies ORDER BY name")]
    return []


def table_names(database: Path) -> set[str]:
    """Return those of any SQLite file, or raise an `InputError` if it is damaged."""
    try:
        with closing(sqlite3.connect(database)) as connection:
            return {name for (name,) in connection.execute("SELECT name FROM sqlite_master")}
    except sqlite3.DatabaseError as error:
        raise InputError(f"is damaged: {error}") from None


def _back_up(ledger: Path, copy: Path) -> bool:
    with (
        suppress(sqlite3.OperationalError),
        closing(sqlite3.connect(f"{ledger.as_uri()}?mode=ro", PATIENCE_SECONDS, uri=True)) as source,
        closing(sqlite3.connect(copy)) as target,
    ):
        source.backup(target)
        return True
    return False


def _copy_files(ledger: Path, copy: Path) -> bool:
    """Tell whether the copy is whole. SQLite finishes or undoes in it whatever its journal holds."""
    for suffix in JOURNALS:
        Path(f"{copy}{suffix}").unlink(missing_ok=True)
    before = _stamps(ledger)
    for name in before:
        shutil.copyfile(ledger.with_name(name), copy.with_name(name))
    return _stamps(ledger) == before


def _stamps(ledger: Path) -> dict[str, tuple[int, int, bytes]]:
    """Return each file's size, time and header, in which SQLite counts its transactions."""
    stamps, present = {}, {file.name for file in ledger.parent.iterdir()}  # NFS would remember an absence
    for name in {ledger.name} | {ledger.name + suffix for suffix in JOURNALS} & present:
        with ledger.with_name(name).open("rb") as file:
            status = os.fstat(file.fileno())
            stamps[name] = status.st_size, status.st_mtime_ns, file.read(100)
    return stamps
