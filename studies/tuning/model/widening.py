"""Adds changes to a run in a large space, so that it also tries parameters that have not mattered so far.

A model that takes most parameters for idle would never again try them by itself.
"""

import numpy as np
from scipy.special import log_ndtr

from studies.tuning.model.cube import Array
from studies.tuning.model.features import curves
from studies.tuning.model.prospects import Prospects

VALUES = 4  # of each parameter, among which the runs of one model choose
HOPED_HEIGHT = 0.05  # the variance of a curve that matters
MOST_ODDS = 4.0  # as a logarithm. A change with more would be in every run, and could not be told from others
WIDEST, WIDTHS = 0.3, 8  # the largest share of the parameters, and how many shares are considered
BEARABLE = 1.5  # deviations of the noise, by which the changes may be expected to harm


class Widening:
    """Some values of each parameter, with the log odds that they do better than its default."""

    def __init__(self, prospects: Prospects, rng: np.random.Generator) -> None:
        self._prospects, self._rng, cube = prospects, rng, prospects.cube
        self._values = rng.random((VALUES, len(cube.choices)))
        terms, owners = curves(cube, self._values)
        precisions, pulls = prospects.goals[0].surrogate.process.curve_evidence
        members, contrasts = (
            owners[:, None] == np.arange(len(cube.choices)),
            terms - curves(cube, cube.filled(cube.home[None])).values,
        )
        sizes = np.maximum(contrasts**2 @ members, 1e-12)
        known = ((contrasts @ (precisions * (owners[:, None] == owners))) * contrasts) @ members / sizes**2
        variances = HOPED_HEIGHT * sizes
        errors = (contrasts * pulls) @ members / sizes / np.sqrt(known + 1 / variances)
        odds = (errors**2 - np.log1p(variances * known)) / 2 + log_ndtr(-errors) + np.log(2)
        self._odds = np.minimum(odds, MOST_ODDS) + np.log(np.minimum(sizes, 1))  # a small step tells little
        self._odds[:, prospects.active] = -np.inf

    def __call__(self, point: Array) -> Array:
        """Return a point with as many further changes as are bearable. Hopeful ones are drawn more often."""
        prospects, cube, goal = self._prospects, self._prospects.cube, self._prospects.goals[0]
        odds = self._odds + self._rng.gumbel(size=self._odds.shape)
        values = self._values[odds.argmax(axis=0), np.arange(len(point))]
        ranks = np.argsort(np.argsort(-odds.max(axis=0)))
        counts = np.geomspace(1, WIDEST * (len(point) - len(prospects.active)), WIDTHS)
        points = np.vstack([point, cube.snap(np.where(ranks < counts[:, None], values, cube.filled(point)))])
        scores, breaches = goal.as_score(points), prospects.breach(points, 0.0)
        is_bearable = (scores <= scores[0] + BEARABLE * goal.surrogate.fit.noise) & (breaches <= breaches[0])
        return np.asarray(points[np.flatnonzero(is_bearable)[-1]])
