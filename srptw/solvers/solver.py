"""What a study needs of a MIP or CP solver."""

import re
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from importlib import metadata
from pathlib import Path
from typing import Any, ClassVar, Literal, NamedTuple

from srptw.errors import FaultsError, InputError
from srptw.parameters import Parameter, Value

VAST = 1e18  # about the most that a parameter can be. Only values other than the default reach a solver
EITHER = [False, True]

Status = Literal["normal", "timeout", "memout", "infeasible"]


class Conditions(NamedTuple):
    """What the study decides of a run: its `seconds`, if they are limited, its `seed` and its `threads`."""

    seconds: float | None
    seed: int
    threads: int


class Solved(NamedTuple):
    """A solver's answer.

    Attributes:
        status: How the run has ended. `normal` means that the optimum is proved, within the gap allowed.
        sense: Whether the model minimises or maximises.
        objective: The value of the best solution, if there is one.
        best_bound: What no solution can beat, if anything is proved.
        nodes: Those of its search tree.
        violation: By how much that solution breaks the model as it was given, before any presolve.
    """

    status: Status
    sense: Literal["min", "max"]
    objective: float | None = None
    best_bound: float | None = None
    nodes: int | None = None
    violation: float = 0.0


# Solves a model that has been read, and returns what then gives the answer. Only the first call is timed.
Solve = Callable[[], Callable[[], Solved]]


class Solver(ABC):
    """A solver with its options.

    Attributes:
        title: Its name in prose.
        package: The distribution that provides it.
        suffix: That of its parameter files.
        space: The options that are worth tuning, as a study's `space` would give them.
        reserved: A pattern for the options that a study's budget, seeds and threads set, and for its output.
        decisive: A pattern for those that change the answer, such as tolerances and limits.
    """

    title: ClassVar[str]
    package: ClassVar[str]
    suffix: ClassVar[str]
    space: ClassVar[Mapping[str, Any]]
    reserved: ClassVar[str]
    decisive: ClassVar[str]

    @abstractmethod
    def options(self) -> dict[str, Parameter]:
        """Return all options of the installed version by name, with their types, defaults and ranges."""

    @abstractmethod
    def load(self, model: Path, changed: Mapping[str, Value], conditions: Conditions) -> Solve:
        """Read a model, and set the options that differ from their defaults.

        Raises:
            FaultsError: The model cannot be read or solved, or an option is refused.
        """

    @abstractmethod
    def parameter_file(self, changed: Mapping[str, Value]) -> str:
        """Return the text of its own kind of file for these options."""

    def version(self, extra: str) -> str:
        """Return that of its package, or raise an `InputError` that names the `extra` which installs it."""
        try:
            return metadata.version(self.package)
        except metadata.PackageNotFoundError:
            advice = f"pip install {self.package}, or install srptw with the extra [{extra}]"
            raise InputError(f"{self.title} is not installed here; {advice}") from None

    def changes_the_answer(self, name: str) -> bool:
        """Tell whether an option may be held at some value, but must not be tuned."""
        return re.search(self.decisive, name) is not None

    def unreadable(self, model: Path, formats: str) -> FaultsError:
        """Return the error for a model that it cannot read."""
        return FaultsError(f"{self.title} cannot read {model.name} as a model; it takes {formats}")


def option(name: str, default: Value, meaning: str = "", low: float = 0, high: float = 0) -> Parameter:
    """Return an option as a parameter, with its range if that holds the default. A vast real is cut down."""
    default = min(max(default, -VAST), VAST) if isinstance(default, float) else default
    if isinstance(default, bool | str) or not (low < high and low <= default <= high):
        return Parameter(name, default, meaning)
    return Parameter(name, default, meaning, low=low, high=high)


def infeasible_or_unbounded(without_objective: Solved) -> Solved:
    """Settle that doubt by the answer for the same model without its objective.

    Raises:
        FaultsError: It is unbounded.
    """
    if without_objective.objective is not None:
        raise FaultsError("the model is unbounded")
    return without_objective._replace(best_bound=None)


def on_a_log_scale(low: float, high: float) -> dict[str, Any]:
    """Return such a range, as a study's `space` has it."""
    return {"low": low, "high": high, "log": True}


def ordered(*values: Value) -> dict[str, Any]:
    """Return values among which neighbours behave alike, as a study's `space` has them."""
    return {"ordered": list(values)}
