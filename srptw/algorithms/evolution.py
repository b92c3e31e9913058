"""What GA and DPSO share: their common parameters, the first population, and the loop that stops them."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from srptw.algorithm import Configuration, Search
from srptw.algorithms.contract import SHARING, TIMING, Found
from srptw.algorithms.rules import pinned_workers
from srptw.instance import Instance
from srptw.kernels.decoder import Decoder, evaluate, new_decoder
from srptw.kernels.encoding import Population, copy, empty_population, redraw, repair
from srptw.kernels.jit import Array, inner, kernel
from srptw.kernels.problem import InstanceArrays, arrays, plan_of
from srptw.parameters import Parameter
from srptw.plan import Plan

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


class Evolution(NamedTuple):
    """A search in progress. The population's last row holds the best individual ever costed."""

    problem: InstanceArrays
    decoder: Decoder
    population: Population


def new_state(instance: Instance, rows: int, sharing: bool, timing: str) -> Evolution:
    """Allocate a search with room for `rows` individuals, and one more row for the best."""
    problem, pinned = arrays(instance), np.array(pinned_workers(instance, sharing), np.int16)
    return Evolution(problem, new_decoder(problem, timing), empty_population(rows + 1, pinned))


def best_plan(instance: Instance, state: Evolution) -> Plan:
    """Decode the best individual costed so far into a plan with start times."""
    workers, keys = state.population.workers[-1], state.population.keys[-1]
    timing = "grid" if state.decoder.grid else "exact"
    return plan_of(instance, workers.tolist(), np.argsort(keys, kind="stable").tolist(), timing)


@inner
def assess(state: Evolution, individual: int, rng: Generator) -> None:
    """Make one evaluation: repair an individual, cost it, and keep it as the best if none was better."""
    problem, decoder, population = state
    repair(problem, population, individual, rng)
    cost = evaluate(problem, decoder, population.workers[individual], population.keys[individual])
    population.costs[individual] = cost
    if cost <= population.costs[-1]:
        copy(population, len(population.costs) - 1, individual)


@kernel
def _populate(state: Evolution, begin: int, end: int, rng: Generator) -> None:
    for individual in range(begin, end):
        for column in range(len(state.problem.customers)):
            redraw(state.problem, state.population, individual, column, rng)
        assess(state, individual, rng)


def populate(run: Search[Instance], state: Evolution) -> None:
    """Draw and cost the first population, as far as the budget goes."""
    size = int(min(run.params["population_size"], run.budget.evaluations or math.inf))
    at_once = max(1, 100_000 // len(run.instance.customers))
    for begin in range(0, size, at_once):
        _populate(state, begin, end := min(size, begin + at_once), run.rng)
        if end == size or run.spent >= 1:
            return run.report(end, float(state.population.costs[-1]))
    return None


def evolve(run: Search[Instance], state: Evolution, advance: Callable[[int, Array], None]) -> Found:
    """Run generations until the budget or the paper's stop ends the search, and return the best plan.

    `advance(evaluations, bests)` makes that many evaluations, a population at a time, and notes the best cost
    after each generation. How the generations are cut into such chunks changes no result.
    """
    size, population = run.params["population_size"], state.population
    most = run.budget.evaluations or size * (1 + run.params.get("generations", math.inf))
    patience = run.params.get("stall_generations", math.inf)
    reference, stalled, chunk = population.costs[-1], 0, 1

    while run.evaluations < most and stalled < patience and run.spent < 1:
        done, began = run.evaluations, run.seconds
        evaluations = int(min(size * min(chunk, patience - stalled), most - done))
        bests = np.empty(math.ceil(evaluations / size))
        advance(evaluations, bests)
        pace = (run.seconds - began) / len(bests)
        for generation, best in enumerate(bests.tolist(), start=1):
            run.report(done + min(generation * size, evaluations), best, began + generation * pace)
            reference, stalled = (
                (best, 0) if best < reference * (1 - LEAST_GAIN) else (reference, stalled + 1)
            )
        target = min(CHUNK_SECONDS, (run.budget.seconds or math.inf) / 20)
        chunk = max(1, min(8 * chunk, int(target / max(pace, 1e-9))))

    return Found(best_plan(run.instance, state), cost=float(population.costs[-1]))


def effort(instance: Instance, configuration: Configuration) -> float:
    """Guess the seconds of a run of the GA or DPSO, from its evaluations and the number of customers."""
    params = configuration.params
    own_stop = int(params["population_size"]) * int(params.get("generations", 0))
    return 1e-8 * (100 + len(instance.customers)) * (configuration.budget.evaluations or own_stop)
