"""Ends the processes of a run once the process that started them has died, however that happened.

This file is also run as a script, so it imports only the standard library.

A run's processes carry a mark, which is a number in Linux's limit on file locks. That limit has had no effect
since Linux 2.4.25. Unlike a process group or a variable, it stays through `setsid`, `timeout` and `env -i`.
Other systems have only the process group.
"""

import glob
import os
import sys
import time
from collections.abc import Container
from contextlib import suppress

LOCKS = 10  # RLIMIT_LOCKS, which Python has no name for
MARKS = 2**32  # that one guard watches over, from its first


def marked(marks: Container[int]) -> list[int]:
    """Return the other processes that have one of these marks, with those that only wait to be reaped."""
    import resource

    found = []
    for name in filter(str.isdecimal, os.listdir("/proc") if sys.platform == "linux" else ()):  # noqa: PTH208
        with suppress(OSError):  # it has gone, or is another user's
            if resource.prlimit(int(name), LOCKS)[0] in marks and int(name) != os.getpid():
                found.append(int(name))
    return found


def kill(pid: int, number: int = 9) -> None:
    """End or signal a process, or with a negative number a process group, if it is still there."""
    with suppress(ProcessLookupError, PermissionError):
        os.kill(pid, number)


def watch(first_mark: int, owner: int) -> None:
    """Wait for the end of the input, and then end all that is left.

    Each line names the present process group, or 0, or how the paths of some control groups begin.
    """
    group, starts = 0, []
    for line in sys.stdin:
        if line.startswith("/"):
            starts.append(line.rstrip("\n"))
        else:
            group = int(line)
    if group:
        kill(-group)
    killed = {owner}
    while fresh := set(marked(range(first_mark, first_mark + MARKS))) - killed:  # any may have forked
        for pid in fresh:
            kill(pid)
        killed |= fresh
    for folder in (folder for start in starts for folder in glob.glob(f"{glob.escape(start)}-*")):
        _remove(folder)


def _remove(control_group: str) -> None:
    """Remove a control group, which takes until its killed processes have given their memory back."""
    deadline = time.monotonic() + 30
    while os.path.isdir(control_group) and time.monotonic() < deadline:
        with suppress(OSError):
            os.rmdir(control_group)  # noqa: PTH106
        time.sleep(0.02)


if __name__ == "__main__" and not os.fork():  # Ray kills an actor's direct children along with it
    watch(*map(int, sys.argv[1:]))
