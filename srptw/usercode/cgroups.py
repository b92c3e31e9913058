"""Linux's control groups, in which the kernel measures and limits all of a run's processes together.

A run's group lies below this process's own, so the limits of a job or a container go on holding for it.
"""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import NamedTuple

from srptw.errors import InputError

VARIABLE = "SRPTW_CGROUP"
MOUNT = Path("/sys/fs/cgroup")


class Reading(NamedTuple):
    """A group's memory in bytes: what its processes hold now, and the files that are cached for them."""

    held: int
    cached: int


class ControlGroup(NamedTuple):
    """A group's folders, which are one and the same in version 2."""

    version: int
    memory: Path
    cpu: Path

    @property
    def folders(self) -> set[Path]:
        """Its distinct folders."""
        return {self.memory, self.cpu}

    @property
    def doors(self) -> list[str]:
        """The files to which a process writes 0 to join. `tasks` spares it a wait for the whole system."""
        return [str(folder / ("tasks" if self.version == 1 else "cgroup.procs")) for folder in self.folders]

    @contextmanager
    def child(self, name: str) -> Iterator["ControlGroup"]:
        """Yield a new group below this one, and remove it once its processes have gone."""
        child = ControlGroup(self.version, self.memory / name, self.cpu / name)
        try:
            for folder in child.folders:
                folder.mkdir()
            yield child
        finally:
            for folder in child.folders:
                with suppress(OSError):
                    folder.rmdir()

    def limit(self, size: int) -> None:
        """Have the kernel kill a process when the group needs more bytes than these. It may not swap."""
        if self.version == 1:
            main, further = "limit_in_bytes", {"memsw.limit_in_bytes": size, "swappiness": 0}
        else:
            main, further = "max", {"swap.max": 0, "oom.group": 1}
        (self.memory / f"memory.{main}").write_text(str(size))
        for name, value in further.items():
            with suppress(OSError):  # not every kernel has it
                (self.memory / f"memory.{name}").write_text(str(value))

    def cpu_seconds(self) -> float:
        """Return the CPU time of all processes that have ever been in it."""
        if self.version == 1:
            return int(_read(self.cpu, "cpuacct.usage")) / 1e9
        return _table(self.cpu, "cpu.stat")["usage_usec"] / 1e6

    def reading(self) -> Reading:
        """Return its memory at this moment. What processes share without a file counts as held."""
        table = _table(self.memory, "memory.stat")
        names = (
            ("total_rss", "total_cache", "total_shmem") if self.version == 1 else ("anon", "file", "shmem")
        )
        private, files, shared = (table.get(name, 0) for name in names)
        return Reading(private + shared, files - shared)

    def peak(self) -> int:
        """Return the most bytes that it has had, with cached files. That is 0 before Linux 5.19."""
        with suppress(FileNotFoundError):
            return int(
                _read(self.memory, "memory.max_usage_in_bytes" if self.version == 1 else "memory.peak")
            )
        return 0

    def has_killed(self) -> bool:
        """Tell whether the kernel has killed one of its processes for want of memory."""
        events = _table(self.memory, "memory.oom_control" if self.version == 1 else "memory.events")
        return events.get("oom_kill", 0) > 0


def _read(folder: Path, name: str) -> bytes:
    with open(f"{folder}/{name}", "rb", buffering=0) as file:  # noqa: PTH123
        return file.read()


def _table(folder: Path, name: str) -> dict[str, int]:
    words = _read(folder, name).decode().split()
    return dict(zip(words[::2], map(int, words[1::2]), strict=True))


def own_groups(root: Path = Path("/")) -> dict[str, str]:
    """Return the path of this process's group for each list of controllers, which is empty in version 2."""
    with suppress(OSError, ValueError):
        return dict(line.split(":", 2)[1:] for line in (root / "proc/self/cgroup").read_text().splitlines())
    return {}


def usable_group() -> ControlGroup | None:
    """Return the group below which runs can have groups of their own, or None if the user has none.

    Raises:
        InputError: The environment names one that cannot be used.
    """
    return _usable_group(os.environ.get(VARIABLE, ""))


@cache
def _usable_group(named: str) -> ControlGroup | None:
    if named == "off":
        return None
    if named:
        if not _is_usable(group := ControlGroup(2, Path(named), Path(named))):
            raise InputError(
                f"{VARIABLE}: should be `off`, or a control group of version 2 that is yours and has "
                f"`memory` in its cgroup.subtree_control, but is {named!r}"
            )
        return group
    own = {
        controller: MOUNT / controllers / path.lstrip("/")
        for controllers, path in own_groups().items()
        for controller in controllers.split(",")
    }
    candidates = [ControlGroup(2, own[""], own[""])] if "" in own else []
    if {"memory", "cpuacct"} <= own.keys():
        candidates.append(ControlGroup(1, own["memory"], own["cpuacct"]))
    return next(filter(_is_usable, candidates), None)


def _is_usable(group: ControlGroup) -> bool:
    with suppress(OSError, LookupError, ValueError):
        if (group.memory / "cgroup.procs").exists():
            with group.child(f"srptw-trial-{os.urandom(6).hex()}") as child:
                child.reading(), child.cpu_seconds(), child.has_killed()
                return all(os.access(door, os.W_OK) for door in child.doors)
    return False
