"""What each of a tuning's runs costs the search, which minimises. That may change as further runs end."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence

import numpy as np

from studies.execution.requests import Observation
from studies.tuning.model.cube import Array, Indices
from tracking.ledger.formulas import formulas_of
from tracking.ledger.goals import with_unsolved
from tracking.ledger.integrals import Target
from tracking.ledger.objective import PRIMAL_INTEGRAL, Objective
from tracking.ledger.records import Outcome, Termination, unpack_trace


class Costs:
    """The runs' values by an objective, as `scored` reads them from the ledger."""

    def __init__(self, objective: Objective) -> None:
        self._objective, self._formulas = objective, formulas_of(objective)
        self._values: dict[object, dict[int, float]] = defaultdict(dict)  # by formula, and by run
        self._integrals: dict[
            int, tuple[tuple[float, float], float]
        ] = {}  # with the best cost and longest run

    def counts(self, outcome: Outcome) -> bool:
        """Tell whether a run has a cost by the first goal."""
        if self._objective.unsolved and outcome.termination == Termination.TIMEOUT:
            return True
        formula = self._formulas.goals.get(self._objective.criterion)
        return outcome.total is not None and not (formula and math.isnan(formula(outcome)))

    def of(self, goal: str, observed: Sequence[Observation], instances: Indices) -> Array:
        """Return the runs' costs by a goal. One without a value is infinite, or NaN if that is tolerated."""
        objective, formulas = self._objective.by(goal), self._formulas
        costs, ends = (
            self._totals(observed, instances),
            np.array([each.outcome.termination for each in observed]),
        )
        if goal == PRIMAL_INTEGRAL:
            costs = self._primal_integrals(costs, observed, instances)
        elif goal != "total":
            values = objective.judged.sign * self.values(formulas.goals[goal], observed)
            costs = np.where(np.isfinite(costs) & np.isfinite(values), values, math.inf)
        if objective.unsolved and formulas.unsolved:
            is_unsolved = (ends == Termination.TIMEOUT) & [not _was_capped(each) for each in observed]
            costs = with_unsolved(costs, instances, is_unsolved, self.values(formulas.unsolved, observed))
        costs[np.isinf(costs) & np.isin(ends, list(formulas.tolerated))] = math.nan
        return costs

    def values(self, formula: Callable[[Outcome], float], observed: Sequence[Observation]) -> Array:
        """Return a formula's value for each run."""
        known = self._values[formula]
        for request, outcome in observed:
            if request.number not in known:
                known[request.number] = formula(outcome)
        return np.array([known[request.number] for request, _ in observed])

    def _totals(self, observed: Sequence[Observation], instances: Indices) -> Array:
        """Return the totals as costs. A proof of infeasibility is void if another run has a solution."""
        outcomes, sign = [each.outcome for each in observed], self._objective.sign
        costs = np.array([math.inf if each.total is None else sign * each.total for each in outcomes], float)
        is_proof = [
            each.termination == Termination.INFEASIBLE and not (each.metrics or {}).get("cut_off")
            for each in outcomes
        ]
        if any(is_proof):
            solved = instances[[each.termination == Termination.NORMAL for each in outcomes]]
            costs[np.isin(instances, solved) & is_proof] = math.inf
        return costs

    def _primal_integrals(self, totals: Array, observed: Sequence[Observation], instances: Indices) -> Array:
        """Return them against each instance's best total. Without one, or for a crash, it is infinite."""
        best, longest = defaultdict[int, float](lambda: math.inf), defaultdict[int, float](float)
        for instance, cost, each in zip(instances.tolist(), totals, observed, strict=True):
            best[instance] = min(best[instance], cost)
            longest[instance] = max(longest[instance], each.outcome.seconds or 0.0)
        pairs = zip(observed, instances.tolist(), strict=True)
        return np.array([self._integral(each, best[instance], longest[instance]) for each, instance in pairs])

    def _integral(self, observation: Observation, best: float, longest: float) -> float:
        (request, outcome), sign = observation, self._objective.sign
        if outcome.has_crashed or best == math.inf:
            return math.inf
        if self._integrals.get(request.number, (None,))[0] != (best, longest):
            last = [] if outcome.total is None else [(0, outcome.seconds or 0.0, outcome.total)]
            horizon = request.run.configuration.budget.seconds or longest
            integral = Target(sign * best, sign).integral(unpack_trace(outcome.trace) or last, horizon)
            self._integrals[request.number] = (best, longest), integral
        return self._integrals[request.number][1]


def _was_capped(observation: Observation) -> bool:
    return observation.request.cap is not None
