"""Brings a workspace's `mlflow.db` that another version of MLflow wrote to the installed one's schema."""

import logging
import os
import sqlite3
import subprocess
import sys
import tempfile
from contextlib import closing
from itertools import count
from pathlib import Path

from srptw.errors import InputError
from srptw.formats.text import replacing
from tracking.mirror.destination import SETTINGS
from tracking.workspace import database_uri

log = logging.getLogger("srptw")

CORE_TABLES = ("experiments", "experiment_tags", "runs", "tags", "params", "metrics", "latest_metrics")


def match_schema(database: Path, empty: Path) -> None:
    """Give `database` the schema of `empty`, with all its content, and keep a copy of it as it was."""
    if (found := _schema(database)) == (wanted := _schema(empty)):
        return
    names = (database.with_name(f"mlflow-before-{number}.db") for number in count(1))
    kept = next(name for name in names if not name.exists())
    with tempfile.TemporaryDirectory(prefix=".mlflow-", dir=database.parent) as scratch:
        _copy(database, upgraded := Path(scratch, "upgraded.db"))
        ready, done = upgraded, "upgraded"
        if not upgrade(upgraded) or _schema(upgraded) != wanted:  # MLflow cannot go back from a newer schema
            ready, done = Path(scratch, "rebuilt.db"), "rebuilt"
            _copy(empty, ready)
            _carry_over(database, ready)
        with replacing(kept) as draft:
            _copy(database, draft)
        _copy(ready, database)
    log.warning(
        f"{database} was written by another version of MLflow (schema {found}), and has been {done} with its "
        f"runs, tags and notes. The old file is kept as {kept.name}"
    )


def upgrade(database: Path) -> bool:
    """Run MLflow's migrations on a copy of a database, and tell whether they have succeeded."""
    command = [sys.executable, "-P", "-m", "mlflow", "db", "upgrade", database_uri(database)]
    return not subprocess.run(
        command, cwd=database.parent, env=os.environ | SETTINGS, capture_output=True
    ).returncode


def _schema(database: Path) -> str:
    try:
        with closing(sqlite3.connect(database, timeout=60)) as connection:
            return " ".join(row[0] for row in connection.execute("SELECT version_num FROM alembic_version"))
    except sqlite3.DatabaseError as error:
        raise InputError(
            f"{database}: is no usable MLflow database ({error}); move it away, "
            "and `srptw sync` makes a new one"
        ) from None


def _copy(source: Path, target: Path) -> None:
    """Copy through SQLite, which does it in one transaction and heeds the write-ahead logs of both."""
    with (
        closing(sqlite3.connect(source, timeout=60)) as old,
        closing(sqlite3.connect(target, timeout=60)) as new,
    ):
        old.backup(new)


def _carry_over(source: Path, target: Path) -> None:
    """Fill each table from the columns that both schemas have. Ids stay, so the ledger knows the runs."""
    with closing(sqlite3.connect(target, isolation_level=None)) as database:
        with closing(
            sqlite3.connect(source, timeout=60)
        ) as before:  # it takes back only pages of its own size
            [(size,)] = before.execute("PRAGMA page_size")
        database.executescript(f"PRAGMA page_size = {size}; VACUUM")
        database.execute("ATTACH ? AS old", (str(source),))
        tables = "SELECT name FROM main.sqlite_master WHERE type = 'table' AND name != 'alembic_version'"
        for (table,) in database.execute(tables).fetchall():
            new, old = (
                [f'"{row[1]}"' for row in database.execute(f'PRAGMA {schema}.table_info("{table}")')]
                for schema in ("main", "old")
            )
            columns = ", ".join(column for column in new if column in old)
            try:
                if columns or table in CORE_TABLES:
                    rows = f'SELECT {columns} FROM old."{table}"'
                    database.execute(f'INSERT OR REPLACE INTO main."{table}" ({columns}) {rows}')
            except sqlite3.DatabaseError as error:
                if table in CORE_TABLES:
                    raise InputError(
                        f"{source}: is from a version of MLflow whose {table} this one cannot take "
                        f"({error}). "
                        "Install that version; or move the file away, and `srptw sync` makes a new one"
                    ) from None
                log.warning(f"{source}: its table {table} stays behind in the old file ({error})")
