"""The moves of the ruin-and-recreate search: strings of visits out, cheapest insertions in, and reordering.

Removing strings around a seed, and blinking at insertions, follow Christiaens and Vanden Berghe (2020).
"""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from srptw.routing.kernels.jit import Array, inner
from srptw.routing.kernels.problem import NOBODY, InstanceArrays, below
from srptw.routing.kernels.routes import cost_route
from srptw.routing.kernels.schedule import (
    Schedule,
    cost_with,
    customers_of,
    insert,
    is_shared,
    position_of,
    refresh,
    touch,
)

NEIGHBOURS = 48
MOST_TRIALS = 8  # positions costed exactly for one insertion
SCATTERED_RUINS = 0.1  # these reach across days, which the sharing limit and the wage guarantee link
LARGE_RUINS, LARGER_BY = 0.03, 4  # these undo what small ones cannot reach
FORCED_MOVES = 0.1  # recreations whose first customer gets a random worker, so that idle ones are tried

OPTION = np.dtype([("estimate", "f8"), ("worker", "i4"), ("position", "i4")])


class Moves(NamedTuple):
    """The settings of ruin and recreate, with each customer's neighbours and the moves' scratch arrays."""

    removed_mean: float
    longest_string: int
    blink_rate: float
    reorder_rate: float
    may_share: int  # beyond those whose usual worker is off
    pinned: Array  # [customer] -> the only worker allowed, or NOBODY
    neighbours: Array  # [customer] -> others of its day, the most related first; then NOBODY
    removed: Array  # scratch from here on
    ranks: Array
    options: Array


def new_moves(problem: InstanceArrays, pinned: Sequence[int], params: Mapping[str, Any]) -> Moves:
    """Return the moves that the parameters of `lns` describe. `pinned` is as in `Moves`."""
    size = len(problem.customers)
    return Moves(
        removed_mean=params["removed"],
        longest_string=params["string_length"],
        blink_rate=params["blink_rate"],
        reorder_rate=params["reorder_rate"],
        may_share=problem.most_shared - int((problem.usual == NOBODY).sum()),
        pinned=np.array(pinned, np.int16),
        neighbours=related(problem),
        removed=np.zeros(size, np.int32),
        ranks=np.zeros(size),
        options=np.zeros(size + len(problem.hours), OPTION),
    )


def related(problem: InstanceArrays) -> Array:
    """Return a row for each customer with the most related others of its day, padded with NOBODY.

    They are ranked by the cost of driving there and of the distance between the windows.
    """
    customers = problem.customers
    neighbours = np.full((len(customers), NEIGHBOURS), NOBODY, np.int32)
    middle = (customers["opens"] + customers["closes"]) / 2
    urgency = np.minimum(customers["early_rate"], customers["late_rate"]) / 4
    for index, customer in enumerate(customers):
        others = np.flatnonzero(customers["day"] == customer["day"])
        others = np.roll(others, -customer["column"])[:-1]  # so that ties do not favour the same few
        distance = problem.travel_rate * problem.travel[customer["row"] + customers["column"][others]]
        distance += urgency[index] * np.abs(middle[others] - middle[index])
        nearest = others[np.argsort(distance, kind="stable")[:NEIGHBOURS]]
        neighbours[index, : len(nearest)] = nearest
    return neighbours


@inner
def ruin(problem: InstanceArrays, schedule: Schedule, moves: Moves, rng: Generator) -> int:
    """Take strings out of the routes near a random customer, into `moves.removed`; return how many visits.

    Now and then a ruin is larger than usual, or is scattered over random customers of any day.
    """
    anchor = seed = below(rng, len(problem.customers))
    scale, scattered = LARGER_BY if rng.random() < LARGE_RUINS else 1, rng.random() < SCATTERED_RUINS
    wanted = 1 + int(rng.random() * (2 * scale * moves.removed_mean - 1))
    count = 0
    for neighbour in moves.neighbours[seed]:
        worker, day = schedule.worker_of[anchor], problem.customers[anchor].day
        if worker != NOBODY:
            long = schedule.routes[worker, day].size > moves.longest_string
            if schedule.saved_sizes[worker, day] == NOBODY or rng.random() < (0.3 if long else 0.05):
                longest = min(
                    scale * moves.longest_string, max(wanted - count, 2), 3 if scattered else wanted
                )
                count = _remove_string(problem, schedule, moves, anchor, longest, count, rng)
        anchor = below(rng, len(problem.customers)) if scattered else neighbour
        if count >= wanted or anchor == NOBODY:
            break
    return count


