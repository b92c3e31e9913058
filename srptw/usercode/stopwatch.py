"""Measures a run that takes place inside this process."""

import ctypes
import os
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import NamedTuple, Self

from srptw.resources import MIB
from srptw.usercode.family import Family
from srptw.usercode.meter import Meter, Usage
from srptw.usercode.recording import Call, note_call

SAMPLE_SECONDS = 0.05
SLACK_BYTES = 2 * MIB  # of freed memory, which a run may fill again unseen
RESET_PEAK = b"5"  # for Linux's `clear_refs`


class Stopwatch:
    """Measures a `with` block: its CPU time, and the most memory that it has added to this process.

    The time of the children that have been waited for counts. With their family, all `processes` are sampled.

    Attributes:
        usage: What the block has used, once it has ended.
    """

    usage: Usage

    def __init__(self, processes: Family | None = None) -> None:
        self._processes, self._sampling_seconds = processes, 0.0
        self._meter: Meter | None = None

    def __enter__(self) -> Self:
        self._before = _memory.level()
        if self._processes:
            _sampler(os.getpid()).follow(self._sample)
        self._children, self._own, self._began = childrens_seconds(), time.process_time(), time.perf_counter()
        return self

    def __exit__(self, *_: object) -> None:
        seconds, own, others = time.perf_counter() - self._began, self._own_seconds(), 0.0
        added = max(_resident().peak - self._before.now, 0) if self._before else 0
        memory: float | None = round(added / MIB, 3)
        if self._processes:
            _sampler(os.getpid()).follow(None)
            self._processes.end()
        if self._meter:
            others, memory = self._meter.usage(added)[:2]
        others = max(others, childrens_seconds() - self._children)
        self.usage = Usage(own + others, memory if self._before else None, "in-process")
        note_call(Call(self.usage, seconds))

    def cpu_seconds(self) -> float:
        """Return the CPU time so far, with that of the children that have been waited for."""
        return self._own_seconds() + childrens_seconds() - self._children

    def _own_seconds(self) -> float:
        return max(time.process_time() - self._own - self._sampling_seconds, 0.0)

    def _sample(self) -> None:
        began, processes = time.thread_time(), self._processes
        if not self._meter and self._before and processes and processes.members():
            from srptw.usercode.sampling import SamplingMeter  # psutil is slow to load

            self._meter = SamplingMeter(processes, 0, own_bytes=self._before.private)
        if self._meter:
            self._meter.look()
        self._sampling_seconds += time.thread_time() - began


class _Sampler:
    """A thread that calls a function now and then. Starting one for each run would slow short ones."""

    def __init__(self, pid: int) -> None:
        self._sample: Callable[[], None] | None = None
        self._lock, self._is_wanted = threading.Lock(), threading.Event()
        threading.Thread(target=self._go_on, name=f"sampler of {pid}", daemon=True).start()

    def follow(self, sample: Callable[[], None] | None) -> None:
        with self._lock:
            self._sample = sample
            if sample and not self._is_wanted.is_set():
                self._is_wanted.set()

    def _go_on(self) -> None:
        while self._is_wanted.wait():
            time.sleep(SAMPLE_SECONDS)
            with self._lock:
                if self._sample:
                    self._sample()
                else:
                    self._is_wanted.clear()


_sampler = cache(_Sampler)  # by the process's id, as a fork has no threads


def childrens_seconds() -> float:
    """Return the CPU time of all the processes that this one has waited for."""
    import resource

    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return children.ru_utime + children.ru_stime


def release_memory() -> None:
    """Give the memory that has been freed back to the system, or a run could fill it again unseen."""
    with suppress(AttributeError):  # only GNU's C library has this
        _c_library().malloc_trim(0)


@cache
def _c_library() -> ctypes.CDLL:
    return ctypes.CDLL(None)


class Resident(NamedTuple):
    """This process's bytes in memory: `now`, at their `peak`, and the `private` ones that no file backs."""

    now: int
    peak: int
    private: int


def _resident() -> Resident:
    with open("/proc/self/status", "rb", buffering=0) as file:  # noqa: PTH123
        text = file.read()
    keys = b"VmRSS:", b"VmHWM:", b"RssFile:"
    now, peak, files = (1024 * int(text[text.index(key) :].split(maxsplit=2)[1]) for key in keys)
    return Resident(now, peak, now - files)


def private_bytes() -> int:
    """Return this process's memory that no file backs, or 0 if the system does not tell."""
    with suppress(OSError, ValueError):
        return _resident().private
    return 0


class _Memory:
    """Makes this process's memory ready for a run."""

    def __init__(self) -> None:
        self._released = 0  # what was resident when freed memory was last given back

    def level(self) -> Resident | None:
        """Have the system forget the peak, and return the present memory. Return None if it cannot."""
        with suppress(OSError, ValueError):
            if abs((resident := _resident()).now - self._released) > SLACK_BYTES:  # it takes a millisecond
                release_memory()
                self._released = (resident := _resident()).now
            file = os.open("/proc/self/clear_refs", os.O_WRONLY)
            try:
                os.write(file, RESET_PEAK)
            finally:
                os.close(file)
            return resident
        return None


_memory = _Memory()
