"""The genetic algorithm (section 4.2)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from srptw.algorithm import Algorithm, Search
from srptw.errors import InputError
from srptw.parameters import Parameter
from srptw.routing.algorithms.assessment import Evolution, assess, new_state
from srptw.routing.algorithms.components.choices import (
    PAPERS_REPLACEMENTS,
    PAPERS_SELECTIONS,
    SHARED_COMPONENTS,
    positions,
    variants,
)
from srptw.routing.algorithms.components.crossover import CROSSOVERS, cross
from srptw.routing.algorithms.components.mutation import MUTATIONS, mutate
from srptw.routing.algorithms.components.selection import SELECTIONS, Mating, select
from srptw.routing.algorithms.components.survival import MOST_DIVERSE, REPLACEMENTS, survive
from srptw.routing.algorithms.contract import Found
from srptw.routing.algorithms.evolution import COMMON, POPULATION_SIZE, Advance, effort, evolve
from srptw.routing.instance import Instance
from srptw.routing.kernels.encoding import copy, random_cut
from srptw.routing.kernels.jit import Array, inner, kernel

PARAMETERS = (
    POPULATION_SIZE,
    Parameter("crossover_rate", 0.9, "chance that a pair is crossed", low=0, high=1, tune=(0.0, 1.0)),
    Parameter("mutation_rate", 0.9, "chance that a child is mutated", low=0, high=1, tune=(0.0, 1.0)),
    Parameter(
        "selection",
        "roulette",
        "a parent is drawn in proportion to 1 / cost, is the best of a few, or is drawn by rank",
        choices=tuple(SELECTIONS),
        tune=PAPERS_SELECTIONS,
    ),
    Parameter(
        "replacement",
        "plus",
        "who survives: the best of parents and children, the children and the elites, or the good and unlike",
        choices=tuple(REPLACEMENTS),
        tune=PAPERS_REPLACEMENTS,
    ),
    Parameter(
        "elites",
        1,
        "best parents that replace the worst children; 0 is the paper read literally",
        low=0,
        tune=(0, 3),
        when={"replacement": "generational"},
    ),
    *COMMON,
)
COMPONENTS = (
    *SHARED_COMPONENTS,
    Parameter(
        "tournament_size",
        2,
        "parents drawn for a tournament",
        low=1,
        high=10_000,
        tune=(1, 8),
        when={"selection": "tournament"},
    ),
)


class Breeding(NamedTuple):
    """The parameters of breeding and replacement, in a form that compiled code reads."""

    selection: int
    tournament_size: int
    crossover: int
    crossover_rate: float
    mutation: int
    mutation_rate: float
    mutation_genes: float
    replacement: int
    elites: int


@inner
def breed(
    state: Evolution, settings: Breeding, parents: Array, children: Array, mating: Mating, rng: Generator
) -> None:
    """Fill the rows `children` with costed offspring of the rows `parents`.

    Each pair comes from selection, crossover and mutation. `mating` is filled here.
    """
    problem, _, population = state
    fitness = 0.0
    for place, parent in enumerate(parents):
        fitness += 1 / max(population.costs[parent], 1e-9)
        mating.costs[place], mating.wheel[place] = population.costs[parent], fitness

    for pair in range(0, len(children), 2):
        head = parents[select(settings.selection, mating, rng)]
        tail = parents[select(settings.selection, mating, rng)]
        crossed = rng.random() < settings.crossover_rate
        cut = random_cut(population, rng) if crossed else 0
        for child in children[pair : pair + 2]:
            if crossed:
                cross(settings.crossover, problem, population, child, head, tail, cut, rng)
            else:
                copy(population, child, head)
            if rng.random() < settings.mutation_rate:
                mutate(settings.mutation, problem, population, child, settings.mutation_genes, rng)
            assess(state, child, rng)
            head, tail = tail, head


@kernel
def _advance(
    state: Evolution, settings: Breeding, rows: Array, evaluations: int, bests: Array, rng: Generator
) -> None:
    """Run generations. The second half of `rows` names the parents, the first the room for children.

    Replacement opens the next generation, so that the children can be improved in between.
    """
    size, costs = len(rows) // 2, state.population.costs
    children, parents = rows[:size], rows[size:]
    mating = Mating(np.empty(size), np.empty(size), settings.tournament_size)
    for generation in range(len(bests)):
        if costs[children[0]] < np.inf:
            survive(settings.replacement, state.problem, state.population, rows, settings.elites)
            for place in range(size):
                children[place], parents[place] = parents[place], children[place]
        breed(state, settings, parents, children[: evaluations - generation * size], mating, rng)
        bests[generation] = costs[-1]


def search(run: Search[Instance]) -> Found:
    """Carry out one run of the GA, and return the best plan of any generation."""
    params, size = run.params, run.params["population_size"]
    settings = Breeding(
        **positions(
            params, selection=SELECTIONS, crossover=CROSSOVERS, mutation=MUTATIONS, replacement=REPLACEMENTS
        ),
        tournament_size=params.get("tournament_size", 0),
        crossover_rate=params["crossover_rate"],
        mutation_rate=params["mutation_rate"],
        mutation_genes=params["mutation_genes"],
        elites=params.get("elites", 0),
    )
    state = new_state(run.instance, 2 * size, params["sharing"], params["timing"])

    def generations() -> Advance:
        rows = np.roll(np.arange(2 * size), size)

        def advance(evaluations: int, progress: Array, bests: Array) -> Array:
            _advance(state, settings, rows, evaluations, bests, run.rng)
            return rows[:size]

        return advance

    return evolve(run, state, generations)


def _check(params: Mapping[str, Any]) -> None:
    size = params["population_size"]
    if params.get("elites", 0) >= size:
        raise InputError(f"elites: should be below population_size ({size}), but is {params['elites']}")
    if params["replacement"] == "diverse" and size > MOST_DIVERSE:
        raise InputError(
            f"population_size: should be at most {MOST_DIVERSE} with replacement=diverse, but is {size}"
        )


GA = Algorithm(
    "ga",
    "The paper's genetic algorithm",
    search,
    PARAMETERS + COMPONENTS,
    components=frozenset(parameter.name for parameter in COMPONENTS),
    compiled=True,
    variant=variants("ga", PARAMETERS + COMPONENTS),
    effort=effort,
    check=_check,
)
