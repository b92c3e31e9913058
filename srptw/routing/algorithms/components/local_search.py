"""The improvement of a new individual: its loose customers are inserted, and a local search may follow.

Both use the moves of `lns`. Against the budget, each position at which an insertion is costed counts as a
whole evaluation, and so does each plan that results.
"""

import math

import numpy as np

from srptw.algorithm import Search
from srptw.routing.algorithms.lns import LNS
from srptw.routing.instance import Instance
from srptw.routing.kernels.annealing import PRICE_STEP, anneal, begin, new_annealing
from srptw.routing.kernels.encoding import KEY_SCALE, Population
from srptw.routing.kernels.jit import Array, kernel
from srptw.routing.kernels.moves import MOST_TRIALS, new_moves
from srptw.routing.kernels.problem import InstanceArrays

MOVES_AT_ONCE = 1000  # compiled code sees neither the clock nor Ctrl-C
PRICE_SCALE = 0.1  # the price of sharing adapts as in `lns` at this temperature


class Improver:
    """The local search of one run, which works on the individuals of `population`.

    The population's last row holds the best individual, which this keeps up to date.
    """

    def __init__(self, run: Search[Instance], problem: InstanceArrays, population: Population) -> None:
        self._run, self._population = run, population
        moves = new_moves(problem, population.pinned, {p.name: p.default for p in LNS.parameters})
        self._state = new_annealing(problem, moves, run.params["timing"])

    def improve(self, individual: int) -> None:
        """Insert an individual's loose customers, and search on from there with the chance of the rate."""
        run, loose = self._run, self._population.loose[individual]
        searching = run.params["local_search"] and run.rng.random() < run.params["local_search_rate"]
        missing = np.flatnonzero(loose).astype(np.int32)
        if (searching or len(missing)) and self._left() > MOST_TRIALS * len(missing) and run.spent < 1:
            self._insert(individual, missing)
            if searching:
                self._descend(run.params["local_search_depth"])
            self._store(individual)
        loose[:] = False

    def _left(self) -> float:
        return float((self._run.budget.evaluations or math.inf) - self._run.evaluations)

    def _count(self, plans: int) -> None:
        """Report these plans, and the positions that were costed for them."""
        tally = self._state.schedule.tally
        self._run.report(self._run.evaluations + plans + tally["trials"][0], self._state.best["cost"][0])
        tally["trials"] = 0

    def _insert(self, individual: int, missing: Array) -> None:
        population = self._population
        order = np.argsort(population.keys[individual], kind="stable").astype(np.int32)
        self._state.best["cost"] = np.inf
        placed = order[~population.loose[individual, order]]
        begin(self._state, population.workers[individual], placed, missing, self._run.rng)
        self._count(plans=len(missing) > 0)

    def _descend(self, depth: int) -> None:
        """Try `depth` moves, and keep each that makes the plan no worse."""
        step = PRICE_STEP * PRICE_SCALE * self._state.best["cost"][0] / len(self._population.pinned)
        for done in range(0, depth, MOVES_AT_ONCE):
            count = min(MOVES_AT_ONCE, depth - done)
            self._count(made := anneal(self._state, count, self._left(), 0.0, step, self._run.rng))
            if made < count or self._run.spent >= 1:
                break

    def _store(self, individual: int) -> None:
        workers, keys, costs = self._population[:3]
        workers[individual], costs[individual] = self._state.best_workers, self._state.best["cost"][0]
        _encode(self._state.problem, self._state.best_workers, self._state.best_sequence, keys[individual])
        if costs[individual] <= costs[-1]:
            workers[-1], keys[-1], costs[-1] = workers[individual], keys[individual], costs[individual]


@kernel
def _encode(problem: InstanceArrays, workers: Array, sequence: Array, keys: Array) -> None:
    """Give the customers keys that rise along each route, whose visits follow each other in `sequence`.

    A key lies near the middle of its customer's window, as a share of the time that all windows span. So the
    keys of two individuals fit together, even if their routes differ.
    """
    first, last = np.inf, -np.inf
    for customer in problem.customers:
        first, last = min(first, customer.opens), max(last, customer.closes)
    scale, route, key = (KEY_SCALE - 2 - len(keys)) / (last - first + 1), (-1, -1), 0
    for number in sequence:
        customer = problem.customers[number]
        own = int(((customer.opens + customer.closes) / 2 - first) * scale)
        key = max(own, key + 1) if route == (workers[number], customer.day) else own
        keys[number], route = key, (workers[number], customer.day)
