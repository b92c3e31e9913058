"""Discrete particle swarm optimisation (section 4.2; Pan, Tasgetiren and Liang 2008)."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from srptw.algorithm import Algorithm, Search
from srptw.parameters import Parameter
from srptw.routing.algorithms.assessment import Evolution, assess, new_state
from srptw.routing.algorithms.components.choices import SHARED_COMPONENTS, one_of, positions, variants
from srptw.routing.algorithms.components.crossover import CROSSOVERS, cross
from srptw.routing.algorithms.components.mutation import MUTATIONS, mutate
from srptw.routing.algorithms.components.swarm import INERTIAS, NEIGHBOURHOODS, constrict, leader
from srptw.routing.algorithms.contract import Found
from srptw.routing.algorithms.evolution import COMMON, POPULATION_SIZE, effort, evolve
from srptw.routing.instance import Instance
from srptw.routing.kernels.encoding import copy, random_cut
from srptw.routing.kernels.jit import Array, inner, kernel

PARAMETERS = (
    POPULATION_SIZE,
    Parameter("w", 0.9, "chance that a particle is mutated", low=0, high=1, tune=(0.0, 1.0)),
    Parameter("c1", 0.5, "chance that it is crossed with its own best", low=0, high=1, tune=(0.0, 1.0)),
    Parameter("c2", 0.5, "chance that it is crossed with the swarm's best", low=0, high=1, tune=(0.0, 1.0)),
    *COMMON,
)
COMPONENTS = (
    *SHARED_COMPONENTS,
    one_of(
        "neighbourhood", NEIGHBOURHOODS, "whose best a particle follows: that of all, or of 2, 4 or 3 others"
    ),
    one_of("inertia", INERTIAS, "w stays, or goes to w_end in the course of the run"),
    Parameter("w_end", 0.4, "the last w", low=0, high=1, tune=(0.0, 1.0), when={"inertia": "falling"}),
    Parameter("constriction", 1.0, "share of its step that a particle makes", low=0, high=1, tune=(0.5, 1.0)),
)


class Flight(NamedTuple):
    """The swarm's size and the other parameters of DPSO, in a form that compiled code reads."""

    size: int
    c1: float
    c2: float
    crossover: int
    mutation: int
    mutation_genes: float
    neighbourhood: int
    constriction: float


@inner
def cross_with(state: Evolution, settings: Flight, particle: int, guide: int, rng: Generator) -> None:
    """Replace a particle by either child of its crossover with `guide`."""
    head, tail = (particle, guide) if rng.random() < 0.5 else (guide, particle)
    cut = random_cut(state.population, rng)
    cross(settings.crossover, state.problem, state.population, particle, head, tail, cut, rng)


@inner
def fly(state: Evolution, settings: Flight, w: float, particles: int, rng: Generator) -> None:
    """Move and cost the first `particles` particles, which is one iteration of eq. 31.

    The population's rows hold the particles, their own bests, the swarm's best, and a particle before its
    step. All follow the bests as of the previous iteration, whose particles may since have been improved.
    """
    problem, _, population = state
    size, costs = settings.size, population.costs
    swarm_best, before = 2 * size, 2 * size + 1
    for particle in range(size):
        if costs[particle] <= costs[size + particle]:
            copy(population, size + particle, particle)
    copy(population, swarm_best, len(costs) - 1)
    for particle in range(particles):
        if settings.constriction < 1:
            copy(population, before, particle)
        if rng.random() < w:
            mutate(settings.mutation, problem, population, particle, settings.mutation_genes, rng)
        for own in (True, False):
            if rng.random() < (settings.c1 if own else settings.c2):
                guide = (
                    particle if own else leader(settings.neighbourhood, costs[size:swarm_best], particle, rng)
                )
                cross_with(state, settings, particle, size + guide, rng)
        if settings.constriction < 1:
            constrict(population, particle, before, settings.constriction, rng)
        assess(state, particle, rng)


@kernel
def _advance(
    state: Evolution, settings: Flight, evaluations: int, inertia: Array, bests: Array, rng: Generator
) -> None:
    for iteration in range(len(bests)):
        particles = min(settings.size, evaluations - iteration * settings.size)
        fly(state, settings, inertia[iteration], particles, rng)
        bests[iteration] = state.population.costs[-1]


def search(run: Search[Instance]) -> Found:
    """Carry out one run of DPSO, and return the best plan that any particle has reached."""
    params, size = run.params, run.params["population_size"]
    settings = Flight(
        **positions(params, crossover=CROSSOVERS, mutation=MUTATIONS, neighbourhood=NEIGHBOURHOODS),
        size=size,
        c1=params["c1"],
        c2=params["c2"],
        mutation_genes=params["mutation_genes"],
        constriction=params["constriction"],
    )
    state = new_state(run.instance, 2 * size + 2, params["sharing"], params["timing"])

    def advance(evaluations: int, progress: Array, bests: Array) -> Array:
        _advance(state, settings, evaluations, INERTIAS[params["inertia"]](params, progress), bests, run.rng)
        return np.arange(size)

    return evolve(run, state, lambda: advance)


DPSO = Algorithm(
    "dpso",
    "The paper's discrete particle swarm",
    search,
    PARAMETERS + COMPONENTS,
    components=frozenset(parameter.name for parameter in COMPONENTS),
    compiled=True,
    variant=variants("dpso", PARAMETERS + COMPONENTS),
    effort=effort,
)
