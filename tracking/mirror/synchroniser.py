"""The mirror's own process: it carries each entry of the ledger to MLflow exactly once.

A run is created and filled, its id is written to the ledger, and only then is it ended. After a kill, a run
that the ledger does not know is therefore still RUNNING, and the next synchroniser finds and adopts it.

An entry that MLflow refuses is set aside, so that it holds up no other. The next command tries it again.

It reads its orders as one line of JSON on standard input, so that no URI shows in the list of processes.
A second line tells it to finish; the end of input, to stop at once. It reports in lines of JSON.
"""

import json
import logging
import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor
from itertools import islice

from srptw.errors import FaultsError
from tracking.ledger.ledger import Ledger, Study
from tracking.mirror.deliveries import Delivery, DeliveryLog
from tracking.mirror.destination import Destination
from tracking.mirror.entries import Entries, Listing
from tracking.mirror.retries import repeat_requests
from tracking.mirror.store import flush, open_store
from tracking.mirror.writer import Attempt, Writer
from tracking.mirror.writer_pool import WriterPool
from tracking.workspace import Workspace, file_name

CHUNK = 32
ATTEMPTS_IF_REFUSED, ATTEMPTS_IF_INTERRUPTED = 2, 8
POLL_SECONDS, RETRY_SECONDS = 0.2, 2.0


class Synchroniser:
    """Delivers one study's entries to its experiment, which it creates or restores if need be."""

    def __init__(self, ledger: Ledger, study: Study, destination: Destination, writers: WriterPool) -> None:
        self.client, self.writers = open_store(destination), writers
        self.deliveries = DeliveryLog(ledger, study, destination)
        self.set_aside: dict[str, tuple[str, str]] = {}  # the name and the error of each such entry
        experiment = self._experiment(study.name, destination)
        self.writer = Writer(destination, experiment, ledger.value("SELECT id FROM workspace"))
        self._adopt_orphans()

    def _experiment(self, name: str, destination: Destination) -> str:
        experiment = self.client.get_experiment_by_name(destination.experiment_name(name))
        if experiment is None:
            served = destination.secret_uri.startswith(("http", "databricks"))
            location = None if served else (destination.workspace.artifacts / file_name(name)).as_uri()
            # This kind of experiment opens on its table of runs.
            tags = {"srptw.artifacts": file_name(name), "mlflow.experimentKind": "custom_model_development"}
            created = self.client.create_experiment(destination.experiment_name(name), location, tags)
            experiment = self.client.get_experiment(created)
        if experiment.lifecycle_stage == "deleted":  # it keeps its name, so no other can take it
            self.client.restore_experiment(experiment.experiment_id)
        self.deliveries.bind(f"{experiment.experiment_id} {experiment.creation_time}")
        return str(experiment.experiment_id)

    def _adopt_orphans(self) -> None:
        unfinished = f"attributes.status = 'RUNNING' and tags.`srptw.workspace` = '{self.writer.sender}'"
        pages = [self.client.search_runs([self.writer.experiment], unfinished)]
        while token := pages[-1].token:
            pages.append(self.client.search_runs([self.writer.experiment], unfinished, page_token=token))
        for run in (run for page in pages for run in page):
            key = run.data.tags["srptw.entry"]
            if (known := self.deliveries.get(key)) is None:
                self.deliveries.put([(key, Delivery(run.info.run_id, "", 0))])
            elif known.mlflow_run != run.info.run_id:  # a slow server answered a request that had timed out
                self.client.delete_run(run.info.run_id)

    def deliver(self, listings: Iterable[Listing], report: Callable[[int], None]) -> None:
        """Write the entries that are due, and call `report` with the number of each chunk."""
        due = (listing for listing, _ in self.deliveries.due(listings))
        while chunk := list(islice(due, CHUNK)):
            left = chunk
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
            report(len(chunk))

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
    with entries.ledger.workspace.lock(f"mirror {entries.study.name}"):
        synchroniser = Synchroniser(entries.ledger, entries.study, destination, writers)
        while not finish.wait(POLL_SECONDS):
            synchroniser.deliver(entries.fresh(), lambda count: _say(delivered=count))
        synchroniser.deliver(entries.all(), lambda count: _say(delivered=count))
        _say(set_aside=list(synchroniser.set_aside.values()))


def main() -> None:
    """Follow the studies that standard input names, until told to finish."""
    with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as unbuffered:
        orders = json.loads(unbuffered.readline())
    workspace = Workspace(orders["workspace"])
    destination = Destination(workspace, orders["uri"])
    writers, finish = WriterPool(destination), threading.Event()
    logging.getLogger("srptw").addHandler(_Forwarder())
    repeat_requests()
    writers.fork()
    threading.Thread(target=_listen, args=(finish,), daemon=True).start()
    while True:
        last_try = finish.is_set()
        try:
            with Ledger(workspace) as ledger:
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
