"""What a configuration costs by the user's aggregate: its typical run, and what its rare bad runs add.

The surrogate compresses bad runs, so that it can learn from the others. Their excess over a typical run is
put back here, at its full size. That assumes neither a shape for the tail, nor a gap between it and the rest.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import expit

from studies.tuning.model.cube import Array, Indices
from studies.tuning.model.rates import Rates
from studies.tuning.model.scores import spread_of
from studies.tuning.model.surrogate import Surrogate, in_parts

THRESHOLD = 1.5  # spreads of the noise beyond a run's prediction, from which its cost is excess
POWER = 0.5  # of an excess, for what it tells of where such runs happen. One giant must not be the only voice
GRID = np.linspace(-8, 8, 321)  # of scores
WORST_OF = 50  # runs, for an aggregate that is the worst


class Aggregate(NamedTuple):
    """How runs are summed up: by one of an objective's aggregates, and `relative` to their instances or not.

    A `kind` of None stands for the typical score, which tunings of earlier releases go on seeking.
    """

    kind: str | None = "mean"
    relative: bool = True


class Expectation:
    """The aggregate cost of any point, by a `surrogate` and its runs' `costs` as if without caps."""

    def __init__(self, surrogate: Surrogate, costs: Array, aggregate: Aggregate) -> None:
        self.surrogate, self._kind, scores = surrogate, aggregate.kind, surrogate.scores
        self._rates: Rates | None = None
        if self._kind is None:
            return
        self._units = units = {"relative": aggregate.relative, "as_logs": self._kind == "geometric"}
        self._typical = scores.averaged(GRID, **units)
        self._typical += 1e-9 * (np.ptp(self._typical) or 1.0) * GRID  # so that no two scores tie
        runs, errors = surrogate.errors()
        runs, errors = runs[ended := np.isfinite(costs[runs])], errors[ended]
        if self._kind == "median" or not len(runs):
            return
        usual = scores.values[runs] - errors + np.median(errors)
        own, bearable = (
            self.of_runs(runs, costs[runs]),
            scores.run_costs(runs, usual + THRESHOLD * spread_of(errors)),
        )
        excess = own - self.of_runs(runs, bearable)
        excess[excess <= 1e-9 * np.abs(own)] = 0
        if excess.any():
            events, points = (excess / excess.max()) ** POWER, surrogate.points[runs]
            self._rates, self._largest = Rates(surrogate.cube, points, events), float(excess.max())
            self._size = float(excess.sum() / events.sum())

    def typical(self, scores: Array) -> Array:
        """Return the cost of typical runs with these scores."""
        return scores if self._kind is None else np.interp(scores, GRID, self._typical)

    def of_runs(self, runs: Indices, costs: Array) -> Array:
        """Return the costs of some of the surrogate's runs in the units of `mean`."""
        scores = self.surrogate.scores
        return scores.values[runs] if self._kind is None else scores.weighed(runs, costs, **self._units)

    def tail(self, points: Array) -> Array:
        """Return what bad runs add to each point's cost."""
        return self._added(in_parts(self._rates.mean, points)) if self._rates else np.zeros(len(points))

    def _added(self, chances: Array) -> Array:
        if self._kind == "worst":
            return np.asarray(-self._largest * np.expm1(-WORST_OF * chances * self._size / self._largest))
        return self._size * chances

    def mean(self, points: Array, caution: float = 0.0) -> Array:
        """Return the points' costs, with their risk of a crash and so many standard errors against them."""
        scores = self.surrogate.promise(points)
        if caution:
            scores = scores + caution * in_parts(self.surrogate.model.deviation, points)
        return self.typical(scores) + self.tail(points)

    def cost(self, points: Array, errors: float = 0.0) -> Array:
        """Return the points' costs in the runs' own units, so many standard errors higher."""
        surrogate = self.surrogate
        scores = surrogate.mean(points) + (errors * surrogate.model.deviation(points) if errors else 0)
        costs = surrogate.scores.cost(scores)
        if self._rates is None:
            return costs
        odds, spreads = self._rates.log_odds(points)
        added = self._added(expit(odds / np.sqrt(1 + np.pi / 8 * spreads**2) + errors * spreads))
        return surrogate.scores.raised(costs, added, **self._units)

    def gain(self, pair: Array) -> float | None:
        """Return the share of the first point's cost that the second saves, or None if that is about 0."""
        scores, means = self.surrogate.scores, self.surrogate.mean(pair)
        return scores.gain(means[0], means[1], self.cost(pair) - scores.cost(means))

    def draws(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """Return `count` rows, each with costs that the points may well have together."""
        costs = self.typical(self.surrogate.model.draws(points, count, rng) + self.surrogate.risk(points))
        return costs + self._added(expit(self._rates.draws(points, count, rng))) if self._rates else costs
