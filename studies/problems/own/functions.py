"""A user's function as an algorithm for their own problem."""

import json
import os
import shutil
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from srptw.algorithm import Algorithm
from srptw.errors import FaultsError
from srptw.parameters import Declared
from srptw.usercode.family import nothing_left_behind
from srptw.usercode.function import UserFunction
from srptw.usercode.isolation import within_memory
from srptw.usercode.process import NO_CUTOFF, POLL_SECONDS, Cutoff, MemoryLimitError
from srptw.usercode.randomness import global_streams
from srptw.usercode.recording import calls_made
from srptw.usercode.stopwatch import Stopwatch, childrens_seconds
from studies.problems.own.answers import Numbers, numbers_in
from studies.problems.own.scoring import Answer
from studies.problems.own.search import CutOff, OwnSearch
from tracking.ledger.records import Termination


def own_function(name: str, function: UserFunction, declared: Declared) -> Algorithm:
    """Return the algorithm that a function is."""
    return Algorithm(
        name,
        function.reference,
        partial(_search, function),
        declared.parameters,
        revision=function.revision,
        libraries={
            **function.bundle.libraries,
            **(function.setup.bundle.libraries if function.setup else {}),
        },
        seeded=declared.seeded,
        warm_up=lambda: function.prepared and None,
        origin=(own_function, (name, function, declared)),
    )


def _search(function: UserFunction, run: OwnSearch) -> Answer:
    run.context = function.prepared.context
    try:
        with calls_made() as calls:
            answer = within_memory(partial(_call, function), run)
    except (MemoryLimitError, MemoryError):
        return Answer(Numbers(), run.seconds, 0.0, seen=Termination.MEMOUT)
    return replace(answer, cpu_seconds=calls[0].usage.cpu_seconds)  # with that of a copy's orphans


def _call(function: UserFunction, run: OwnSearch) -> Answer:
    cutoff = run.scoring.cutoff(run.budget)
    with function.ready(run.seed, run.notes, run.solution.parent) as call:
        run.has_given_seed = isinstance(function.target, type)  # making it may have drawn numbers
        streams, others = global_streams(), childrens_seconds()
        returned, is_stopped = None, False
        # A timed run adopts its orphans, so that all their time counts.
        with (
            nothing_left_behind(adopts=run.scoring.objective.timed) as processes,
            Stopwatch(processes) as watch,
        ):
            run.begin()
            try:
                with _cut_off(run, cutoff, watch):
                    returned = call(run)
            except CutOff:
                is_stopped = True
            seconds = run.seconds
        run.has_given_seed |= streams != global_streams() or others != childrens_seconds()  # a fork has all
    if isinstance(returned, Mapping) and "solution" in returned:
        returned = dict(returned)
        keep_solution(returned.pop("solution"), run.solution)
    numbers, took = numbers_in(returned, "returned"), (seconds, watch.usage.cpu_seconds)
    if is_stopped or cutoff.is_passed(*took):
        total = run.trace[-1].cost if run.trace and not run.scoring.objective.timed else None
        return Answer(
            numbers._replace(total=total), *took, Termination.TIMEOUT, run.trace, evaluations=run.evaluations
        )
    if fault := run.scoring.fault_of(numbers):
        advice = (
            '; return the total alone, or {"total": ..., "solution": ...}'
            if isinstance(returned, tuple)
            else ""
        )
        raise FaultsError(f"{function.reference} {fault}{advice}")
    return Answer(numbers, *took, trace=run.trace, evaluations=run.evaluations)


def keep_solution(solution: Any, path: Path) -> None:
    """Write what a solver has given as its solution to the file that the check and the ledger read."""
    if isinstance(solution, os.PathLike):
        if Path(solution) != path:
            shutil.copyfile(solution, path)
    elif isinstance(solution, bytes):
        path.write_bytes(solution)
    else:
        text = solution if isinstance(solution, str) else json.dumps(solution, default=_listed)
        path.write_text(text, encoding="utf-8")


def _listed(value: Any) -> object:
    if not hasattr(value, "tolist"):
        raise FaultsError(
            f"its solution holds a {type(value).__name__}; return a text, or write to run.solution"
        )
    return value.tolist()


@contextmanager
def _cut_off(run: OwnSearch, cutoff: Cutoff, watch: Stopwatch) -> Iterator[None]:
    if cutoff == NO_CUTOFF or threading.current_thread() is not threading.main_thread():
        yield
        return

    def look(*_: object) -> None:
        if cutoff.is_passed(run.seconds, watch.cpu_seconds()):
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise CutOff

    earlier = signal.signal(signal.SIGALRM, look)
    signal.setitimer(signal.ITIMER_REAL, min(cutoff) / run.threads, POLL_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier or signal.SIG_DFL)
