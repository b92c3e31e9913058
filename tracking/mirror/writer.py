"""Writes one entry to MLflow, through its public client."""

from dataclasses import dataclass
from functools import partial
from itertools import starmap
from typing import TYPE_CHECKING, Any, NamedTuple

from tracking.mirror.changes import DATASET_SOURCE, Logged, changes
from tracking.mirror.deliveries import Delivery
from tracking.mirror.destination import Destination
from tracking.mirror.entries import Entry
from tracking.mirror.store import client_of

if TYPE_CHECKING:
    from mlflow import MlflowClient


class Attempt(NamedTuple):
    """What came of writing an entry.

    Attributes:
        delivery: Its run, if one is known to exist.
        filled: Whether that run has its figures, and so may be ended.
        error: Why the entry is not whole, if it is not.
        may_pass: Whether that was a fault of the connection, and no refusal.
    """

    delivery: Delivery | None
    filled: bool = False
    error: str = ""
    may_pass: bool = False

    def failed(self, error: Exception, what: str = "") -> "Attempt":
        """Return this attempt with the error that ended it."""
        from tracking.mirror.retries import may_pass

        return self._replace(error=f"{what}{type(error).__name__}: {error}", may_pass=may_pass(error))


@dataclass(frozen=True)
class Writer:
    """Writes to one experiment, as the workspace whose id is `sender`.

    It holds no connection, so it can be sent to another process.
    """

    destination: Destination
    experiment: str
    sender: str

    @property
    def client(self) -> "MlflowClient":
        """A client of the destination."""
        return client_of(self.destination)

    def fill(self, key: str, entry: Entry, earlier: Delivery | None) -> Attempt:
        """Create or update an entry's run, and leave it running. One that the user has deleted stays so."""
        from mlflow.entities import Dataset, DatasetInput, Metric, Param, RunTag

        client, attempt, what = self.client, Attempt(earlier), ""
        try:
            run = self.find(earlier.mlflow_run) if earlier else None
            if earlier is None or run is None:
                new = changes(key, entry, self.sender, None, 0)
                id = client.create_run(self.experiment, new.began, new.tags, new.name).info.run_id
                delivery, tags = Delivery(id, "", 0), []
            elif run.info.lifecycle_stage == "deleted":
                return attempt
            else:
                delivery, data = Delivery(earlier.mlflow_run, "", earlier.revision + 1), run.data
                logged = Logged(
                    data.tags, data.params, data.metrics, partial(self._history, earlier.mlflow_run)
                )
                new = changes(key, entry, self.sender, logged, delivery.revision)
                tags = list(starmap(RunTag, new.tags.items()))

            attempt = Attempt(delivery)
            metrics, params = list(starmap(Metric, new.metrics)), list(starmap(Param, new.params.items()))
            client.log_batch(delivery.mlflow_run, metrics, params, tags, synchronous=True)
            attempt = Attempt(delivery, filled=True)
            if new.dataset and not (run and run.inputs and run.inputs.dataset_inputs):
                client.log_inputs(delivery.mlflow_run, [DatasetInput(Dataset(*new.dataset, *DATASET_SOURCE))])
            for file, text in entry.files.items():
                what = f"its figures have arrived, but not {file}: "
                client.log_text(delivery.mlflow_run, text, file)
        except Exception as error:
            return attempt.failed(error, what)
        return attempt

    def end(self, entry: Entry, attempt: Attempt) -> Attempt:
        """End a run that has been filled."""
        if attempt.delivery and attempt.filled:
            status = "FAILED" if entry.failed else "FINISHED"
            try:
                self.client.set_terminated(attempt.delivery.mlflow_run, status, int(1000 * entry.ended))
            except Exception as error:
                return attempt.failed(error)
        return attempt

    def _history(self, id: str, key: str) -> set[tuple[int, float]]:
        return {(point.step, point.value) for point in self.client.get_metric_history(id, key)}

    def find(self, id: str) -> Any:
        """Return the run with this id, or None if there is none."""
        from mlflow.exceptions import MlflowException

        try:
            return self.client.get_run(id)
        except MlflowException as error:
            if error.error_code != "RESOURCE_DOES_NOT_EXIST":
                raise
            return None
