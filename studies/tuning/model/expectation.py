"""What a configuration costs by the user's aggregate: its typical run, and what its rare bad runs add.

The surrogate compresses bad runs, so that it can learn from the others. Their excess over a typical run is
put back here, at its full size. That assumes neither a shape for the tail, nor a gap between it and the rest.
"""

import math
from collections.abc import Sequence
from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.special import expit

from studies.tuning.model.cube import Array, Cube, Indices
from studies.tuning.model.fitting import Fit
from studies.tuning.model.glimpses import Glimpses
from studies.tuning.model.guides import Guide
from studies.tuning.model.population import Population
from studies.tuning.model.rates import Rates
from studies.tuning.model.scores import GRID, spread_of
from studies.tuning.model.surrogate import Surrogate, in_parts

THRESHOLD = 2.5  # spreads of the noise beyond a run's prediction, from which its cost is excess
MOST_BEARABLE = 2.0  # times that prediction. Cut off there, even very noisy runs average about their median
POWER = 0.5  # of an excess, for what it tells of where such runs happen. One giant must not be the only voice
EXPONENTS = (1, 1.25, 1.5, 1.75, 2)  # that undo it: 1 if bad runs differ in how often, and 2 if in how bad
TAIL_RUNS, HEAVIEST = 12, 0.85  # the runs that tell how heavy a tail is, and a limit on that below 1
TAIL_CAUTION = 1.5  # times the caution about typical runs
MIXED_CAUTION = 3.0  # times that too, where instances differ, as a point may have run on one kind only
WORST_OF = 50  # runs, for an aggregate that is the worst


class Aggregate(NamedTuple):
    """How runs are summed up: by one of an objective's aggregates, and `relative` to their instances or not.

    A `kind` of None stands for the typical score, which tunings of earlier releases go on seeking.
    It `is_even` if high costs must be known as well as low ones. The last three fields are the `Surrogate`'s.
    """

    kind: str | None = "mean"
    relative: bool = True
    is_even: bool = False
    population: Population | None = None
    finds_groups: bool = False
    guides: Sequence[Guide] = ()

    def surrogate(
        self,
        cube: Cube,
        points: Array,
        instances: Indices,
        costs: Array,
        earlier: Fit | None,
        glimpses: tuple[Indices, Glimpses] | None = None,
    ) -> Surrogate:
        """Return the model of typical runs. For a mean or a worst, instances count by what is at stake."""
        relative = self.relative if self.kind in ("mean", "worst") else None
        return Surrogate(
            cube,
            points,
            instances,
            costs,
            earlier,
            relative=relative,
            is_even=self.is_even,
            population=self.population,
            finds_groups=self.finds_groups,
            guides=self.guides,
            glimpses=glimpses,
        )


