"""The crossovers. Each makes `child` of the parents `head` and `tail`, either of which may be the child.

`cut` is a random column from 1 on, which the two children of a pair share.
"""

from numpy.random import Generator

from srptw.routing.kernels.encoding import Population, copy, one_point_crossover, repair, take_column
from srptw.routing.kernels.jit import inner, switch
from srptw.routing.kernels.problem import NOBODY, InstanceArrays, below


@inner
def one_point(
    problem: InstanceArrays,
    population: Population,
    child: int,
    head: int,
    tail: int,
    cut: int,
    rng: Generator,
) -> None:
    """Take the columns before `cut` from one parent, and the rest from the other."""
    one_point_crossover(population, child, head, tail, cut)


@inner
def whole_days(
    problem: InstanceArrays,
    population: Population,
    child: int,
    head: int,
    tail: int,
    cut: int,
    rng: Generator,
) -> None:
    """Take all routes of a day from the same parent, and toss a coin for each day."""
    donor = _inherit(population, child, head, tail)
    for day in range(len(problem.rosters)):
        if rng.random() < 0.5:
            for customer in range(len(problem.customers)):
                if problem.customers[customer].day == day:
                    take_column(population, child, donor, customer)
    _keep_sharing_limit(problem, population, child, rng)


@inner
def whole_routes(
    problem: InstanceArrays,
    population: Population,
    child: int,
    head: int,
    tail: int,
    cut: int,
    rng: Generator,
) -> None:
    """Give one parent a few of the other's routes of one day, after Nagata and Kobayashi (2010).

    The first is that of the customer before `cut`. Each further one holds a customer who has just lost their
    route. Those who are left without one at the end are inserted again.
    """
    donor, customer = _inherit(population, child, head, tail), cut - 1
    day, loose = problem.customers[customer].day, population.loose[child]
    for _ in range(1 + below(rng, problem.rosters[day, 0])):
        worker, orphans = population.workers[donor, customer], 0
        for other in range(len(loose)):
            if problem.customers[other].day != day:
                continue
            if population.workers[donor, other] == worker:
                take_column(population, child, donor, other)
            elif loose[other] or population.workers[child, other] == worker:
                loose[other], orphans = True, orphans + 1
                customer = other if below(rng, orphans) == 0 else customer
    for other in range(len(loose)):  # a loose customer should not use up a place under the sharing limit
        if loose[other] and problem.usual[other] != NOBODY:
            population.workers[child, other] = problem.usual[other]
    _keep_sharing_limit(problem, population, child, rng)


@inner
def _inherit(population: Population, child: int, head: int, tail: int) -> int:
    """Make the child a copy of one parent, which is itself if it is one of them, and return the other."""
    if child == tail:
        return head
    copy(population, child, head)
    return tail


@inner
def _keep_sharing_limit(problem: InstanceArrays, population: Population, child: int, rng: Generator) -> None:
    """Repair the child, and have those whom that sends back to their usual worker inserted again."""
    for customer in population.scratch[: repair(problem, population, child, rng)]:
        population.loose[child, customer] = True


CROSSOVERS = {"one_point": one_point, "days": whole_days, "routes": whole_routes}
cross = switch(CROSSOVERS)
