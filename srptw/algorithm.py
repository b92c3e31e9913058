"""What an algorithm is and what it is given, whatever the problem."""

import math
import pkgutil
import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, field, replace
from functools import cache, cached_property
from threading import Event
from typing import Any, Generic, NamedTuple

import numpy as np
from numpy.random import Generator
from typing_extensions import TypeVar

from srptw.errors import InputError, located, unknown
from srptw.parameters import Parameter, Value
from srptw.resources import ONE_CORE, Needs, Resources
from srptw.schema import Count, Positive, Record, content_hash

InstanceT = TypeVar("InstanceT", default=Any)

TRACE_POINTS = 64
LAST_CANCELLED = 0.9  # the share of its budget from which a run may as well end by itself


class Budget(Record):
    """Limits on one run; the first one reached ends it. With neither, the algorithm's own stop applies."""

    evaluations: Count | None = None
    seconds: Positive | None = None

    def __bool__(self) -> bool:
        return self.evaluations is not None or self.seconds is not None


def share_spent(budget: Budget, evaluations: int, seconds: float) -> float:
    """Return the share of a budget that so much effort uses up, which is 0 if it has no limit."""
    return max(evaluations / (budget.evaluations or math.inf), seconds / (budget.seconds or math.inf))


class PartialBudget(Budget):
    """A `share` of a tuning's budget.

    From the share `hurdle` of that on, the run is cancelled unless its total is `at_most` or `at_least` this.
    """

    share: float
    hurdle: float | None = None
    at_most: float | None = None
    at_least: float | None = None

    def is_missed(self, spent: float, total: float) -> bool:
        """Tell whether a run that has reached a total with a share of this budget is to be cancelled."""
        is_above = self.at_most is not None and total > self.at_most
        is_below = self.at_least is not None and total < self.at_least
        return self.hurdle is not None and self.hurdle <= spent < LAST_CANCELLED and (is_above or is_below)


class Point(NamedTuple):
    """A point of a convergence trace: the best cost after so many evaluations and seconds."""

    evaluations: int
    seconds: float
    cost: float


def thinned(trace: Sequence[Point], most: int = TRACE_POINTS) -> tuple[Point, ...]:
    """Return at most `most` points: the first, the last, and the best at marks that are denser early on.

    The marks go by the evaluations, or by the time if those were not counted.
    """
    if len(trace) <= most:
        return tuple(trace)
    is_counted = trace[-1].evaluations > trace[0].evaluations
    counts = [point.evaluations if is_counted else point.seconds for point in trace]
    first, span = counts[0], counts[-1] - counts[0]
    places = {bisect_right(counts, first + span * share) - 1 for share in _marks(most)}
    return tuple(trace[place] for place in sorted(places | {0, len(trace) - 1}))


@cache
def _marks(count: int) -> list[float]:
    return [float(share) for share in np.linspace(0, 1, count)[1:] ** 2]


@dataclass
class Search(Generic[InstanceT]):
    """One run, as its algorithm sees it.

    Attributes:
        instance: What to solve: an `Instance` in routing, and else a file's `Path` or a table as a dict.
        params: The value of each parameter that applies.
        rng: A NumPy generator, seeded with `seed`.
        budget: The `evaluations` and `seconds` that the run may spend; each is None where there is no limit.
        seed: The replication's seed.
        start: A solution to improve on, which the algorithm may ignore.
        timeout: The seconds after which the run is given up.
        stop: Once it is set, as by Ctrl-C, the budget counts as spent.
        resources: The cores, GPUs and memory that are reserved for the run.
        context: What the algorithm's `setup` has returned on this worker.
        evaluations: How many have been reported so far.
        trace: Each improvement that has been reported.
        leader: The least cost that any `Evaluator` of the run has seen, with the call that gives its plan.

    On a problem of the user's own it also has `solution`, the path of a file to which the algorithm may write
    its solution for the check.
    """

    instance: InstanceT
    params: Mapping[str, Any]
    rng: Generator
    budget: Budget
    seed: int = 0
    start: Any = None
    timeout: float | None = None
    stop: Event = field(default_factory=Event)
    resources: Resources = field(default=ONE_CORE, kw_only=True)
    context: Any = field(default=None, kw_only=True)
    evaluations: int = field(default=0, init=False)
    trace: list[Point] = field(default_factory=list, init=False)
    leader: tuple[float, Callable[[], Any]] | None = field(default=None, init=False)
    _began: float = field(default_factory=time.perf_counter, init=False)

    @property
    def seconds(self) -> float:
        """The time since the run began, by the clock."""
        return time.perf_counter() - self._began

    @property
    def threads(self) -> int:
        """The cores that are reserved for the run."""
        return self.resources.threads

    @property
    def spent(self) -> float:
        """The share of the budget that is used up: 1 or more once it is time to stop, 0 without a budget."""
        spent = share_spent(self.budget, self.evaluations, self.seconds)
        return max(spent, float(self.stop.is_set() or self._is_hopeless(spent)))

    def _is_hopeless(self, spent: float) -> bool:
        budget = self.budget
        return (
            isinstance(budget, PartialBudget)
            and bool(self.trace)
            and budget.is_missed(spent, self.trace[-1].cost)
        )

    def report(self, evaluations: int, cost: float, seconds: float | None = None) -> None:
        """Note the progress of the search, for its budget and its convergence curve.

        Args:
            evaluations: How many have been made in all.
            cost: The total of a solution that is known by now. Only an improvement is kept.
            seconds: When it was found. By default, now.
        """
        self.evaluations = int(evaluations)
        if self._improves(cost):
            when = self.seconds if seconds is None else seconds
            self.trace.append(Point(self.evaluations, when, float(cost)))

    def progress(self) -> dict[str, Any]:
        """Return the attributes that an algorithm changes, for one that runs in another process."""
        return {"evaluations": self.evaluations, "trace": self.trace}

    def _improves(self, cost: float) -> bool:
        return cost < (self.trace[-1].cost if self.trace else math.inf)


