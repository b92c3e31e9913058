"""A Gaussian process over configurations and instances.

A run's score is the sum of
- a curve for each parameter, which few runs suffice to learn;
- a trend with the distance from the default;
- a Matérn 5/2 process with a length for each parameter, for all that parameters do together;
- the instance's level, and a second such process of the instance's own;
- noise, of which some instances have much more than others.

The first three are the configuration's quality. The variances and lengths are fitted under weak priors.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.optimize import minimize

from studies.tuning.model.cube import Array, Cube, Indices
from studies.tuning.model.features import curves, departure, positions

# The priors' medians of the last five hyperparameters, and the deviations of their logarithms.
VARIANCES = {
    "joint": (0.5, 1.0),
    "trend": (0.5, 1.0),
    "level": (0.2, 1.0),
    "own": (0.05, 1.0),
    "noise": (0.15, 1.5),
}
RELEVANCE, RELEVANCE_DEVIATION = 4.0, 1.5  # the sum over the parameters of 1 / length²
CURVES, CURVE_DEVIATION = 0.4, 1.0  # the sum of the curves' variances
COUPLING = 0.7  # a parameter with a short length is expected to have a high curve
EXPECTED_TREND = 0.7  # by how much a random point's score is expected to be worse than the default's
OFFSET = 1.0  # the variance of the mean score
LEAST_NOISE = 1e-5
FIT_STEPS = 30
PRIOR_RUNS = 3  # of the usual noise, which count beside an instance's own

Stakes = dict[int, float]  # by instance


class ScoredRuns(NamedTuple):
    """Runs as a model sees them."""

    points: Array
    instances: Indices
    scores: Array
    noises: Array  # the variance of each run's noise, as a multiple of the usual one

    def at(self, rows: Indices) -> "ScoredRuns":
        """Return some of them."""
        return ScoredRuns(self.points[rows], self.instances[rows], self.scores[rows], self.noises[rows])


def shares(seen: ScoredRuns, stakes: Stakes) -> Array:
    """Return the stake of each run's instance."""
    return np.array([stakes.get(instance, 0.0) for instance in seen.instances.tolist()])


class _Hyperparameters(NamedTuple):
    relevances: Array
    curves: Array
    joint: float
    trend: float
    level: float
    own: float
    noise: float

    @classmethod
    def of(cls, logs: Array) -> "_Hyperparameters":
        values = np.exp(logs)
        relevances, heights = np.split(values[: -len(VARIANCES)], 2)
        return cls(relevances, heights, *values[-len(VARIANCES) :])


class _Inputs:
    """The features of some points. `scaled` weighs them by hyperparameters."""

    def __init__(self, cube: Cube, points: Array) -> None:
        self.positions, self.curves = positions(cube, points), curves(cube, points)
        self.departure = departure(cube, points) - 1
        self.expected = EXPECTED_TREND * self.departure

    def scaled(self, hyper: _Hyperparameters) -> tuple[Array, Array]:
        """Return the Matérn process's coordinates, and the terms of all that is linear."""
        heights = self.curves.values * np.sqrt(hyper.curves)[self.curves.owners]
        return (
            self.positions.values * np.sqrt(hyper.relevances)[self.positions.owners],
            np.column_stack([heights, self.departure * np.sqrt(hyper.trend)]),
        )


def _matern(left: Array, right: Array) -> tuple[Array, Array]:
    """Return the correlations, and their derivatives by the squared distance."""
    squares = (left**2).sum(axis=1)[:, None] + (right**2).sum(axis=1) - 2 * left @ right.T
    distances = np.sqrt(5 * np.maximum(squares, 0))
    decay = np.exp(-distances)
    near = (1 + distances) * decay
    return near + distances * distances / 3 * decay, -5 / 6 * near


def _covariance(
    hyper: _Hyperparameters, correlations: Array, terms: Array, same: Array, noises: Array
) -> Array:
    covariance = (
        correlations * (hyper.joint + hyper.own * same) + terms @ terms.T + hyper.level * same + OFFSET
    )
    covariance[np.diag_indices_from(covariance)] += hyper.noise * noises
    return np.asarray(covariance)


def _same_instance(instances: Indices) -> Array:
    """Return which pairs of runs share an instance. With only one, nothing is the instance's own."""
    same = instances[:, None] == instances
    return np.asarray(same * (not same.all()), dtype=float)


def prior(dimensions: int) -> Array:
    """Return the logarithms of the hyperparameters that are most likely before any run."""
    each = np.repeat([RELEVANCE / dimensions, CURVES / dimensions], dimensions)
    return np.asarray(np.log([*each, *(median for median, _ in VARIANCES.values())]))


def fit(cube: Cube, seen: ScoredRuns, start: Array) -> Array:
    """Return the logarithms of the most probable hyperparameters, searched for from those at `start`."""
    inputs, same, count = _Inputs(cube, seen.points), _same_instance(seen.instances), len(cube.choices)
    medians = prior(count)
    deviations = np.repeat([RELEVANCE_DEVIATION, CURVE_DEVIATION], count)
    deviations = np.concatenate([deviations, [deviation for _, deviation in VARIANCES.values()]])

    def loss(logs: Array) -> tuple[float, Array]:
        value, gradient = _negative_likelihood(_Hyperparameters.of(logs), inputs, same, seen)
        off = logs - medians
        off[count : 2 * count] -= COUPLING * off[:count]
        pull = off / deviations**2
        gradient[:count] -= COUPLING * pull[count : 2 * count]
        return value + off @ pull / 2, gradient + pull

    bounds = [*((median - 9, median + 6) for median in medians[:-1]), (np.log(LEAST_NOISE), 1.0)]
    options = {"maxiter": FIT_STEPS, "maxfun": 2 * FIT_STEPS, "ftol": 1e-4}
    return np.asarray(minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)


