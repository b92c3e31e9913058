"""MLflow's own tables in SQLite or PostgreSQL, at a version of their schema that the tests know."""

import os
import sqlite3
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from tracking.mirror.changes import ENTRY_TAG, WORKSPACE_TAG
from tracking.mirror.destination import LONGEST_LOCATION, Destination

# Those of MLflow 3.18 and 3.19. Add one only once the tests have passed with it.
KNOWN_SCHEMAS = ("f4a9b2c7d1e6", "a8f7c2d654e9")
# The first is ours. With the others, MLflow divides a database into workspaces.
CLIENT_ONLY = ("SRPTW_MLFLOW_CLIENT", "MLFLOW_WORKSPACE", "MLFLOW_ENABLE_WORKSPACES")
SEARCHED_TABLES = ("runs", "tags", "params", "latest_metrics", "metrics", "inputs", "datasets")
LOCK_SECONDS = 60
CACHE_KIB = 65_536
ROWS_SAMPLED = 1_000_000  # of each index, for SQLite's statistics


def needs_client(database: Path) -> bool:
    """Tell whether an SQLite store is for the client alone. Of one that does not exist, that is not known."""
    if any(map(os.environ.get, CLIENT_ONLY)):
        return True
    with suppress(sqlite3.Error), closing(Tables.of_file(database)) as tables:
        return not tables.is_known()
    return False


class MlflowExperiment(NamedTuple):
    """An experiment, with the time of its creation in milliseconds and the place of its artifacts."""

    id: str
    created: int | None
    location: str
    is_deleted: bool


