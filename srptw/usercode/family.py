"""All the processes that a run starts: none outlives it, and the CPU time of each is counted."""

import ctypes
import os
import secrets
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, suppress
from functools import cache
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING

from srptw.usercode import guard

if TYPE_CHECKING:
    from resource import struct_rusage

SET_CHILD_SUBREAPER = 36  # for prctl
DYING_SECONDS = 30.0  # for which killed processes are waited for; one with much memory takes a while


class _Parent:
    """This process as the one that starts runs. While any asks for that, it adopts the orphans below it."""

    def __init__(self) -> None:
        first = (1 + secrets.randbits(30)) * guard.MARKS
        command = [sys.executable, "-IS", guard.__file__, str(first), str(os.getpid())]
        reading, self._input = os.pipe()
        silent = subprocess.DEVNULL
        subprocess.run(command, stdin=reading, stdout=silent, stderr=silent, start_new_session=True, cwd="/")
        os.close(reading)
        self.marks, self.marking, self._runs = count(first), threading.RLock(), 0
        self.clean_ups, self.name, self.claimed = 0, f"srptw-{first:x}", set[Path]()
        self._prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else lambda *_: 0
        os.register_at_fork(after_in_child=self._let_go)

    def _let_go(self) -> None:
        """Keep a forked copy of this process from holding the guard's input open."""
        if self._input >= 0:
            os.close(self._input)
            self._input = -1
        _parent.cache_clear()

    def tell(self, line: object) -> None:
        with suppress(OSError):
            os.write(self._input, os.fsencode(f"{line}\n"))

    def count_adopting(self, change: int) -> None:
        with self.marking:
            self._runs += change
            self._prctl(SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (self._runs > 0, 0, 0, 0)))


_parent = cache(_Parent)
_left_to_parent = threading.Event()


class Family:
    """The processes of one run. `family` makes one.

    Attributes:
        reaped_seconds: The CPU time of those that it has reaped, with all that they had waited for.
        largest: The most bytes that any one of all those has held.
        awaited: The members that their starter reaps itself, and has not reaped yet.
    """

    def __init__(self, adopts: bool) -> None:
        self._mark, self._group, self._adopts = next(_parent().marks), 0, adopts
        self._faults, self._had_any = _childrens_faults(), False
        self.reaped_seconds, self.largest, self.awaited = 0.0, 0, set[int]()

    @contextmanager
    def growing(self) -> Iterator[bool]:
        """Make each process that is started in the block a member, and all that it starts in turn.

        It yields whether that works, which it does where they can carry a mark.
        """
        import resource

        with _parent().marking:
            before = None
            with suppress(OSError, ValueError):  # another system, or a hard limit below the mark
                limits = resource.getrlimit(guard.LOCKS)
                if sys.platform == "linux":
                    resource.setrlimit(guard.LOCKS, (self._mark, limits[1]))
                    before = limits
            try:
                yield before is not None
            finally:
                if before:
                    resource.setrlimit(guard.LOCKS, before)

    def add_group(self, group: int) -> None:
        """Make a process group's processes members, for systems on which they carry no mark."""
        self._group = group
        _parent().tell(group)

    def claim(self, folders: set[Path]) -> str:
        """Return a name for its control group in these folders. The guard removes any such that is left."""
        parent = _parent()
        for folder in folders - parent.claimed:
            parent.tell(folder / parent.name)
            parent.claimed.add(folder)
        return f"{parent.name}-{self._mark % guard.MARKS}"

    def members(self) -> list[int]:
        """Return those that run, or wait to be reaped here."""
        if _ended_child() is None and (self._adopts or _childrens_faults() == self._faults):
            return []  # there is no child, and none that has gone can have left an orphan elsewhere
        return [pid for pid in guard.marked({self._mark}) if self._adopts or not _is_anothers_zombie(pid)]

    def reap(self) -> None:
        """Reap the members that have ended. A script may be waiting for their ids to vanish."""
        for pid in set(self.members() if _ended_child() else ()) - self.awaited:
            with suppress(ChildProcessError):  # it has another parent
                ended, _, usage = os.wait4(pid, os.WNOHANG)
                if ended:
                    self.count(pid, usage)

    def count(self, pid: int, usage: "struct_rusage") -> None:
        """Take in what a member has used, now that it has been reaped."""
        self.awaited.discard(pid)
        self.reaped_seconds += usage.ru_utime + usage.ru_stime
        self.largest = max(self.largest, usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024))

    def signal(self, number: int) -> None:
        """Send each member a signal, once."""
        for pid in [-self._group] if self._group else self.members():
            guard.kill(pid, number)

    def end(self) -> bool:
        """Kill all members, wait until they are gone, and tell whether that has ever found any."""
        if self._group:
            guard.kill(-self._group)
            self.add_group(0)
        deadline = time.monotonic() + DYING_SECONDS
        self.awaited.clear()
        while (members := self.members()) and time.monotonic() < deadline:
            for pid in members:
                guard.kill(pid)
            time.sleep(0.001)
            self.reap()
            self._had_any = True
        return self._had_any


def _ended_child() -> bool | None:
    """Tell whether a child waits to be reaped, or return None if this process has no child."""
    if sys.platform == "linux":
        with suppress(ChildProcessError):
            return os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT) is not None
    return None


def _childrens_faults() -> int:
    """Return a number that grows with each child that has been reaped, as every process has page faults."""
    import resource

    return resource.getrusage(resource.RUSAGE_CHILDREN).ru_minflt


def _is_anothers_zombie(pid: int) -> bool:
    with suppress(OSError):
        state, parent = Path(f"/proc/{pid}/stat").read_bytes().rpartition(b")")[2].split()[:2]
        return state == b"Z" and int(parent) != os.getpid()
    return True


@contextmanager
def family(*, adopts: bool = True) -> Iterator[Family]:
    """Yield a family without members, and end it with the block. Orphans count if it `adopts` them."""
    parent, processes = _parent(), Family(adopts)
    parent.count_adopting(+adopts)
    try:
        yield processes
    finally:
        try:
            processes.end()
        finally:
            parent.count_adopting(-adopts)


@contextmanager
def nothing_left_behind(*, adopts: bool = False) -> Iterator[Family | None]:
    """End with the block each process that it has started. No other thread may start one meanwhile.

    It yields their family, unless they are left to this process's parent.
    """
    if _left_to_parent.is_set():
        yield None
        return
    with family(adopts=adopts) as processes:
        try:
            with processes.growing():
                yield processes
        finally:
            _parent().clean_ups += processes.end()


def clean_ups() -> int:
    """Return how often `nothing_left_behind` has had to end any. A library may still count on such a one."""
    return _parent().clean_ups


def leave_to_parent() -> None:
    """Let all that this forked copy starts stay in the family that it is a member of itself."""
    _left_to_parent.set()


def lasting() -> AbstractContextManager[bool]:
    """Let the processes that start in the block outlive it, but not this process."""
    return Family(adopts=False).growing()