def _negative_likelihood(
    hyper: _Hyperparameters, inputs: _Inputs, same: Array, seen: ScoredRuns
) -> tuple[float, Array]:
    """Return it with its gradient by the logarithms (Rasmussen and Williams 2006, equations 5.8 and 5.9)."""
    coordinates, terms = inputs.scaled(hyper)
    correlations, slopes = _matern(coordinates, coordinates)
    factor = _factor(_covariance(hyper, correlations, terms, same, seen.noises))
    scores = seen.scores - inputs.expected
    weights, lower = cho_solve((factor, True), scores), lapack.dpotri(factor, lower=True)[0]
    pull = (lower + np.tril(lower, -1).T - np.outer(weights, weights)) / 2  # the derivative by the covariance
    by_distance = pull * slopes * (hyper.joint + hyper.own * same)
    by_column = 2 * (
        by_distance.sum(axis=1) @ coordinates**2 - ((by_distance @ coordinates) * coordinates).sum(0)
    )
    by_term, by_correlation = ((pull @ terms) * terms).sum(axis=0), pull * correlations
    gradient = [
        *np.bincount(inputs.positions.owners, by_column),
        *np.bincount(inputs.curves.owners, by_term[:-1]),
        hyper.joint * by_correlation.sum(),
        by_term[-1],
        hyper.level * np.vdot(pull, same),
        hyper.own * np.vdot(by_correlation, same),
        hyper.noise * np.diag(pull) @ seen.noises,
    ]
    return float(scores @ weights / 2 + np.log(np.diag(factor)).sum()), np.array(gradient)


def _factor(covariance: Array) -> Array:
    """Return Cholesky's lower factor, after the least increase of the diagonal that rounding calls for."""
    for jitter in 10.0 ** np.arange(-9, 0, 2):
        try:
            return np.asarray(
                cholesky(covariance + jitter * np.eye(len(covariance)), lower=True, check_finite=False)
            )
        except np.linalg.LinAlgError:
            continue
    return np.diag(np.sqrt(np.abs(np.diag(covariance))))


class GaussianProcess:
    """What the runs say of each configuration's mean score, under the hyperparameters with these `logs`.

    What is an instance's own counts in that mean only by its `stakes`.
    """

    def __init__(self, cube: Cube, seen: ScoredRuns, logs: Array, stakes: Stakes | None = None) -> None:
        self._cube, self._seen, self._hyper = cube, seen, _Hyperparameters.of(logs)
        inputs = _Inputs(cube, seen.points)
        self._coordinates, self._terms = inputs.scaled(self._hyper)
        correlations, same = _matern(self._coordinates, self._coordinates)[0], _same_instance(seen.instances)
        self._factor = _factor(_covariance(self._hyper, correlations, self._terms, same, seen.noises))
        self._weights = cho_solve((self._factor, True), seen.scores - inputs.expected)
        stakes = stakes or {}
        self._against = self._hyper.joint + self._hyper.own * shares(seen, stakes)
        self._variance = self._hyper.joint + self._hyper.own * sum(share**2 for share in stakes.values())
        # The mean is over the instances that have been seen, so it includes their mean level.
        self._offset = OFFSET + self._hyper.level * same.any() / len(np.unique(seen.instances))

    def _against_runs(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Return the points' expected scores, their covariances with the runs, and their scaled features."""
        inputs = _Inputs(self._cube, points)
        coordinates, terms = inputs.scaled(self._hyper)
        joint = self._against * _matern(coordinates, self._coordinates)[0]
        cross = joint + terms @ self._terms.T + self._offset
        return inputs.expected + cross @ self._weights, cross, coordinates, terms

    def mean(self, points: Array) -> Array:
        """Return the expected score of each point."""
        return self._against_runs(points)[0]

    def deviation(self, points: Array) -> Array:
        """Return the standard error of each point's expected score."""
        _, cross, _, terms = self._against_runs(points)
        explained = solve_triangular(self._factor, cross.T, lower=True, check_finite=False)
        before = self._variance + (terms**2).sum(axis=1) + self._offset
        return np.asarray(np.sqrt(np.maximum(before - (explained**2).sum(axis=0), 0)))

    def draws(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """Return `count` rows, each with scores that the points may well have together."""
        mean, cross, coordinates, terms = self._against_runs(points)
        explained = solve_triangular(self._factor, cross.T, lower=True, check_finite=False)
        before = self._variance * _matern(coordinates, coordinates)[0] + terms @ terms.T + self._offset
        factor = _factor(before - explained.T @ explained)
        return np.asarray(mean + rng.standard_normal((count, len(points))) @ factor.T)

    def errors(self) -> Array:
        """Return by how much each run's score differs from what all the other runs predict for it."""
        return np.asarray(self._weights / self._precisions())

    def noises(self) -> dict[int, float]:
        """Return each instance's noise as a multiple of the usual one, by a step of the EM algorithm."""
        usual, noise = self._hyper.noise, self._hyper.noise * self._seen.noises
        squares = ((noise * self._weights) ** 2 + noise - noise**2 * self._precisions()) / usual
        instances, groups, runs = np.unique(self._seen.instances, return_inverse=True, return_counts=True)
        logs = np.log((np.bincount(groups, np.maximum(squares, 0)) + PRIOR_RUNS) / (runs + PRIOR_RUNS))
        return dict(zip(instances.tolist(), np.exp(logs - logs[groups].mean()).tolist(), strict=True))

    def _precisions(self) -> Array:
        return np.diag(lapack.dpotri(self._factor, lower=True)[0])
