"""Starts a program so that all that it uses can be told from what this process has used."""

import errno
import os
import shlex
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

# Linux counts the memory of a process that starts a program toward that program's peak. So a small shell
# comes between, which joins the run's control group, forks, and leaves its copy for this process to adopt.
# The copy tells its id, offers to die first if the machine lacks memory, and becomes the program
# once it has been adopted.
_SCRIPT = """{joining} (
read pid rest </proc/self/stat; echo $pid >&0; {{ echo 1000 >/proc/self/oom_score_adj; }} 2>/dev/null
kill -9 $$; read go && exec "$@" </dev/null
); :"""


def launch(
    arguments: Sequence[str], folder: Path, streams: Sequence[int], group: int, doors: Sequence[str]
) -> tuple[int, float]:
    """Start a program as a child of this process, which must adopt orphans. Return its id and the moment.

    Args:
        arguments: The command, which no shell interprets.
        folder: Its working folder.
        streams: The file descriptors for its output and its error output.
        group: The process group that it joins, or 0 for a new one.
        doors: The files through which it joins a control group.

    Raises:
        OSError: It cannot be started.
    """

    def start(command: Sequence[str], stdin: int) -> subprocess.Popen[bytes]:
        output, errors = streams
        return subprocess.Popen(
            command, stdin=stdin, stdout=output, stderr=errors, cwd=folder, process_group=group
        )

    if sys.platform != "linux":
        began, process = time.monotonic(), start(arguments, subprocess.DEVNULL)
        process.returncode = 0  # the caller waits for it
        return process.pid, began
    _check_startable(arguments[0], folder)
    script = _SCRIPT.format(joining="".join(f"echo 0 >{shlex.quote(door)} || exit;" for door in doors))
    # A shell may drop variables with other names than its own can have, such as Bash's exported functions.
    odd = [f"{name}={os.environ[name]}" for name in os.environ if not name.isidentifier()]
    keeping, (ours, its) = ["/usr/bin/env", "--", *odd] if odd else [], socket.socketpair()
    with ours:
        with its:
            start(["/bin/sh", "-c", script, "srptw", *keeping, *arguments], its.fileno()).wait()
        if not (pid := ours.recv(32).strip()).isdigit():
            raise OSError(errno.EPERM, "it cannot join its control group; SRPTW_CGROUP=off does without")
        began = time.monotonic()
        ours.send(b"\n")
    return int(pid), began


def _check_startable(program: str, folder: Path) -> None:
    """Raise the error that the system would, as the shell would only give an exit status for it."""
    path = str(folder / program) if "/" in program else shutil.which(program) or program
    if not os.path.exists(path):
        raise OSError(errno.ENOENT, os.strerror(errno.ENOENT))
    if os.path.isdir(path) or not os.access(path, os.X_OK):
        raise OSError(errno.EACCES, os.strerror(errno.EACCES))


@contextmanager
def process_group() -> Iterator[int]:
    """Yield a new group for a program to join, whose id no other process can take during the block.

    As the group's leader, the program could not call `setsid`.
    """
    with subprocess.Popen(["/bin/sh", "-c", "read _"], stdin=subprocess.PIPE, process_group=0) as leader:
        yield leader.pid


def channel(*, is_live: bool) -> tuple[int, int]:
    """Return the reading and the writing end for a program's output.

    A live one is a terminal, to which programs write each line at once. Into a pipe they write whole blocks.
    """
    if is_live:
        import tty

        with suppress(OSError):  # there may be no terminal left
            reading, writing = os.openpty()
            tty.setraw(writing)
            return reading, writing
    return os.pipe()


@contextmanager
def heeding(number: int | None) -> Iterator[None]:
    """Let a program that starts in the block heed a signal, even if this process ignores or blocks it.

    A command in the background ignores INT, and one under `nohup` HUP. Its programs would inherit that.
    """
    with ExitStack() as stack:
        if number:
            stack.callback(
                signal.pthread_sigmask,
                signal.SIG_SETMASK,
                signal.pthread_sigmask(signal.SIG_UNBLOCK, [number]),
            )
            if (
                signal.getsignal(number) == signal.SIG_IGN
                and threading.current_thread() is threading.main_thread()
            ):
                stack.callback(signal.signal, number, signal.signal(number, lambda *_: None))
        yield
