"""Runs a program so that none of its processes outlives it, and reads its output in little memory."""

import os
import selectors
import signal
import subprocess
import sys
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any, NamedTuple

from srptw.errors import FaultsError
from srptw.printable import readable_output

BLOCK_BYTES = 2**16
SHOWN_BYTES = 3000
POLL_SECONDS = 0.02
ASLEEP_SECONDS = 0.5  # past its limit by the clock, a program that rests so long is cut off as well

# Holds the program's process group, and ends it when its input closes: even if we are killed. It forks
# first, as Ray kills an actor's direct children along with it.
_GUARD = "import os; os.fork() or (os.read(0, 1), os.killpg(0, 9))"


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
    """How a program ended. `cpu_seconds` includes the processes that it started and waited for."""

    status: int
    cpu_seconds: float
    cut_off: bool = False

    def check(self, exit_codes: Sequence[int] = (0,)) -> None:
        """Raise a `FaultsError` unless the status is one that means success."""
        if self.status < 0:
            raise FaultsError(f"was ended by signal {-self.status}")
        if self.status not in exit_codes:
            raise FaultsError(f"exited with status {self.status}")


class CpuLimit:
    """Tells when a run has used up its CPU seconds. Waiting for a busy core does not count against it."""

    def __init__(self, seconds: float) -> None:
        self._seconds, self._used = seconds, 0.0
        self._active = self._due = time.monotonic() + seconds

    @property
    def is_due(self) -> bool:
        """Whether enough time has passed by the clock for the limit to matter."""
        return time.monotonic() >= self._due

    def is_passed(self, used: float, *, runnable: bool = False) -> bool:
        """Tell from the CPU seconds `used` so far whether the run is over its limit, or has fallen asleep."""
        now = time.monotonic()
        if runnable or used > self._used + POLL_SECONDS:
            self._used, self._active = used, now
        return used > self._seconds or now > self._active + ASLEEP_SECONDS


def run_process(
    arguments: Sequence[str],
    folder: Path,
    sinks: tuple[Callable[[bytes], None], Callable[[bytes], None]],
    timeout: float | None,
    cpu_seconds: float | None = None,
) -> Ended:
    """Run a program to its end.

    Args:
        arguments: The command, which no shell sees.
        folder: Its working folder.
        sinks: What takes its output, and what its error output.
        timeout: The seconds by the clock after which it fails.
        cpu_seconds: The CPU time after which it is cut off, which is no failure.

    Raises:
        FaultsError: It cannot be started, or passes the timeout.
    """
    pipes: dict[str, Any] = {
        "stdin": subprocess.DEVNULL,
        "stdout": subprocess.PIPE,
        "stderr": subprocess.PIPE,
    }
    with _process_group() as group:
        try:
            process = subprocess.Popen(arguments, cwd=folder, process_group=group, **pipes)
        except (OSError, ValueError) as error:
            raise FaultsError(f"cannot be started: {getattr(error, 'strerror', None) or error}") from None
        with process, selectors.DefaultSelector() as streams:
            for stream, sink in zip((process.stdout, process.stderr), sinks, strict=True):
                assert stream is not None
                streams.register(stream, selectors.EVENT_READ, sink)
            try:
                return _follow(
                    process, streams, timeout, None if cpu_seconds is None else CpuLimit(cpu_seconds)
                )
            finally:
                if process.returncode is None:
                    process.kill()


def _follow(
    process: subprocess.Popen[bytes],
    streams: selectors.BaseSelector,
    timeout: float | None,
    limit: CpuLimit | None,
) -> Ended:
    began, pause = time.monotonic(), 1e-4
    while True:
        if streams.get_map():
            _read(streams, POLL_SECONDS)
        else:  # its streams close just before it ends
            time.sleep(pause := min(2 * pause, POLL_SECONDS))
        pid, status, usage = os.wait4(process.pid, os.WNOHANG)
        if pid:
            process.returncode = os.waitstatus_to_exitcode(status)
            drained = time.monotonic() + 1  # a process that it left behind may go on writing
            while streams.get_map() and _read(streams, 0) and time.monotonic() < drained:
                pass
            return Ended(process.returncode, usage.ru_utime + usage.ru_stime)
        if limit and limit.is_due:
            used, runnable = _usage(process.pid)
            if limit.is_passed(used, runnable=runnable):
                return Ended(0, used, cut_off=True)
        if timeout and time.monotonic() > began + timeout:
            raise TimeoutExpiredError(f"still running after {timeout:g} s (limits.timeout)")


def _read(streams: selectors.BaseSelector, patience: float) -> bool:
    ready = streams.select(patience)
    for key, _ in ready:
        if block := os.read(key.fd, BLOCK_BYTES):
            key.data(block)
        else:
            streams.unregister(key.fileobj)
    return bool(ready)


def _usage(pid: int) -> tuple[float, bool]:
    """Return the CPU seconds of a process and its descendants, and whether any of them wants a core."""
    import psutil

    seconds, runnable, top = 0.0, False, psutil.Process(pid)
    for process in (top, *top.children(recursive=True)):
        with suppress(psutil.Error):
            seconds += sum(process.cpu_times()[:4])
            runnable |= process.status() in (psutil.STATUS_RUNNING, psutil.STATUS_DISK_SLEEP)
    return seconds, runnable


@contextmanager
def _process_group() -> Iterator[int]:
    with subprocess.Popen([sys.executable, "-ISc", _GUARD], stdin=subprocess.PIPE, process_group=0) as guard:
        try:
            guard.wait()
            yield guard.pid
        finally:
            with suppress(ProcessLookupError):
                os.killpg(guard.pid, signal.SIGKILL)
