"""The GA's replacements.

Each gets the children and then their parents as `rows`, and moves those who survive into the first half.
"""

import numpy as np

from srptw.routing.kernels.encoding import Population
from srptw.routing.kernels.jit import Array, inner, kernel, switch
from srptw.routing.kernels.problem import NOBODY, InstanceArrays

MOST_DIVERSE = 200  # individuals, as `diverse` takes a time that grows with their cube
DIVERSITY_WEIGHT = 0.75  # of the rank by distance, beside 1 for the rank by cost


@inner
def plus(problem: InstanceArrays, population: Population, rows: Array, elites: int) -> None:
    """Keep the cheapest of all. A child wins a tie, so that the search drifts across plateaus."""
    _rank(rows, population.costs)


@inner
def generational(problem: InstanceArrays, population: Population, rows: Array, elites: int) -> None:
    """Keep the children, but let the best `elites` parents replace the worst of them."""
    children, parents = rows[: len(rows) // 2], rows[len(rows) // 2 :]
    _rank(children, population.costs)
    _rank(parents, population.costs)
    for elite in range(elites):
        children[-1 - elite], parents[elite] = parents[elite], children[-1 - elite]


@kernel
def diverse(problem: InstanceArrays, population: Population, rows: Array, elites: int) -> None:
    """Keep those who are cheap or unlike the others, as in hybrid genetic search (Vidal et al. 2012).

    One at a time leaves: a clone if there is one, and else the worst by the sum of two ranks, one by cost and
    one by the distance to its nearest neighbour. The cheapest always stays.
    """
    _rank(rows, population.costs)
    distances, nearest = _distances(problem, population, rows), np.empty(len(rows))
    for count in range(len(rows), len(rows) // 2, -1):
        for one in range(count):
            nearest[one] = np.inf
            for other in range(count):
                nearest[one] = min(nearest[one], distances[rows[one], rows[other]])
        leaving, worst = 0, -1.0
        for one in range(1, count):
            penalty = one + 2.0 * count * (nearest[one] == 0)
            for other in range(count):
                penalty += DIVERSITY_WEIGHT * (nearest[other] > nearest[one])
            if penalty > worst:
                leaving, worst = one, penalty
        for one in range(leaving, count - 1):
            rows[one], rows[one + 1] = rows[one + 1], rows[one]


@kernel
def _distances(problem: InstanceArrays, population: Population, rows: Array) -> Array:
    """Return by [row, row] how many customers differ in their worker or in the visit before theirs."""
    size, (workers, days, _) = len(problem.customers), problem.hours.shape
    links, last = np.empty((len(rows), size), np.int32), np.empty((workers, days), np.int32)
    order, keys, distances = np.empty(size, np.int64), np.empty(size), np.empty((len(rows), len(rows)))
    for row in rows:
        for customer in range(size):
            order[customer], keys[customer] = customer, population.keys[row, customer]
        _rank(order, keys)
        last[:] = NOBODY
        for visit in order:
            worker, day = population.workers[row, visit], problem.customers[visit].day
            links[row, visit], last[worker, day] = last[worker, day] * workers + worker, visit
    for row in rows:
        distances[row, row] = np.inf
        for other in range(row):
            differing = 0
            for customer in range(size):
                differing += links[row, customer] != links[other, customer]
            distances[row, other] = distances[other, row] = differing
    return distances


@kernel
def _rank(rows: Array, costs: Array) -> None:
    """Sort `rows` by cost; equals keep their order."""
    unsorted, keys = rows.copy(), np.empty(len(rows))
    for position, row in enumerate(rows):
        keys[position] = costs[row]
    for position, source in enumerate(np.argsort(keys, kind="mergesort")):
        rows[position] = unsorted[source]


REPLACEMENTS = {"plus": plus, "generational": generational, "diverse": diverse}
survive = switch(REPLACEMENTS, usual=2)
