"""Discrete particle swarm optimisation (section 4.2; Pan, Tasgetiren and Liang 2008)."""

from typing import NamedTuple

from numpy.random import Generator

from srptw.algorithm import Algorithm, Search
from srptw.algorithms.contract import Found
from srptw.algorithms.evolution import (
    COMMON,
    POPULATION_SIZE,
    Evolution,
    assess,
    effort,
    evolve,
    new_state,
    populate,
)
from srptw.instance import Instance
from srptw.kernels.encoding import Population, copy, one_point_crossover, random_cut, uniform_mutation
from srptw.kernels.jit import Array, inner, kernel
from srptw.parameters import Parameter

PARAMETERS = (
    POPULATION_SIZE,
    Parameter("w", 0.9, "chance that a particle is mutated", low=0, high=1, tune=(0.0, 1.0)),
    Parameter("c1", 0.5, "chance that it is crossed with its own best", low=0, high=1, tune=(0.0, 1.0)),
    Parameter("c2", 0.5, "chance that it is crossed with the swarm's best", low=0, high=1, tune=(0.0, 1.0)),
    *COMMON,
)


class Settings(NamedTuple):
    """The swarm's size and the other parameters of DPSO, in a form that compiled code reads."""

    size: int
    w: float
    c1: float
    c2: float
    mutation_genes: float


@inner
def cross_with(population: Population, particle: int, guide: int, rng: Generator) -> None:
    """Replace a particle by either child of its one-point crossover with `guide`."""
    head, tail = (particle, guide) if rng.random() < 0.5 else (guide, particle)
    one_point_crossover(population, particle, head, tail, random_cut(population, rng))


@inner
def fly(state: Evolution, settings: Settings, particles: int, rng: Generator) -> None:
    """Move and cost the first `particles` particles, which is one iteration of eq. 31.

    The population's rows hold the particles, then their own bests, then the swarm's best.
    """
    problem, _, population = state
    swarm_best = 2 * settings.size
    copy(population, swarm_best, len(population.costs) - 1)  # as of the previous iteration, for everyone
    for particle in range(particles):
        own_best = settings.size + particle
        if rng.random() < settings.w:
            uniform_mutation(problem, population, particle, settings.mutation_genes, rng)
        if rng.random() < settings.c1:
            cross_with(population, particle, own_best, rng)
        if rng.random() < settings.c2:
            cross_with(population, particle, swarm_best, rng)
        assess(state, particle, rng)
        if population.costs[particle] <= population.costs[own_best]:
            copy(population, own_best, particle)


@kernel
def _advance(state: Evolution, settings: Settings, evaluations: int, bests: Array, rng: Generator) -> None:
    for iteration in range(len(bests)):
        fly(state, settings, min(settings.size, evaluations - iteration * settings.size), rng)
        bests[iteration] = state.population.costs[-1]


def search(run: Search[Instance]) -> Found:
    """Carry out one run of DPSO, and return the best plan that any particle has reached."""
    params, size = run.params, run.params["population_size"]
    settings = Settings(size, params["w"], params["c1"], params["c2"], params["mutation_genes"])
    state = new_state(run.instance, 2 * size + 1, params["sharing"], params["timing"])
    populate(run, state)
    for rows in (state.population.workers, state.population.keys, state.population.costs):
        rows[size : 2 * size] = rows[:size]
    return evolve(run, state, lambda count, bests: _advance(state, settings, count, bests, run.rng))


DPSO = Algorithm(
    "dpso", "The paper's discrete particle swarm", search, PARAMETERS, compiled=True, effort=effort
)
