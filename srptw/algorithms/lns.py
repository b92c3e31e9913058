"""Ruin and recreate under simulated annealing: the reference search behind best-known plans.

An evaluation is one candidate plan: the first, or one after a move. A move costs again only the routes that
it touches but tries many insertions, so compare this search with the others by time.
"""

import math
from collections.abc import Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from srptw.algorithm import Algorithm, Configuration, Search
from srptw.algorithms.contract import SHARING, TIMING, Found
from srptw.algorithms.rules import pinned_workers
from srptw.errors import InputError
from srptw.instance import Instance
from srptw.kernels.jit import Array, inner, kernel
from srptw.kernels.moves import OPTION, Moves, recreate, related, reorder, ruin
from srptw.kernels.problem import NOBODY, InstanceArrays, arrays, plan_of
from srptw.kernels.schedule import Schedule, customers_of, empty_schedule, insert, keep, total, undo
from srptw.parameters import Parameter

CHUNK = 400  # evaluations at one temperature; compiled code sees neither the clock nor Ctrl-C
CYCLE = 60  # times the square of the customers: a longer cooling gains less than a fresh one
PRICE_STEP = 0.002  # of the temperature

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

BEST = np.dtype([("cost", "f8"), ("price", "f8")])


class Annealing(NamedTuple):
    """A search in progress: the current plan, the moves, and the best plan's workers and visiting order."""

    problem: InstanceArrays
    schedule: Schedule
    moves: Moves
    best: Array  # one BEST: the least cost seen, and the present price of sharing a customer
    best_workers: Array
    best_sequence: Array


@inner
def _remember(state: Annealing, cost: float) -> None:
    state.best[0].cost, count = cost, 0
    for worker in range(len(state.schedule.routes)):
        for route in state.schedule.routes[worker]:
            for customer in customers_of(state.schedule, route):
                state.best_workers[customer], state.best_sequence[count] = worker, customer
                count += 1


@kernel
def _begin(state: Annealing, given: bool, rng: Generator) -> None:
    """Build a cooling's first plan: the one `given` in place of the best, or else one by insertion."""
    problem, schedule = state.problem, state.schedule
    if given:
        for customer in state.best_sequence:
            worker = state.best_workers[customer]
            insert(
                problem,
                schedule,
                customer,
                worker,
                schedule.routes[worker, problem.customers[customer].day].size,
            )
    else:
        for customer in range(len(problem.customers)):
            state.moves.removed[customer] = customer
        recreate(problem, schedule, state.moves, len(problem.customers), 0.0, rng)
    keep(schedule)
    if total(schedule) < state.best[0].cost:
        _remember(state, total(schedule))


@kernel
def _anneal(
    state: Annealing, evaluations: int, temperature: float, reorder_rate: float, rng: Generator
) -> None:
    """Try `evaluations` moves at one temperature, and keep or undo each.

    The sharing limit is hard. A price on sharing, which rises while the limit binds, frees up places on one
    day for better use on another.
    """
    problem, schedule, moves = state.problem, state.schedule, state.moves
    best, tally, current = state.best[0], schedule.tally[0], total(schedule)
    for _ in range(evaluations):
        if not (rng.random() < reorder_rate and reorder(problem, schedule, moves, rng)):
            recreate(problem, schedule, moves, ruin(problem, schedule, moves, rng), best.price, rng)
        cost = total(schedule)
        if cost < best.cost - 1e-7:
            _remember(state, cost)
        worse_by = cost - current + best.price * (tally.shared - tally.saved_shared)
        if worse_by <= -temperature * math.log1p(-rng.random()):
            keep(schedule)
            current = cost
        else:
            undo(problem, schedule)
        step = PRICE_STEP * temperature
        best.price = max(0.0, best.price + (step if tally.shared >= moves.may_share > 0 else -step))


def _new_state(instance: Instance, params: Mapping[str, Any]) -> Annealing:
    problem, size = arrays(instance), len(instance.customers)
    moves = Moves(
        removed_mean=params["removed"],
        longest_string=params["string_length"],
        blink_rate=params["blink_rate"],
        may_share=problem.most_shared - int((problem.usual == NOBODY).sum()),
        pinned=np.array(pinned_workers(instance, params["sharing"]), np.int16),
        neighbours=related(problem),
        removed=np.zeros(size, np.int32),
        ranks=np.zeros(size),
        options=np.zeros(size + len(instance.workers), OPTION),
    )
    best = np.array([(np.inf, 0.0)], BEST), np.zeros(size, np.int16), np.zeros(size, np.int32)
    return Annealing(problem, empty_schedule(problem, params["timing"]), moves, *best)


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


def search(run: Search[Instance]) -> Found:
    """Carry out one run of ruin and recreate, from `run.start` if given, and return the best plan seen."""
    instance, params = run.instance, run.params
    state = _new_state(instance, params)
    if run.start is not None:
        number = {worker.id: index for index, worker in enumerate(instance.workers)}
        visits = [
            (instance.place_of[id] - 1, number[r.worker]) for r in run.start.routes for id in r.customers
        ]
        state.best_sequence[:] = [customer for customer, _ in visits]
        state.best_workers[state.best_sequence] = [worker for _, worker in visits]
        pinned = state.moves.pinned
        if ((pinned != NOBODY) & (pinned != state.best_workers)).any():
            raise InputError("start: the plan shares customers, which sharing=false forbids")

    hot, cold, best = params["start_temperature"], params["end_temperature"], math.inf
    for evaluations, progress in _cooling(run):
        if progress is None:
            state = state._replace(schedule=empty_schedule(state.problem, params["timing"]))
            _begin(state, run.start is not None and run.evaluations == 0, run.rng)
        else:
            temperature = hot * (cold / hot) ** min(progress, 1) * best / len(instance.customers)
            _anneal(state, evaluations, temperature, params["reorder_rate"], run.rng)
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