class Tables:
    """A connection to a store. Statements mark their values with `?`, whatever the driver wants.

    Attributes:
        refusals: The errors by which the database turns a row down, and is otherwise well.
    """

    def __init__(self, connection: Any, driver: Any) -> None:
        self._connection, self._is_sqlite = connection, driver is sqlite3
        self.refusals = (driver.IntegrityError, driver.DataError)
        self._errors = driver.Error

    @classmethod
    def of_file(cls, path: Path) -> "Tables":
        """Open an SQLite file that exists."""
        connection = sqlite3.connect(f"{path.as_uri()}?mode=rw", LOCK_SECONDS, isolation_level=None, uri=True)
        # What has been committed must outlast a power cut before the ledger calls it delivered.
        connection.executescript(f"PRAGMA synchronous = FULL; PRAGMA cache_size = -{CACHE_KIB}")
        return cls(connection, sqlite3)

    @classmethod
    def of(cls, destination: Destination) -> "Tables | None":
        """Open a destination's database, or return None if it is for MLflow's client alone."""
        uri = destination.secret_uri
        if any(map(os.environ.get, CLIENT_ONLY)):
            return None
        if destination.own:
            tables = cls.of_file(destination.workspace.mlflow)
        elif uri.startswith(("sqlite:", "postgresql")):
            from sqlalchemy import NullPool, create_engine

            engine = create_engine(uri, poolclass=NullPool)
            if destination.on_disk and not Path(engine.url.database or "").is_file():
                return None
            if destination.on_disk:
                tables = cls.of_file(Path(engine.url.database or ""))
            else:
                tables = cls(engine.raw_connection(), engine.dialect.loaded_dbapi)
        else:
            return None
        if tables.is_known():
            return tables
        tables.close()
        return None

    def close(self) -> None:
        """End the connection."""
        self._connection.close()

    def is_known(self) -> bool:
        """Tell whether the tables exist, at a known schema."""
        with suppress(self._errors), self.transaction("DEFERRED"):
            versions = self.rows("SELECT version_num FROM alembic_version")
            return len(versions) == 1 and versions[0][0] in KNOWN_SCHEMAS
        return False

    def _marked(self, sql: str) -> str:
        return sql if self._is_sqlite else sql.replace("?", "%s")

    def rows(self, sql: str, *values: object) -> list[Any]:
        """Run a statement, and return its rows if it has any."""
        with closing(self._connection.cursor()) as cursor:
            cursor.execute(self._marked(sql), values)
            return list(cursor.fetchall()) if cursor.description else []

    def each(self, sql: str, rows: Sequence[Sequence[object]]) -> None:
        """Run a statement once for each row of values."""
        if rows:
            with closing(self._connection.cursor()) as cursor:
                cursor.executemany(self._marked(sql), rows)

    def among(self, sql: str, ids: Sequence[str]) -> Iterable[Any]:
        """Run a statement that ends in `IN`, for these runs."""
        for start in range(0, len(ids), 900):  # older versions of SQLite take 999 values
            some = ids[start : start + 900]
            yield from self.rows(f"{sql} ({', '.join('?' * len(some))})", *some)

    @contextmanager
    def transaction(self, mode: str = "IMMEDIATE") -> Iterator[None]:
        """Make the block's changes all or nothing. With the mode `DEFERRED` it only reads."""
        if self._is_sqlite:
            self._connection.execute(f"BEGIN {mode}")
        try:
            yield
            self._connection.commit()
        except BaseException:
            with suppress(self._errors):
                self._connection.rollback()
            raise

    def experiment(self, name: str, location: str, tags: Mapping[str, str]) -> MlflowExperiment:
        """Return the experiment of that name, after creating it with this location and tags if need be."""
        find = """SELECT experiment_id, creation_time, artifact_location, lifecycle_stage FROM experiments
            WHERE workspace = 'default' AND name = ?"""
        with self.transaction():
            if is_new := not self.rows(find, name):
                self.rows(
                    """INSERT INTO experiments
                    (name, artifact_location, lifecycle_stage, creation_time, last_update_time, workspace)
                    VALUES (?, ?, 'active', ?, ?, 'default')""",
                    *(name, location, *[int(1000 * time.time())] * 2),
                )
            if not self._is_sqlite:  # an earlier srptw may have chosen a location too long for any run
                self.rows(
                    """UPDATE experiments e SET artifact_location = ?
                    WHERE workspace = 'default' AND name = ? AND length(artifact_location) > ?
                    AND NOT EXISTS (SELECT 1 FROM runs WHERE experiment_id = e.experiment_id)""",
                    *(location, name, LONGEST_LOCATION),
                )
            [(id, created, location, stage)] = self.rows(find, name)
            rows = [(key, value, id) for key, value in tags.items() if is_new]
            self.each("INSERT INTO experiment_tags (key, value, experiment_id) VALUES (?, ?, ?)", rows)
        return MlflowExperiment(str(id), created, location, stage == "deleted")

    def experiment_tags(self, experiment: str) -> dict[str, str]:
        """Return the tags of the experiment with this id."""
        with self.transaction("DEFERRED"):
            sql = "SELECT key, value FROM experiment_tags WHERE experiment_id = ?"
            return dict(self.rows(sql, int(experiment)))

    def tag_experiment(self, experiment: str, tags: Mapping[str, str]) -> None:
        """Set these tags of the experiment with this id."""
        sql = """INSERT INTO experiment_tags (key, value, experiment_id) VALUES (?, ?, ?)
            ON CONFLICT (key, experiment_id) DO UPDATE SET value = excluded.value"""
        with self.transaction():
            self.each(sql, [(key, value, int(experiment)) for key, value in tags.items()])

    def unfinished(self, experiment: str, sender: str) -> list[tuple[str, str]]:
        """Return the id and the entry's key of each run that a client of that workspace has left running."""
        tag = "(SELECT value FROM tags WHERE tags.run_uuid = runs.run_uuid AND key = ?)"
        sql = f"""SELECT run_uuid, {tag} FROM runs
            WHERE experiment_id = ? AND status = 'RUNNING' AND lifecycle_stage = 'active' AND {tag} = ?"""
        with self.transaction("DEFERRED"):
            return self.rows(sql, ENTRY_TAG, int(experiment), WORKSPACE_TAG, sender)

    def enforce_references(self) -> None:
        """Have SQLite follow its foreign keys from now on, as PostgreSQL always does. That slows writing."""
        if self._is_sqlite:
            self.rows("PRAGMA foreign_keys = ON")

    def shrink(self) -> None:
        """Give the space of deleted rows in an SQLite file back to the disk, if nothing is in the way."""
        with suppress(sqlite3.OperationalError):
            self._connection.executescript("VACUUM; PRAGMA wal_checkpoint(TRUNCATE)")

    def refresh_statistics(self) -> None:
        """Have the database count its rows again, if its runs have doubled or halved since it last did.

        Without statistics it plans a filtered and sorted search so badly that this takes minutes.
        """
        counted = "SELECT reltuples FROM pg_class WHERE oid = 'runs'::regclass"
        with suppress(self._errors), self.transaction():  # a user may write without owning the tables
            if self._is_sqlite:
                self.rows(f"PRAGMA analysis_limit = {ROWS_SAMPLED}")
                self.rows("ANALYZE experiments")  # so that the statistics have a table
                counted = "SELECT CAST(stat AS INTEGER) FROM sqlite_stat1 WHERE tbl = 'runs'"
            [(now,)], then = self.rows("SELECT count(*) FROM runs"), self.rows(counted)
            if not then or not now / 2 <= then[0][0] <= 2 * now:
                for table in SEARCHED_TABLES:
                    self.rows(f"ANALYZE {table}")
