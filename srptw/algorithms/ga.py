"""The genetic algorithm (section 4.2)."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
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
from srptw.errors import InputError
from srptw.instance import Instance
from srptw.kernels.encoding import one_point_crossover, random_cut, uniform_mutation
from srptw.kernels.jit import Array, inner, kernel
from srptw.kernels.problem import below
from srptw.parameters import Parameter

SELECTIONS = ("roulette", "tournament")
REPLACEMENTS = ("plus", "generational")

PARAMETERS = (
    POPULATION_SIZE,
    Parameter("crossover_rate", 0.9, "chance that a pair is crossed", low=0, high=1, tune=(0.0, 1.0)),
    Parameter("mutation_rate", 0.9, "chance that a child is mutated", low=0, high=1, tune=(0.0, 1.0)),
    Parameter(
        "selection",
        "roulette",
        "a parent is drawn in proportion to 1 / cost, or is the better of two",
        choices=SELECTIONS,
        tune=SELECTIONS,
    ),
    Parameter(
        "replacement",
        "plus",
        "the best of parents and children survive, or the children and the elites",
        choices=REPLACEMENTS,
        tune=REPLACEMENTS,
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


class Settings(NamedTuple):
    """The parameters of breeding and replacement, in a form that compiled code reads."""

    crossover_rate: float
    mutation_rate: float
    mutation_genes: float
    by_tournament: bool
    plus: bool
    elites: int


@inner
def roulette(wheel: Array, rng: Generator) -> int:
    """Draw a position in proportion to its fitness, 1 / cost. `wheel` holds the running sums of eq. 30."""
    mark, first, count = rng.random() * wheel[-1], 0, len(wheel)
    while count > 1:
        half = count // 2
        first += half * (wheel[first + half - 1] <= mark)
        count -= half
    return first


@inner
def tournament(costs: Array, rng: Generator) -> int:
    """Draw two positions in `costs` at random, and return the cheaper one."""
    one, other = below(rng, len(costs)), below(rng, len(costs))
    return one if costs[one] <= costs[other] else other


@inner
def breed(
    state: Evolution, settings: Settings, parents: Array, children: Array, wheel: Array, rng: Generator
) -> None:
    """Fill the rows `children` with costed offspring of the rows `parents`.

    Each pair comes from selection, crossover and mutation. `wheel` is scratch, with a place for each parent.
    """
    problem, _, population = state
    fitness = 0.0
    for position, parent in enumerate(parents):
        fitness += 1 / max(population.costs[parent], 1e-9)
        wheel[position] = population.costs[parent] if settings.by_tournament else fitness

    for pair in range(0, len(children), 2):
        if settings.by_tournament:
            head, tail = parents[tournament(wheel, rng)], parents[tournament(wheel, rng)]
        else:
            head, tail = parents[roulette(wheel, rng)], parents[roulette(wheel, rng)]
        crossed = rng.random() < settings.crossover_rate
        cut = random_cut(population, rng) if crossed else len(problem.customers)
        for child in children[pair : pair + 2]:
            one_point_crossover(population, child, head, tail, cut)
            if rng.random() < settings.mutation_rate:
                uniform_mutation(problem, population, child, settings.mutation_genes, rng)
            assess(state, child, rng)
            head, tail = tail, head


@kernel
def _advance(
    state: Evolution, settings: Settings, rows: Array, evaluations: int, bests: Array, rng: Generator
) -> None:
    """Run generations. The second half of `rows` names the parents, the first the room for children."""
    size, costs = len(rows) // 2, state.population.costs
    wheel = np.empty(size)
    for generation in range(len(bests)):
        children, parents = rows[:size], rows[size:]
        breed(state, settings, parents, children[: evaluations - generation * size], wheel, rng)
        bests[generation] = costs[-1]
        if settings.plus:
            _rank(rows, costs)  # a child wins a tie, so the search drifts across plateaus
        else:
            _rank(children, costs)
            _rank(parents, costs)
            for elite in range(settings.elites):
                children[-1 - elite], parents[elite] = parents[elite], children[-1 - elite]
        for position in range(size):
            children[position], parents[position] = parents[position], children[position]


@kernel
def _rank(rows: Array, costs: Array) -> None:
    """Sort `rows` by cost; equals keep their order."""
    unsorted, keys = rows.copy(), np.empty(len(rows))
    for position, row in enumerate(rows):
        keys[position] = costs[row]
    for position, source in enumerate(np.argsort(keys, kind="mergesort")):
        rows[position] = unsorted[source]


def search(run: Search[Instance]) -> Found:
    """Carry out one run of the GA, and return the best plan of any generation."""
    params, size = run.params, run.params["population_size"]
    settings = Settings(
        crossover_rate=params["crossover_rate"],
        mutation_rate=params["mutation_rate"],
        mutation_genes=params["mutation_genes"],
        by_tournament=params["selection"] == "tournament",
        plus=params["replacement"] == "plus",
        elites=params.get("elites", 0),
    )
    state = new_state(run.instance, 2 * size, params["sharing"], params["timing"])
    populate(run, state)
    rows = np.roll(np.arange(2 * size), size)
    return evolve(run, state, lambda count, bests: _advance(state, settings, rows, count, bests, run.rng))


def _check(params: Mapping[str, Any]) -> None:
    if params.get("elites", 0) >= params["population_size"]:
        size = params["population_size"]
        raise InputError(f"elites: should be below population_size ({size}), but is {params['elites']}")


GA = Algorithm(
    "ga", "The paper's genetic algorithm", search, PARAMETERS, compiled=True, effort=effort, check=_check
)
