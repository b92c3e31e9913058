"""Opens MLflow. The workspace's own database is created whole, and follows the workspace when it moves."""

import gc
import os
import shutil
import sqlite3
from collections.abc import Iterator
from contextlib import closing, suppress
from importlib import import_module
from importlib.metadata import version
from pathlib import Path
from typing import TYPE_CHECKING, Any

from srptw import cache
from srptw.errors import InputError
from srptw.formats.text import replacing
from tracking.journals import choose_journal
from tracking.mirror.destination import SETTINGS, Destination
from tracking.mirror.upgrade import match_schema
from tracking.workspace import Workspace, database_uri

if TYPE_CHECKING:
    from mlflow import MlflowClient

OLDEST_SQLITE = (3, 31)  # MLflow's tables have generated columns
PAGE_BYTES = 16_384  # with which runs go in a sixth faster than with SQLite's usual pages


def preload() -> None:
    """Load what a client of a database needs, and spare it garbage collection and waits for the disk.

    This is only for a process that writes to nothing but the workspace's own database, and calls `flush`.
    """
    os.environ.update(SETTINGS)
    gc.disable()  # loading makes no garbage, and what it loads need never be searched for any
    with suppress(ImportError):  # the client then loads it from wherever it has moved
        import_module("mlflow.store.tracking.sqlalchemy_store")
    gc.freeze()
    gc.set_threshold(50_000)  # a run makes thousands of short-lived objects
    gc.enable()
    from sqlalchemy import Engine, event

    event.listen(Engine, "connect", lambda connection, _: connection.execute("PRAGMA synchronous = NORMAL"))


def flush(destination: Destination) -> None:
    """Make what has been committed outlast a power cut, before the ledger calls it delivered."""
    if destination.own:
        with suppress(FileNotFoundError), Path(f"{destination.workspace.mlflow}-wal").open("rb") as journal:
            os.fsync(journal.fileno())


def open_store(destination: Destination) -> "MlflowClient":
    """Return a client, after setting the store up."""
    prepare_store(destination)
    with destination.workspace.lock("mlflow"):  # MLflow takes no lock to create its tables
        return client_of(destination)


def prepare_store(destination: Destination) -> None:
    """Create or upgrade the workspace's own database, if it is that. Only a first time loads MLflow."""
    workspace = destination.workspace
    if destination.on_disk and sqlite3.sqlite_version_info < OLDEST_SQLITE:
        raise InputError(
            "MLflow needs SQLite 3.31 for a database of its own, "
            f"and this Python has {sqlite3.sqlite_version}. "
            "Name a server with --tracking-uri, or use --defer-mlflow and sync on another machine"
        )
    if destination.own:
        with workspace.lock("mlflow"):
            if not workspace.mlflow.exists():
                _create(workspace)
            with suppress(sqlite3.DatabaseError):  # the next step explains a file that is no database
                choose_journal(workspace.mlflow, workspace.sharing)
            match_schema(workspace.mlflow, _empty(workspace))
            _follow(workspace)


def client_of(destination: Destination) -> "MlflowClient":
    """Return a client for a store that `open_store` has set up."""
    return client_at(
        database_uri(destination.workspace.mlflow) if destination.own else destination.secret_uri
    )


def client_at(uri: str) -> "MlflowClient":
    """Return a client for any store."""
    os.environ.update(SETTINGS)
    from mlflow import MlflowClient

    return MlflowClient(uri)


def empty_database() -> Path:
    """Return where this machine keeps an empty database of the installed MLflow."""
    return cache.folder() / f"mlflow-{version('mlflow')}.db"


def _create(workspace: Workspace) -> None:
    for name in ("mlflow.db-wal", "mlflow.db-shm", "mlflow.db-journal"):
        (workspace.folder / name).unlink(missing_ok=True)
    with replacing(workspace.mlflow) as whole:
        shutil.copyfile(_empty(workspace), whole)


def _empty(workspace: Workspace) -> Path:
    """Return this machine's empty database of the installed MLflow, and make it if there is none.

    MLflow's migrations take seconds, and a kill among them leaves a database that never opens again. So they
    run aside, and once on a machine: each workspace starts from a copy of their result.
    """
    if not (empty := empty_database()).exists():
        for name in ("mlflow.draft", "mlflow.draft-journal"):
            (workspace.folder / name).unlink(missing_ok=True)
        draft = workspace.mlflow.with_suffix(".draft")
        client_at(database_uri(draft)).search_experiments()
        with (
            replacing(empty) as whole,
            closing(sqlite3.connect(draft)) as source,
            closing(sqlite3.connect(whole)) as copy,
        ):
            source.backup(copy)  # MLflow keeps the draft open
            copy.executescript(f"PRAGMA page_size = {PAGE_BYTES}; VACUUM")
        draft.unlink()
    return empty


def _follow(workspace: Workspace) -> None:
    """Point artifacts at where the workspace lies now. MLflow has no call that changes their paths."""
    with closing(sqlite3.connect(workspace.mlflow, timeout=60)) as database, database:
        ours = database.execute(
            """SELECT experiment_id, artifact_location, value FROM experiments
            JOIN experiment_tags USING (experiment_id) WHERE key = 'srptw.artifacts'"""
        )
        for experiment, old, folder in ours.fetchall():
            if old != (new := (workspace.artifacts / folder).as_uri()):
                sql = "UPDATE experiments SET artifact_location = ? WHERE experiment_id = ?"
                database.execute(sql, (new, experiment))
                sql = "UPDATE runs SET artifact_uri = replace(artifact_uri, ?, ?) WHERE experiment_id = ?"
                database.execute(sql, (old, new, experiment))


def searched(
    client: "MlflowClient", experiment: str, wanted: str = "", *, with_deleted: bool = False
) -> Iterator[Any]:
    """Yield the runs of an experiment that fit the filter `wanted`, page after page."""
    from mlflow.entities import ViewType

    view = ViewType.ALL if with_deleted else ViewType.ACTIVE_ONLY
    yield from (page := client.search_runs([experiment], wanted, view))
    while page.token:
        yield from (page := client.search_runs([experiment], wanted, view, page_token=page.token))
