"""A user's function or program as an algorithm for their own problem."""

import json
import math
import os
import re
import shutil
import signal
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from srptw.algorithm import Algorithm, Search
from srptw.errors import FaultsError, InputError, unknown
from srptw.parameters import Declared
from srptw.schema import content_hash
from srptw.usercode.family import nothing_left_behind
from srptw.usercode.function import UserFunction
from srptw.usercode.process import NO_CUTOFF, POLL_SECONDS, Cutoff, TimeoutExpiredError
from srptw.usercode.program import UserProgram
from srptw.usercode.randomness import Noticed, global_streams
from studies.problems.own.answers import CUT_OFF, Numbers, Output, check_size, numbers_in, printed_numbers
from studies.problems.own.instances import OwnInstance, TableInstance, text_of

PLACEHOLDERS = ("solution", "instance.")  # beside those of every problem
NO = ("", "0", "f", "false", "n", "no")  # as a text says it
MOST_OUTPUT = 2**29  # bytes, beyond which a run has failed
ENDLESS_OUTPUT = 2**32  # beyond which its end is not waited for


@dataclass(kw_only=True)
class OwnSearch(Search[Any]):
    """A run on the user's own problem.

    Attributes:
        solution: The file to which a solver may write its solution, for the check and for the record.
        sign: 1 if totals are minimised, and -1 if they are maximised.
        cutoff: When the run counts as unsolved, if its time is its cost.
        is_timed: Whether its time is its cost.
        needs_total: Whether the solver's own total is what counts.
        is_checked: Whether a check will read the solution.
        notes: Sentences on what did not go as the user asked.
        has_given_seed: Whether the solver may have got at the seed, or at any stream that it decides.
    """

    solution: Path
    sign: int = 1
    cutoff: Cutoff = NO_CUTOFF
    is_timed: bool = False
    needs_total: bool = True
    is_checked: bool = False
    notes: list[str] = field(default_factory=list)
    has_given_seed: bool = False
    rng = Noticed()
    seed = Noticed()

    def __getstate__(self) -> dict[str, Any]:
        """Return what a copy gets, which includes the seed."""
        self.has_given_seed = True
        return self.__dict__

    def lacks_total(self, numbers: Numbers, *, promised: bool = False) -> bool:
        """Tell whether the run fails for want of a total. A timed one may give none, but not NaN."""
        expected = self.needs_total or (not self.is_checked and (promised or numbers.not_finite))
        return numbers.total is None and expected

    def gives_up(self, numbers: Numbers) -> bool:
        """Tell whether the solver or the check says that a timed run has not solved its instance."""
        stated = numbers.metrics.get(CUT_OFF, 0)
        return self.is_timed and (stated.lower() if isinstance(stated, str) else stated) not in (0, *NO)

    def begin(self) -> None:
        """Start a timed run's clock anew, as making its solver ready does not count."""
        if self.is_timed:
            self._began = time.perf_counter()

    def _improves(self, cost: float) -> bool:
        return math.isfinite(cost) and (not self.trace or self.sign * cost < self.sign * self.trace[-1].cost)


class Answer(NamedTuple):
    """What a solver gave, and the time that it took. One that was `cut_off` gave nothing."""

    numbers: Numbers
    seconds: float
    cpu_seconds: float
    cut_off: bool = False


def own_function(name: str, function: UserFunction, declared: Declared) -> Algorithm:
    """Return the algorithm that a function is."""
    return Algorithm(
        name,
        function.reference,
        partial(_call, function),
        declared.parameters,
        revision=function.revision,
        libraries=function.bundle.libraries,
        seeded=declared.seeded,
        warm_up=lambda: function.target and None,
        origin=(own_function, (name, function, declared)),
    )


class _CutOff(BaseException):
    """Ends a function that has used up its time. No `except Exception` of its own can hold it."""


def _call(function: UserFunction, run: OwnSearch) -> Answer:
    with function.ready(run.seed, run.notes, run.solution.parent) as call:
        run.has_given_seed = isinstance(function.target, type)  # making it may have drawn numbers
        streams, others = global_streams(), _childrens_seconds()
        began, returned, is_stopped = time.process_time(), None, False
        with nothing_left_behind(adopts=run.is_timed):  # so that its orphans' time counts
            run.begin()
            try:
                with _cut_off(run):
                    returned = call(run)
            except _CutOff:
                is_stopped = True
            seconds, own = run.seconds, time.process_time() - began
        took = seconds, own + _childrens_seconds() - others
        run.has_given_seed |= streams != global_streams() or others != _childrens_seconds()  # a fork has all
    if is_stopped or run.cutoff.is_passed(*took):
        return Answer(Numbers(), *took, cut_off=True)
    if isinstance(returned, Mapping) and "solution" in returned:
        returned = dict(returned)
        _keep_solution(returned.pop("solution"), run.solution)
    numbers = numbers_in(returned, "returned")
    if run.lacks_total(numbers) and not run.gives_up(numbers):
        advice = (
            '; return the total alone, or {"total": ..., "solution": ...}'
            if isinstance(returned, tuple)
            else ""
        )
        raise FaultsError(f"{function.reference} {numbers.fault}{advice}")
    return Answer(numbers, *took)


