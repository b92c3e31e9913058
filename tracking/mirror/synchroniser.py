"""The mirror's own process: it carries each entry of the ledger to MLflow exactly once.

A database whose schema we know gets bulk SQL. Through the client, a run is created and filled, its id is
written to the ledger, and only then is it ended. After a kill, a run that the ledger does not know is
therefore still RUNNING, and the next synchroniser finds and adopts it.

An entry that MLflow refuses is set aside, so that it holds up no other. The next command tries it again.

It reads its orders as one line of JSON on standard input, so that no URI shows in the list of processes.
A second line tells it to finish; the end of input, to stop at once. It reports in lines of JSON.
"""

import gc
import json
import logging
import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor
from contextlib import closing, suppress
from functools import cached_property
from itertools import islice
from typing import TYPE_CHECKING

from srptw.errors import FaultsError
from tracking.ledger.ledger import Ledger, Study
from tracking.mirror.bulk import BulkWriter
from tracking.mirror.changes import ENTRY_TAG, WORKSPACE_TAG
from tracking.mirror.deliveries import Delivery, DeliveryLog
from tracking.mirror.destination import Destination
from tracking.mirror.entries import Entries, Listing
from tracking.mirror.front_page import front_page
from tracking.mirror.store import flush, open_store, prepare_store, searched
from tracking.mirror.tables import MlflowExperiment, Tables
from tracking.mirror.tidying import tidy_store
from tracking.mirror.writer import Attempt, Writer
from tracking.mirror.writer_pool import WriterPool
from tracking.workspace import Workspace, file_name

if TYPE_CHECKING:
    from mlflow import MlflowClient

CHUNK, BULK_CHUNK = 64, 1000
ATTEMPTS_IF_REFUSED, ATTEMPTS_IF_INTERRUPTED = 2, 8
POLL_SECONDS, RETRY_SECONDS = 0.5, 2.0
NICENESS = 15  # that of Ray's actors, which would otherwise starve
FEWEST_UNCOUNTED = 1000  # entries, after which the database's statistics may be stale


class Synchroniser:
    """Delivers one study's entries to its experiment, which it creates or restores if need be."""

    def __init__(self, ledger: Ledger, study: Study, destination: Destination, writers: WriterPool) -> None:
        self.destination, self.writers = destination, writers
        self.deliveries = DeliveryLog(ledger, study, destination.key)
        self.set_aside: dict[str, tuple[str, str]] = {}  # the name and the error of each such entry
        self._uncounted = 0
        prepare_store(destination)
        self._tables = Tables.of(destination)
        if self._tables is None and self.client:  # which creates the tables of a new database
            self._tables = Tables.of(destination)
        experiment, sender = self._experiment(study.name), ledger.value("SELECT id FROM workspace")
        self.deliveries.bind(f"{experiment.id} {experiment.created}")
        self.writer, self._bulk = Writer(destination, experiment.id, sender), None
        if self._tables and BulkWriter.can_reach(experiment):
            self._bulk = BulkWriter(self._tables, experiment, sender, self.deliveries)
        self._adopt_orphans()
        self.present(ledger, study)

    def present(self, ledger: Ledger, study: Study) -> None:
        """Bring the experiment's description and its view up to date. A refusal holds up no run."""
        id = self.writer.experiment
        if self._tables:
            if tags := front_page(ledger, study, self._tables.experiment_tags(id)):
                self._tables.tag_experiment(id, tags)
            return
        from mlflow.exceptions import MlflowException

        with suppress(MlflowException):
            for key, value in front_page(ledger, study, self.client.get_experiment(id).tags).items():
                self.client.set_experiment_tag(id, key, value)

    @cached_property
    def client(self) -> "MlflowClient":
        """MLflow's client, which takes seconds to load."""
        return open_store(self.destination)

    def _experiment(self, study: str) -> MlflowExperiment:
        destination, name = self.destination, self.destination.experiment_name(study)
        is_served = destination.secret_uri.startswith(("http", "databricks"))
        folder = "" if is_served else destination.artifact_location(study)
        # This kind of experiment opens on its table of runs.
        tags = {"srptw.artifacts": file_name(study), "mlflow.experimentKind": "custom_model_development"}
        if self._tables:
            experiment = self._tables.experiment(name, folder, tags)
        else:
            if (found := self.client.get_experiment_by_name(name)) is None:
                created = self.client.create_experiment(name, folder or None, tags)
                found = self.client.get_experiment(created)
            is_deleted = found.lifecycle_stage == "deleted"
            experiment = MlflowExperiment(
                found.experiment_id, found.creation_time, found.artifact_location, is_deleted
            )
        if experiment.is_deleted:  # it keeps its name, so no other can take it
            self.client.restore_experiment(experiment.id)
        return experiment

    def _unfinished(self) -> list[tuple[str, str]]:
        """Return the id and the entry's key of each run that a client has left running."""
        experiment, sender = self.writer.experiment, self.writer.sender
        if self._tables:
            return self._tables.unfinished(experiment, sender)
        wanted = f"attributes.status = 'RUNNING' and tags.`{WORKSPACE_TAG}` = '{sender}'"
        runs = searched(self.client, experiment, wanted)
        return [(run.info.run_id, run.data.tags[ENTRY_TAG]) for run in runs]

    def _adopt_orphans(self) -> None:
        for id, key in self._unfinished():
            if (known := self.deliveries.get(key)) is None or not (known.stamp or self._exists(known, id)):
                self.deliveries.put([(key, Delivery(id, "", 0))])
            elif known.mlflow_run != id:  # a slow server answered a request that had timed out
                self.client.delete_run(id)

    def _exists(self, delivery: Delivery, running: str) -> bool:
        """Tell whether a delivery's run exists. Bulk SQL announces its runs, and may then be killed."""
        return delivery.mlflow_run == running or self.writer.find(delivery.mlflow_run) is not None

    def deliver(self, listings: Iterable[Listing], report: Callable[[int], None]) -> None:
        """Write the entries that are due, and call `report` with the number of each chunk."""
        due = self.deliveries.due(listings)
        while chunk := list(islice(due, BULK_CHUNK if self._bulk else CHUNK)):
            if not self._write_in_bulk(chunk):
                self._write_one_by_one([listing for listing, _ in chunk])
            self._uncounted += len(chunk)
            report(len(chunk))
        if self._uncounted >= FEWEST_UNCOUNTED:
            self.refresh_statistics()

    def refresh_statistics(self) -> None:
        """Keep the searches in a database of ours quick. A server looks after its own."""
        self._uncounted = 0
        if self._tables:
            self._tables.refresh_statistics()
        elif self.destination.own:
            with closing(Tables.of_file(self.destination.workspace.mlflow)) as tables:
                tables.refresh_statistics()

    def close(self) -> None:
        """End its connection to the database, if it has one."""
        if self._tables:
            self._tables.close()

    def _write_in_bulk(self, chunk: list[tuple[Listing, Delivery | None]]) -> bool:
        """Tell whether that worked. If a row or a file is refused, the client finds out which."""
        if self._bulk and self._tables:
            with suppress(OSError, *self._tables.refusals):
                self._bulk.write(chunk)
                return True
        return False

    def _write_one_by_one(self, left: list[Listing]) -> None:
        for number in range(1, ATTEMPTS_IF_INTERRUPTED + 1):
            failed = [(listing, attempt) for listing, attempt in self._write(left) if attempt.error]
            if failed:
                self._adopt_orphans()  # this also raises if it is MLflow as a whole that fails
            # Only a request to create a run has not been repeated already.
            left = [
                listing
                for listing, attempt in failed
                if number < ATTEMPTS_IF_REFUSED or (attempt.may_pass and attempt.delivery is None)
            ]
            if not left:
                break

    def _write(self, listings: list[Listing]) -> list[tuple[Listing, Attempt]]:
        keys, entries = [listing.key for listing in listings], [listing.build() for listing in listings]
        attempts = self.writers.map(self.writer.fill, keys, entries, map(self.deliveries.get, keys))
        self.deliveries.put((key, a.delivery) for key, a in zip(keys, attempts, strict=True) if a.delivery)
        attempts = self.writers.map(self.writer.end, entries, attempts)
        flush(self.writer.destination)
        written = list(zip(listings, attempts, strict=True))
        self.deliveries.put(
            (listing.key, attempt.delivery._replace(stamp=listing.stamp))
            for listing, attempt in written
            if not attempt.error
        )
        for key, entry, attempt in zip(keys, entries, attempts, strict=True):
            self.set_aside.pop(key, None)
            if attempt.error:
                self.set_aside[key] = entry.name, self.writer.destination.redact(attempt.error)[:1000]
        return written


