"""Where a constraint holds, by a model of the share or the mean that it limits."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np
from scipy.special import logit

from studies.tuning.model.cube import Array, Cube, Indices
from studies.tuning.model.expectation import Aggregate, Expectation
from studies.tuning.model.fitting import Fit
from studies.tuning.model.guides import Guide
from studies.tuning.model.rates import Rates
from studies.tuning.model.surrogate import Surrogate, in_parts

PLAIN_MEAN = Aggregate(relative=False, is_even=True)
NEAR_SHARE = 0.5  # of the runs, which lie nearest to a limit and correct the model's level there


class Limit(Protocol):
    """An upper limit. A point's breach of it is at most 0 if it holds, and about 1 if it is far off."""

    fit: Fit | None

    def breach(self, points: Array, caution: float) -> Array:
        """Return each point's breach, with so many standard errors against it."""


def limit_of(
    cube: Cube,
    points: Array,
    instances: Indices,
    values: Array,
    most: float,
    fit: Fit | None,
    guides: Sequence[Guide] = (),
) -> Limit:
    """Return the model of whether the mean of such `values` is at `most` so much. Two values make a share."""
    low, high = float(values.min(initial=np.inf)), float(values.max(initial=-np.inf))
    if low >= high:
        return _Unmoved(float(low > most))
    if np.isin(values, (low, high)).all() and low <= most < high:
        return _Share(cube, points, (values == high) * 1.0, (most - low) / (high - low))
    return _Mean(
        PLAIN_MEAN._replace(guides=guides).surrogate(cube, points, instances, values, fit), values, most
    )


class _Unmoved:
    fit: Fit | None = None

    def __init__(self, breach: float) -> None:
        self._breach = breach

    def breach(self, points: Array, caution: float) -> Array:
        return np.full(len(points), self._breach)


class _Share:
    """A limit below what the runs could show, such as 0, is taken for one event in all of them."""

    fit: Fit | None = None

    def __init__(self, cube: Cube, points: Array, events: Array, most: float) -> None:
        self._rates, self._most = Rates(cube, points, events), float(logit(max(most, 1 / len(events))))

    def breach(self, points: Array, caution: float) -> Array:
        def bound(some: Array) -> Array:
            odds, errors = self._rates.log_odds(some)
            return odds + caution * errors

        return (in_parts(bound, points) - self._most) / 3


class _Mean:
    def __init__(self, surrogate: Surrogate, values: Array, most: float) -> None:
        self.fit: Fit | None = surrogate.fit
        self._expectation = expectation = Expectation(surrogate, values, PLAIN_MEAN, is_wary=False)
        self._most, self._spread = most, float(values.std())
        runs, errors = surrogate.errors()
        points = surrogate.points[runs]
        near = np.argsort(np.abs(expectation.mean(points) - most))[: 1 + int(NEAR_SHARE * len(runs))]
        predicted = surrogate.scores.run_costs(runs, surrogate.scores.values[runs] - errors)
        self._most -= float(np.mean((values[runs] - predicted - expectation.tail(points))[near]))

    def breach(self, points: Array, caution: float) -> Array:
        expectation, surrogate = self._expectation, self._expectation.surrogate
        scores, tail = surrogate.mean(points), expectation.tail(points)
        typical, error = expectation.typical(scores), np.zeros(len(points))
        if caution:  # the two parts err independently
            higher = expectation.typical(scores + in_parts(surrogate.model.deviation, points))
            error = np.hypot(
                higher - typical, (expectation.tail(points, 1) - expectation.tail(points, -1)) / 2
            )
        return (typical + tail + caution * error - self._most) / self._spread
