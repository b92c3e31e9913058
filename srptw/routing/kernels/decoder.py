"""The cost of an individual.

A child differs from its parents in few routes. So each route and each worker gets a 64-bit signature of
its columns, and only those that are not remembered under it are sorted and costed again.
"""

from typing import NamedTuple

import numpy as np

from srptw.routing.kernels.jit import Array, inner
from srptw.routing.kernels.problem import NOBODY, InstanceArrays
from srptw.routing.kernels.routes import ROUTE, VISIT, cost_route, cost_worker

MEMO = np.dtype([("signature", "u8"), ("cost", "f8")])
CHAIN = np.dtype([("signature", "u8"), ("last", "i8")])
REMEMBERED_PLANS = 128  # the room for visits, in whole plans


class Decoder(NamedTuple):
    """The working memory for costing individuals, with the routes and workers that are remembered."""

    grid: bool
    chains: Array  # [worker, day] -> the route's signature and its last customer in file order
    previous: Array  # [customer] -> the one before on the same route, in file order
    columns: Array  # scratch: key and customer in one number
    days: Array  # [customer]
    order: Array  # scratch: one route's customers
    week: Array  # scratch: one worker's routes
    worker_memo: Array
    route_signatures: Array
    routes: Array
    visits: Array
    visits_used: Array  # one number


def new_decoder(problem: InstanceArrays, timing: str) -> Decoder:
    """Allocate a decoder that remembers nothing yet. `timing` is `exact` or `grid`."""
    customers, (workers, days, _) = len(problem.customers), problem.hours.shape
    slots = 1 << (64 * min(workers * days, customers, 2048)).bit_length()
    return Decoder(
        grid=timing == "grid",
        chains=np.zeros((workers, days), CHAIN),
        previous=np.zeros(customers, np.int32),
        columns=np.zeros(customers, np.uint64),
        days=problem.customers["day"].astype(np.uint16),
        order=np.zeros(customers, np.int32),
        week=np.zeros(days, ROUTE),
        worker_memo=np.zeros(slots, MEMO),
        route_signatures=np.zeros(slots, np.uint64),
        routes=np.zeros(slots, ROUTE),
        visits=np.empty(REMEMBERED_PLANS * customers, VISIT),
        visits_used=np.zeros(1, np.int64),
    )


@inner
def evaluate(problem: InstanceArrays, decoder: Decoder, workers: Array, keys: Array) -> float:
    """Return the total cost of a repaired individual, in won (eq. 1)."""
    if decoder.visits_used[0] + len(keys) > len(decoder.visits):
        decoder.visits_used[0] = 0
        decoder.route_signatures[:] = 0
    _chain(decoder, workers, keys)
    total = 0.0
    for worker in range(len(decoder.chains)):
        signature = np.uint64(0)
        for chain in decoder.chains[worker]:
            signature += chain.signature
        memo = decoder.worker_memo[signature & np.uint64(len(decoder.worker_memo) - 1)]
        if memo.signature != signature:
            memo.signature, memo.cost = signature, _cost_week(problem, decoder, worker, keys)
        total += memo.cost if signature else 0.0
    return total


@inner
def _scramble(bits: np.uint64) -> np.uint64:
    """Mix 64 bits with the SplitMix64 finaliser (Steele, Lea and Flood 2014)."""
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return bits ^ (bits >> np.uint64(31))


@inner
def _chain(decoder: Decoder, workers: Array, keys: Array) -> None:
    """Link the customers of each route, and sum their scrambled columns into its signature."""
    for week in decoder.chains:
        for chain in week:
            chain.signature, chain.last = 0, NOBODY
    for customer in range(len(keys)):  # a loop of its own, so that it is vectorised
        who = np.uint64(workers[customer]) << np.uint64(16) | np.uint64(customer + 1)
        decoder.columns[customer] = _scramble(np.uint64(keys[customer]) << np.uint64(32) | who)
    for customer in range(len(keys)):
        chain = decoder.chains[np.uint16(workers[customer]), decoder.days[customer]]
        chain.signature += decoder.columns[customer]
        decoder.previous[customer], chain.last = chain.last, customer


@inner
def _cost_week(problem: InstanceArrays, decoder: Decoder, worker: int, keys: Array) -> float:
    driven = 0
    for chain in decoder.chains[worker]:
        if chain.last == NOBODY:
            continue
        slot = chain.signature & np.uint64(len(decoder.routes) - 1)
        route = decoder.routes[slot]
        if decoder.route_signatures[slot] != chain.signature:
            order = decoder.order[: _sort_by_key(decoder, chain.last, keys)]
            decoder.route_signatures[slot], route.first = chain.signature, decoder.visits_used[0]
            decoder.visits_used[0] += len(order)
            cost_route(problem, worker, order, route, decoder.visits, decoder.grid)
        decoder.week[driven] = route
        driven += 1
    return cost_worker(decoder.week[:driven], decoder.visits, problem.overtime_rate, decoder.grid)


@inner
def _sort_by_key(decoder: Decoder, customer: int, keys: Array) -> int:
    """Put the chain that ends in `customer` into `decoder.order` by ascending key; return its length."""
    columns, size = decoder.columns, 0
    while customer != NOBODY:
        columns[size] = np.uint64(keys[customer]) << np.uint64(32) | np.uint64(customer)
        customer, size = decoder.previous[customer], size + 1
    if size <= 64:  # counting ranks has no branch to mispredict
        for column in columns[:size]:
            rank = 0
            for other in range(size):
                rank += columns[other] < column
            decoder.order[rank] = np.uint32(column)
    else:
        _shell_sort(columns[:size])
        for rank in range(size):
            decoder.order[rank] = np.uint32(columns[rank])
    return size


@inner
def _shell_sort(values: Array) -> None:
    """Sort in place, as NumPy's sort would allocate."""
    gap = len(values)
    while gap > 1:
        gap = max(1, gap * 5 // 11)
        for index in range(gap, len(values)):
            value, hole = values[index], index
            while hole >= gap and values[hole - gap] > value:
                values[hole] = values[hole - gap]
                hole -= gap
            values[hole] = value