class Variant(NamedTuple):
    """A set of an algorithm's kernels: its name, and the parameters of a tiny run that compiles them all."""

    name: str
    params: Mapping[str, Value]


@dataclass(frozen=True)
class Algorithm:
    """A way to solve an instance.

    Attributes:
        name: What studies and commands call it.
        summary: One line on what it is.
        search: Carries a run out, and returns what its problem takes for an answer.
        parameters: Their declarations.
        components: The names of parameters that change no result at their defaults, and there are no part of
            a run's key. They are tuned only if a study asks.
        revision: Part of every run's key. It must change whenever any result does.
        plain_revision: The revision without the files that runs of ledger version 2 do not account for.
        essence: The revision of a user's algorithm without the comments and the layout of its Python files.
        execution: The same without all that only turns its answers into totals, such as patterns.
        readings: The stored revisions with that execution, whose runs can be read again. The latest is first.
        needs: The resources of its runs.
        libraries: The version of each library that a user's algorithm imports.
        seeded: Whether it uses randomness. If not, it runs once for all seeds.
        ignores_seed: Whether it counts as `seeded` only so that it is timed once for each seed.
        has_defaults: Whether a parameter that is not given has its default. If not, it is left out, and its
            default only shows its type.
        compiled: Whether it must solve a tiny instance before its first run, so that no run's time includes
            compiling.
        variant: Tells which of its kernels some parameters need, if that is not always the same.
        takes_start: Whether it can start from a given solution.
        limits: The parts of a budget that it heeds.
        usual_budget: What it gets when it is given none of those.
        space: What a tuning varies unless its study says, where its parameters' `tune` cannot tell.
        parameter_file: Gives the suffix and the text of its own kind of file for some values, if it has one.
        effort: Guesses a run's seconds, only so that long runs start first.
        check: Raises an `InputError` for values that it does not take together.
        check_instance: Raises an `InputError` for an instance that it cannot take.
        warm_up: Is called before its first run in each process.
        origin: The call that rebuilds it in another process, unless its module holds it under its name.
    """

    name: str
    summary: str
    search: Callable[[Search[Any]], Any]
    parameters: tuple[Parameter, ...]
    _: KW_ONLY
    components: frozenset[str] = frozenset()
    revision: str = "1"
    plain_revision: str | None = None
    essence: str | None = None
    execution: str | None = None
    readings: tuple[str, ...] = ()
    needs: Needs = field(default_factory=Needs)
    libraries: Mapping[str, str] = field(default_factory=dict)
    seeded: bool = True
    ignores_seed: bool = False
    has_defaults: bool = True
    compiled: bool = False
    variant: Callable[[Mapping[str, Any]], Variant] | None = None
    takes_start: bool = False
    limits: tuple[str, ...] = ("evaluations", "seconds")
    usual_budget: Budget = field(default_factory=Budget)
    space: Mapping[str, Any] = field(default_factory=dict)
    parameter_file: Callable[[Mapping[str, Value]], tuple[str, str]] | None = None
    effort: Callable[[Any, "Configuration"], float] = lambda _, c: 1e-5 * (c.budget.evaluations or 1000)
    check: Callable[[Mapping[str, Any]], None] = lambda params: None
    check_instance: Callable[[Any, Mapping[str, Any]], None] = lambda instance, params: None
    warm_up: Callable[[], None] = lambda: None
    origin: tuple[Callable[..., "Algorithm"], tuple[Any, ...]] | None = None

    def __post_init__(self) -> None:
        counts = Counter(parameter.name for parameter in self.parameters)
        for parameter in self.parameters:
            if counts[parameter.name] > 1:
                raise InputError(f"{parameter.name}: is declared twice")
            with located(f"{parameter.name}: when"):
                for other, value in parameter.when.items():
                    self.parameter(other).check(value)

    def __reduce__(self) -> tuple[Any, ...]:
        """Send a built-in algorithm by name, as its compiled code would be compiled again in each process."""
        if self.origin:
            return _rebuilt, (*self.origin, self.needs)
        return (pkgutil.resolve_name, (f"{self.search.__module__}:{self.name.upper()}",))

    def needing(self, needs: Needs) -> "Algorithm":
        """Return it with these needs. Those that a study states decide results, and so enter its keys."""
        if not (stated := needs.stated):
            return replace(self, needs=needs)
        keys = {name: getattr(self, name) for name in ("revision", "essence", "execution")}
        keys = {name: key and content_hash([key, stated]) for name, key in keys.items()}
        return replace(self, needs=needs, plain_revision=None, **keys)

    def parameter(self, name: str) -> Parameter:
        """Return the declaration of that name, or raise an `InputError` that offers the nearest."""
        if name not in self._declared:
            advice = (
                "; declare a solver's own under parameters, with their defaults" if not self._declared else ""
            )
            raise InputError(unknown(f"{self.name} parameter", name, self._declared) + advice)
        return self._declared[name]

    @cached_property
    def _declared(self) -> dict[str, Parameter]:
        return {parameter.name: parameter for parameter in self.parameters}

    def kernels(self, params: Mapping[str, Any] | None = None) -> Variant:
        """Return the variant that a configuration's `params` need, or without them the defaults."""
        if self.variant is None:
            return Variant(self.name, {})
        return self.variant(params or self.with_effect({}, has_budget=False))

    def heeded(self, budget: Budget) -> Budget:
        """Return the part of a budget that this algorithm keeps to, or else its usual one."""
        return Budget(**{limit: getattr(budget, limit) for limit in self.limits}) or self.usual_budget

    def applying(self, params: Mapping[str, object], budget: Budget) -> dict[str, Value]:
        """Check each of `params`, fill in defaults, and leave out what has no effect."""
        given = {name: self.parameter(name).check(value) for name, value in params.items()}
        return self.with_effect(given, bool(self.heeded(budget)))

    def with_effect(self, given: Mapping[str, Value], has_budget: bool) -> dict[str, Value]:
        """Do what `applying` does, for values that have been checked."""
        filled = {parameter.name: parameter.default for parameter in self.parameters} | dict(given)
        return {
            parameter.name: filled[parameter.name]
            for parameter in self.parameters
            if (not parameter.when or parameter.applies(filled)) and not (parameter.own_stop and has_budget)
            if self.has_defaults or parameter.name in given
        }

    def configure(self, params: Mapping[str, object], budget: Budget) -> "Configuration":
        """Check `params` and fill in defaults. What has no effect is left out, so equal runs look equal.

        So are the components, unless `params` name one.
        """
        active = self.applying(params, budget)
        self.check(active)
        if self.components and self.components.isdisjoint(params):
            active = {name: value for name, value in active.items() if name not in self.components}
        return Configuration(self, active, self.heeded(budget))

    def why_unused(self, name: str) -> str:
        """Return the warning for a parameter that was set but that `configure` left out."""
        needs = self.parameter(name).condition
        reason = f"it applies only with {needs}" if needs else "the budget replaces it"
        return f"{name} has no effect on {self.name}: {reason}"


