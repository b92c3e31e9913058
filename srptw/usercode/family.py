"""All the processes that a run starts: none outlives it, and the CPU time of each is counted."""

import ctypes
import os
import secrets
import subprocess
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from itertools import count

from srptw.usercode import guard

SET_CHILD_SUBREAPER = 36  # for prctl
DYING_SECONDS = 30.0  # for which killed processes are waited for; one with much memory takes a while


class _Parent:
    """This process as the one that starts runs. While any lasts, it adopts the orphans below it."""

    def __init__(self) -> None:
        first = (1 + secrets.randbits(30)) * guard.MARKS
        command = [sys.executable, "-IS", guard.__file__, str(first), str(os.getpid())]
        reading, self._input = os.pipe()
        silent = subprocess.DEVNULL
        subprocess.run(command, stdin=reading, stdout=silent, stderr=silent, start_new_session=True, cwd="/")
        os.close(reading)
        self.marks, self.marking, self._runs = count(first), threading.RLock(), 0
        self._prctl = ctypes.CDLL(None).prctl if sys.platform == "linux" else lambda *_: 0
        os.register_at_fork(after_in_child=self._let_go)

    def _let_go(self) -> None:
        """Keep a forked copy of this process from holding the guard's input open."""
        if self._input >= 0:
            os.close(self._input)
            self._input = -1
        _parent.cache_clear()

    def tell(self, group: int) -> None:
        with suppress(OSError):
            os.write(self._input, b"%d\n" % group)

    def count_run(self, change: int) -> None:
        with self.marking:
            self._runs += change
            self._prctl(SET_CHILD_SUBREAPER, *map(ctypes.c_ulong, (self._runs > 0, 0, 0, 0)))


_parent = cache(_Parent)


class Family:
    """The processes of one run. `family` makes one.

    Attributes:
        reaped_seconds: The CPU time of those that `end` has reaped, with all that they had waited for.
    """

    def __init__(self) -> None:
        self._mark, self._group = next(_parent().marks), 0
        self.reaped_seconds = 0.0

    @contextmanager
    def growing(self) -> Iterator[None]:
        """Make each process that is started in the block a member, and all that it starts in turn."""
        import resource

        with _parent().marking:
            before = None
            with suppress(OSError, ValueError):  # another system, or a hard limit below the mark
                limits = resource.getrlimit(guard.LOCKS)
                if sys.platform == "linux":
                    resource.setrlimit(guard.LOCKS, (self._mark, limits[1]))
                    before = limits
            try:
                yield
            finally:
                if before:
                    resource.setrlimit(guard.LOCKS, before)

    def add_group(self, group: int) -> None:
        """Make a process group's processes members, for systems on which they carry no mark."""
        self._group = group
        _parent().tell(group)

    def members(self) -> list[int]:
        """Return those that have not been reaped. All descend from this process, as it adopts orphans."""
        try:
            if sys.platform == "linux":
                os.waitid(os.P_ALL, 0, os.WEXITED | os.WNOHANG | os.WNOWAIT)
        except ChildProcessError:
            return []
        return guard.marked({self._mark})

    def end(self) -> None:
        """Kill all members, and wait until they are gone."""
        if self._group:
            guard.kill(-self._group)
            self.add_group(0)
        deadline = time.monotonic() + DYING_SECONDS
        while (members := self.members()) and time.monotonic() < deadline:
            for pid in members:
                guard.kill(pid)
            time.sleep(0.001)
            for pid in members:
                with suppress(ChildProcessError):  # its parent is still dying
                    usage = os.wait4(pid, os.WNOHANG)[2]
                    self.reaped_seconds += usage.ru_utime + usage.ru_stime


@contextmanager
def family() -> Iterator[Family]:
    """Yield a family without members, and end it with the block."""
    parent, processes = _parent(), Family()
    parent.count_run(+1)
    try:
        yield processes
    finally:
        try:
            processes.end()
        finally:
            parent.count_run(-1)


@contextmanager
def nothing_left_behind() -> Iterator[None]:
    """End with the block each process that it has started. No other thread may start one meanwhile."""
    with family() as processes, processes.growing():
        yield
