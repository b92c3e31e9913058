"""Keeps MLflow up to date from a process of its own, so that solving never waits for it."""

import json
import logging
import math
import os
import re
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import NamedTuple, Self

from srptw.errors import counted
from srptw.formats.text import PathLike
from srptw.siblings import HOME
from tracking.ledger.ledger import Ledger, Study
from tracking.mirror.deliveries import DeliveryLog
from tracking.mirror.destination import SETTINGS, Destination
from tracking.mirror.entries import Entries
from tracking.workspace import Workspace

log = logging.getLogger("srptw")

MOST_NAMED = 5
PATIENCE_SECONDS, LEAST_RATE = 15.0, 2.0  # a study leaves behind a server that takes fewer entries a second


class Mirror:
    """Follows studies from the moment it is entered. Leaving it stops it; the ledger knows what is left."""

    def __init__(
        self,
        ledger: Ledger,
        studies: Sequence[Study],
        destination: Destination,
        *,
        reports_only: bool = False,
    ) -> None:
        self.ledger, self.studies, self.destination = ledger, studies, destination
        self._reports_only = reports_only
        self.delivered, self.error, self.done = 0, "", False
        self._set_aside: list[tuple[str, str]] = []

    def __enter__(self) -> Self:
        self._scratch = tempfile.TemporaryDirectory(prefix="srptw-")  # MLflow drops `mlruns` where it runs
        path = os.environ.get("PYTHONPATH")  # on which a user's `tracking` would hide ours
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "tracking.mirror.synchroniser"],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.DEVNULL,
            bufsize=0,
            cwd=self._scratch.name,
            env={"MLFLOW_HTTP_REQUEST_TIMEOUT": "30"}
            | os.environ
            | SETTINGS
            | ({"PYTHONPATH": f"{HOME}{os.pathsep}{path}"} if path else {})
            | {"TMPDIR": self._scratch.name},
            start_new_session=True,
        )
        self._reader = threading.Thread(target=self._read, daemon=True)
        self._reader.start()
        names, folder = [study.name for study in self.studies], str(self.ledger.workspace.folder)
        orders = {"workspace": folder, "uri": self.destination.secret_uri, "studies": names}
        self._tell(json.dumps(orders | {"reports_only": self._reports_only}))
        return self

    def __exit__(self, *_: object) -> None:
        self._process.kill()
        self._reader.join()
        self._process.communicate()
        self.ledger.presence.withdraw(self._process.pid)
        self._scratch.cleanup()

    def finish(
        self,
        progress: Callable[[int, int], None] = lambda *_: None,
        *,
        patient: bool = False,
        seconds: float = math.inf,
    ) -> int:
        """Wait until MLflow has everything, or until that seems hopeless. Return how many entries wait.

        Only a `patient` caller waits for a slow server, and none for more than its `seconds`. `progress` gets
        the entries done and their number.
        """
        self._tell("finish")
        before, left = self.delivered, self._waiting()
        marked, mark, end = time.monotonic(), before, time.monotonic() + seconds
        while self._reader.is_alive():
            progress(min(self.delivered - before, left), left)
            self._reader.join(0.1)
            if time.monotonic() > end:
                self.error = "the time is up"
                break
            if time.monotonic() > marked + PATIENCE_SECONDS:
                too_slow = self.delivered - mark < LEAST_RATE * PATIENCE_SECONDS
                if too_slow and not (patient or self.destination.on_disk):
                    self.error = "it answers too slowly"
                    break
                marked, mark = time.monotonic(), self.delivered
        if self.done and not self._set_aside:
            return 0
        left = self._waiting()
        log.warning(self._excuse(left))
        return left

    def _excuse(self, left: int) -> str:
        safe = "They are safe in the ledger; `srptw sync` or the next run"
        if self.done:
            named = [f"\n  {name}: {_brief(error)}" for name, error in self._set_aside[:MOST_NAMED]]
            more = (
                f"\n  and {len(self._set_aside) - MOST_NAMED:,} more"
                if len(self._set_aside) > MOST_NAMED
                else ""
            )
            refused = f"MLflow at {self.destination} refused {counted(len(self._set_aside), 'run')}"
            return f"{refused}, and took the rest. {safe} tries them again:{''.join(named)}{more}"
        cause = _brief(self.error) or "the mirror was stopped"
        if not left:
            return f"Whether MLflow at {self.destination} is up to date cannot be told ({cause})"
        return f"{left:,} runs wait for MLflow at {self.destination} ({cause}). {safe} delivers them"

    def _waiting(self) -> int:
        entries = (Entries(self.ledger, study, self._reports_only) for study in self.studies)
        return sum(count_due(each, self.destination) for each in entries)

    def _tell(self, line: str) -> None:
        assert self._process.stdin is not None
        with suppress(BrokenPipeError):
            self._process.stdin.write(f"{line}\n".encode())

    def _read(self) -> None:
        assert self._process.stdout is not None
        for line in self._process.stdout:
            with suppress(ValueError, AttributeError):  # a plug-in of MLflow may print, too
                news = json.loads(line)
                self.delivered += news.get("delivered", 0)
                self._set_aside += news.get("set_aside", [])
                self.error, self.done = news.get("error", ""), news.get("done", False)
                if "warning" in news:
                    log.warning(news["warning"])


def _brief(error: str) -> str:
    return " ".join(re.sub(r"<[^>]*>", " ", error).split())[:300]  # a proxy may answer with a page


class SyncResult(NamedTuple):
    """How many entries still wait, and whether MLflow was reached and is known to hold all."""

    waiting: int
    up_to_date: bool


def sync(
    *names: str,
    workspace: PathLike | None = None,
    tracking_uri: str | None = None,
    progress: Callable[[int, int], None] = lambda done, total: None,
) -> int:
    """Bring MLflow up to date with the ledger. Each run arrives exactly once, however often this is called.

    Args:
        *names: The studies. By default, all.
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.
        tracking_uri: An MLflow server or database. By default `MLFLOW_TRACKING_URI`, or the workspace's own.
        progress: Is called again and again with the number of entries delivered, and the number due.

    Returns:
        How many entries still wait. If any do, a warning in the log says why.
    """
    return sync_studies(names, Workspace(workspace), tracking_uri, progress).waiting


def sync_studies(
    names: Sequence[str], workspace: Workspace, tracking_uri: str | None, progress: Callable[[int, int], None]
) -> SyncResult:
    """Do what `sync` does, and also tell whether MLflow could be asked at all."""
    with Ledger(workspace) as ledger:
        studies = [ledger.study(name) for name in names] or ledger.studies()
        free, destination = idle(ledger, studies), Destination(ledger.workspace, tracking_uri)
        with Mirror(ledger, free, destination) as mirror:
            left = mirror.finish(progress, patient=True)
        left += sum(count_due(Entries(ledger, s), destination) for s in studies if s not in free)
        return SyncResult(left, mirror.done and not left)


def count_due(entries: Entries, destination: Destination) -> int:
    """Return how many entries MLflow lacks or holds out of date, as far as the ledger knows."""
    return sum(1 for _ in DeliveryLog(entries.ledger, entries.study, destination.key).due(entries.all()))


def idle(ledger: Ledger, studies: Sequence[Study]) -> list[Study]:
    """Return the studies whose mirror no other command holds."""
    busy = [study for study in studies if ledger.workspace.is_locked(f"mirror {study.name}")]
    for study in busy:
        log.info(f"{study.name} is left to the command that is bringing it to MLflow right now")
    return [study for study in studies if study not in busy]
