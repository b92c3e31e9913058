"""The GA's choice of a parent. Each selection returns a position in `Mating.costs`."""

from typing import NamedTuple

from numpy.random import Generator

from srptw.routing.kernels.jit import Array, inner, switch
from srptw.routing.kernels.problem import below


class Mating(NamedTuple):
    """What a selection may know of the parents."""

    costs: Array
    wheel: Array  # the running sums of their fitness, 1 / cost (eq. 30)
    tournament_size: int


@inner
def roulette(mating: Mating, rng: Generator) -> int:
    """Draw a parent in proportion to its fitness."""
    wheel = mating.wheel
    mark, first, count = rng.random() * wheel[-1], 0, len(wheel)
    while count > 1:
        half = count // 2
        first += half * (wheel[first + half - 1] <= mark)
        count -= half
    return first


@inner
def tournament(mating: Mating, rng: Generator) -> int:
    """Draw a few parents at random, and take the cheapest."""
    winner = below(rng, len(mating.costs))
    for _ in range(mating.tournament_size - 1):
        rival = below(rng, len(mating.costs))
        winner = rival if mating.costs[rival] < mating.costs[winner] else winner
    return winner


@inner
def rank(mating: Mating, rng: Generator) -> int:
    """Draw a parent in proportion to its rank, which counts from 1 for the dearest (Baker 1985)."""
    while True:
        drawn, beaten = below(rng, len(mating.costs)), 0
        for cost in mating.costs:
            beaten += cost >= mating.costs[drawn]
        if below(rng, len(mating.costs)) < beaten:
            return drawn


SELECTIONS = {"roulette": roulette, "tournament": tournament, "rank": rank}
select = switch(SELECTIONS, usual=2)