def _keep_solution(solution: Any, path: Path) -> None:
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


def _cpu_seconds() -> float:
    """Return the CPU time of this process, and of those that it has started and waited for."""
    return time.process_time() + _childrens_seconds()


def _childrens_seconds() -> float:
    import resource

    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return children.ru_utime + children.ru_stime


@contextmanager
def _cut_off(run: OwnSearch) -> Iterator[None]:
    if run.cutoff == NO_CUTOFF or threading.current_thread() is not threading.main_thread():
        yield
        return
    began = _cpu_seconds()

    def look(*_: object) -> None:
        if run.cutoff.is_passed(run.seconds, _cpu_seconds() - began):
            signal.setitimer(signal.ITIMER_REAL, 0)
            raise _CutOff

    earlier = signal.signal(signal.SIGALRM, look)
    signal.setitimer(signal.ITIMER_REAL, min(run.cutoff), POLL_SECONDS)
    try:
        yield
    finally:
        signal.setitimer(signal.ITIMER_REAL, 0)
        signal.signal(signal.SIGALRM, earlier or signal.SIG_DFL)


def own_program(
    name: str, program: UserProgram, patterns: Mapping[str, re.Pattern[str]], exit_codes: tuple[int, ...]
) -> Algorithm:
    """Return the algorithm that a program is. `patterns` find its numbers, and `exit_codes` mean success."""
    reading = {key: pattern.pattern for key, pattern in patterns.items()}
    return Algorithm(
        name,
        " ".join(program.command.arguments),
        partial(_run, program, patterns, exit_codes),
        program.parameters,
        revision=content_hash([program.command.revision, reading, sorted(exit_codes)]),
        libraries=program.command.bundle.libraries,
        seeded="seed" in program.placeholders,
        check_instance=lambda instance, params: _check_keys(name, program, instance),
        origin=(own_program, (name, program, patterns, exit_codes)),
    )


def _check_keys(name: str, program: UserProgram, instance: OwnInstance) -> None:
    values = instance.values if isinstance(instance, TableInstance) else {}
    used = [key.partition(".")[2] for key in program.placeholders if key.partition(".")[0] == "instance"]
    if instance.name and not used:
        raise InputError(
            f"{name}: program: should pass {{instance}} or {{instance.KEY}}, or all instances are alike"
        )
    for key in filter(None, used):
        if key not in values:
            raise InputError(
                f"{name}: program: {instance.name or 'the instance'} has an {unknown('key', key, values)}"
            )


def _run(
    program: UserProgram, patterns: Mapping[str, re.Pattern[str]], exit_codes: tuple[int, ...], run: OwnSearch
) -> Answer:
    output, errors, advice = Output(patterns), Output(patterns), ""
    with ExitStack() as stack:
        prints_solution = run.is_checked and "solution" not in program.placeholders
        copy = stack.enter_context(run.solution.open("wb")) if prints_solution else None

        def take(stream: Output, block: bytes) -> None:
            stream.write(block)
            if copy and stream is output and output.size <= MOST_OUTPUT:
                copy.write(block)
            check_size(output, errors, most=ENDLESS_OUTPUT)

        try:
            sinks = partial(take, output), partial(take, errors)
            ended = program.call(run, run.solution.parent, _values(run), sinks, run.notes, run.cutoff)
            if ended.cut_off or run.cutoff.is_passed(ended.seconds, ended.cpu_seconds):
                return Answer(Numbers(), ended.seconds, ended.cpu_seconds, cut_off=True)
            ended.check(exit_codes)
            check_size(output, errors, most=MOST_OUTPUT)
            numbers = printed_numbers(output, errors, patterns)
            if run.lacks_total(numbers, promised="total" in patterns) and not run.gives_up(numbers):
                advice = _advice(patterns.get("total")) if output.size else ""
                raise FaultsError(numbers.fault)
        except FaultsError as error:
            if isinstance(error, TimeoutExpiredError) and (run.timeout or 0) >= min(run.cutoff):
                return Answer(Numbers(), run.seconds, run.seconds, cut_off=True)
            raise program.failure(error, {"output": output, "error output": errors}, advice) from None
    return Answer(numbers, ended.seconds, ended.cpu_seconds)


def _advice(pattern: re.Pattern[str] | None) -> str:
    """Return how a study may find a total that was printed but not read."""
    if pattern is None:
        return r". If the total stands elsewhere, add a pattern such as total = 'Best (\S+)'"
    return "" if pattern.groups else r". Mark the number in the pattern, as in 'Best (\S+)'"


def _values(run: OwnSearch) -> dict[str, str]:
    """Return what this problem's placeholders stand for. A table is also written as a JSON file."""
    values = {"solution": str(run.solution), "instance": str(run.instance)}
    if run.budget.seconds and run.budget.seconds.is_integer():  # many solvers take only whole seconds
        values["seconds"] = str(int(run.budget.seconds))
    if isinstance(run.instance, dict):
        (path := run.solution.with_name("instance.json")).write_text(json.dumps(run.instance))
        values |= {"instance": str(path)} | {f"instance.{key}": text_of(v) for key, v in run.instance.items()}
    return values
