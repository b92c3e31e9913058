"""One score for a configuration that does well on some instances and badly on others."""

import numpy as np

from studies.tuning.model.cube import Array
from studies.tuning.model.gaussian import GaussianProcess
from studies.tuning.model.scores import GRID, Scores


class Average:
    """The score that would cost as much on every instance as their own scores do together.

    Scores are logarithms or flatter, so their plain mean would forgive ruining one class to please two.

    Args:
        process: Predicts each instance's score.
        scores: Turns those into costs.
        weights: The share of all instances that each of those with a cost stands for.
        relative: Whether costs count against each instance's best. With None, scores are averaged as such.
    """

    def __init__(
        self,
        process: GaussianProcess,
        scores: Scores,
        weights: Array,
        relative: bool | None,
    ) -> None:
        instances = scores.instances
        self._scores, self._instances, self._is_plain = scores, instances, relative is None
        self._whole, self._levels = process, process.levels(instances)
        if relative:
            weights = weights / scores.sizes(instances, process.least(instances) + self._levels)
        stakes = weights
        if not self._is_plain:
            stakes = weights * np.diff(self._costs(np.array([[-1.0], [1.0]]) + self._levels), axis=0)[0]
        stakes = stakes if stakes.any() else weights
        self._weights, self._process = weights, process.towards(instances, stakes / stakes.sum())
        self._curve = self._costs(GRID[:, None] + self._levels) @ weights
        self._curve += (
            1e-9 * (np.ptp(self._curve[np.abs(GRID) <= 1]) or 1.0) * GRID
        )  # so that no two scores tie

    def _each(self, points: Array) -> Array:
        return self._whole.on_each(points, self._instances) + self._levels

    def _costs(self, scores: Array) -> Array:
        return self._scores.costs_on(self._instances, scores)

    def mean(self, points: Array) -> Array:
        """Return the expected score of each point."""
        if self._is_plain:
            return self._process.mean(points)
        return np.interp(self._costs(self._each(points)) @ self._weights, self._curve, GRID)

    def deviation(self, points: Array) -> Array:
        """Return the standard error of each point's expected score."""
        return self._process.deviation(points)

    def draws(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """Return `count` rows, each with scores that the points may well have together."""
        return self._process.draws(points, count, rng) + self.mean(points) - self._process.mean(points)

    def errors(self) -> Array:
        """Return by how much each run's score differs from what the other runs predict for it."""
        return self._process.errors()