@inner
def _remove_string(
    problem: InstanceArrays,
    schedule: Schedule,
    moves: Moves,
    anchor: int,
    longest: int,
    count: int,
    rng: Generator,
) -> int:
    """Remove consecutive visits around `anchor`, and return the new `count` of removed customers.

    Half the time, some in their middle may stay.
    """
    worker, day = schedule.worker_of[anchor], problem.customers[anchor].day
    touch(schedule, worker, day)
    route = schedule.routes[worker, day]
    order, length = customers_of(schedule, route), 1 + below(rng, min(longest, route.size))
    spared = below(rng, min(route.size - length, longest) + 1) if length > 1 and rng.random() < 0.5 else 0
    begin = position_of(schedule, route, anchor) - below(rng, length + spared)
    begin = max(0, min(begin, route.size - length - spared))
    gap = begin + 1 + below(rng, length - 1)
    route.size = 0
    for position, customer in enumerate(order):
        if begin <= position < begin + length + spared and not gap <= position < gap + spared:
            moves.removed[count], schedule.worker_of[customer] = customer, NOBODY
            schedule.tally[0].shared -= is_shared(problem, customer, worker)
            count += 1
        else:
            order[route.size] = customer
            route.size += 1
    refresh(problem, schedule, worker, day)
    return count


@inner
def recreate(
    problem: InstanceArrays, schedule: Schedule, moves: Moves, count: int, price: float, rng: Generator
) -> None:
    """Insert the first `count` removed customers one by one, each at the cheapest position tried.

    Sharing a customer costs `price` won on top.
    """
    _rank_removed(problem, moves, count, rng)
    trust, forced = rng.random(), rng.random() < FORCED_MOVES
    for customer in moves.removed[:count]:
        roster, only = problem.rosters[problem.customers[customer].day], moves.pinned[customer]
        if only == NOBODY and schedule.tally[0].shared >= moves.may_share:
            only = problem.usual[customer]
        if only == NOBODY and forced:
            only, forced = roster[1 + below(rng, roster[0])], False
        options = 0
        for colleague in range(roster[0] if only == NOBODY else 1):
            worker = roster[1 + colleague] if only == NOBODY else only
            options = _estimate(problem, schedule, moves.options, options, customer, worker, trust, price)
        best = moves.options[_cheapest(problem, schedule, moves, options, customer, price, rng)]
        insert(problem, schedule, customer, best.worker, best.position)


@inner
def _rank_removed(problem: InstanceArrays, moves: Moves, count: int, rng: Generator) -> None:
    """Sort the removed customers at random, or with those first who are pinned, early, late or far out."""
    rule, removed, ranks = below(rng, 8), moves.removed, moves.ranks
    for index in range(count):
        number, rank, hole = removed[index], rng.random(), index
        customer = problem.customers[number]
        if rule < 3:
            rank += moves.pinned[number] == NOBODY
        elif rule == 3:
            rank += customer.opens
        elif rule == 4:
            rank -= customer.closes
        elif rule == 5:
            rank -= problem.travel[customer.row]
        while hole > 0 and ranks[hole - 1] > rank:
            removed[hole], ranks[hole] = removed[hole - 1], ranks[hole - 1]
            hole -= 1
        removed[hole], ranks[hole] = number, rank


