"""What short runs, and the early parts of traces, say of runs with the full budget.

Such a *glimpse* has a score that is the sum of
- a multiple of the full run's;
- a bias that grows as the glimpse gets shorter: a curve for each parameter, and a joint part;
- a free level for its kind on its instance;
- noise, which it partly shares with the other glimpses of the same run and with that run's end.

The size of each parameter's bias is fitted, so a population's may mislead while the others are trusted.
"""

from typing import NamedTuple

import numpy as np

from studies.tuning.model.cube import Array, Indices
from studies.tuning.model.features import Features

# The priors' medians, for a tenth of the budget, and the deviations of their logarithms.
BIASES, BIAS_DEVIATION = 0.2, 1.5  # the sum of the variances of the parameters' curves
SIZES = {"joint": (0.15, 1.3), "gain": (1.0, 1.2), "noise": (1.0, 0.7), "fading": (1.0, 0.7)}
FREE_LEVEL = 10.0  # a variance so large that a level is whatever fits


class Glimpses(NamedTuple):
    """Results that were reached with a part of the budget.

    Attributes:
        points: Their configurations.
        instances: What they ran on.
        values: Their costs, or their scores.
        shares: Their parts of the budget.
        kinds: A number from 1, which those share that are made alike.
        origins: The numbers of their runs.
    """

    points: Array
    instances: Indices
    values: Array
    shares: Array
    kinds: Indices
    origins: Indices

    def at(self, rows: Indices) -> "Glimpses":
        """Return some of them."""
        return Glimpses._make([column[rows] for column in self])


class Brevity(NamedTuple):
    """The hyperparameters of glimpses: the variance of each parameter's bias, and then the `SIZES`."""

    biases: Array
    joint: float
    gain: float
    noise: float
    fading: float

    @classmethod
    def of(cls, values: Array) -> "Brevity":
        """Return those that stand in a row."""
        return cls._make([values[: -len(SIZES)], *values[-len(SIZES) :]])

    def gains(self, shares: Array) -> Array:
        """Return the multiple of a full run's score that glimpses have."""
        return np.asarray(self.gain ** shortness(shares))


def prior(dimensions: int) -> tuple[Array, Array]:
    """Return the most likely logarithms of a `Brevity`, and their deviations."""
    medians, deviations = zip(
        *[(BIASES / dimensions, BIAS_DEVIATION)] * dimensions, *SIZES.values(), strict=True
    )
    return np.log(medians), np.array(deviations)


def shortness(shares: Array) -> Array:
    """Return 0 for the full budget, and 1 for a tenth."""
    return np.asarray(-np.log10(shares))


def alike(left: Array, right: Array) -> Array:
    """Return how the biases at these shares go together: half in proportion, and half as a random walk."""
    rows, columns = shortness(left)[:, None], shortness(right)
    return np.asarray((rows * columns + np.minimum(rows, columns)) / 2)


class Lengths:
    """The covariances of full runs with these `origins` and `noises`, followed by some glimpses.

    Attributes:
        shares: Those of all rows.
    """

    def __init__(self, origins: Indices, noises: Array, glimpses: Glimpses, curves: Features) -> None:
        self.shares, self._curves = np.concatenate([np.ones(len(origins)), glimpses.shares]), curves
        self._short, self._alike = shortness(self.shares), alike(self.shares, self.shares)
        groups = glimpses.instances * (glimpses.kinds.max() + 1) + glimpses.kinds
        self._levels = np.pad(FREE_LEVEL * (groups[:, None] == groups), (len(origins), 0))
        origins = np.concatenate([origins, glimpses.origins])
        self._pairs = left, right = np.nonzero(origins[:, None] == origins)
        self._noises = np.sqrt(noises[left] * noises[right])
        self._middles = (self._short[left] + self._short[right]) / 2
        self._gaps = np.abs(self._short[left] - self._short[right])

    def terms(self, brevity: Brevity, curves: Features | None = None) -> Array:
        """Return the terms of the biases' curves, for the rows or for other points."""
        values, owners = curves or self._curves
        return np.asarray(values * np.sqrt(brevity.biases)[owners])

    def _noise(self, brevity: Brevity, usual: float) -> Array:
        return np.asarray(
            usual * self._noises * brevity.noise**self._middles * np.exp(-brevity.fading * self._gaps)
        )

    def covariance(self, brevity: Brevity, if_full: Array, correlations: Array, noise: float) -> Array:
        """Return the rows' covariance, from the one that they would have `if_full` and without noise."""
        gains, terms = brevity.gains(self.shares), self.terms(brevity)
        biases = self._alike * (brevity.joint * correlations + terms @ terms.T)
        covariance = np.outer(gains, gains) * if_full + biases + self._levels
        covariance[self._pairs] += self._noise(brevity, noise)
        return np.asarray(covariance)

    def derivatives(
        self, brevity: Brevity, if_full: Array, correlations: Array, noise: float, pull: Array
    ) -> tuple[Array, Array, float, list[float]]:
        """Turn a derivative by that covariance into those by its arguments, the last two by logarithms.

        They are in the order `if_full`, `correlations`, `noise` and `brevity`.
        """
        gains, terms, by_bias = brevity.gains(self.shares), self.terms(brevity), pull * self._alike
        by_full, by_noise = pull * np.outer(gains, gains), pull[self._pairs] * self._noise(brevity, noise)
        own = [
            *np.bincount(self._curves.owners, ((by_bias @ terms) * terms).sum(axis=0)),
            brevity.joint * np.vdot(by_bias, correlations),
            2 * self._short @ (by_full * if_full).sum(axis=1),
            by_noise @ self._middles,
            -brevity.fading * by_noise @ self._gaps,
        ]
        return by_full, brevity.joint * by_bias, float(by_noise.sum()), list(map(float, own))
