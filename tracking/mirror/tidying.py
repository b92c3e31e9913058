"""Follows a renamed or deleted study in MLflow. Runs that others have logged to its experiment stay."""

import shutil
from contextlib import closing
from typing import Any, Protocol

from tracking.ledger.chores import chores, strike_out
from tracking.ledger.editing import RENAME
from tracking.ledger.ledger import Ledger
from tracking.mirror.changes import WORKSPACE_TAG
from tracking.mirror.destination import Destination, local_folder
from tracking.mirror.store import open_store, prepare_store, searched
from tracking.mirror.tables import Tables

_OURS = (
    "SELECT run_uuid FROM runs JOIN tags USING (run_uuid) WHERE experiment_id = ? AND key = ? AND value = ?"
)
_TABLES_OF_A_RUN = ("metrics", "latest_metrics", "params", "tags", "runs")


class _Experiment(Protocol):
    """An experiment in a store, as the workspace that has written to it sees it."""

    def created(self) -> int | None:
        """Return when it was made, or None if it is gone."""

    def is_shared(self) -> bool:
        """Tell whether another workspace has runs in it."""

    def rename(self, name: str) -> bool:
        """Rename it unless the name is taken, and tell whether it has that name now."""

    def withdraw(self) -> None:
        """Delete the workspace's runs, and the experiment too if nothing else is in it."""


def tidy_store(ledger: Ledger, destination: Destination) -> None:
    """Do the chores that the ledger has for a store."""
    workspace = ledger.workspace
    if not chores(ledger, destination.key):
        return
    with workspace.lock("chores in MLflow"):
        prepare_store(destination)
        tables, sender = Tables.of(destination), ledger.value("SELECT id FROM workspace")
        try:
            for chore in chores(ledger, destination.key):
                id, created = (known := chore.details["experiment"]).split()
                experiment: _Experiment = (
                    _InTables(tables, int(id), sender)
                    if tables
                    else _ByClient(open_store(destination), id, sender)
                )
                if str(experiment.created()) == created:
                    name = chore.action == RENAME and destination.experiment_name(chore.details["new"])
                    if not name or experiment.is_shared() or not experiment.rename(name):
                        experiment.withdraw()  # a renamed study's runs then go to the experiment of its name
                        _forget(ledger, known)
                if destination.own and chore.action != RENAME:
                    with closing(Tables.of_file(workspace.mlflow)) as own:
                        own.shrink()
                strike_out(ledger, chore)
        finally:
            if tables:
                tables.close()


def _forget(ledger: Ledger, experiment: str) -> None:
    sql = "DELETE FROM deliveries WHERE destination IN (SELECT id FROM destinations WHERE experiment = ?)"
    ledger.rows(sql, experiment)


class _InTables:
    """Deletes for good, which MLflow's client cannot."""

    def __init__(self, tables: Tables, id: int, sender: str) -> None:
        self._tables, self._id, self._sender = tables, id, sender

    def _value(self, sql: str, *values: object) -> Any:
        with self._tables.transaction("DEFERRED"):
            return next((row[0] for row in self._tables.rows(sql, self._id, *values)), None)

    def created(self) -> Any:
        return self._value("SELECT creation_time FROM experiments WHERE experiment_id = ?")

    def is_shared(self) -> bool:
        others = f"{_OURS.replace('value =', 'value !=')} LIMIT 1"
        return self._value(others, WORKSPACE_TAG, self._sender) is not None

    def rename(self, name: str) -> bool:
        with self._tables.transaction():
            self._tables.rows(
                """UPDATE experiments SET name = ? WHERE experiment_id = ?
                AND NOT EXISTS (SELECT 1 FROM experiments WHERE name = ?)""",
                *(name, self._id, name),
            )
        return bool(self._value("SELECT name FROM experiments WHERE experiment_id = ?") == name)

    def withdraw(self) -> None:
        tables, location = (
            self._tables,
            self._value("SELECT artifact_location FROM experiments WHERE experiment_id = ?"),
        )
        with tables.transaction():
            ids = [id for (id,) in tables.rows(_OURS, self._id, WORKSPACE_TAG, self._sender)]
            _remove_artifacts(location, set(ids))
            list(tables.among("DELETE FROM inputs WHERE destination_type = 'RUN' AND destination_id IN", ids))
            for table in _TABLES_OF_A_RUN:
                list(tables.among(f"DELETE FROM {table} WHERE run_uuid IN", ids))
            holders = ("runs", "logged_models", "trace_info")
            if not any(
                tables.rows(f"SELECT 1 FROM {t} WHERE experiment_id = ? LIMIT 1", self._id) for t in holders
            ):
                for table in ("datasets", "experiment_tags", "experiments"):
                    tables.rows(f"DELETE FROM {table} WHERE experiment_id = ?", self._id)


def _remove_artifacts(location: str, ids: set[str]) -> None:
    if (folder := local_folder(location)) and folder.is_dir():
        for path in folder.iterdir():
            if path.name in ids:
                shutil.rmtree(path)
        if not any(folder.iterdir()):
            folder.rmdir()


class _ByClient:
    """Only marks as deleted. The store's owner frees the space, with `mlflow gc`."""

    def __init__(self, client: Any, id: str, sender: str) -> None:
        self._client, self._id, self._sender = client, id, sender

    def created(self) -> Any:
        from mlflow.exceptions import MlflowException

        try:
            found = self._client.get_experiment(self._id)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None
        if found.lifecycle_stage == "deleted" and not found.name.endswith(self._mark):
            self._client.restore_experiment(self._id)  # or it could not give its name up
        return (
            None
            if found.lifecycle_stage == "deleted" and found.name.endswith(self._mark)
            else found.creation_time
        )

    @property
    def _mark(self) -> str:
        return f" (deleted {self._id})"

    def is_shared(self) -> bool:
        return any(searched(self._client, self._id, f"tags.`{WORKSPACE_TAG}` != '{self._sender}'"))

    def rename(self, name: str) -> bool:
        if (holder := self._client.get_experiment_by_name(name)) is None:
            self._client.rename_experiment(self._id, name)
        return holder is None or holder.experiment_id == self._id

    def withdraw(self) -> None:
        runs = searched(self._client, self._id)
        is_ours = {run.info.run_id: run.data.tags.get(WORKSPACE_TAG) == self._sender for run in runs}
        if all(is_ours.values()):
            name = self._client.get_experiment(self._id).name.removesuffix(self._mark)
            self.rename(name[:200] + self._mark)  # a deleted experiment would keep its name taken
            self._client.delete_experiment(self._id)
        else:
            for id in filter(is_ours.get, is_ours):
                self._client.delete_run(id)
