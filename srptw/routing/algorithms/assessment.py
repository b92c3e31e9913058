"""One evaluation of an individual, for GA, DPSO and the users' own algorithms."""

from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from srptw.routing.algorithms.rules import pinned_workers
from srptw.routing.instance import Instance
from srptw.routing.kernels.decoder import Decoder, evaluate, new_decoder
from srptw.routing.kernels.encoding import Population, copy, empty_population, repair
from srptw.routing.kernels.jit import inner
from srptw.routing.kernels.problem import InstanceArrays, arrays, plan_of
from srptw.routing.plan import Plan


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
