"""The mutations. Each changes an individual in place, in about `genes` customers."""

from numpy.random import Generator

from srptw.routing.kernels.encoding import Population, uniform_mutation
from srptw.routing.kernels.jit import inner, switch
from srptw.routing.kernels.problem import InstanceArrays, below


@inner
def relocate(
    problem: InstanceArrays, population: Population, individual: int, genes: float, rng: Generator
) -> None:
    """Move random customers, at least one, each to the cheapest position tried."""
    size = len(problem.customers)
    for _ in range(max(1, int(min(genes, size) + rng.random()))):
        population.loose[individual, below(rng, size)] = True


@inner
def rebuild_route(
    problem: InstanceArrays, population: Population, individual: int, genes: float, rng: Generator
) -> None:
    """Do the same for all customers of random routes, as many routes as it takes to move `genes` of them."""
    size, workers, moved = len(problem.customers), population.workers[individual], 0
    while moved < min(genes, size):
        drawn = below(rng, size)
        for other in range(size):
            if (
                workers[other] == workers[drawn]
                and problem.customers[other].day == problem.customers[drawn].day
            ):
                population.loose[individual, other], moved = True, moved + 1


MUTATIONS = {"uniform": uniform_mutation, "relocate": relocate, "route": rebuild_route}
mutate = switch(MUTATIONS)
