"""One call of a runner, and what its output means."""

import math
import shlex
import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from srptw.errors import FaultsError
from srptw.printable import printable
from srptw.usercode.process import MemoryLimitError, Oversight, Tail, run_process
from studies.definitions.irace.calls import command_line, filled
from studies.definitions.irace.instances import from_home, words_of
from studies.definitions.irace.values import as_number, as_text, positional
from studies.definitions.problem import CappedBudget
from tracking.ledger.records import Outcome, Run, Termination, run_key

EVALUATION = "{configurationID} {instanceID} {seed} {instance} 1 {configurationID}"  # one of one
LARGEST_INTEGER = 2**31 - 1  # R's, which no id or seed of irace's passes


class TimeRules(NamedTuple):
    """How a runner deals with time.

    Attributes:
        states_time: Whether it must print its time, which then counts in place of the clock's.
        least_time: What any shorter time counts as.
        capping: Whether its cost is its time, so that a tuning may give it a lower bound.
        bound_digits: The decimal places of such a bound.
        penalty: The multiple of the full bound that a cost counts as once it reaches that bound.
    """

    states_time: bool
    least_time: float
    capping: bool
    bound_digits: int
    penalty: float


class _Call:
    """A command of the program with this `name`, and what it has printed."""

    def __init__(self, name: str, command: list[str], folder: Path) -> None:
        self.name, self._command, self._folder = name, command, folder
        self._output, self._errors = Tail(), Tail()

    def numbers(self, oversight: Oversight) -> list[float] | None:
        """Carry it out, and return the numbers that it prints, or None if it prints anything else."""
        run_process(self._command, self._folder, (self._output.write, self._errors.write), oversight).check()
        is_silent = not self._output.end.strip()
        printed = self._errors if is_silent else self._output
        words = printed.end.decode(errors="replace").split()
        numbers = [number for number in map(as_number, words) if number is not None]
        if printed.size > len(printed.end) or len(numbers) < len(words):
            return [] if is_silent else None  # warnings do no harm
        return numbers

    def error(self, cause: str) -> str:
        """Return a cause with the command and its output."""
        streams = {"Output": self._output.shown(), "Error output": self._errors.shown()}
        quoted = "".join(f"\n{name}:\n{text}" for name, text in streams.items() if text)
        call = f"Command: {shlex.join(self._command)}\nFolder: {self._folder}"
        return printable(f"{cause}\n{call}" + (quoted or "\nIt printed nothing."))


@dataclass(frozen=True)
class Runner:
    """A runner at `path`. Its command, `start` and then the template of `arguments`, runs in `folder`.

    If it has the command of an `evaluator`, that prints the cost.
    """

    start: list[str]
    path: Path
    arguments: str
    folder: Path
    switches: Mapping[str, str]
    timing: TimeRules
    evaluator: Sequence[str] = ()

    def command(self, run: Run) -> list[str]:
        """Return a run's command."""
        return [*self.start, *filled(self.arguments, self._words(run))]

    def _words(self, run: Run) -> dict[str, list[str]]:
        """Each run has its own configuration id, as scratch files are named by that."""
        instance, bound = run.instance, self._bound(run)
        key = run_key(instance.digest, run.configuration.key, run.seed)
        switches = words_of(command_line(self.switches, run.configuration.params))
        return {
            "configurationID": [str(1 + int(key, 16) % LARGEST_INTEGER)],
            "instanceID": [str(instance.number)],
            "seed": [str(1 + ((run.seed or instance.number) - 1) % LARGEST_INTEGER)],
            "instance": list(instance.arguments),
            "bound": [] if bound is None else [positional(bound)],
            "targetRunnerArgs": list(map(from_home, switches)),
            "targetRunner": [str(self.path)],
        }

    def _bound(self, run: Run) -> float | None:
        budget, scale = run.configuration.budget, 10**self.timing.bound_digits
        if isinstance(budget, CappedBudget):
            return min(float(math.ceil(budget.cap * scale) / scale), budget.seconds or math.inf)
        return budget.seconds

    def outcome(self, run: Run, timeout: float) -> Outcome:
        """Carry a run out. An error has all that it takes to repeat the call by hand."""
        call, began = _Call(self.path.name, self.command(run), self.folder), time.perf_counter()
        oversight = Oversight(timeout, run.configuration.resources.memory)
        try:
            numbers, seconds = call.numbers(oversight), time.perf_counter() - began
            if self.evaluator:
                if numbers is None or numbers[1:]:
                    raise FaultsError("should print nothing, or its time, as there is a targetEvaluator")
                arguments = filled(EVALUATION, self._words(run))
                call = _Call(Path(self.evaluator[-1]).name, [*self.evaluator, *arguments], self.folder)
                numbers = (costs := call.numbers(oversight)) and [*costs, *numbers]
            cost, stated = self._cost_and_time(numbers or [])
        except MemoryLimitError:
            return Outcome(termination=Termination.MEMOUT)
        except FaultsError as fault:
            return Outcome.crash(call.error(f"{call.name} {fault}"))
        if stated is not None and self.timing.states_time:
            seconds = max(stated, self.timing.least_time)
        if math.isinf(cost):
            why = call.error(f"rejected: {call.name} printed {as_text(cost)}")
            return Outcome(error=why, termination=Termination.INFEASIBLE, seconds=seconds)
        total, metrics = self._counted(run, cost, stated)
        termination = Termination.TIMEOUT if metrics.get("cut_off") else Termination.NORMAL
        return Outcome(total=total, metrics=metrics, termination=termination, seconds=seconds)

    def _cost_and_time(self, numbers: Sequence[float]) -> tuple[float, float | None]:
        """Return those two. As in irace, anything beside them is a fault."""
        if len(numbers) not in ((2,) if self.timing.states_time else (1, 2)):
            wanted = (
                "its cost and its time, as maxTime is set,"
                if self.timing.states_time
                else "its cost, or cost and time,"
            )
            raise FaultsError(f"should print {wanted} and nothing else")
        cost, stated = numbers[0], numbers[1] if numbers[1:] else None
        if stated is not None and not 0 <= stated < math.inf:
            raise FaultsError(f"printed the time {stated:g}, which should be finite and not negative")
        return cost, stated

    def _counted(self, run: Run, cost: float, stated: float | None) -> tuple[float, dict[str, float]]:
        """Return the total that a cost counts as, and the further numbers."""
        metrics, full, bound = (
            {} if stated is None else {"time": stated},
            run.configuration.budget.seconds,
            self._bound(run),
        )
        if full is None or bound is None or not (self.timing.capping or self.timing.penalty > 1):
            return cost, metrics
        if bound < full and max(cost, stated or 0) >= bound:
            return self.timing.penalty * full, metrics | {"cut_off": 1.0, "cap": bound}
        is_penalised = cost >= full and self.timing.penalty > 1
        return self.timing.penalty * full if is_penalised else cost, metrics | {
            "cut_off": float(cost >= full)
        }
