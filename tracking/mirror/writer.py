"""Writes one entry to MLflow, through its public client."""

import math
import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, NamedTuple

from srptw.printable import printable
from srptw.schema import content_hash
from tracking.mirror.deliveries import Delivery
from tracking.mirror.destination import Destination
from tracking.mirror.entries import Entry
from tracking.mirror.retries import may_pass
from tracking.mirror.store import client_of

if TYPE_CHECKING:
    from mlflow import MlflowClient

LONGEST_NAME = 250  # of a run, a parameter, a metric or a tag
LONGEST_TEXT = 5000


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
        from mlflow.entities import Param, RunTag

        client, attempt, what = self.client, Attempt(earlier), ""
        name, tags = _name(entry.name), {_key(tag): _text(text) for tag, text in entry.tags.items()}
        try:
            run = self._find(earlier.mlflow_run) if earlier else None
            if earlier is None or run is None:
                tags |= {"srptw.workspace": self.sender, "srptw.entry": key}
                began = int(1000 * (entry.ended - entry.seconds))
                given = {tag: text for tag, text in tags.items() if text}
                id = client.create_run(self.experiment, began, given, name).info.run_id
                delivery, changed = Delivery(id, "", 0), []
            elif run.info.lifecycle_stage == "deleted":
                return attempt
            else:
                delivery = Delivery(earlier.mlflow_run, "", earlier.revision + 1)
                tags["mlflow.runName"] = name
                changed = [
                    RunTag(tag, text) for tag, text in tags.items() if text != run.data.tags.get(tag, "")
                ]

            attempt = Attempt(delivery)
            metrics = self._new_metrics(entry, delivery, run.data.metrics if run else {})
            logged = run.data.params if run else {}  # a parameter cannot change
            params = [
                Param(_key(p), _text(text)) for p, text in entry.params.items() if _key(p) not in logged
            ]
            client.log_batch(delivery.mlflow_run, metrics, params, changed, synchronous=True)
            attempt = Attempt(delivery, filled=True)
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

    def _new_metrics(self, entry: Entry, delivery: Delivery, known: dict[str, float]) -> list[Any]:
        from mlflow.entities import Metric

        ended, (id, _, revision) = int(1000 * entry.ended), delivery
        wanted = {_key(name): value for name, value in entry.metrics.items() if value is not None}
        curves = {_key(name): points for name, points in entry.curves.items()}
        # MLflow cannot delete a metric, so one that no longer holds, such as a withdrawn bound, becomes NaN.
        wanted |= {
            name: math.nan for name in map(_key, entry.metrics) if name in known and name not in wanted
        }
        metrics = [
            Metric(name, value, ended, revision)  # MLflow shows a metric's highest step
            for name, value in wanted.items()
            if repr(known.get(name)) != repr(float(value))
        ]
        for name, points in curves.items():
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


def _key(name: str) -> str:
    """Return a key that MLflow takes. One that had to change ends in a hash, so that no two become equal."""
    allowed = re.sub(r"[^\w.\- ]|^\.", "_", name)
    if allowed == name and 0 < len(name) <= LONGEST_NAME:
        return name
    return f"{allowed[: LONGEST_NAME - 7]}-{content_hash(name)[:6]}"


def _name(name: str) -> str:
    """Return a run's name, shortened in the middle, as its end tells the instance and the seed."""
    name, half = printable(name), LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[: half - 3]}...{name[-half:]}"


def _text(text: str) -> str:
    return printable(text)[:LONGEST_TEXT]
