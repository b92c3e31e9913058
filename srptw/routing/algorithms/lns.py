"""Ruin and recreate under simulated annealing: the reference search behind best-known plans.

An evaluation is one candidate plan: the first, or one after a move. A move costs again only the routes that
it touches but tries many insertions, so compare this search with the others by time.
"""

import math
from collections.abc import Iterator

import numpy as np

from srptw.algorithm import Algorithm, Configuration, Search
from srptw.errors import InputError
from srptw.parameters import Parameter
from srptw.routing.algorithms.contract import SHARING, TIMING, Found
from srptw.routing.algorithms.rules import pinned_workers
from srptw.routing.instance import Instance
from srptw.routing.kernels.annealing import PRICE_STEP, anneal, begin, new_annealing
from srptw.routing.kernels.jit import Array
from srptw.routing.kernels.moves import new_moves
from srptw.routing.kernels.problem import NOBODY, arrays, plan_of
from srptw.routing.plan import Plan

CHUNK = 400  # evaluations at one temperature; compiled code sees neither the clock nor Ctrl-C
CYCLE = 60  # times the square of the customers: a longer cooling gains less than a fresh one

PARAMETERS = (
    Parameter(
        "removed",
        6.0,
        "mean number of customers that a ruin removes",
        low=1,
        high=1000,
        tune=(3.0, 25.0),
        log=True,
    ),
    Parameter("string_length", 5, "longest string of visits in a usual ruin", low=1, high=1000, tune=(2, 20)),
    Parameter("blink_rate", 0.02, "chance that an insertion is overlooked", low=0, high=0.9, tune=(0.0, 0.2)),
    Parameter(
        "reorder_rate", 0.2, "chance of trying 2-opt or or-opt instead", low=0, high=1, tune=(0.0, 0.8)
    ),
    Parameter(
        "start_temperature",
        0.6,
        "as a share of the best cost per customer",
        low=1e-9,
        tune=(0.02, 3.0),
        log=True,
    ),
    Parameter(
        "end_temperature", 0.015, "likewise, at the end of a cooling", low=1e-9, tune=(0.001, 0.2), log=True
    ),
    Parameter(
        "evaluations_per_customer", 2000, "stop after this many for each customer", low=1, own_stop=True
    ),
    SHARING,
    TIMING,
)


def _cooling(run: Search[Instance]) -> Iterator[tuple[int, float | None]]:
    """Yield chunks of evaluations, each with how far its cooling has come, from 0 to 1.

    None in its place asks for a cooling's first plan. The last cooling ends with the budget.
    """
    size = len(run.instance.customers)
    most = run.budget.evaluations or size * run.params.get("evaluations_per_customer", math.inf)
    cycle = CYCLE * max(size, 10) ** 2
    while run.evaluations == 0 or (run.evaluations < most and run.spent < 1):
        yield 1, None
        first, began, left = run.evaluations, run.seconds, most - run.evaluations
        length = cycle if left >= 2 * cycle else left
        seconds = run.budget.seconds - began if run.budget.seconds else math.inf
        while (done := run.evaluations - first) < length and run.spent < 1:
            chunk = min(CHUNK, length // 50 + 1, length - done, 1 + done)
            yield int(chunk), max(done / length, (run.seconds - began) / seconds)


def _visits(instance: Instance, start: Plan, pinned: Array) -> tuple[Array, Array]:
    """Return a plan to start from as each customer's worker, and the order of the visits."""
    number = {worker.id: index for index, worker in enumerate(instance.workers)}
    visits = {instance.place_of[id] - 1: number[r.worker] for r in start.routes for id in r.customers}
    workers = np.array([visits[customer] for customer in range(len(visits))], np.int16)
    if ((pinned != NOBODY) & (pinned != workers)).any():
        raise InputError("start: the plan shares customers, which sharing=false forbids")
    return workers, np.array(list(visits), np.int32)


def search(run: Search[Instance]) -> Found:
    """Carry out one run of ruin and recreate, from `run.start` if given, and return the best plan seen."""
    instance, params = run.instance, run.params
    problem, pinned = arrays(instance), pinned_workers(instance, params["sharing"])
    state = new_annealing(problem, new_moves(problem, pinned, params), params["timing"])
    everyone = np.arange(len(instance.customers), dtype=np.int32)

    hot, cold, best = params["start_temperature"], params["end_temperature"], math.inf
    for evaluations, progress in _cooling(run):
        if progress is not None:
            temperature = hot * (cold / hot) ** min(progress, 1) * best / len(instance.customers)
            anneal(state, evaluations, math.inf, temperature, PRICE_STEP * temperature, run.rng)
        elif run.start is not None and run.evaluations == 0:
            begin(state, *_visits(instance, run.start, state.moves.pinned), everyone[:0], run.rng)
        else:
            begin(state, state.best_workers, everyone[:0], everyone, run.rng)
        run.report(run.evaluations + evaluations, best := float(state.best["cost"][0]))
    plan = plan_of(instance, state.best_workers.tolist(), state.best_sequence.tolist(), params["timing"])
    return Found(plan, cost=best)


def _effort(instance: Instance, configuration: Configuration) -> float:
    own_stop = len(instance.customers) * int(configuration.params.get("evaluations_per_customer", 0))
    return 1e-5 * (configuration.budget.evaluations or own_stop)


LNS = Algorithm(
    "lns",
    "Ruin and recreate with annealing",
    search,
    PARAMETERS,
    compiled=True,
    takes_start=True,
    effort=_effort,
)
