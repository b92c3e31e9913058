"""A running study's status in a small file, which any terminal on any machine can read."""

import json
import socket
import time
from collections import deque
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from typing import NamedTuple, Self

from srptw.errors import InputError
from srptw.formats.text import write_text
from tracking.ledger import lookups
from tracking.ledger.ledger import IMPORT, Ledger, Study
from tracking.ledger.runs import failure_count
from tracking.mirror.deliveries import DeliveryLog
from tracking.sharing import Sharing
from tracking.workspace import Workspace, file_name

PULSE_FORMAT = "srptw-pulse/1"
BEAT_SECONDS, LARGEST_SHARE = 2.0, 0.005  # of the driver's time
RATE_SECONDS = 120.0  # over which the rate is taken
EXPIRY_SECONDS = 600.0  # where no lock can tell whether its writer lives


@dataclass(frozen=True, kw_only=True)
class Status:
    """How far a study has come.

    Attributes:
        study: Its name.
        state: `running`, `finished`, or `stopped` before its end.
        done: Its runs that have a result.
        failed: Those that have failed.
        left: Those still to come. Of a tuning, these are the training runs.
        waiting: The replications and trials that MLflow does not have yet.
        host: Where its command runs, while it does.
        rate: The runs a second over the last two minutes, while it runs.
        seconds_left: How long the runs that are left will take, once that can be told.
    """

    study: str
    state: str
    done: int
    failed: int
    left: int
    waiting: int
    host: str | None = None
    rate: float | None = None
    seconds_left: float | None = None


class Pulse(NamedTuple):
    """The status that a running command last wrote, and the key of the MLflow `store` that it feeds."""

    status: Status
    store: str


def counted_status(ledger: Ledger, study: Study, store: str) -> Status:
    """Return the status that the ledger shows, as if the study were not running."""
    with ledger.transaction("DEFERRED"):
        (recorded, spent), failed = lookups.run_counts(ledger, study), failure_count(ledger, study)
        has_winner = lookups.has_winner(ledger, study)
        left = 0 if has_winner or study.kind == IMPORT else max(0, ledger.study(study.name).planned - spent)
        is_finished = has_winner if study.kind == "tuning" else not left
        return Status(
            study=study.name,
            state="finished" if is_finished else "stopped",
            done=recorded - failed,
            failed=failed,
            left=left,
            waiting=0 if study.kind == IMPORT else DeliveryLog(ledger, study, store).lacking(),
        )


class PulseWriter:
    """Writes a study's pulse during a `with` block, as often as that takes next to nothing from its runs."""

    def __init__(self, ledger: Ledger, study: Study, store: str) -> None:
        self._ledger, self._study, self._store = ledger, study, store
        self._file = ledger.workspace.pulses / f"{file_name(study.name)}.json"
        self._due, self._computed = 0.0, 0
        self._samples = deque[tuple[float, int]]()

    def __enter__(self) -> Self:
        self.beat(0, None)
        return self

    def __exit__(self, *_: object) -> None:
        with suppress(OSError):
            self._file.unlink()

    def beat(self, computed: int, seconds_left: float | None) -> None:
        """Count runs that have just ended, and write the status if it is time."""
        began, samples = time.monotonic(), self._samples
        self._computed += computed
        if computed and not samples:  # the start is over when the first result arrives
            samples.append((began, self._computed))
        if began < self._due:
            return
        while len(samples) > 1 and samples[1][0] < began - RATE_SECONDS and samples[1][1] < self._computed:
            samples.popleft()
        rate = (
            (self._computed - samples[0][1]) / (began - samples[0][0])
            if samples and began > samples[0][0]
            else None
        )
        if samples:
            samples.append((began, self._computed))
        status = counted_status(self._ledger, self._study, self._store)
        status = replace(
            status, state="running", host=socket.gethostname(), rate=rate or None, seconds_left=seconds_left
        )
        with suppress(InputError):
            write_text(
                self._file, json.dumps({"format": PULSE_FORMAT, "store": self._store, **asdict(status)})
            )
        self._due = began + max(BEAT_SECONDS, (time.monotonic() - began) / LARGEST_SHARE)


def read_pulses(workspace: Workspace) -> dict[str, Pulse]:
    """Return the pulse of each running study, by its name. A killed command leaves its file behind."""
    pulses = {}
    for file in sorted(workspace.pulses.glob("[!.]*.json")):
        with suppress(OSError, ValueError):
            fields, age = json.loads(file.read_bytes()), time.time() - file.stat().st_mtime
            can_lock = workspace.sharing <= Sharing.NETWORK and not workspace.is_read_only
            is_alive = workspace.is_locked(f"study {fields['study']}") if can_lock else age < EXPIRY_SECONDS
            if fields.pop("format") == PULSE_FORMAT and is_alive:
                store = fields.pop("store")
                pulses[fields["study"]] = Pulse(Status(**fields), store)
    return pulses
