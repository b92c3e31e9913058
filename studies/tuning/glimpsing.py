"""Gathers what a tuning's runs have reached with parts of their budget: at their ends, or in their traces."""

import math
from collections.abc import Callable, Sequence

import numpy as np

from studies.definitions.partial import reached
from studies.execution.requests import Observation
from studies.tuning.costs import Costs
from studies.tuning.model.cube import Array
from studies.tuning.model.glimpses import Glimpses
from studies.tuning.state import Order, Rules

Row = tuple[int, float, int, float]  # a run's number, a share, its kind, and the cost


def kind_of(rules: Rules, share: float, *, is_traced: bool) -> int:
    """Return a glimpse's kind. A trace differs from a short run, in which an annealer has time to cool."""
    return 1 + 2 * rules.shares.index(share) + is_traced


class Glimpser:
    """The glimpses of the runs that it is told of."""

    def __init__(self, rules: Rules) -> None:
        self._rules, self._costs = rules, Costs(rules.objective)
        self._short: dict[int, Observation] = {}
        self._traced: list[Row] = []

    def tell(self, observation: Observation) -> None:
        """Take in a run. One that was cancelled counts only up to its hurdle."""
        (request, outcome), rules = observation, self._rules
        is_cancelled = observation.share < request.share
        if request.share < 1 and not is_cancelled:
            self._short[request.number] = observation
        if not (rules.shares and outcome.trace):
            return
        last = request.share * (request.hurdle.share + 1e-5 if is_cancelled and request.hurdle else 1 - 1e-9)
        budget = request.configuration.on(request.instance).budget
        for share in (each for each in rules.shares if each < last):
            if (total := reached(outcome, budget, share)) is not None:
                kind = kind_of(rules, share, is_traced=True)
                self._traced.append((request.number, share, kind, rules.objective.sign * total))

    def of(self, goal: str, orders: Sequence[Order], points: Callable[[list[int]], Array]) -> Glimpses | None:
        """Return them with their costs by a goal, in the order of their runs, or None if there are none."""
        rows = list(self._traced) if goal == "total" else []
        for share in self._rules.shares:
            if own := [each for _, each in sorted(self._short.items()) if each.request.share == share]:
                numbers, kind = (
                    [each.request.number for each in own],
                    kind_of(self._rules, share, is_traced=False),
                )
                costs = self._costs.of(goal, own, np.array([orders[number].instance for number in numbers]))
                rows += [
                    (n, share, kind, c)
                    for n, c in zip(numbers, costs.tolist(), strict=True)
                    if not math.isnan(c)
                ]
        if not rows:
            return None
        origins, shares, kinds, costs = map(np.array, zip(*sorted(rows), strict=True))
        trials, instances = np.array([(orders[n].trial, orders[n].instance) for n in origins.tolist()]).T
        return Glimpses(points(trials.tolist()), instances, costs, shares, kinds, origins)
