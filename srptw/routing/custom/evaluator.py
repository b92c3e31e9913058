"""The compiled decoder of GA and DPSO, for a user's own search."""

import math
from functools import cache

import numpy as np
from numpy.random import Generator
from numpy.typing import NDArray

from srptw.algorithm import Budget, Search
from srptw.routing.algorithms.assessment import Evolution, assess, best_plan, new_state
from srptw.routing.algorithms.contract import TIMING, OutOfBudgetError
from srptw.routing.generator import generate
from srptw.routing.instance import Instance
from srptw.routing.kernels.cache import compiling
from srptw.routing.kernels.encoding import KEY_SCALE
from srptw.routing.kernels.jit import Array, kernel
from srptw.routing.plan import Plan


class Evaluator:
    """The GA's cost function, for a search of your own in the paper's encoding (section 4.1).

    It costs individuals, counts them against the run's budget, and keeps the best. An individual is two
    arrays in the order of `instance.customers`: `workers` holds positions in `instance.workers`, and each
    route is driven by ascending `keys`, which lie in [0, 1].

    Args:
        run: The run that your function was given.
        sharing: As in the GA, false keeps customers with their usual worker, so that only the order changes.
            The default is true.
        timing: As in the GA, how start times are set: `exact` (the default) or `grid`.

    Raises:
        InputError: The timing is unknown.
    """

    def __init__(self, run: Search[Instance], *, sharing: bool = True, timing: str = "exact") -> None:
        """Prepare the decoder for the run's instance."""
        TIMING.check(timing)
        self._run = run
        self._state = new_state(run.instance, rows=1, sharing=sharing, timing=timing)
        self._count = 0

    def random(self) -> tuple[NDArray[np.int64], NDArray[np.float64]]:
        """Draw an individual uniformly: any worker on duty for each customer, and any key.

        Returns:
            The arrays `workers` and `keys`, not yet repaired.
        """
        problem, rng = self._state.problem, self._run.rng
        rosters = problem.rosters[problem.customers["day"]]
        workers = rosters[np.arange(len(rosters)), 1 + rng.integers(rosters[:, 0])]
        return workers.astype(np.int64), rng.random(len(rosters))

    def cost(self, workers: NDArray[np.int64], keys: NDArray[np.float64]) -> float:
        """Repair and cost an individual, which counts as one evaluation.

        A call beyond the budget does not return: it ends the run with the best plan that any of the run's
        evaluators has seen.

        Args:
            workers: An int64 array with a position in `instance.workers` for each customer. It is repaired in
                place, also where it names a worker who is off.
            keys: A number in [0, 1] for each customer.

        Returns:
            The total cost of the repaired individual, in won (eq. 1).

        Raises:
            TypeError: `workers` is not a NumPy array of int64.
            ValueError: An array has the wrong shape, or a value out of range.
        """
        run, shape = self._run, self._state.population.pinned.shape
        if run.spent >= 1 and run.leader:
            raise OutOfBudgetError(run.leader[1]())
        if not (isinstance(workers, np.ndarray) and workers.dtype == np.int64):
            raise TypeError("workers should be a NumPy array of int64")
        if workers.shape != shape or np.shape(keys) != shape:
            raise ValueError(f"workers and keys should each hold {shape[0]} values, one for each customer")
        cost = _cost(self._state, workers, np.asarray(keys, np.float64), run.rng)
        if math.isnan(cost):
            raise ValueError(
                f"workers should lie in 0 to {len(run.instance.workers) - 1}, and keys in [0, 1]"
            )
        self._count += 1
        if run.leader is None or cost < run.leader[0]:
            run.leader = cost, self.best_plan
        run.report(run.evaluations + 1, cost)
        return cost

    def best_plan(self) -> Plan:
        """Return the plan of the cheapest individual that this evaluator has costed.

        Raises:
            ValueError: Nothing has been costed yet.
        """
        if not self._count:
            raise ValueError("nothing has been costed yet")
        return best_plan(self._run.instance, self._state)


@kernel
def _cost(state: Evolution, workers: Array, keys: Array, rng: Generator) -> float:
    """Repair and cost an individual. Return NaN if a value is out of range, as the decoder checks none."""
    problem, _, population = state
    for customer, worker in enumerate(workers):
        if not (0 <= worker < len(problem.hours) and 0 <= keys[customer] <= 1):
            return math.nan
        roster = problem.rosters[problem.customers[customer].day]
        on_duty = False
        for colleague in roster[1 : 1 + roster[0]]:
            on_duty |= colleague == worker
        population.workers[0, customer] = worker if on_duty else roster[1 + worker % roster[0]]
        population.keys[0, customer] = np.uint32(min(keys[customer] * KEY_SCALE, KEY_SCALE - 1))
    assess(state, 0, rng)
    for customer in range(len(workers)):
        workers[customer] = population.workers[0, customer]
    return float(population.costs[0])


@cache
def warm_up() -> None:
    """Compile or load the evaluator's kernels once in a process, so that no run's time includes that."""
    with compiling("the evaluator"):
        tiny = generate(workers=2, customers=6, days=1)
        evaluator = Evaluator(Search(tiny, {}, np.random.default_rng(0), Budget()))
        evaluator.cost(*evaluator.random())