@dataclass(frozen=True)
class Configuration:
    """An algorithm with all its parameters and its budget.

    If that budget was worked out from a formula, it `stands_for` the configuration with the formula, by key.
    """

    algorithm: Algorithm
    params: Mapping[str, Value]
    budget: Budget
    stands_for: str = ""

    @cached_property
    def limits(self) -> dict[str, Value]:
        """The parts of its budget that are set, by name."""
        return self.budget.model_dump(exclude_none=True)

    @cached_property
    def complete(self) -> dict[str, Value]:
        """Its parameters, with the components even if none was named."""
        algorithm = self.algorithm
        filled = algorithm.with_effect(self.params, has_budget=True) if algorithm.components else {}
        return {**self.params, **filled}

    @property
    def decisive(self) -> dict[str, Value]:
        """Its parameters, without the components that are left at their default."""
        algorithm = self.algorithm
        return {
            name: value
            for name, value in self.params.items()
            if name not in algorithm.components or value != algorithm.parameter(name).default
        }

    @cached_property
    def key(self) -> str:
        """The hash of everything but the instance and the seed that decides a run's result."""
        return content_hash([self.algorithm.name, self.algorithm.revision, self.decisive, self.limits])

    @cached_property
    def resources(self) -> Resources:
        """What is reserved for each of its runs."""
        return self.algorithm.needs.of(self.params)

    def on(self, instance: Any) -> "Configuration":
        """Return the configuration that runs on an instance, which is this one unless its budget grows."""
        return self

    def effort(self, instance: object) -> float:
        """Guess the seconds of one run."""
        guess = self.algorithm.effort(instance, self)
        if self.budget.seconds is None:
            return guess
        return self.budget.seconds if self.budget.evaluations is None else min(guess, self.budget.seconds)


def _rebuilt(make: Callable[..., Algorithm], arguments: tuple[Any, ...], needs: Needs) -> Algorithm:
    """Return an algorithm from its origin. One with other needs is a copy, as the original may be shared."""
    algorithm = make(*arguments)
    return algorithm if algorithm.needs == needs else replace(algorithm, needs=needs)
