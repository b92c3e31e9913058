"""What GA and DPSO share: their common parameters, the first population, and the loop that stops them."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.random import Generator

from srptw.algorithm import Configuration, PartialBudget, Search
from srptw.parameters import Parameter
from srptw.routing.algorithms.assessment import Evolution, assess, best_plan
from srptw.routing.algorithms.components.choices import needs_improver
from srptw.routing.algorithms.components.local_search import Improver
from srptw.routing.algorithms.components.starts import STARTS
from srptw.routing.algorithms.contract import SHARING, TIMING, Found
from srptw.routing.instance import Instance
from srptw.routing.kernels.encoding import redraw
from srptw.routing.kernels.jit import Array, kernel

LEAST_GAIN = 1e-4  # the paper's 0.01%
CHUNK_SECONDS = 0.02  # compiled code sees neither the clock nor Ctrl-C


POPULATION_SIZE = Parameter(
    "population_size", 50, "individuals in a generation", low=2, high=10_000, tune=(4, 200), log=True
)
COMMON = (
    Parameter(
        "mutation_genes",
        2.0,
        "mean number of columns that a mutation redraws",
        low=0.01,
        tune=(0.5, 8.0),
        log=True,
    ),
    Parameter("generations", 500, "stop after this many generations", low=0, own_stop=True),
    Parameter("stall_generations", 100, "stop after this many without a gain of 0.01%", low=1, own_stop=True),
    SHARING,
    TIMING,
)
# Runs generations, given their evaluations in all and their progress from 0 to 1. It notes the best cost
# after each in its third argument, and returns the rows of the newest individuals, which may yet be improved.
Advance = Callable[[int, Array, Array], Array]


@kernel
def _populate(state: Evolution, begin: int, end: int, at_random: bool, rng: Generator) -> None:
    for individual in range(begin, end):
        for column in range(len(state.problem.customers) if at_random else 0):
            redraw(state.problem, state.population, individual, column, rng)
        assess(state, individual, rng)


def populate(run: Search[Instance], state: Evolution, improver: Improver | None) -> None:
    """Make and cost a first population in the first rows, as far as the budget goes.

    The other rows get an infinite cost, but for the best.
    """
    size, start = run.params["population_size"], STARTS[run.params["first_population"]]
    at_once = 1 if improver else max(1, 100_000 // len(run.instance.customers))
    state.population.costs[:-1] = np.inf
    for begin in range(0, size, at_once):
        rows = range(begin, begin + int(min(size - begin, at_once, _evaluations_left(run))))
        if start:
            start(run.instance, state.population, rows, run.rng)
        _populate(state, rows.start, rows.stop, not start, run.rng)
        run.evaluations += len(rows)
        if improver:
            improver.improve(begin)
        if run.spent >= 1:
            break
    run.report(run.evaluations, float(state.population.costs[-1]))


def _evaluations_left(run: Search[Instance]) -> float:
    return (run.budget.evaluations or math.inf) - run.evaluations


def _generations_to_hurdle(run: Search[Instance], size: int) -> float:
    """Return after how many a tuning may cancel the run. A chunk ends there, whatever the clock says."""
    hurdle = run.budget.hurdle if isinstance(run.budget, PartialBudget) else None
    ahead = (hurdle or 0) * (run.budget.evaluations or 0) - run.evaluations
    return math.ceil(ahead / size) if ahead > 0 else math.inf


def evolve(run: Search[Instance], state: Evolution, method: Callable[[], Advance]) -> Found:
    """Run generations until the budget or the paper's stop ends the search, and return the best plan.

    `method` is called for each first population. How the generations are cut into chunks changes no result.
    """
    params, population = run.params, state.population
    size, last = params["population_size"], params.get("generations", math.inf)
    patience, restart_after = params.get("stall_generations", math.inf), params["restart_after"] or math.inf
    improver = Improver(run, state.problem, population) if needs_improver(params) else None
    populate(run, state, improver)
    advance, reference, generation, stalled, chunk = method(), population.costs[-1], 0, 0, 1

    while generation < last and stalled < patience and run.spent < 1:
        done, began = run.evaluations, run.seconds
        count = min(chunk, last - generation, patience - stalled, restart_after - stalled % restart_after)
        count = min(count, _generations_to_hurdle(run, size))
        evaluations = int(min(size * count, _evaluations_left(run)))
        bests = np.empty(math.ceil(evaluations / size))
        newest = advance(evaluations, _progress(run, generation, len(bests)), bests)
        pace = (run.seconds - began) / len(bests)
        for step, best in enumerate(bests.tolist(), start=1):
            run.report(done + min(step * size, evaluations), best, began + step * pace)
        if improver:
            for individual in newest[:evaluations].tolist():
                improver.improve(individual)
            bests[-1] = population.costs[-1]
        else:
            target = min(CHUNK_SECONDS, (run.budget.seconds or math.inf) / 20)
            chunk = max(1, min(8 * chunk, int(target / max(pace, 1e-9))))
        generation += len(bests)
        for best in bests.tolist():
            reference, stalled = (
                (best, 0) if best < reference * (1 - LEAST_GAIN) else (reference, stalled + 1)
            )
        if stalled and not stalled % restart_after and generation < last and stalled < patience:
            advance = _restart(run, state, improver, method) if run.spent < 1 else advance

    return Found(best_plan(run.instance, state), cost=float(population.costs[-1]))


def _restart(
    run: Search[Instance], state: Evolution, improver: Improver | None, method: Callable[[], Advance]
) -> Advance:
    """Begin again with a first population, in which the best individual so far takes the first place."""
    populate(run, state, improver)
    for rows in state.population[:3]:
        rows[0] = rows[-1]
    return method()


def _progress(run: Search[Instance], generation: int, count: int) -> Array:
    """Return how far the run has come, from 0 to 1, before each of the next `count` generations."""
    ahead, budget = np.arange(count), run.budget
    if not budget:
        return (generation + ahead) / run.params["generations"]
    by_count = (run.evaluations + run.params["population_size"] * ahead) / (budget.evaluations or math.inf)
    return np.maximum(by_count, min(1.0, run.seconds / (budget.seconds or math.inf)))


def effort(instance: Instance, configuration: Configuration) -> float:
    """Guess the seconds of a run of the GA or DPSO, from its evaluations and the number of customers."""
    params: Mapping[str, Any] = configuration.complete
    own_stop = params["population_size"] * params.get("generations", 0)
    moves = params.get("local_search_rate", 0) * params.get("local_search_depth", 0)
    if moves:
        return 1e-6 * (configuration.budget.evaluations or own_stop * (100 + 10 * moves))
    return 1e-8 * (100 + len(instance.customers)) * (configuration.budget.evaluations or own_stop)
