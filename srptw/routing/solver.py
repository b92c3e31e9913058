"""One run: an algorithm searches, and the scorer checks what it found."""

import logging
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from threading import Event

import numpy as np

from srptw.algorithm import Algorithm, Budget, Configuration, Point, Search, thinned
from srptw.errors import InputError, WrongResultError
from srptw.routing.algorithms import built_in
from srptw.routing.algorithms.contract import prepare
from srptw.routing.cost import PROOF_TOLERANCE, Cost, check, is_proved, score
from srptw.routing.custom.function import routing_function
from srptw.routing.instance import Instance
from srptw.routing.plan import Plan
from srptw.usercode.function import load_function

log = logging.getLogger("srptw")


@dataclass(frozen=True, kw_only=True)
class Result:
    """The outcome of one run: a checked plan, its cost, and what the search took.

    Attributes:
        plan: The best plan found, which keeps every hard rule.
        cost: Its cost in won, as the scorer finds it.
        evaluations: How many evaluations the algorithm reported.
        seconds: The time of the search alone, without compiling and the final check.
        bound: A proved lower bound on any plan's cost in won, or None if the algorithm gives none.
        trace: Up to 64 points of the convergence curve, each with `evaluations`, `seconds` and the best
            `cost` by then. The last is the end of the run.
        note: What did not go as asked, such as a fall-back to another method. By default, None.
    """

    plan: Plan
    cost: Cost
    evaluations: int
    seconds: float
    bound: float | None
    trace: tuple[Point, ...]
    note: str | None = None

    @property
    def status(self) -> str:
        """The word `optimal` if the cost is within 0.01 won of the bound, and else `feasible`."""
        return "optimal" if is_proved(self.cost.total, self.bound) else "feasible"


def named(name: str, folder: Path = Path()) -> Algorithm:
    """Return a built-in algorithm, or a user's function given as `file.py:name` below `folder`."""
    if ":" in name:
        own = name.rpartition(":")[2]
        function = load_function(own, name, folder)
        return replace(routing_function(own, function), essence=function.essence)
    if name.endswith(".py"):
        raise InputError(f"{name}: name its function, too, as in {name}:search")
    return built_in(name)


def solve(
    instance: Instance,
    algorithm: str = "ga",
    *,
    seed: int = 1,
    params: Mapping[str, object] | None = None,
    evaluations: int | None = None,
    seconds: float | None = None,
    start: Plan | None = None,
) -> Result:
    """Run an algorithm once on an instance, in this process, and check the plan that it finds.

    Equal arguments give equal plans, unless a time limit (`seconds`, or that of `milp`) shapes the search.
    The first limit reached ends the run. With neither limit, the algorithm's own stop applies, or else its
    usual budget. The dispatch rules heed no limit, and `milp` only `seconds`.

    Args:
        instance: The instance to solve.
        algorithm: One of `ga` (the default), `dpso`, `ga-tuned`, `dpso-tuned`, `lns`, `milp`, `fcfs`, `spt`
            and `edd`, or a function of your own as `file.py:name`.
        seed: The seed of the random numbers, 0 or more. The default is 1.
        params: Values for the algorithm's parameters, by name. Those left out keep their defaults, and one
            that has no effect is logged as a warning.
        evaluations: The most candidate plans to cost, 1 or more. By default, no such limit is set.
        seconds: The most seconds to search, above 0. By default, no such limit is set.
        start: A plan to improve on, for `lns`, `milp` or a function of your own. By default, none.

    Returns:
        The plan with its cost, the effort spent and any bound.

    Raises:
        InputError: An argument is invalid, or the algorithm cannot take the instance or the start.
        InfeasiblePlanError: `start`, or the plan that the algorithm returns, breaks a hard rule.
        WrongResultError: The algorithm claims a cost or bound that the scorer contradicts, or makes more
            evaluations than allowed.
    """
    return execute(instance, configured(named(algorithm), params or {}, evaluations, seconds), seed, start)


def configured(
    algorithm: Algorithm, params: Mapping[str, object], evaluations: int | None, seconds: float | None
) -> Configuration:
    """Check the settings of a single run, and warn of parameters that have no effect."""
    configuration = algorithm.configure(
        params, Budget.parse({"evaluations": evaluations, "seconds": seconds})
    )
    for name in params.keys() - configuration.params.keys():
        log.warning(algorithm.why_unused(name))
    return configuration


def execute(
    instance: Instance,
    configuration: Configuration,
    seed: int,
    start: Plan | None = None,
    timeout: float | None = None,
    stop: Event | None = None,
) -> Result:
    """Carry out one run of a configuration, and check its plan, cost, bound and evaluations.

    Args:
        instance: The instance to solve.
        configuration: The algorithm with its parameters and budget.
        seed: The seed of the random numbers, 0 or more.
        start: A plan to improve on, if the algorithm takes one.
        timeout: The seconds after which the run is to be given up. It is only handed on to the algorithm.
        stop: An event that makes the budget count as spent once it is set.
    """
    algorithm = configuration.algorithm
    if seed < 0:
        raise InputError(f"seed: should be 0 or more, but is {seed}")
    if start is not None:
        if not algorithm.takes_start:
            raise InputError(
                f"start: {algorithm.name} cannot start from a plan; lns, milp and functions of your own can"
            )
        check(instance, start, starts=False)
    algorithm.check_instance(instance, configuration.params)
    prepare(algorithm, configuration.complete)

    budget, rng = configuration.budget, np.random.default_rng(seed)
    search = Search(
        *(instance, dict(configuration.complete), rng, budget, seed, start, timeout, stop or Event()),
        resources=configuration.resources,
    )
    found = algorithm.search(search)
    seconds = search.seconds

    cost = score(instance, found.plan)
    run = f"{algorithm.name} on {instance.name}"
    if found.cost is not None and not math.isclose(found.cost, cost.total, rel_tol=1e-9, abs_tol=1e-4):
        raise WrongResultError(f"{run} claims a cost of {found.cost}, but its plan costs {cost.total}")
    if found.bound is not None and found.bound > cost.total + PROOF_TOLERANCE:
        raise WrongResultError(f"{run} claims a bound of {found.bound}, but its plan costs {cost.total}")
    if search.evaluations > (budget.evaluations or math.inf):
        raise WrongResultError(f"{run} made {search.evaluations:,} evaluations, more than its budget allows")

    bound = None if found.bound is None else min(found.bound, cost.total)
    trace = [p for p in search.trace if p.evaluations < search.evaluations and p.cost > cost.total - 1e-4]
    trace.append(Point(search.evaluations, seconds, cost.total))
    return Result(
        plan=found.plan,
        cost=cost,
        evaluations=search.evaluations,
        seconds=seconds,
        bound=bound,
        trace=thinned(trace),
        note=found.note,
    )
