"""Calls a function in a copy of this process, which can be killed, as at a limit on memory."""

import os
import pickle
import sys
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, NoReturn, TypeVar

from srptw.algorithm import Search
from srptw.errors import FaultsError
from srptw.resources import MIB
from srptw.usercode.bundle import error_text
from srptw.usercode.family import family, leave_to_parent
from srptw.usercode.meter import Usage
from srptw.usercode.process import Follower, MemoryLimitError, Oversight, meter_of
from srptw.usercode.recording import Call, calls_made, note_call
from srptw.usercode.stopwatch import private_bytes, release_memory

R = TypeVar("R")


def within_memory(search: Callable[[Any], R], run: Search[Any]) -> R:
    """Return `search(run)`. If the run has a limit on memory, a copy of this process works that out."""
    return in_a_copy(search, run) if run.resources.memory else search(run)


def in_a_copy(search: Callable[[Any], R], run: Search[Any]) -> R:
    """Return `search(run)`, as a copy of this process has worked it out.

    Raises:
        MemoryLimitError: It has needed more memory than the run may have.
        FaultsError: The copy has raised an error or died.
    """
    release_memory()
    answer, limit = bytearray(), run.resources.memory
    with family() as processes, meter_of(processes, limit, private_bytes()) as meter:
        (reading, writing), began = os.pipe(), time.monotonic()
        with processes.growing():
            if not (pid := os.fork()):
                _answer(search, run, meter.doors, writing)
        os.close(writing)
        with Follower(processes, meter, Oversight(memory=limit)) as follower:
            follower.listen(reading, lambda block, _: answer.extend(block))
            ended = follower.follow(pid, began, counts_largest=False)
        orphans = processes.reaped_seconds - follower.first_seconds
        if ended.is_memout or ended.status or not answer:
            note_call(Call(ended.usage, ended.seconds))
            ended.check(exit_codes=())
        result, error, progress, calls = pickle.loads(answer)
        inner = calls[0] if calls else Call(ended.usage, ended.seconds)
        memory = max(ended.usage.memory_mib or 0, inner.usage.memory_mib or 0)
        if meter.name == "sampled" and memory * MIB > limit > 0:  # it was over between two samples
            error = MemoryLimitError.at(limit)
    note_call(Call(Usage(inner.usage.cpu_seconds + orphans, memory, meter.name), inner.seconds))
    if error:
        raise error
    vars(run).update(progress)
    returned: R = result
    return returned


def _answer(
    search: Callable[[Any], object], run: Search[Any], doors: Sequence[str], writing: int
) -> NoReturn:
    """Do the copy's work, and send what became of it. Nothing of the original's may run in it afterwards."""
    try:
        leave_to_parent()
        for door in doors:
            Path(door).write_text("0")
        with suppress(OSError):
            Path("/proc/self/oom_score_adj").write_text("1000")
        result: object = None
        error: FaultsError | None = None
        with calls_made() as calls:
            try:
                result = search(run)
            except MemoryError:
                error = MemoryLimitError.at(run.resources.memory)
            except BaseException as raised:
                error = FaultsError(error_text(raised))
        with open(writing, "wb") as pipe:
            pickle.dump((result, error, run.progress(), calls), pipe)
        sys.stderr.flush()
        os._exit(0)
    finally:
        os._exit(1)
