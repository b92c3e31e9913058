"""Runs a program within its limits, so that none of its processes outlives it, and passes its output on."""

import math
import os
import selectors
import time
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple, Self

from srptw.errors import FaultsError
from srptw.printable import readable_output
from srptw.resources import size_text
from srptw.usercode import guard
from srptw.usercode.cgroups import usable_group
from srptw.usercode.family import Family, family
from srptw.usercode.launch import channel, heeding, launch, process_group
from srptw.usercode.meter import GroupMeter, Meter, Usage
from srptw.usercode.recording import Call, note_call

BLOCK_BYTES = 2**16
SHOWN_BYTES = 3000
POLL_SECONDS = 0.02
GRACE_SECONDS = 5.0  # after a stop signal


Sink = Callable[[bytes, float], object]  # takes a block of output, and the seconds after which it has come


class MemoryLimitError(FaultsError):
    """A run has needed more memory than it may have."""

    @classmethod
    def at(cls, limit: int) -> Self:
        """Return the error for a limit of so many bytes."""
        return cls(f"needed more than its {size_text(limit)} of memory")


class SignalError(FaultsError):
    """A signal with some `number` has ended a process."""

    number = 0

    @classmethod
    def by(cls, number: int) -> Self:
        """Return the error for a signal."""
        (error := cls(f"was ended by signal {number}")).number = number
        return error


class Tail:
    """The end of a stream of output, and how long the whole has been."""

    def __init__(self, kept_bytes: int = SHOWN_BYTES) -> None:
        self.size = 0
        self.end = b""
        self._kept_bytes = kept_bytes

    def write(self, block: bytes, seconds: float = 0.0) -> None:
        """Take the stream's next bytes, which have come after so many seconds."""
        self.size += len(block)
        self.end = (self.end + block)[-self._kept_bytes :]

    def shown(self) -> str:
        """Return as much of the end as an error message quotes."""
        return readable_output(self.end[-SHOWN_BYTES:])[-SHOWN_BYTES:]  # spelled out, a byte may take four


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


class Oversight(NamedTuple):
    """When a program is ended from outside, and how it is listened to.

    Attributes:
        timeout: The seconds by the clock after which it has failed.
        memory: The bytes that its processes may hold together, or 0 for any amount.
        cutoff: When its time is up, which is no failure.
        stop_signal: What it gets then, with some seconds to end by itself. Without one it is killed.
        is_live: Whether each line of its output is wanted at the moment at which it is printed.
        is_hopeless: Tells after so many seconds whether its time is up already.
    """

    timeout: float | None = None
    memory: int = 0
    cutoff: Cutoff = NO_CUTOFF
    stop_signal: int | None = None
    is_live: bool = False
    is_hopeless: Callable[[float], bool] | None = None


class Ended(NamedTuple):
    """How a program ended.

    Attributes:
        status: The exit status of its first process, or minus the signal that has ended it.
        seconds: Its time by the clock.
        usage: What all its processes have used.
        cut_off: Whether it was still running at its cut-off.
        overdue: The timeout that it has passed, if any.
        exceeded: The limit on memory that it has passed, if any.
        command: How it was called.
    """

    status: int
    seconds: float
    usage: Usage
    cut_off: bool = False
    overdue: float | None = None
    exceeded: int | None = None
    command: Sequence[str] = ()

    @property
    def is_memout(self) -> bool:
        """Whether it has needed more memory than it may have."""
        return self.exceeded is not None

    def check(self, exit_codes: Collection[int] = (0,)) -> None:
        """Raise a `FaultsError` unless it has ended by itself, with a status that means success."""
        if self.exceeded:
            raise MemoryLimitError.at(self.exceeded)
        if self.overdue:
            raise FaultsError(f"still running after {self.overdue:g} s (limits.timeout)")
        if self.status < 0:
            raise SignalError.by(-self.status)
        if self.status not in exit_codes:
            raise FaultsError(f"exited with status {self.status}")


def run_process(arguments: Sequence[str], folder: Path, sinks: Sequence[Sink], oversight: Oversight) -> Ended:
    """Run a program to its end, and end whatever it leaves behind.

    Args:
        arguments: The command, which no shell interprets.
        folder: Its working folder.
        sinks: What takes its output, and what its error output.
        oversight: Its limits.

    Raises:
        FaultsError: It cannot be started.
    """
    tails = Tail(BLOCK_BYTES), Tail(BLOCK_BYTES)
    with (
        ExitStack() as leader,
        family() as processes,
        meter_of(processes, oversight.memory) as meter,
        Follower(processes, meter, oversight) as follower,
    ):
        with ExitStack() as ours, heeding(oversight.stop_signal), processes.growing() as is_marked:
            group, streams = 0, []
            if not is_marked:
                processes.add_group(group := leader.enter_context(process_group()))
            for sink, tail, is_live in zip(sinks, tails, (oversight.is_live, False), strict=True):
                reading, writing = channel(is_live=is_live)
                ours.callback(os.close, writing)
                follower.listen(reading, tail.write, sink)
                streams.append(writing)
            try:
                pid, began = launch(arguments, folder, streams, group, meter.doors)
            except (OSError, ValueError) as error:
                raise FaultsError(f"cannot be started: {getattr(error, 'strerror', None) or error}") from None
        ended = follower.follow(pid, began)
    note_call(Call(ended.usage, ended.seconds, arguments, ended.status, [tail.end for tail in tails]))
    return ended._replace(command=arguments)


