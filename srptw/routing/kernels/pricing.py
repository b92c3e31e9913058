"""The cheapest route of one worker's day at given prices, over whole minutes.

Nobody waits, so a state is a place and the minute at which service starts there, and all costs lie on states
and arcs. A backward pass bounds the cost from each state home. A forward pass then extends ng-routes
(Baldacci, Mingozzi and Roberti 2011): a route remembers a visit only while it stays among customers who have
that one as a neighbour. Every true route is an ng-route, so their least cost is a valid bound.
"""

from typing import NamedTuple

import numpy as np

from srptw.routing.kernels.jit import Array, inner, kernel

NONE = -1
FIRST_TRIES = 4
LABEL = np.dtype(
    [("cost", "f8"), ("memory", "i8"), ("place", "i4"), ("minute", "i4"), ("parent", "i4"), ("next", "i4")]
)


class Graph(NamedTuple):
    """One worker's day as a network whose visits and arcs carry the priced costs.

    Place 0 is the depot. Minutes count from `origin`; place n is served from `first[n]` to `last[n]`.
    """

    steps: Array  # [from, to] -> minutes from one service start to the next; at least 1 between customers
    arcs: Array  # [from, to] -> cost, infinite if forbidden
    visits: Array  # [place] -> the cost of a visit on time
    earliest: Array  # [place] -> the service starts between which it is on time
    latest: Array
    early_rate: Array
    late_rate: Array
    first: Array
    last: Array
    neighbours: Array  # [place] -> those whom it remembers, itself first; then NONE
    bits: Array  # [place, other] -> the other's bit in this place's memory, or 0
    origin: int
    begin: float  # the desired hours
    end: float
    overtime_rate: float


class Completions(NamedTuple):
    """The least cost from each visit on, by [place, minute], never returning to the place just left."""

    best: Array
    following: Array  # the next place on that way
    second: Array  # the least cost with another next place


@inner
def _visit(graph: Graph, place: int, minute: int) -> float:
    early, late = max(0.0, graph.earliest[place] - minute), max(0.0, minute - graph.latest[place])
    return float(graph.visits[place] + graph.early_rate[place] * early + graph.late_rate[place] * late)


@inner
def _leaving(graph: Graph, place: int, minute: int) -> float:
    start = minute - graph.steps[0, place]
    overtime = graph.overtime_rate * max(0.0, graph.begin - start)
    return float(graph.arcs[0, place] + overtime) if start + graph.origin >= 0 else np.inf


@inner
def _returning(graph: Graph, place: int, minute: int) -> float:
    return float(
        graph.arcs[place, 0] + graph.overtime_rate * max(0.0, minute + graph.steps[place, 0] - graph.end)
    )


