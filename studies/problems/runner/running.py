"""One call of a runner, and what its output means."""

import math
import shlex
import time
from collections.abc import Mapping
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


@dataclass(frozen=True)
class Runner:
    """A runner at `path`. Its command, `start` and then the template of `arguments`, runs in `folder`."""

    start: list[str]
    path: Path
    arguments: str
    folder: Path
    switches: Mapping[str, str]
    timing: TimeRules

    def command(self, run: Run) -> list[str]:
        """Return a run's command. Each has its own configuration id, as scratch files are named by that."""
        instance, bound = run.instance, self._bound(run)
        key = run_key(instance.digest, run.configuration.key, run.seed)
        switches = words_of(command_line(self.switches, run.configuration.params))
        words = {
            "configurationID": [str(1 + int(key, 16) % LARGEST_INTEGER)],
            "instanceID": [str(instance.number)],
            "seed": [str(1 + ((run.seed or instance.number) - 1) % LARGEST_INTEGER)],
            "instance": list(instance.arguments),
            "bound": [] if bound is None else [positional(bound)],
            "targetRunnerArgs": list(map(from_home, switches)),
            "targetRunner": [str(self.path)],
        }
        return [*self.start, *filled(self.arguments, words)]

    def _bound(self, run: Run) -> float | None:
        budget, scale = run.configuration.budget, 10**self.timing.bound_digits
        if isinstance(budget, CappedBudget):
            return min(float(math.ceil(budget.cap * scale) / scale), budget.seconds or math.inf)
        return budget.seconds

    def outcome(self, run: Run, timeout: float) -> Outcome:
        """Carry a run out. An error has all that it takes to repeat the call by hand."""
        command, output, errors, began = self.command(run), Tail(), Tail(), time.perf_counter()

        def error(cause: str) -> str:
            streams = {"Output": output.shown(), "Error output": errors.shown()}
            quoted = "".join(f"\n{name}:\n{text}" for name, text in streams.items() if text)
            call = f"Command: {shlex.join(command)}\nFolder: {self.folder}"
            return printable(f"{cause}\n{call}" + (quoted or "\nIt printed nothing."))

        try:
            oversight = Oversight(timeout, run.configuration.resources.memory)
            run_process(command, self.folder, (output.write, errors.write), oversight).check()
            cost, stated = self._numbers(output if output.end.strip() else errors)
        except MemoryLimitError:
            return Outcome(termination=Termination.MEMOUT)
        except FaultsError as fault:
            return Outcome.crash(error(f"{self.path.name} {fault}"))
        seconds = time.perf_counter() - began
        if stated is not None and self.timing.states_time:
            seconds = max(stated, self.timing.least_time)
        if math.isinf(cost):
            why = error(f"rejected: {self.path.name} printed {as_text(cost)}")
            return Outcome(error=why, termination=Termination.INFEASIBLE, seconds=seconds)
        total, metrics = self._counted(run, cost, stated)
        termination = Termination.TIMEOUT if metrics.get("cut_off") else Termination.NORMAL
        return Outcome(total=total, metrics=metrics, termination=termination, seconds=seconds)

    def _numbers(self, printed: Tail) -> tuple[float, float | None]:
        """Return the cost and the time. As in irace, anything beside them is a fault."""
        numbers = [as_number(word) for word in printed.end.decode(errors="replace").split()]
        counts = (2,) if self.timing.states_time else (1, 2)
        if printed.size > len(printed.end) or len(numbers) not in counts or None in numbers:
            wanted = (
                "its cost and its time, as maxTime is set,"
                if self.timing.states_time
                else "its cost, or cost and time,"
            )
            raise FaultsError(f"should print {wanted} and nothing else")
        cost, stated = (*numbers, None)[:2]
        if stated is not None and not 0 <= stated < math.inf:
            raise FaultsError(f"printed the time {stated:g}, which should be finite and not negative")
        assert cost is not None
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
