"""Ruin and recreate at a given temperature: the heart of `lns`, and the local search of GA and DPSO."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from srptw.routing.kernels.jit import Array, inner, kernel
from srptw.routing.kernels.moves import MOST_TRIALS, Moves, recreate, reorder, ruin
from srptw.routing.kernels.problem import InstanceArrays
from srptw.routing.kernels.schedule import Schedule, customers_of, empty_schedule, keep, load, total, undo

BEST = np.dtype([("cost", "f8"), ("price", "f8")])
PRICE_STEP = 0.002  # of the temperature


class Annealing(NamedTuple):
    """A search in progress: the current plan, the moves, and the best plan's workers and visiting order."""

    problem: InstanceArrays
    schedule: Schedule
    moves: Moves
    best: Array  # one BEST: the least cost seen, and the present price of sharing a customer
    best_workers: Array
    best_sequence: Array


def new_annealing(problem: InstanceArrays, moves: Moves, timing: str) -> Annealing:
    """Allocate a search that has no plan yet. `timing` is `exact` or `grid`."""
    size = len(problem.customers)
    best = np.array([(np.inf, 0.0)], BEST), np.zeros(size, np.int16), np.zeros(size, np.int32)
    return Annealing(problem, empty_schedule(problem, timing), moves, *best)


@inner
def _remember(state: Annealing, cost: float) -> None:
    state.best[0].cost, count = cost, 0
    for worker in range(len(state.schedule.routes)):
        for route in state.schedule.routes[worker]:
            for customer in customers_of(state.schedule, route):
                state.best_workers[customer], state.best_sequence[count] = worker, customer
                count += 1


@kernel
def begin(state: Annealing, workers: Array, sequence: Array, missing: Array, rng: Generator) -> None:
    """Start from the plan in which `workers[n]` visits customer `n`, in the order of `sequence`.

    The `missing` customers, who are all the others, are each inserted at the cheapest position tried.
    """
    problem, schedule = state.problem, state.schedule
    load(problem, schedule, workers, sequence)
    for index in range(len(missing)):
        state.moves.removed[index] = missing[index]
    if len(missing):
        recreate(problem, schedule, state.moves, len(missing), 0.0, rng)
    keep(schedule)
    if total(schedule) < state.best[0].cost:
        _remember(state, total(schedule))


@kernel
def anneal(
    state: Annealing, count: int, costings: float, temperature: float, price_step: float, rng: Generator
) -> int:
    """Try `count` moves at one temperature, keep or undo each, and return how many were made.

    They are fewer if the next might cost more positions and plans than are left of `costings`.

    The sharing limit is hard. A price on sharing, which rises by `price_step` while the limit binds, frees up
    places on one day for better use on another.
    """
    problem, schedule, moves = state.problem, state.schedule, state.moves
    best, tally, current = state.best[0], schedule.tally[0], total(schedule)
    most = tally.trials + costings
    for made in range(count):
        reordered = rng.random() < moves.reorder_rate and reorder(problem, schedule, moves, rng)
        removed = 0 if reordered else ruin(problem, schedule, moves, rng)
        if tally.trials + MOST_TRIALS * removed + made >= most:
            undo(problem, schedule)
            return made
        if not reordered:
            recreate(problem, schedule, moves, removed, best.price, rng)
        cost = total(schedule)
        if cost < best.cost - 1e-7:
            _remember(state, cost)
        worse_by = cost - current + best.price * (tally.shared - tally.saved_shared)
        if worse_by <= -temperature * math.log1p(-rng.random()):
            keep(schedule)
            current = cost
        else:
            undo(problem, schedule)
        binds = tally.shared >= moves.may_share > 0
        best.price = max(0.0, best.price + (price_step if binds else -price_step))
    return count
