"""Whom a particle of DPSO follows, how its inertia falls, and how its step is constricted.

Each neighbourhood gets the cost of every particle's own best, and returns the particle whose best is to be
followed. One past the last stands for the best of the whole search.
"""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from srptw.routing.kernels.encoding import Population
from srptw.routing.kernels.jit import Array, inner, switch
from srptw.routing.kernels.problem import below

INFORMANTS = 3


@inner
def whole_swarm(costs: Array, particle: int, rng: Generator) -> int:
    """Follow the best of all."""
    return len(costs)


@inner
def ring(costs: Array, particle: int, rng: Generator) -> int:
    """Follow the better of the two particles beside this one."""
    return _better(costs, particle - 1, particle + 1)


@inner
def von_neumann(costs: Array, particle: int, rng: Generator) -> int:
    """Follow the best of the four particles around this one on a square torus (Kennedy and Mendes 2002)."""
    side = int(len(costs) ** 0.5)
    return _better(costs, ring(costs, particle, rng), _better(costs, particle - side, particle + side))


@inner
def informants(costs: Array, particle: int, rng: Generator) -> int:
    """Follow the best of three other particles, which are drawn anew each time."""
    best = (particle + 1 + below(rng, len(costs) - 1)) % len(costs)
    for _ in range(INFORMANTS - 1):
        best = _better(costs, best, particle + 1 + below(rng, len(costs) - 1))
    return best


@inner
def _better(costs: Array, one: int, other: int) -> int:
    one, other = one % len(costs), other % len(costs)
    return one if costs[one] <= costs[other] else other


NEIGHBOURHOODS = {"global": whole_swarm, "ring": ring, "von_neumann": von_neumann, "random": informants}
leader = switch(NEIGHBOURHOODS)


def constant(params: Mapping[str, Any], progress: Array) -> Array:
    """Return `w` for each iteration, whatever its `progress` from 0 to 1."""
    return np.full(len(progress), params["w"])


def falling(params: Mapping[str, Any], progress: Array) -> Array:
    """Return an inertia that goes from `w` to `w_end` in a straight line (Shi and Eberhart 1998)."""
    return params["w"] + (params["w_end"] - params["w"]) * progress


INERTIAS: dict[str, Callable[[Mapping[str, Any], Array], Array]] = {"constant": constant, "falling": falling}


@inner
def constrict(population: Population, particle: int, before: int, factor: float, rng: Generator) -> None:
    """Shorten a particle's step from the row `before`: each changed column stays so with the chance `factor`.

    This is what Clerc and Kennedy's (2002) factor on the velocity comes to where there is none.
    """
    workers, keys = population.workers, population.keys
    for column in range(workers.shape[1]):
        moved = workers[particle, column] != workers[before, column]
        if (moved or keys[particle, column] != keys[before, column]) and rng.random() >= factor:
            workers[particle, column], keys[particle, column] = workers[before, column], keys[before, column]
