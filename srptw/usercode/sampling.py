"""Measures a run's processes where there is no control group for them."""

from contextlib import suppress

import psutil

from srptw.usercode.family import Family
from srptw.usercode.meter import Meter


class SamplingMeter(Meter):
    """Adds up what the system tells of each process when it ends, and samples the living ones.

    A page that several of them share counts once. They may share this process's pages, too. Given the
    `own_bytes` that it had at the start, only what they and it have added since then counts.
    """

    name = "sampled"

    def __init__(self, processes: Family, limit: int, own_bytes: int | None = None) -> None:
        super().__init__(processes, limit)
        self._own = [psutil.Process()] if own_bytes else []
        self._before = own_bytes or 0
        self._seen: dict[psutil.Process, float] = {}  # each one's own CPU time, as nobody may wait for it

    def _sample(self) -> None:
        if not (members := self._living()):
            return
        resident = 0
        for member in members:
            with suppress(psutil.Error):
                self._seen[member] = sum(member.cpu_times()[:2])
                resident += member.memory_info().rss
        if len(members) == 1 and not self._own:
            self._peak = max(self._peak, resident)
        elif (self._own or resident > self._peak) and (first := self._shared(members)) > self._peak:
            # The shares shift while a process starts or ends, so it takes two readings to raise the peak.
            self._peak = max(self._peak, min(first, self._shared(members)))

    def _living(self) -> list[psutil.Process]:
        members = []
        for pid in sorted({*self._processes.members(), *self._processes.awaited}):
            with suppress(psutil.Error):
                members.append(psutil.Process(pid))
        return members

    def _shared(self, members: list[psutil.Process]) -> int:
        return sum(map(_proportional_bytes, (*self._own, *members))) - self._before

    def cpu_seconds(self) -> float:
        """Return the CPU time so far."""
        seconds = self._processes.reaped_seconds
        for member in self._living():  # parents first, lest a child that is reaped meanwhile count twice
            with suppress(psutil.Error):
                seconds += sum(member.cpu_times()[:4])
        return max(seconds, sum(self._seen.values()))

    def is_over_limit(self, largest: int = 0) -> bool:
        """Tell whether a sample, or the `largest` process alone, has had more than their limit."""
        return 0 < self._limit < max(self._peak, largest)


def _private_bytes(process: psutil.Process) -> int:
    """Return the memory of a process that no file backs, which is quick to learn."""
    memory = process.memory_info()
    return int(memory.rss - getattr(memory, "shared", 0))


def _proportional_bytes(process: psutil.Process) -> int:
    """Return a process's share of the pages that no file backs, or all its pages if that is not told."""
    with suppress(OSError), open(f"/proc/{process.pid}/smaps_rollup", "rb") as file:  # noqa: PTH123
        table = {words[0]: words[1] for words in map(bytes.split, file)}
        names = (b"Pss_Anon:", b"Pss_Shmem:") if b"Pss_Anon:" in table else (b"Pss:",)
        return 1024 * sum(int(table.get(name, 0)) for name in names)
    with suppress(psutil.Error):
        return _private_bytes(process)
    return 0
