"""What an algorithm is, what it is given, and what it gives back."""

import math
import time
from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass, field
from functools import cached_property
from threading import Event
from typing import Any, NamedTuple

from numpy.random import Generator

from srptw.errors import InputError, located, unknown
from srptw.instance import Instance
from srptw.parameters import Parameter, Value
from srptw.plan import Plan
from srptw.schema import Count, Positive, Record, content_hash


class Budget(Record):
    """Limits on one run; the first one reached ends it. With neither, the algorithm's own stop applies."""

    evaluations: Count | None = None
    seconds: Positive | None = None

    def __bool__(self) -> bool:
        return self.evaluations is not None or self.seconds is not None


USUAL_BUDGET = Budget(evaluations=25_000)  # the paper's 500 generations of 50


class OutOfBudgetError(BaseException):
    """Ends a search that asks for more than its budget. No `except Exception` of that search can hold it."""

    def __init__(self, plan: Plan) -> None:
        self.plan = plan


class Point(NamedTuple):
    """A point of a convergence trace: the best cost after so many evaluations and seconds."""

    evaluations: int
    seconds: float
    cost: float


@dataclass
class Search:
    """One run, as its algorithm sees it. `rng` is seeded with `seed`.

    `start` is a plan to improve on, which it may ignore. After `timeout` seconds the run is given up.
    Once `stop` is set, as by Ctrl-C, the budget counts as spent.
    `leader` is the least cost that any `Evaluator` of the run has seen, with the call that gives its plan.
    """

    instance: Instance
    params: Mapping[str, Any]
    rng: Generator
    budget: Budget
    seed: int = 0
    start: Plan | None = None
    timeout: float | None = None
    stop: Event = field(default_factory=Event)
    evaluations: int = field(default=0, init=False)
    trace: list[Point] = field(default_factory=list, init=False)
    leader: tuple[float, Callable[[], Plan]] | None = field(default=None, init=False)
    _began: float = field(default_factory=time.perf_counter, init=False)

    @property
    def seconds(self) -> float:
        """Time since the run began."""
        return time.perf_counter() - self._began

    @property
    def spent(self) -> float:
        """The share of the budget that is used up: 1 or more once it is time to stop, 0 without a budget."""
        by_count = self.evaluations / self.budget.evaluations if self.budget.evaluations else 0.0
        by_time = self.seconds / self.budget.seconds if self.budget.seconds else 0.0
        return max(by_count, by_time, float(self.stop.is_set()))

    def report(self, evaluations: int, cost: float, seconds: float | None = None) -> None:
        """Notes that `evaluations` have been made in all, and that a plan of this cost is known."""
        self.evaluations = int(evaluations)
        if cost < (self.trace[-1].cost if self.trace else math.inf):
            self.trace.append(
                Point(self.evaluations, self.seconds if seconds is None else seconds, float(cost))
            )


class Found(NamedTuple):
    """An algorithm's answer. The scorer must confirm `cost`, if given; `bound` is a proved lower bound.

    A `note` tells the user of something that did not go as they asked.
    """

    plan: Plan
    cost: float | None = None
    bound: float | None = None
    note: str | None = None


@dataclass(frozen=True)
class Algorithm:
    """A way to solve an instance.

    `revision` is part of every run's key: it must rise whenever a change alters any result. An algorithm
    that is not `seeded` runs once for all seeds. `limits` are the parts of a budget that it heeds.
    Given none of those, it gets its `usual_budget`. `effort` guesses a run's seconds, only to start long
    runs first. Before its first run in each process a `compiled` algorithm solves a tiny instance and
    `warm_up` is called, so that no run's time includes compiling or loading. `origin` is the call that
    rebuilds an algorithm that is not built in.
    """

    name: str
    summary: str
    search: Callable[[Search], Found]
    parameters: tuple[Parameter, ...]
    _: KW_ONLY
    revision: str = "1"
    plain_revision: str | None = None  # what it was while ledgers of version 2 watched fewer files
    libraries: Mapping[str, str] = field(default_factory=dict)  # the versions of those that it imports
    seeded: bool = True
    compiled: bool = False
    takes_start: bool = False
    limits: tuple[str, ...] = ("evaluations", "seconds")
    effort: Callable[[Instance, "Configuration"], float] = lambda instance, c: (
        1e-7 * (100 + len(instance.customers)) * (c.budget.evaluations or 100)
    )
    check: Callable[[Mapping[str, Any]], None] = lambda params: None
    check_instance: Callable[[Instance, Mapping[str, Any]], None] = lambda instance, params: None

    usual_budget: Budget = field(default_factory=Budget)
    warm_up: Callable[[], None] = lambda: None
    origin: tuple[Callable[..., "Algorithm"], tuple[Any, ...]] | None = None

    def __post_init__(self) -> None:
        names = [parameter.name for parameter in self.parameters]
        for parameter in self.parameters:
            if names.count(parameter.name) > 1:
                raise InputError(f"{parameter.name}: is declared twice")
            with located(f"{parameter.name}: when"):
                for other, value in parameter.when.items():
                    self.parameter(other).check(value)

    def __reduce__(self) -> tuple[Any, ...]:
        """Never travels by value, as compiled code would then be compiled again in each process."""
        from srptw.algorithms import named

        return self.origin or (named, (self.name,))

    def parameter(self, name: str) -> Parameter:
        declared = {parameter.name: parameter for parameter in self.parameters}
        if name not in declared:
            raise InputError(unknown(f"{self.name} parameter", name, declared))
        return declared[name]

    def heeded(self, budget: Budget) -> Budget:
        return Budget(**{limit: getattr(budget, limit) for limit in self.limits}) or self.usual_budget

    def configure(self, params: Mapping[str, object], budget: Budget) -> "Configuration":
        """Checks `params` and fills in defaults. What has no effect is left out, so equal runs look equal."""
        given = {name: self.parameter(name).check(value) for name, value in params.items()}
        filled = {parameter.name: parameter.default for parameter in self.parameters} | given
        budget = self.heeded(budget)
        active = {
            parameter.name: filled[parameter.name]
            for parameter in self.parameters
            if parameter.applies(filled) and not (parameter.own_stop and budget)
        }
        self.check(active)
        return Configuration(self, active, budget)

    def why_unused(self, name: str) -> str:
        """The warning for a parameter that was set but that `configure` left out."""
        needs = self.parameter(name).condition
        reason = f"it applies only with {needs}" if needs else "the budget replaces it"
        return f"{name} has no effect on {self.name}: {reason}"


@dataclass(frozen=True)
class Configuration:
    """An algorithm with all its parameters and its budget."""

    algorithm: Algorithm
    params: Mapping[str, Value]
    budget: Budget

    @cached_property
    def key(self) -> str:
        """Identifies everything but the instance and the seed that decides a run's result."""
        budget = self.budget.model_dump(exclude_none=True)
        return content_hash([self.algorithm.name, self.algorithm.revision, self.params, budget])

    def effort(self, instance: Instance) -> float:
        """A guess at one run's seconds."""
        guess = self.algorithm.effort(instance, self)
        if self.budget.seconds is None:
            return guess
        return self.budget.seconds if self.budget.evaluations is None else min(guess, self.budget.seconds)
