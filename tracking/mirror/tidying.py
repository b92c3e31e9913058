"""Follows a renamed or deleted study in MLflow. What others have logged to its experiment stays."""

import shutil
from collections.abc import Callable, Iterator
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
# An experiment stays while any of these tables has a row of it. All others that refer to it hang on those.
HOLDERS = (
    *("runs", "logged_models", "trace_info", "scorers"),
    *("endpoints", "issues", "label_schemas", "review_queues"),
)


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
        tables.enforce_references()
        with tables.transaction():
            ids = [id for (id,) in tables.rows(_OURS, self._id, WORKSPACE_TAG, self._sender)]
            _remove_artifacts(location, set(ids))
            list(tables.among("DELETE FROM inputs WHERE destination_type = 'RUN' AND destination_id IN", ids))
            for table in _TABLES_OF_A_RUN:
                list(tables.among(f"DELETE FROM {table} WHERE run_uuid IN", ids))
            if not any(
                tables.rows(f"SELECT 1 FROM {t} WHERE experiment_id = ? LIMIT 1", self._id) for t in HOLDERS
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
        self._mark = f" (deleted {id})"

    def created(self) -> Any:
        from mlflow.exceptions import MlflowException

        try:
            found = self._client.get_experiment(self._id)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None
        return None if self._is_deleted() and found.name.endswith(self._mark) else found.creation_time

    def _is_deleted(self) -> bool:
        return bool(self._client.get_experiment(self._id).lifecycle_stage == "deleted")

    def _runs(self, wanted: str = "") -> Iterator[Any]:
        """Yield its runs. Those of a deleted experiment are all deleted, and would come back with it."""
        return searched(self._client, self._id, wanted, with_deleted=self._is_deleted())

    def is_shared(self) -> bool:
        return any(self._runs(f"tags.`{WORKSPACE_TAG}` != '{self._sender}'"))

    def rename(self, name: str) -> bool:
        if (holder := self._client.get_experiment_by_name(name)) is None:
            if self._is_deleted():  # or it could not give its name up
                self._client.restore_experiment(self._id)
            self._client.rename_experiment(self._id, name)
        return holder is None or holder.experiment_id == self._id

    def withdraw(self) -> None:
        is_ours = {run.info.run_id: run.data.tags.get(WORKSPACE_TAG) == self._sender for run in self._runs()}
        is_deleted = self._is_deleted()
        if all(is_ours.values()) and (is_deleted or not self._holds_more_than_runs()):
            name = self._client.get_experiment(self._id).name.removesuffix(self._mark)
            self.rename(name[:200] + self._mark)  # a deleted experiment would keep its name taken
            self._client.delete_experiment(self._id)
        elif not is_deleted:
            for id in filter(is_ours.get, is_ours):
                self._client.delete_run(id)

    def _holds_more_than_runs(self) -> bool:
        from mlflow.exceptions import MlflowException

        client, id = self._client, self._id
        searches: list[Callable[[], Any]] = [
            lambda: client.search_logged_models([id], max_results=1),
            lambda: client.search_traces(locations=[id], max_results=1, include_spans=False),
            lambda: client._tracking_client.store.list_scorers(id),  # the public call knows only one store
        ]
        for search in searches:
            try:
                if search():
                    return True
            except MlflowException as error:  # an older server has no such things
                if error.error_code not in ("ENDPOINT_NOT_FOUND", "NOT_IMPLEMENTED"):
                    raise
        return False