class _Forwarder(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        _say(warning=record.getMessage())


def _say(**news: object) -> None:
    print(json.dumps(news), flush=True)


def _listen(finish: threading.Event) -> None:
    while os.read(sys.stdin.fileno(), 64):
        finish.set()
    os._exit(1)


def _follow(entries: Entries, destination: Destination, writers: WriterPool, finish: threading.Event) -> None:
    with (
        entries.ledger.workspace.lock(f"mirror {entries.study.name}"),
        closing(Synchroniser(entries.ledger, entries.study, destination, writers)) as synchroniser,
    ):
        while not finish.wait(POLL_SECONDS):
            synchroniser.deliver(entries.fresh(), lambda count: _say(delivered=count))
        synchroniser.deliver(entries.all(), lambda count: _say(delivered=count))
        synchroniser.present(entries.ledger, entries.study)  # its metrics are known by now
        synchroniser.refresh_statistics()
        _say(set_aside=list(synchroniser.set_aside.values()))


def main() -> None:
    """Follow the studies that standard input names, until told to finish."""
    with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as unbuffered:
        orders = json.loads(unbuffered.readline())
    workspace = Workspace(orders["workspace"])
    destination = Destination(workspace, orders["uri"])
    writers, finish = WriterPool(destination), threading.Event()
    logging.getLogger("srptw").addHandler(_Forwarder())
    if not destination.own:  # loading what that takes would be a tenth of a small sync
        from tracking.mirror.retries import repeat_requests

        repeat_requests()
    os.nice(NICENESS)
    gc.set_threshold(200_000)  # a chunk makes about so many rows, and none is garbage until it is written
    writers.fork()
    threading.Thread(target=_listen, args=(finish,), daemon=True).start()
    while True:
        last_try = finish.is_set()
        try:
            with Ledger(workspace) as ledger:
                tidy_store(ledger, destination)
                for name in orders["studies"]:
                    entries = Entries(ledger, ledger.study(name), orders["reports_only"])
                    _follow(entries, destination, writers, finish)
            _say(done=True)
            os._exit(0)  # an orderly exit of MLflow's modules takes most of a second
        except Exception as error:
            _say(
                error=destination.redact(
                    f"{error}" if isinstance(error, FaultsError) else f"{type(error).__name__}: {error}"
                )
            )
            if last_try and not isinstance(error, BrokenExecutor):
                os._exit(1)
            finish.wait(RETRY_SECONDS)


if __name__ == "__main__":
    main()
