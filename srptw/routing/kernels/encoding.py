"""The encoding that GA and DPSO share, with its operators and its repair (section 4.1).

An individual is two rows with a column for each customer: a worker, and a random key in [0, 1).
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from srptw.routing.kernels.jit import Array, inner
from srptw.routing.kernels.problem import NOBODY, InstanceArrays, below

KEY_SCALE = 2.0**32  # keys are kept as 32-bit fractions


class Population(NamedTuple):
    """A set of individuals as the rows of arrays, each with its workers, its keys and its cost in won."""

    workers: Array  # [individual, customer]
    keys: Array  # [individual, customer]
    costs: Array  # [individual]
    loose: Array  # [individual, customer] -> whether the customer is to be inserted again
    pinned: Array  # [customer] -> the only worker allowed, or NOBODY
    scratch: Array


def empty_population(size: int, pinned: Array) -> Population:
    """Allocate `size` individuals of infinite cost.

    `pinned` holds each customer's only allowed worker, or NOBODY if anyone may visit.
    """
    shape = (size, len(pinned))
    workers, keys, loose = (np.zeros(shape, kind) for kind in (np.int16, np.uint32, np.bool_))
    return Population(workers, keys, np.full(size, np.inf), loose, pinned, np.zeros(len(pinned), np.int32))


@inner
def redraw(
    problem: InstanceArrays, population: Population, individual: int, column: int, rng: Generator
) -> None:
    """Draw one column of an individual afresh: any worker on duty that day, and any key."""
    roster = problem.rosters[problem.customers[column].day]
    population.workers[individual, column] = roster[1 + below(rng, roster[0])]
    population.keys[individual, column] = np.uint32(rng.random() * KEY_SCALE)


@inner
def uniform_mutation(
    problem: InstanceArrays, population: Population, individual: int, genes: float, rng: Generator
) -> None:
    """Redraw each column of an individual with the same chance, `genes` of them on average."""
    columns = len(problem.customers)
    log_kept = math.log1p(-genes / columns) if genes < columns else -math.inf
    column = np.floor(math.log1p(-rng.random()) / log_kept)  # geometric gaps skip the columns that stay
    while column < columns:
        redraw(problem, population, individual, int(column), rng)
        column += 1 + np.floor(math.log1p(-rng.random()) / log_kept)


@inner
def _splice(rows: Array, child: int, head: int, tail: int, cut: int) -> None:
    for parent, begin, end in ((head, 0, cut), (tail, cut, rows.shape[1])):
        if parent != child:
            source, target = rows[parent, begin:end], rows[child, begin:end]
            for column in range(len(source)):
                target[column] = source[column]


@inner
def one_point_crossover(population: Population, child: int, head: int, tail: int, cut: int) -> None:
    """Give `child` both rows of `head` before `cut`, and of `tail` from there on.

    The child may be one of the two parents. Its cost is not updated.
    """
    _splice(population.workers, child, head, tail, cut)
    _splice(population.keys, child, head, tail, cut)


@inner
def random_cut(population: Population, rng: Generator) -> int:
    """Draw a point between two columns, and return the number of columns before it."""
    return 1 + below(rng, len(population.pinned) - 1)


@inner
def copy(population: Population, target: int, source: int) -> None:
    """Overwrite the individual `target` with `source`, its cost included."""
    one_point_crossover(population, target, source, source, len(population.pinned))
    population.costs[target] = population.costs[source]


@inner
def take_column(population: Population, target: int, source: int, column: int) -> None:
    """Give a customer of the individual `target` the worker and the key that they have in `source`."""
    population.workers[target, column] = population.workers[source, column]
    population.keys[target, column] = population.keys[source, column]
    population.loose[target, column] = False


@inner
def repair(problem: InstanceArrays, population: Population, individual: int, rng: Generator) -> int:
    """Make an individual keep the rules of sharing, in place (eq. 23-25).

    Pinned customers, such as those who are not shareable, go back to their worker. Then random shared ones go
    back until the limit holds. Return how many those were; `population.scratch` begins with them.
    """
    workers, pinned, usual = population.workers[individual], population.pinned, problem.usual
    shared = 0
    for customer in range(len(workers)):
        workers[customer] = workers[customer] if pinned[customer] == NOBODY else pinned[customer]
    for customer in range(len(workers)):
        shared += workers[customer] != usual[customer]
    if shared <= problem.most_shared:
        return 0

    returnable, count = population.scratch, 0
    for customer in range(len(workers)):
        returnable[count] = customer
        count += (workers[customer] != usual[customer]) & (usual[customer] != NOBODY)
    excess = shared - problem.most_shared
    for left in range(count, count - excess, -1):
        drawn = below(rng, left)
        workers[returnable[drawn]] = usual[returnable[drawn]]
        returnable[drawn], returnable[left - 1] = returnable[left - 1], returnable[drawn]
    for index in range(excess):
        returnable[index] = returnable[count - excess + index]
    return int(excess)
