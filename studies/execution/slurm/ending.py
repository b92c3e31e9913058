"""The end of a job's time, which must cost no more than the runs that are under way."""

import logging
import os
import signal
import threading
import time
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager

from srptw.errors import InputError
from studies.execution.slurm.commands import call
from tracking.ledger.records import Finished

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


def with_faults_held_back(rounds: Iterable[Finished]) -> Iterator[Finished]:
    """Pass outcomes on, but a fault only once the driver has outlived it by some seconds.

    Slurm ends a job by signalling all its processes, and a solver may get its signal before the driver does.
    Recorded, its death would disqualify a configuration.
    """
    held: deque[tuple[float, Finished]] = deque()
    for finished in rounds:
        if faults := [each for each in finished if each[1].has_crashed]:
            held.append((time.monotonic() + DOUBT_SECONDS, faults))
        sure = [each for each in finished if not each[1].has_crashed]
        while held and held[0][0] <= time.monotonic():
            sure += held.popleft()[1]
        yield sure
    for due, faults in held:
        time.sleep(max(0.0, due - time.monotonic()))
        yield faults