@kernel
def complete(graph: Graph, into: Completions, block: int) -> float:
    """Fill `into` by the backward pass, and return a lower bound on the cost of all routes.

    No step between customers is shorter than `block` minutes, so the minutes of a block do not depend on each
    other and are computed side by side. A next place is passed over if even its cheapest minute within reach
    would improve none of them.
    """
    least, (places, minutes) = np.inf, into.best.shape
    floors = np.empty(
        (minutes // block + 2, places)
    )  # [block, place] -> the least `best`; block 1 is the last
    hopes, spans = np.empty(places), np.empty((places, places), np.int64)  # steps in whole blocks
    floors[:] = np.inf
    for place in range(places):
        for other in range(places):
            spans[place, other] = graph.steps[place, other] // block
    number = 0
    for top in range(minutes, 0, -block):
        number += 1
        for place in range(1, places):
            low, high = max(top - block, graph.first[place]), min(top, graph.last[place] + 1)
            if low >= high:
                continue
            for minute in range(low, high):
                into.best[place, minute] = _returning(graph, place, minute)
                into.following[place, minute], into.second[place, minute] = 0, np.inf
            for other in range(1, places):  # a step leads into one of two blocks
                reached = max(0, number - spans[place, other])
                floor = min(floors[reached, other], floors[max(0, reached - 1), other])
                hopes[other] = graph.arcs[place, other] + floor
            _try_next_places(graph, into, hopes, place, low, high)
            for minute in range(low, high):
                visit = _visit(graph, place, minute)
                into.best[place, minute] += visit
                into.second[place, minute] += visit
                floors[number, place] = min(floors[number, place], into.best[place, minute])
                least = min(least, _leaving(graph, place, minute) + into.best[place, minute])
    return least


@inner
def _try_next_places(graph: Graph, into: Completions, hopes: Array, place: int, low: int, high: int) -> None:
    """Relax the minutes from `low` to `high` by each next place whose `hopes` may yet beat a second best.

    The few most hopeful come first, which rules most others out.
    """
    for _ in range(FIRST_TRIES):
        likeliest, hope = 0, np.inf
        for other in range(1, len(hopes)):
            if hopes[other] < hope:
                likeliest, hope = other, hopes[other]
        if hope == np.inf:
            return
        hopes[likeliest] = np.inf
        _relax(graph, into, place, likeliest, low, high)
    ceiling = -np.inf
    for minute in range(low, high):
        ceiling = max(ceiling, into.second[place, minute])
    for other in range(1, len(hopes)):
        if hopes[other] < ceiling:
            _relax(graph, into, place, other, low, high)


@inner
def _relax(graph: Graph, into: Completions, place: int, other: int, low: int, high: int) -> None:
    step, arc = graph.steps[place, other], graph.arcs[place, other]
    begin = max(low, graph.first[other] - step)
    for offset in range(min(high, graph.last[other] + 1 - step) - begin):
        here, there = np.uint64(begin + offset), np.uint64(begin + step + offset)  # unsigned: no wrap-around
        direct, detour = into.best[other, there], into.second[other, there]
        cost = arc + (detour if into.following[other, there] == place else direct)
        best, following, second = (
            into.best[place, here],
            into.following[place, here],
            into.second[place, here],
        )
        rival = best if cost < best else cost
        into.second[place, here] = rival if rival < second else second
        into.following[place, here] = other if cost < best else following
        into.best[place, here] = cost if cost < best else best


@kernel
def extend(
    graph: Graph, ahead: Completions, limit: float, labels: Array, heads: Array, ends: Array, costs: Array
) -> bool:
    """Find the cheapest route below `limit` that ends at each place, by the forward pass.

    Its last label goes into `ends`, and its cost into `costs`. `heads[minute, place]` is left NONE for a
    state on no route below `limit`. Return false if the labels ran out.
    """
    heads[:], ends[:], costs[:] = NONE, NONE, limit
    used = 0
    for minute in range(len(heads)):
        for place in range(1, len(graph.steps)):
            if not graph.first[place] <= minute <= graph.last[place]:
                continue
            if used + 1 >= len(labels):
                return False
            cost = _leaving(graph, place, minute)
            if cost + ahead.best[place, minute] < limit:
                used = _add(labels, heads, used, place, minute, cost + _visit(graph, place, minute), 1, NONE)
            index = heads[minute, place]
            while index != NONE:
                whole = labels[index].cost + _returning(graph, place, minute)
                if whole < costs[place]:
                    ends[place], costs[place] = index, whole
                if used + len(graph.steps) >= len(labels):
                    return False
                used = _branch_out(graph, ahead, limit, labels, heads, used, index)
                index = labels[index].next
    return True


@inner
def _branch_out(
    graph: Graph, ahead: Completions, limit: float, labels: Array, heads: Array, used: int, index: int
) -> int:
    label = labels[index]
    place, remembered = label.place, label.memory
    for other in range(1, len(graph.steps)):
        minute, cost = label.minute + graph.steps[place, other], label.cost + graph.arcs[place, other]
        if not graph.first[other] <= minute <= graph.last[other]:
            continue
        if cost + ahead.best[other, minute] >= limit or remembered & graph.bits[place, other]:
            continue
        memory = 1
        for neighbour in graph.neighbours[other]:
            if neighbour == NONE:
                break
            memory |= graph.bits[other, neighbour] * ((remembered & graph.bits[place, neighbour]) != 0)
        barred = memory & graph.bits[other, ahead.following[other, minute]]
        if not barred or cost + ahead.second[other, minute] < limit:
            used = _add(
                labels, heads, used, other, minute, cost + _visit(graph, other, minute), memory, index
            )
    return used


@inner
def _add(
    labels: Array, heads: Array, used: int, place: int, minute: int, cost: float, memory: int, parent: int
) -> int:
    """Keep a label unless one of its state costs and remembers no more, and drop those that it so beats."""
    index, previous = heads[minute, place], NONE
    while index != NONE:
        rival = labels[index]
        if rival.cost <= cost and rival.memory & ~memory == 0:
            return used
        if cost > rival.cost or memory & ~rival.memory:
            previous = index
        elif previous == NONE:
            heads[minute, place] = rival.next
        else:
            labels[previous].next = rival.next
        index = rival.next
    label = labels[used]
    label.cost, label.memory, label.place, label.minute = cost, memory, place, minute
    label.parent, label.next, heads[minute, place] = parent, heads[minute, place], used
    return used + 1
