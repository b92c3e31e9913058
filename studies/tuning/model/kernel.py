"""What a Gaussian process over configurations and instances assumes of their runs.

A run's score is the sum of
- a curve for each parameter, which few runs suffice to learn;
- a trend with the distance from the default;
- a Matérn 5/2 process with a length for each parameter, for all that parameters do together;
- the same three again, shared only by instances that are alike in their traits;
- the instance's level, and a second such process of the instance's own;
- noise, of which some instances have much more than others;
- in a warm start, a multiple of what each earlier study expects. The rest is then thought to be small.

The first three are the configuration's quality. The variances and lengths are fitted under weak priors.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cholesky
from scipy.spatial.distance import cdist

from studies.tuning.model.cube import Array, Cube, Indices
from studies.tuning.model.features import Features, curves, departure, positions
from studies.tuning.model.glimpses import Glimpses, Lengths
from studies.tuning.model.guides import Guides

# The priors' medians of the last five hyperparameters, and the deviations of their logarithms.
VARIANCES = {
    "joint": (0.5, 1.0),
    "trend": (0.5, 1.0),
    "level": (0.2, 1.0),
    "own": (0.05, 1.0),
    "noise": (0.15, 1.5),
}
EXPECTED_TREND = 0.7  # by how much a random point's score is expected to be worse than the default's
OFFSET = 1.0  # the variance of the mean score
TRUST, TRUST_VARIANCE = 0.9, 0.25  # the multiples of all guides together, and the variance of each

Stakes = dict[int, float]  # by instance


class ScoredRuns(NamedTuple):
    """Runs as a model sees them. The `traits` have a row for every instance, by its number."""

    points: Array
    instances: Indices
    scores: Array
    noises: Array  # the variance of each run's noise, as a multiple of the usual one
    traits: Features | None = None
    guides: Guides | None = None
    glimpses: Glimpses | None = None
    origins: Indices | None = None  # the runs' numbers, if there are glimpses

    def at(self, rows: Indices) -> "ScoredRuns":
        """Return some of them, with all glimpses."""
        own = self.points[rows], self.instances[rows], self.scores[rows], self.noises[rows]
        origins = None if self.origins is None else self.origins[rows]
        return ScoredRuns(*own, self.traits, self.guides, self.glimpses, origins)

    def rows(self, cube: Cube) -> tuple["ScoredRuns", Lengths | None]:
        """Return them with the glimpses as further runs, and what sets those apart."""
        if self.glimpses is None or self.origins is None:
            return self, None
        by_instance = dict(zip(self.instances.tolist(), self.noises.tolist(), strict=True))
        brief = self.glimpses
        points, instances = np.vstack([self.points, brief.points]), np.append(self.instances, brief.instances)
        scores = np.append(self.scores, brief.values)
        noises = np.array([by_instance.get(each, 1.0) for each in instances.tolist()])
        return (
            ScoredRuns(points, instances, scores, noises, self.traits, self.guides),
            Lengths(self.origins, noises, self.glimpses, curves(cube, points)),
        )


def shares(seen: ScoredRuns, stakes: Stakes) -> Array:
    """Return the stake of each run's instance."""
    return np.array([stakes.get(instance, 0.0) for instance in seen.instances.tolist()])


class Hyperparameters(NamedTuple):
    """For each parameter its relevance and its curve's variance, and then the other variances."""

    relevances: Array
    curves: Array
    joint: float
    trend: float
    level: float
    own: float
    noise: float
    kinship: Array  # its size, and then each trait's relevance. It is empty without traits
    brevity: Array  # as a `Brevity` has them. It is empty without glimpses

    @classmethod
    def of(cls, logs: Array, cube: Cube, traits: Features | None) -> "Hyperparameters":
        """Return those with these logarithms."""
        kin = traits.size + 1 if traits and traits.size else 0
        ends = np.cumsum([len(cube.choices), len(cube.choices), len(VARIANCES), kin])
        relevances, heights, variances, kinship, brevity = np.split(np.exp(logs), ends)
        return cls._make([relevances, heights, *variances, kinship, brevity])

    def places(self, traits: Features, instances: Indices) -> Array:
        """Return the instances' traits, weighed by their relevance."""
        return np.asarray(traits.values[instances] * np.sqrt(self.kinship[1:])[traits.owners])

    def kin(self, traits: Features | None, left: Indices, right: Indices) -> Array:
        """Return how much each pair of instances shares beyond what all do."""
        if not (traits and traits.size):
            return np.broadcast_to(0.0, (len(left), len(right)))
        (ones, rows), (others, columns) = (np.unique(each, return_inverse=True) for each in (left, right))
        apart = cdist(self.places(traits, ones), self.places(traits, others), "sqeuclidean")
        return np.asarray((self.kinship[0] * np.exp(-apart))[rows][:, columns])


class Inputs:
    """The features of some points. `scaled` weighs them by hyperparameters."""

    def __init__(self, cube: Cube, points: Array, guides: Guides | None) -> None:
        self.positions, self.curves = positions(cube, points), curves(cube, points)
        self.departure = departure(cube, points) - 1
        self.guided = guides(points) if guides else np.zeros((len(points), 0))
        self.expected = TRUST * self.guided.mean(axis=1) if guides else EXPECTED_TREND * self.departure

    def scaled(self, hyper: Hyperparameters) -> tuple[Array, Array]:
        """Return the Matérn process's coordinates, and the terms of all that is linear."""
        heights = self.curves.values * np.sqrt(hyper.curves)[self.curves.owners]
        return (
            self.positions.values * np.sqrt(hyper.relevances)[self.positions.owners],
            np.column_stack(
                [heights, self.guided * np.sqrt(TRUST_VARIANCE), self.departure * np.sqrt(hyper.trend)]
            ),
        )


def matern(left: Array, right: Array) -> tuple[Array, Array]:
    """Return the correlations, and their derivatives by the squared distance."""
    squares = (left**2).sum(axis=1)[:, None] + (right**2).sum(axis=1) - 2 * left @ right.T
    distances = np.sqrt(5 * np.maximum(squares, 0))
    decay = np.exp(-distances)
    near = (1 + distances) * decay
    return near + distances * distances / 3 * decay, -5 / 6 * near


def covariance_of(
    hyper: Hyperparameters, shared: Array, correlations: Array, same: Array, noises: Array
) -> Array:
    """Return that of runs, from what their instances have `shared`, and their own parts and noises."""
    covariance = shared + (hyper.own * correlations + hyper.level) * same + OFFSET
    covariance[np.diag_indices_from(covariance)] += hyper.noise * noises
    return np.asarray(covariance)


def same_instance(instances: Indices) -> Array:
    """Return which pairs of runs share an instance. With only one, nothing is the instance's own."""
    same = instances[:, None] == instances
    return np.asarray(same * (not same.all()), dtype=float)


def lower_factor(covariance: Array) -> Array:
    """Return Cholesky's lower factor, after the least increase of the diagonal that rounding calls for."""
    for jitter in 10.0 ** np.arange(-9, 0, 2):
        try:
            return np.asarray(
                cholesky(covariance + jitter * np.eye(len(covariance)), lower=True, check_finite=False)
            )
        except np.linalg.LinAlgError:
            continue
    return np.diag(np.sqrt(np.abs(np.diag(covariance))))