@inner
def _estimate(
    problem: InstanceArrays,
    schedule: Schedule,
    options: Array,
    count: int,
    number: int,
    worker: int,
    trust: float,
    price: float,
) -> int:
    """Add an option for each position in a worker's route, with a hopeful guess at what it would cost.

    The route may shift to meet the customer's window, so only the share `trust` of a miss is counted. Return
    the new `count` of options.
    """
    customer, account = problem.customers[number], schedule.workers[worker]
    route = schedule.routes[worker, customer.day]
    trust *= route.size / (route.size + 2)
    topped_up, fixed = account.cost - account.separate, price * is_shared(problem, number, worker)
    row = customer.depot_row
    for position in range(route.size + 1):
        slot = route.first + position
        following = problem.customers[schedule.order[slot]]
        column = following.column if position < route.size else 0
        inward = problem.travel[row + customer.column]
        detour = inward + problem.travel[customer.row + column] - problem.travel[row + column]
        added = detour + customer.service
        arrival = route.start + schedule.elapsed[slot] + inward
        miss = customer.early_rate * max(0.0, customer.opens - arrival)
        miss += customer.late_rate * max(0.0, arrival - detour - customer.closes)
        delay = schedule.pressure[slot] * added
        if topped_up > 0:
            delay = max(-topped_up, min(delay, problem.wage * added - customer.fee))
        option = options[count + position]
        option.estimate = fixed + problem.travel_rate * detour + delay + trust * miss
        option.worker, option.position, row = worker, position, following.row
    return int(count + route.size + 1)


@inner
def _cheapest(
    problem: InstanceArrays,
    schedule: Schedule,
    moves: Moves,
    count: int,
    customer: int,
    price: float,
    rng: Generator,
) -> int:
    """Cost options exactly, the most promising first, while one may still be the best; return its index."""
    options, best, least = moves.options, 0, np.inf
    for _ in range(min(count, MOST_TRIALS)):
        index, estimate = 0, np.inf
        for other in range(count):
            if options[other].estimate < estimate:
                index, estimate = other, options[other].estimate
        if estimate >= least - 1e-6:
            break
        option = options[index]
        option.estimate = np.inf
        if rng.random() >= moves.blink_rate:
            cost = _insertion_cost(problem, schedule, customer, option.worker, option.position)
            cost += price * is_shared(problem, customer, option.worker)
            if cost < least:
                best, least = index, cost
    return best


@inner
def _insertion_cost(
    problem: InstanceArrays, schedule: Schedule, customer: int, worker: int, position: int
) -> float:
    day, trial = problem.customers[customer].day, schedule.trial[0]
    old = customers_of(schedule, schedule.routes[worker, day])
    new = schedule.order[trial.first : trial.first + len(old) + 1]
    for index in range(len(old)):
        new[index + (index >= position)] = old[index]
    new[position] = customer
    schedule.tally[0].trials += 1
    cost_route(problem, worker, new, trial, schedule.visits, schedule.grid)
    return float(cost_with(problem, schedule, worker, day, trial) - schedule.workers[worker].cost)


@inner
def reorder(problem: InstanceArrays, schedule: Schedule, moves: Moves, rng: Generator) -> bool:
    """Join two related customers of a route, by reversing a stretch (2-opt) or moving one (or-opt).

    Insertions alone cannot turn or carry a long stretch. Return false, with nothing changed, if no neighbour
    is drawn, or the two are on different routes or adjacent already.
    """
    one = below(rng, len(problem.customers))
    other = moves.neighbours[one, int(rng.random() ** 2 * 10)]
    worker, day = schedule.worker_of[one], problem.customers[one].day
    if other == NOBODY or schedule.worker_of[other] != worker:
        return False
    route = schedule.routes[worker, day]
    here, there = position_of(schedule, route, one), position_of(schedule, route, other)
    low, high = min(here, there), max(here, there)
    if high - low < 2:
        return False
    touch(schedule, worker, day)
    order, kind = customers_of(schedule, route), below(rng, 4)
    if kind < 2:
        _reverse(order, low + kind, high + kind)
    elif here < there:  # the stretch that begins with `other` comes to follow `one`
        _swap_stretches(order, here + 1, there, there + 1 + below(rng, route.size - there))
    else:
        _swap_stretches(order, there, there + 1 + below(rng, here - there), here + 1)
    refresh(problem, schedule, worker, day)
    return True


@inner
def _reverse(order: Array, begin: int, end: int) -> None:
    for step in range((end - begin) // 2):
        order[begin + step], order[end - 1 - step] = order[end - 1 - step], order[begin + step]


@inner
def _swap_stretches(order: Array, begin: int, middle: int, end: int) -> None:
    _reverse(order, begin, middle)
    _reverse(order, middle, end)
    _reverse(order, begin, end)