class Expectation:
    """The aggregate cost of any point, by a `surrogate` and its runs' `costs` as if without caps.

    If it `is_wary`, it allows for worse runs than any so far, and for doubt about the bad ones' size.
    """

    def __init__(
        self, surrogate: Surrogate, costs: Array, aggregate: Aggregate, *, is_wary: bool = True
    ) -> None:
        self.surrogate, self._kind, scores = surrogate, aggregate.kind, surrogate.scores
        self._rates: Rates | None = None
        self._costs, self._aggregate = costs, aggregate
        if self._kind is None:
            return
        self._units = units = {"relative": aggregate.relative, "as_logs": self._kind == "geometric"}
        self._typical = scores.averaged(GRID, **units)
        # No two scores may tie, not even beside a vast penalty.
        self._typical += 1e-9 * (np.ptp(self._typical) or 1.0) * GRID
        if self._kind == "median" or not scores.values.any():
            return
        runs, excess = self._excess(costs)
        if excess.any():
            self._largest, points = float(excess.max()), surrogate.points[runs]
            self._rates = Rates(surrogate.cube, points, (excess / self._largest) ** POWER)
            chances, self._doubt = (
                self._rates.mean(points),
                is_wary * float(np.linalg.norm(excess) / excess.sum()),
            )
            # This is Poisson's quasi-likelihood, which assumes nothing but the mean.
            self._exponent = max(EXPONENTS, key=lambda k: excess @ np.log(chances**k / (chances**k).sum()))
            whole = float(excess.sum() + is_wary * _unseen(excess))
            self._size = whole / float((chances**self._exponent).sum())
            self._seen = float(excess.sum()) / whole

    def among(self, instances: Indices, *, is_apart: bool) -> "Expectation":
        """Return it for some instances. If they are `apart`, only their own bad runs count."""
        surrogate = self.surrogate.among(instances, is_apart=is_apart)
        if is_apart:
            return Expectation(surrogate, self._costs, self._aggregate)
        some = copy(self)
        some.surrogate = surrogate
        return some

    def _excess(self, costs: Array) -> tuple[Indices, Array]:
        """Return the runs that the surrogate knows, and how far each lies beyond its prediction's noise."""
        scores, (runs, errors) = self.surrogate.scores, self.surrogate.errors()
        runs, errors = runs[ended := np.isfinite(costs[runs])], errors[ended]
        if not len(runs):
            return runs, errors
        usual = scores.values[runs] - errors + np.median(errors)
        bearable = scores.run_costs(runs, usual + THRESHOLD * spread_of(errors))
        if scores.are_amounts and self._kind != "geometric":
            bearable = np.minimum(bearable, MOST_BEARABLE * scores.run_costs(runs, usual))
        own = self.of_runs(runs, costs[runs])
        excess = own - self.of_runs(runs, bearable)
        return runs, np.where(excess > 1e-9 * np.abs(own), excess, 0.0)

    def typical(self, scores: Array) -> Array:
        """Return the cost of typical runs with these scores."""
        return scores if self._kind is None else np.interp(scores, GRID, self._typical)

    def of_runs(self, runs: Indices, costs: Array) -> Array:
        """Return the costs of some of the surrogate's runs in the units of `mean`."""
        scores = self.surrogate.scores
        return scores.values[runs] if self._kind is None else scores.weighed(runs, costs, **self._units)

    def tail(self, points: Array, errors: float = 0.0) -> Array:
        """Return what bad runs add to each point's cost, so many standard errors higher."""
        if self._rates is None:
            return np.zeros(len(points))
        added = self._added(in_parts(partial(self._rates.mean, errors=errors), points))
        return added * math.exp(errors * self._doubt)

    def _added(self, chances: Array) -> Array:
        chances = chances**self._exponent
        if self._kind == "worst":
            return np.asarray(-self._largest * np.expm1(-WORST_OF * chances * self._size / self._largest))
        return self._size * chances

    def mean(self, points: Array, caution: float = 0.0) -> Array:
        """Return the points' costs, with their risk of a crash and so many standard errors against them."""
        scores = self.surrogate.promise(points)
        if caution:
            errors = caution * (MIXED_CAUTION if self.surrogate.fit.is_mixed else 1.0)
            scores = scores + errors * in_parts(self.surrogate.model.deviation, points)
        return self.typical(scores) + self.tail(points, TAIL_CAUTION * caution)

    def as_score(self, points: Array) -> Array:
        """Return the score of a typical run that costs as much as each point does in all."""
        return (
            np.interp(self.mean(points), self._typical, GRID)
            if self._rates
            else self.surrogate.promise(points)
        )

    def cost(self, points: Array, errors: float = 0.0) -> Array:
        """Return the points' costs in the runs' own units, so many standard errors higher.

        This is for people to read, so it leaves out the allowance for runs that nobody has seen.
        """
        surrogate = self.surrogate
        scores = surrogate.mean(points) + (errors * surrogate.model.deviation(points) if errors else 0)
        costs = surrogate.scores.cost(scores)
        if self._rates is None:
            return costs
        return surrogate.scores.raised(costs, self._seen * self.tail(points, errors), **self._units)

    def gain(self, pair: Array) -> float | None:
        """Return the share of the first point's cost that the second saves, or None if that is about 0."""
        scores, means = self.surrogate.scores, self.surrogate.mean(pair)
        return scores.gain(means[0], means[1], self.cost(pair) - scores.cost(means))

    def draws(self, points: Array, count: int, rng: np.random.Generator, width: float = 1.0) -> Array:
        """Return `count` rows of costs that the points may well have together, `width` times as far off."""
        scores = self.surrogate.model.draws(points, count, rng)
        if width != 1:
            scores = width * scores + (1 - width) * self.surrogate.mean(points)
        costs = self.typical(scores + self.surrogate.risk(points))
        return costs + self._added(expit(self._rates.draws(points, count, rng))) if self._rates else costs


def _unseen(excess: Array) -> float:
    """Return what a sample of this size lacks of its expected sum, if its tail goes on as a power law.

    The median of Hill's spacings tells the power, so that the gap before a penalty does not pass for a tail.
    """
    logs = np.log(np.sort(excess[excess > 0])[::-1][: TAIL_RUNS + 1])
    if len(logs) <= TAIL_RUNS:
        return 0.0
    heaviness = min(float(np.median(-np.diff(logs) * np.arange(1, len(logs)))) / math.log(2), HEAVIEST)
    return float(excess.max()) * heaviness / (1 - heaviness)
