"""What earlier studies expect of each point, as the prior of a model of new runs."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from studies.tuning.model.cube import Array
from studies.tuning.model.scores import Scores, spread_of


class Guide(NamedTuple):
    """One earlier study's model.

    Attributes:
        expected: Gives each point's cost, on a scale of its own on which lower is better.
        noise: The deviation of a single run on that scale.
        coverage: For each parameter, the share of its values that the study has explored.
    """

    expected: Callable[[Array], Array]
    noise: float
    coverage: Array


class Guides:
    """Guides on the scale of the `scores` that new runs at some `points` have.

    Each is scaled as those runs would be if it were right, so the earlier costs may have had any unit.
    """

    def __init__(self, guides: Sequence[Guide], scores: Scores, points: Array) -> None:
        self._guides, self._scores = guides, scores
        self.coverage: Array = np.max([each.coverage for each in guides], axis=0)
        at_runs = self._expected(points)
        self._middles = np.median(at_runs, axis=0)
        spreads = np.hypot([spread_of(each) for each in at_runs.T], [each.noise for each in guides])
        self._spreads = np.where(spreads > 0, spreads, 1.0)

    def _expected(self, points: Array) -> Array:
        return np.column_stack([each.expected(points) for each in self._guides])

    def __call__(self, points: Array) -> Array:
        """Return a row for each point, with the score that each guide expects."""
        return self._scores.of_deviations((self._expected(points) - self._middles) / self._spreads)
