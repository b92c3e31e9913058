"""What GA and DPSO share: their common parameters, the first population, and the loop that stops them."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.random import Generator

from srptw.algorithm import Configuration, Search, Variant
from srptw.algorithms.components.crossover import CROSSOVERS
from srptw.algorithms.components.local_search import Improver
from srptw.algorithms.components.mutation import MUTATIONS
from srptw.algorithms.components.starts import STARTS
from srptw.algorithms.contract import SHARING, TIMING, Found
from srptw.algorithms.rules import pinned_workers
from srptw.instance import Instance
from srptw.kernels.decoder import Decoder, evaluate, new_decoder
from srptw.kernels.encoding import Population, copy, empty_population, redraw, repair
from srptw.kernels.jit import Array, inner, kernel
from srptw.kernels.problem import InstanceArrays, arrays, plan_of
from srptw.parameters import Parameter, Value
from srptw.plan import Plan

LEAST_GAIN = 1e-4  # the paper's 0.01%
PAPERS_SELECTIONS, PAPERS_REPLACEMENTS = ("roulette", "tournament"), ("plus", "generational")
EVERY_KERNEL: dict[str, Value] = {  # so small that a tiny budget reaches the second generation
    "population_size": 2,
    "first_population": "rules",
    "local_search": True,
    "local_search_rate": 1.0,
    "local_search_depth": 1,
}
CHUNK_SECONDS = 0.02  # compiled code sees neither the clock nor Ctrl-C


def one_of(name: str, table: Mapping[str, object], meaning: str) -> Parameter:
    """Declare the choice among a table of components, whose first is the default."""
    return Parameter(name, next(iter(table)), meaning, choices=tuple(table), tune=tuple(table))


def positions(params: Mapping[str, Any], **tables: Mapping[str, object]) -> dict[str, int]:
    """Return for each parameter in `tables` the position of its component, as a `switch` takes it."""
    kind = bool if _is_papers(params) else int
    return {name: kind(list(table).index(params[name])) for name, table in tables.items()}


def variants(name: str, parameters: Sequence[Parameter]) -> Callable[[Mapping[str, Any]], Variant]:
    """Return what chooses between an algorithm's two sets of kernels: the paper's, and all components'."""
    papers = Variant(name, {parameter.name: parameter.default for parameter in parameters})
    every = Variant(f"{name} with its components", {**papers.params, **EVERY_KERNEL})
    return lambda params: papers if _is_papers(params) else every


def _is_papers(params: Mapping[str, Any]) -> bool:
    papers = params.get("selection", "roulette") in PAPERS_SELECTIONS
    papers &= params.get("replacement", "plus") in PAPERS_REPLACEMENTS
    papers &= params.get("neighbourhood", "global") == "global"
    return bool(papers and not needs_improver(params))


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
SHARED_COMPONENTS = (
    one_of("first_population", STARTS, "drawn at random, from the dispatch rules, or by greedy insertion"),
    one_of("crossover", CROSSOVERS, "cuts the columns, or keeps whole days or whole routes"),
    one_of("mutation", MUTATIONS, "redraws columns, or moves customers or whole routes to good places"),
    Parameter(
        "local_search", False, "whether new individuals are improved by local search", tune=(False, True)
    ),
    Parameter(
        "local_search_rate",
        1.0,
        "chance that one is",
        low=0,
        high=1,
        tune=(0.05, 1.0),
        when={"local_search": True},
    ),
    Parameter(
        "local_search_depth",
        200,
        "moves that it tries",
        low=1,
        tune=(20, 5000),
        log=True,
        when={"local_search": True},
    ),
    Parameter(
        "restart_after",
        0,
        "generations without a gain of 0.01% before all but the best start anew; 0 is never",
        low=0,
        tune=(0, 100),
    ),
)

# Runs generations, given their evaluations in all and their progress from 0 to 1. It notes the best cost
# after each in its third argument, and returns the rows of the newest individuals, which may yet be improved.
Advance = Callable[[int, Array, Array], Array]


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


def needs_improver(params: Mapping[str, Any]) -> bool:
    """Tell whether these parameters may ask for a local search, or for customers to be inserted."""
    plain = params["crossover"] == "one_point" and params["mutation"] == "uniform"
    return params["local_search"] or not plain or params["first_population"] not in ("random", "rules")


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
    params: Mapping[str, Any] = configuration.params
    own_stop = params["population_size"] * params.get("generations", 0)
    moves = params.get("local_search_rate", 0) * params.get("local_search_depth", 0)
    if moves:
        return 1e-6 * (configuration.budget.evaluations or own_stop * (100 + 10 * moves))
    return 1e-8 * (100 + len(instance.customers)) * (configuration.budget.evaluations or own_stop)
