"""What each of a tuning's runs costs the search, which minimises. That may change as further runs end."""

import math
from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from studies.execution.requests import Observation
from studies.tuning.model.cube import Array, Indices
from tracking.ledger.integrals import Target
from tracking.ledger.records import Termination, unpack_trace


class Totals:
    """Runs cost their totals, times a `sign`. One without a total costs infinitely much."""

    def __init__(self, sign: int) -> None:
        self._sign = sign

    def of(self, observed: Sequence[Observation], instances: Indices) -> Array:
        """Return the runs' costs. A proof of infeasibility is void if another run has a solution."""
        outcomes = [each.outcome for each in observed]
        costs = np.array([math.inf if each.total is None else self._sign * each.total for each in outcomes])
        is_proof = [
            each.termination == Termination.INFEASIBLE and not (each.metrics or {}).get("cut_off")
            for each in outcomes
        ]
        if any(is_proof):
            solved = instances[[each.termination == Termination.NORMAL for each in outcomes]]
            costs[np.isin(instances, solved) & is_proof] = math.inf
        return costs


class PrimalIntegrals(Totals):
    """Runs cost their primal integrals, against the best total that any of them has had on the instance."""

    def __init__(self, sign: int) -> None:
        super().__init__(sign)
        self._known: dict[
            int, tuple[tuple[float, float], float]
        ] = {}  # with its best cost and its longest run

    def of(self, observed: Sequence[Observation], instances: Indices) -> Array:
        """Return the runs' costs. It is infinite for a crash, and where no run has had a total."""
        best, longest = defaultdict[int, float](lambda: math.inf), defaultdict[int, float](float)
        for instance, cost, each in zip(
            instances.tolist(), super().of(observed, instances), observed, strict=True
        ):
            best[instance] = min(best[instance], cost)
            longest[instance] = max(longest[instance], each.outcome.seconds or 0.0)
        pairs = zip(observed, instances.tolist(), strict=True)
        return np.array([self._integral(each, best[instance], longest[instance]) for each, instance in pairs])

    def _integral(self, observation: Observation, best: float, longest: float) -> float:
        request, outcome = observation
        if outcome.has_crashed or best == math.inf:
            return math.inf
        if self._known.get(request.number, (None,))[0] != (best, longest):
            last = [] if outcome.total is None else [(0, outcome.seconds or 0.0, outcome.total)]
            horizon = request.run.configuration.budget.seconds or longest
            integral = Target(self._sign * best, self._sign).integral(
                unpack_trace(outcome.trace) or last, horizon
            )
            self._known[request.number] = (best, longest), integral
        return self._known[request.number][1]