@contextmanager
def meter_of(processes: Family, limit: int, own_bytes: int | None = None) -> Iterator[Meter]:
    """Yield the best meter that this machine allows, and end the processes with the block."""
    with ExitStack() as stack:
        meter: Meter | None = None
        if parent := usable_group():
            with suppress(OSError):  # the system may allow no more groups
                group = stack.enter_context(parent.child(processes.claim(parent.folders)))
                meter = GroupMeter(processes, limit, group)
        stack.callback(processes.end)
        if meter is None:
            from srptw.usercode.sampling import SamplingMeter  # psutil is slow to load

            meter = SamplingMeter(processes, limit, own_bytes)
        yield meter


class Follower(ExitStack):
    """Reads what a family of processes writes, and ends them at their limits.

    Attributes:
        first_seconds: The CPU time of the first process, with all that it has waited for.
    """

    def __init__(self, processes: Family, meter: Meter, oversight: Oversight) -> None:
        super().__init__()
        self._processes, self._meter, self._oversight = processes, meter, oversight
        self._streams = self.enter_context(selectors.DefaultSelector())
        self._began, self._pause, self.first_seconds = 0.0, 1e-4, 0.0
        self._status: int | None = None
        self._cpu_seconds = 0.0  # when it was last looked at

    def listen(self, stream: int, *sinks: Sink) -> None:
        """Pass on what arrives at a file descriptor, which is closed with the block."""
        self.callback(os.close, stream)
        self._streams.register(stream, selectors.EVENT_READ, sinks)

    def follow(self, pid: int, began: float, *, counts_largest: bool = True) -> Ended:
        """Wait for the end of the first process, which `began` at some moment, and then end the others.

        The system's figure for the largest process must not count if they began as copies of this one.
        """
        processes, meter, oversight = self._processes, self._meter, self._oversight
        self._began = began
        processes.awaited.add(pid)
        timeout, cut_off = oversight.timeout or math.inf, False
        try:
            self._wait(pid, lambda: self._status is not None or self._is_cut_off(), oversight.cutoff.seconds)
            cut_off = self._status is None and self._is_cut_off()
            if cut_off and oversight.stop_signal:
                processes.signal(oversight.stop_signal)
                grace = self._seconds + GRACE_SECONDS
                self._wait(pid, lambda: self._seconds >= grace or self._have_all_ended(), grace)
            seconds, is_running = self._seconds, self._status is None
        finally:
            if self._status is None:
                guard.kill(pid)
                self._reap(pid, 0)
        processes.end()
        drained = time.monotonic() + 1  # a process beyond our reach may go on writing
        while self._streams.get_map() and self._read(0) and time.monotonic() < drained:
            pass
        assert self._status is not None
        largest = processes.largest if counts_largest else 0
        overdue = timeout if is_running and not cut_off and seconds > timeout else None
        exceeded = oversight.memory if meter.is_over_limit(largest) else None
        return Ended(self._status, seconds, meter.usage(largest), cut_off, overdue, exceeded)

    @property
    def _seconds(self) -> float:
        return time.monotonic() - self._began

    def _wait(self, pid: int, is_over: Callable[[], bool], until: float) -> None:
        """Read and measure until something `is_over`, which may be so at a certain moment, or a limit is."""
        timeout = self._oversight.timeout or math.inf
        while True:
            patience = max(min(POLL_SECONDS, until - self._seconds), 0)
            if self._streams.get_map():
                self._read(patience)
            else:  # its streams close just before it ends
                self._pause *= 2 if self._pause < POLL_SECONDS else 1
                time.sleep(min(self._pause, patience))
            if self._status is None:
                self._reap(pid, os.WNOHANG)
            if is_over() or self._seconds > timeout or self._meter.is_over_limit():
                return
            self._processes.reap()
            self._meter.look()

    def _is_cut_off(self) -> bool:
        cutoff, seconds = self._oversight.cutoff, self._seconds
        if self._oversight.is_hopeless and self._oversight.is_hopeless(seconds):
            return True
        may_have_used_it = seconds * (os.cpu_count() or 1) > cutoff.cpu_seconds and self._meter.is_due
        return cutoff.is_passed(seconds, self._used() if may_have_used_it else self._cpu_seconds)

    def _used(self) -> float:
        self._cpu_seconds = self._meter.cpu_seconds()
        return self._cpu_seconds

    def _have_all_ended(self) -> bool:
        """Tell whether the first process has ended, and also any solver that it has only wrapped."""
        return self._status is not None and not self._processes.members()

    def _reap(self, pid: int, options: int) -> None:
        ended, status, usage = os.wait4(pid, options)
        if ended:
            self._status, self.first_seconds = (
                os.waitstatus_to_exitcode(status),
                usage.ru_utime + usage.ru_stime,
            )
            self._processes.count(pid, usage)

    def _read(self, patience: float) -> bool:
        ready = self._streams.select(patience)
        for key, _ in ready:
            block = b""
            with suppress(OSError):  # that is how a terminal ends
                block = os.read(key.fd, BLOCK_BYTES)
            for sink in key.data if block else ():
                sink(block, self._seconds)
            if not block:
                self._streams.unregister(key.fd)
        return bool(ready)
