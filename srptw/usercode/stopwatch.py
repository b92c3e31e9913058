"""Measures a run that takes place inside this process."""

import ctypes
import os
import threading
import time
from contextlib import suppress
from functools import cache
from typing import Self

from srptw.resources import MIB
from srptw.usercode.family import Family
from srptw.usercode.meter import Meter, Usage
from srptw.usercode.recording import Call, note_call

SAMPLE_SECONDS = 0.05
RESET_PEAK = b"5"  # for Linux's `clear_refs`


class Stopwatch:
    """Measures a `with` block: its CPU time, and the most memory that it has added to this process.

    The time of the children that have been waited for counts. With their family, all `processes` are sampled.

    Attributes:
        usage: What the block has used, once it has ended.
    """

    usage: Usage

    def __init__(self, processes: Family | None = None) -> None:
        self._processes, self._is_over = processes, threading.Event()
        self._meter: Meter | None = None
        self._sampling_seconds = 0.0

    def __enter__(self) -> Self:
        self._resident = _level_memory()
        if self._processes:
            from srptw.usercode.sampling import SamplingMeter  # psutil is slow to load

            self._meter = SamplingMeter(self._processes, 0, copies=True)
            self._sampler = threading.Thread(target=self._sample, args=(self._meter,), daemon=True)
            self._sampler.start()
        self._children, self._own, self._began = childrens_seconds(), time.process_time(), time.perf_counter()
        return self

    def __exit__(self, *_: object) -> None:
        seconds, own = time.perf_counter() - self._began, self._own_seconds()
        added = None if self._resident is None else max(_status(b"VmHWM:") - self._resident, 0)
        others, memory = 0.0, None if added is None else round(added / MIB, 3)
        if self._meter and self._processes:
            self._is_over.set()
            self._sampler.join()
            self._processes.end()
            others, sampled = self._meter.usage(added or 0)[:2]
            memory = None if added is None else sampled
        self.usage = Usage(own + max(others, childrens_seconds() - self._children), memory, "in-process")
        note_call(Call(self.usage, seconds))

    def cpu_seconds(self) -> float:
        """Return the CPU time so far, with that of the children that have been waited for."""
        return self._own_seconds() + childrens_seconds() - self._children

    def _own_seconds(self) -> float:
        return max(time.process_time() - self._own - self._sampling_seconds, 0.0)

    def _sample(self, meter: Meter) -> None:
        while not self._is_over.wait(SAMPLE_SECONDS):
            began = time.thread_time()
            meter.look()
            self._sampling_seconds += time.thread_time() - began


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


def _level_memory() -> int | None:
    """Have the system forget this process's peak, and return its bytes. Return None if it cannot."""
    release_memory()
    with suppress(OSError, ValueError):
        file = os.open("/proc/self/clear_refs", os.O_WRONLY)
        try:
            os.write(file, RESET_PEAK)
        finally:
            os.close(file)
        return _status(b"VmRSS:")
    return None


def _status(key: bytes) -> int:
    with open("/proc/self/status", "rb", buffering=0) as file:  # noqa: PTH123
        text = file.read()
    return 1024 * int(text[text.index(key) :].split(maxsplit=2)[1])
