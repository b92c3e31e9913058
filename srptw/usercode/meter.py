"""Measures the CPU time and the peak memory of all of a run's processes together."""

import time
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import NamedTuple

from srptw.resources import MIB
from srptw.usercode.cgroups import ControlGroup
from srptw.usercode.family import Family

LOOKING_SHARE = 0.02  # of a run's time, which samples may take
LONGEST_PAUSE = 0.25  # seconds between two samples


class Usage(NamedTuple):
    """What a run has used, and the name of the `meter` that says so. Not every system tells its memory."""

    cpu_seconds: float
    memory_mib: float | None
    meter: str


class Meter(ABC):
    """Follows a family of processes, whose memory may have a `limit` in bytes.

    Attributes:
        name: What the ledger calls this way of measuring.
        doors: The files to which the first process must write 0 before it does anything else.
    """

    name: str
    doors: Sequence[str] = ()

    def __init__(self, processes: Family, limit: int) -> None:
        self._processes, self._limit = processes, limit
        self._peak, self._due = 0, time.monotonic() + 0.005

    @property
    def is_due(self) -> bool:
        """Whether the last sample is old enough for what it has cost."""
        return time.monotonic() >= self._due

    def look(self) -> None:
        """Take a sample, if one is due."""
        if self.is_due:
            now, began = time.monotonic(), time.thread_time()
            self._sample()
            self._due = now + min((time.thread_time() - began) / LOOKING_SHARE, LONGEST_PAUSE)

    @abstractmethod
    def _sample(self) -> None:
        """Raise the peak to the memory that is held now."""

    @abstractmethod
    def cpu_seconds(self) -> float:
        """Return the CPU time so far."""

    @abstractmethod
    def is_over_limit(self, largest: int = 0) -> bool:
        """Tell whether they have needed more than their limit. The `largest` one has had so many bytes."""

    def usage(self, largest: int) -> Usage:
        """Return what they have used, once all have gone. The `largest` one has had so many bytes."""
        return Usage(self.cpu_seconds(), round(max(self._peak, largest) / MIB, 3), self.name)


class GroupMeter(Meter):
    """Has the kernel count and limit them in a control group. The files that it caches do not count."""

    def __init__(self, processes: Family, limit: int, group: ControlGroup) -> None:
        super().__init__(processes, limit)
        self.name, self.doors = f"cgroup{group.version}", group.doors
        self._group, self._cached = group, 0
        if limit:
            group.limit(limit)

    def _sample(self) -> None:
        held, cached = self._group.reading()
        self._peak, self._cached = max(self._peak, held), max(self._cached, cached)

    def cpu_seconds(self) -> float:
        """Return the CPU time so far."""
        return self._group.cpu_seconds()

    def is_over_limit(self, largest: int = 0) -> bool:
        """Tell whether the kernel has killed one of them at their limit."""
        return bool(self._limit) and self._group.has_killed()

    def usage(self, largest: int) -> Usage:
        """Return what they have used, once all have gone. The `largest` one has had so many bytes."""
        self._sample()
        return super().usage(max(largest, self._group.peak() - self._cached))
