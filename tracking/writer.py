"""Writes one entry to MLflow, through its public client."""

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

from tracking.destination import Destination
from tracking.entries import Entry
from tracking.receipts import Delivery
from tracking.store import client_of

if TYPE_CHECKING:
    from mlflow import MlflowClient

LONGEST_TEXT = 5000


@dataclass(frozen=True)
class Writer:
    """It holds no connection, so it can be sent to another process. `sender` is the workspace's id."""

    destination: Destination
    experiment: str
    sender: str

    @property
    def client(self) -> "MlflowClient":
        return client_of(self.destination)

    def fill(self, key: str, entry: Entry, earlier: Delivery | None) -> Delivery | None:
        """Creates or updates an entry's run, and leaves it running. None if the user has deleted it."""
        from mlflow.entities import Param, RunTag

        client, tags = self.client, {name: text[:LONGEST_TEXT] for name, text in entry.tags.items()}
        run = self._find(earlier.mlflow_run) if earlier else None
        if earlier is None or run is None:
            tags |= {"srptw.workspace": self.sender, "srptw.entry": key}
            began = int(1000 * (entry.ended - entry.seconds))
            given = {name: text for name, text in tags.items() if text}
            id = client.create_run(self.experiment, began, given, entry.name).info.run_id
            delivery, changed = Delivery(id, "", 0), []
        elif run.info.lifecycle_stage == "deleted":
            return None
        else:
            delivery = Delivery(earlier.mlflow_run, "", earlier.revision + 1)
            tags["mlflow.runName"] = entry.name
            changed = [
                RunTag(name, text) for name, text in tags.items() if text != run.data.tags.get(name, "")
            ]

        metrics = self._new_metrics(entry, delivery, run.data.metrics if run else {})
        params = [Param(name, text[:LONGEST_TEXT]) for name, text in entry.params.items()]
        client.log_batch(delivery.mlflow_run, metrics, params, changed, synchronous=True)
        for name, text in entry.files.items():
            client.log_text(delivery.mlflow_run, text, name)
        return delivery

    def end(self, entry: Entry, delivery: Delivery | None) -> None:
        if delivery:
            status = "FAILED" if entry.failed else "FINISHED"
            self.client.set_terminated(delivery.mlflow_run, status, int(1000 * entry.ended))

    def _new_metrics(self, entry: Entry, delivery: Delivery, known: dict[str, float]) -> list[Any]:
        from mlflow.entities import Metric

        ended, (id, _, revision) = int(1000 * entry.ended), delivery
        metrics = [
            Metric(name, value, ended, revision)  # MLflow shows a metric's highest step
            for name, value in entry.metrics.items()
            if value is not None and known.get(name) != value
        ]
        for name, points in entry.curves.items():
            history = self.client.get_metric_history(id, name) if name in known else []
            sent = {(point.step, point.value) for point in history}
            metrics += [Metric(name, y, ended + revision, x) for x, y in points if (x, y) not in sent]
        return metrics

    def _find(self, id: str) -> Any:
        from mlflow.exceptions import MlflowException

        try:
            return self.client.get_run(id)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None
