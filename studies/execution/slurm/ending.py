"""The end of a job's time, which must cost no more than the runs that are under way."""

import logging
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from srptw.errors import InputError
from studies.execution.requests import Observation
from studies.execution.slurm.commands import call

log = logging.getLogger("srptw")

DOUBT_SECONDS = 5.0


@contextmanager
def requeued_when_warned(has_advanced: Callable[[], bool]) -> Iterator[None]:
    """Let SIGUSR1 interrupt the block, and then put the job back into the queue.

    A job that has not advanced stays out, as it would otherwise come back for ever.
    """
    warned = threading.Event()

    def interrupt(*_: object) -> None:
        warned.set()
        signal.signal(signal.SIGUSR1, signal.SIG_IGN)
        if callable(signal.getsignal(signal.SIGINT)):
            signal.raise_signal(signal.SIGINT)
        else:  # a background job ignores it
            raise KeyboardInterrupt

    if threading.current_thread() is threading.main_thread():
        signal.signal(signal.SIGUSR1, interrupt)
    try:
        yield
    except KeyboardInterrupt:
        if warned.is_set() and has_advanced():
            _requeue(os.environ["SLURM_JOB_ID"])
        elif warned.is_set():
            log.error("The job's time is up and no run has ended in it, so it needs a longer --time")
        raise
    finally:
        if threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGUSR1, signal.SIG_IGN)  # a late warning must not end the summary


def _requeue(job: str) -> None:
    log.info(f"The time of job {job} is nearly up, so it goes back into the queue")
    try:
        call("scontrol", "requeue", job)
    except InputError as error:
        log.error(f"It cannot be requeued ({error}); submit it again")


class HeldCrashes:
    """Passes observations on, but a crash only once the driver has outlived it by some seconds.

    Slurm ends a job by signalling all its processes, and a solver may get its signal before the driver does.
    Recorded, its death would disqualify a configuration.
    """

    def __init__(self) -> None:
        self._held: deque[tuple[float, Observation]] = deque()

    def sift(self, observed: list[Observation]) -> list[Observation]:
        """Take in observations, and return those that are sure by now."""
        now = time.monotonic()
        self._held += [(now + DOUBT_SECONDS, each) for each in observed if each.outcome.has_crashed]
        sure = [each for each in observed if not each.outcome.has_crashed]
        while self._held and self._held[0][0] <= now:
            sure.append(self._held.popleft()[1])
        return sure
