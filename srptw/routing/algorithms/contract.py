"""What every routing algorithm has in common: its answer, its usual budget, and its preparation."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from srptw.algorithm import Algorithm, Budget, Configuration, Search
from srptw.parameters import Parameter, Value
from srptw.routing.generator import generate
from srptw.routing.instance import Instance
from srptw.routing.kernels.cache import compiling
from srptw.routing.plan import Plan

USUAL_BUDGET = Budget(evaluations=25_000)  # the paper's 500 generations of 50

SHARING = Parameter("sharing", True, "false keeps customers with their usual worker; only the order changes")
TIMING = Parameter(
    "timing",
    "exact",
    "start times: each worker's joint optimum, or the paper's 10-minute grid",
    choices=("exact", "grid"),
)

_ready: set[str] = set()


class Found(NamedTuple):
    """An algorithm's answer.

    Attributes:
        plan: The best one that it knows.
        cost: What it believes the plan to cost, which the scorer must confirm.
        bound: A lower bound that it has proved.
        note: Something that did not go as the user asked.
    """

    plan: Plan
    cost: float | None = None
    bound: float | None = None
    note: str | None = None


class OutOfBudgetError(BaseException):
    """The signal that ends a search which asks for more than its budget, carrying its best `plan`.

    It is a `BaseException`, so that no `except Exception` of that search can hold it.
    """

    def __init__(self, plan: Plan) -> None:
        self.plan = plan


def usual_effort(instance: Instance, configuration: Configuration) -> float:
    """Guess the seconds of a run that is written in plain Python."""
    return 1e-7 * (100 + len(instance.customers)) * (configuration.budget.evaluations or 100)


def prepare(algorithm: Algorithm, params: Mapping[str, Value] | None = None) -> None:
    """Compile an algorithm's kernels, or load them if a process on this machine already has.

    They are those that a configuration's `params` need, or without them the defaults.
    """
    algorithm.warm_up()
    name, given = algorithm.kernels(params)
    if algorithm.compiled and name not in _ready:
        tiny, budget = generate(workers=2, customers=6, days=1), Budget(evaluations=200)
        with compiling(name):
            algorithm.search(
                Search(tiny, algorithm.applying(given, budget), np.random.default_rng(0), budget)
            )
        _ready.add(name)
