"""Runs a program so that none of its processes outlives it, and reads its output in little memory."""

import math
import os
import selectors
import subprocess
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from srptw.errors import FaultsError
from srptw.printable import readable_output
from srptw.usercode import guard
from srptw.usercode.family import Family, family

BLOCK_BYTES = 2**16
SHOWN_BYTES = 3000
POLL_SECONDS = 0.02


class TimeoutExpiredError(FaultsError):
    """A run has passed `limits.timeout`."""


class Tail:
    """The end of a stream of output, and how long the whole has been."""

    def __init__(self, kept_bytes: int = SHOWN_BYTES) -> None:
        self.size = 0
        self.end = b""
        self._kept_bytes = kept_bytes

    def write(self, block: bytes) -> None:
        """Take the stream's next bytes."""
        self.size += len(block)
        self.end = (self.end + block)[-self._kept_bytes :]

    def shown(self) -> str:
        """Return as much of the end as an error message quotes."""
        return readable_output(self.end[-SHOWN_BYTES:])[-SHOWN_BYTES:]  # spelled out, a byte may take four


class Ended(NamedTuple):
    """How a program ended. `cpu_seconds` includes all that it started, and `seconds` are by the clock."""

    status: int
    cpu_seconds: float
    seconds: float
    cut_off: bool = False

    def check(self, exit_codes: Sequence[int] = (0,)) -> None:
        """Raise a `FaultsError` unless the status is one that means success."""
        if self.status < 0:
            raise FaultsError(f"was ended by signal {-self.status}")
        if self.status not in exit_codes:
            raise FaultsError(f"exited with status {self.status}")


class Cutoff(NamedTuple):
    """The time after which a run counts as unsolved: so many `seconds` by the clock, or of CPU time.

    The clock counts because a solver that gives up at its own limit, which goes by the clock, seldom has had
    quite as much CPU time.
    """

    seconds: float = math.inf
    cpu_seconds: float = math.inf

    def is_passed(self, seconds: float, cpu_seconds: float) -> bool:
        """Tell whether a run that has taken so long is past it."""
        return seconds >= self.seconds or cpu_seconds > self.cpu_seconds


NO_CUTOFF = Cutoff()


def run_process(
    arguments: Sequence[str],
    folder: Path,
    sinks: tuple[Callable[[bytes], None], Callable[[bytes], None]],
    timeout: float | None,
    cutoff: Cutoff = NO_CUTOFF,
) -> Ended:
    """Run a program to its end, and end whatever it leaves behind.

    Args:
        arguments: The command, which no shell sees.
        folder: Its working folder.
        sinks: What takes its output, and what its error output.
        timeout: The seconds by the clock after which it fails.
        cutoff: When it is ended, which is no failure.

    Raises:
        FaultsError: It cannot be started, or passes the timeout.
    """
    pipes: dict[str, Any] = {
        "stdin": subprocess.DEVNULL,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
    }
    with _process_group() as group, family() as processes:
        processes.add_group(group)
        began = time.monotonic()
        try:
            with processes.growing():
                process = subprocess.Popen(arguments, cwd=folder, process_group=group, **pipes)
        except (OSError, ValueError) as error:
            raise FaultsError(f"cannot be started: {getattr(error, 'strerror', None) or error}") from None
        with process, selectors.DefaultSelector() as streams:
            try:
                for stream, sink in zip((process.stdout, process.stderr), sinks, strict=True):
                    assert stream is not None
                    streams.register(stream, selectors.EVENT_READ, sink)
                ended = _follow(process, processes, streams, began, timeout, cutoff)
            finally:
                if process.returncode is None:
                    process.kill()
            processes.end()
            drained = time.monotonic() + 1  # a process beyond our reach may go on writing
            while streams.get_map() and _read(streams, 0) and time.monotonic() < drained:
                pass
    return ended._replace(cpu_seconds=ended.cpu_seconds + processes.reaped_seconds)


@contextmanager
def _process_group() -> Iterator[int]:
    """Yield a new group for a program to join, whose id no other process can take during the block.

    As the group's leader, the program could not call `setsid`.
    """
    with subprocess.Popen(["/bin/sh", "-c", "read _"], stdin=subprocess.PIPE, process_group=0) as leader:
        yield leader.pid


def _follow(
    process: subprocess.Popen[bytes],
    processes: Family,
    streams: selectors.BaseSelector,
    began: float,
    timeout: float | None,
    cutoff: Cutoff,
) -> Ended:
    """Read a program's output until its first process has ended, and return how that one fared."""
    pause = 1e-4
    while True:
        if streams.get_map():
            _read(streams, POLL_SECONDS)
        else:  # its streams close just before it ends
            time.sleep(pause := min(2 * pause, POLL_SECONDS))
        pid, status, usage = os.wait4(process.pid, os.WNOHANG)
        seconds, used = time.monotonic() - began, 0.0
        processes.reap(spared=process.pid)
        if seconds > cutoff.cpu_seconds:
            used = processes.reaped_seconds + _cpu_seconds({process.pid, *processes.members()})
        if cut_off := not pid and cutoff.is_passed(seconds, used):
            guard.kill(process.pid)
            pid, status, usage = os.wait4(process.pid, 0)
        if pid:
            process.returncode = os.waitstatus_to_exitcode(status)
            return Ended(process.returncode, usage.ru_utime + usage.ru_stime, seconds, cut_off)
        if timeout and seconds > timeout:
            raise TimeoutExpiredError(f"still running after {timeout:g} s (limits.timeout)")


def _read(streams: selectors.BaseSelector, patience: float) -> bool:
    ready = streams.select(patience)
    for key, _ in ready:
        if block := os.read(key.fd, BLOCK_BYTES):
            key.data(block)
        else:
            streams.unregister(key.fileobj)
    return bool(ready)


def _cpu_seconds(pids: Iterable[int]) -> float:
    """Return the CPU time of these processes so far, with that of the ones that they have waited for."""
    import psutil

    seconds = 0.0
    for pid in sorted(pids):  # parents first, lest a child that is reaped meanwhile count twice
        with suppress(psutil.Error):
            seconds += sum(psutil.Process(pid).cpu_times()[:4])
    return seconds
