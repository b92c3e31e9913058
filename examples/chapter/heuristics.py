"""Three heuristics for the travelling salesman, which improve a tour by reversing parts of it (2-opt)."""

import math
import random
from collections import deque

from srptw import Parameter, declare


class Tour:
    """A tour through random cities. It starts as a nearest-neighbour tour, and keeps its best length."""

    def __init__(self, run):
        draw = random.Random(run.instance["seed"] + 1000 * run.instance["cities"])
        cities = [(draw.uniform(0, 1000), draw.uniform(0, 1000)) for _ in range(run.instance["cities"])]
        self.distance = [[math.dist(a, b) for b in cities] for a in cities]
        self.near = [sorted(range(len(cities)), key=row.__getitem__)[1:] for row in self.distance]
        self.rng, self.order = random.Random(run.seed), [run.seed % len(cities)]
        while len(self.order) < len(cities):
            self.order.append(next(city for city in self.near[self.order[-1]] if city not in self.order))
        self.best = self.length = sum(self.distance[a][self.order[i - 1]] for i, a in enumerate(self.order))
        self.edge = self.length / len(cities)

    def propose(self, neighbours):
        """Return a move that joins a city with one of its nearest, and what it adds to the length."""
        order, distance = self.order, self.distance
        i = self.rng.randrange(len(order))
        i, j = sorted((i, order.index(self.rng.choice(self.near[order[i]][:neighbours]))))
        i, j = (i, j) if self.rng.random() < 0.5 or i == 0 else (i - 1, j - 1)
        a, b, c, d = order[i], order[i + 1], order[j], order[(j + 1) % len(order)]
        return (i, j), distance[a][c] + distance[b][d] - distance[a][b] - distance[c][d]

    def apply(self, move, change):
        """Carry a move out."""
        i, j = move
        self.order[i + 1 : j + 1] = self.order[j:i:-1]
        self.length += change
        self.best = min(self.best, self.length)


NEIGHBOURS = Parameter("neighbours", 15, tune=(3, 25), log=True)


@declare(NEIGHBOURS, Parameter("heat", 1.0, tune=(0.01, 3.0), log=True))
def annealing(run):
    """Take a longer tour with a chance that falls as the search cools."""
    tour, steps = Tour(run), run.budget.evaluations
    for step in range(steps):
        move, change = tour.propose(run.params["neighbours"])
        if change < run.params["heat"] * tour.edge * (1 - step / steps) * tour.rng.expovariate(1):
            tour.apply(move, change)
    return tour.best


@declare(NEIGHBOURS, Parameter("memory", 100, tune=(1, 1000), log=True))
def late_acceptance(run):
    """Take a tour that is shorter than the one some steps ago."""
    tour = Tour(run)
    earlier = deque([tour.length] * run.params["memory"])
    for _ in range(run.budget.evaluations):
        move, change = tour.propose(run.params["neighbours"])
        if tour.length + change < max(earlier.popleft(), tour.length):
            tour.apply(move, change)
        earlier.append(tour.length)
    return tour.best


@declare(NEIGHBOURS, Parameter("slack", 0.01, tune=(0.001, 0.2), log=True))
def record_to_record(run):
    """Take any tour that is within a share of the best so far."""
    tour = Tour(run)
    for _ in range(run.budget.evaluations):
        move, change = tour.propose(run.params["neighbours"])
        if tour.length + change < tour.best * (1 + run.params["slack"]):
            tour.apply(move, change)
    return tour.best
