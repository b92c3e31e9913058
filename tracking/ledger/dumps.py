"""A ledger as text, with a file of JSON lines for each table. No part of it is SQL or code."""

import base64
import json
import sqlite3
import zlib
from collections.abc import Callable, Iterator
from contextlib import closing
from pathlib import Path
from typing import Any

from srptw.errors import InputError
from tracking.ledger.migrations import MIGRATIONS, migrate
from tracking.ledger.records import pack

LEDGER_VERSION = len(MIGRATIONS)
LEFT_OUT = (
    "workspace",
    "destinations",
    "addresses",
    "deliveries",
    "chores",
    "files",
    "outputs",
)  # they concern one machine, or hold whatever a program has printed of it

Cleaner = Callable[[str, str], str]  # gets a column's name and a text from it


def dump(ledger: Path, folder: Path, clean: Cleaner) -> None:
    """Write a ledger's tables into a new folder, with each text passed through `clean`."""
    folder.mkdir()
    with closing(sqlite3.connect(ledger)) as database:
        for table, columns in _tables(database):
            with (folder / f"{table}.jsonl").open("w", encoding="utf-8", newline="\n") as file:
                for row in database.execute(f"SELECT * FROM {table}"):
                    cells = {
                        name: _cell(name, value, clean) for name, value in zip(columns, row, strict=True)
                    }
                    file.write(json.dumps(cells) + "\n")


def load(folder: Path, version: int, ledger: Path) -> None:
    """Make a new ledger from the tables that `dump` wrote at a version of the schema."""
    if not isinstance(version, int) or not 0 < version <= LEDGER_VERSION:
        raise InputError("its record was written by a newer srptw; upgrade to read it")
    with closing(sqlite3.connect(ledger)) as database:
        migrate(database, 0, version)
        for table, columns in _tables(database):
            sql, number = f"INSERT INTO {table} VALUES ({', '.join('?' * len(columns))})", 0
            try:
                with (folder / f"{table}.jsonl").open(encoding="utf-8") as file, database:
                    for number, line in enumerate(file, start=1):  # noqa: B007
                        cells = json.loads(line)
                        database.execute(sql, [_value(cells[name]) for name in columns])
            except (OSError, ValueError, LookupError, TypeError, OverflowError, sqlite3.Error) as error:
                raise InputError(f"{table}.jsonl, line {number}: cannot be read: {error!r}") from None


def _tables(database: sqlite3.Connection) -> Iterator[tuple[str, list[str]]]:
    for (table,) in database.execute("SELECT name FROM sqlite_master WHERE type = 'table'").fetchall():
        if table not in LEFT_OUT:
            yield table, [column[1] for column in database.execute(f"PRAGMA table_info({table})")]


def _cell(column: str, value: object, clean: Cleaner) -> object:
    if not isinstance(value, bytes):
        return clean(column, value) if isinstance(value, str) else value
    content = zlib.decompress(value)
    try:
        return {"text": clean(column, content.decode())}
    except UnicodeDecodeError:
        return {"base64": base64.b64encode(content).decode()}


def _value(cell: Any) -> object:
    if not isinstance(cell, dict):
        return cell
    return pack(str(cell["text"]) if "text" in cell else base64.b64decode(cell["base64"]))
