"""A Gaussian process over configurations and instances.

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

from copy import copy
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, cholesky, lapack, solve_triangular
from scipy.optimize import minimize
from scipy.spatial.distance import cdist

from studies.tuning.model.cube import Array, Cube, Indices
from studies.tuning.model.features import Features, curves, departure, positions
from studies.tuning.model.guides import Guides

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
KINSHIP, KINSHIP_DEVIATION = 0.1, 2.0  # what alike instances share, as a multiple of what all do
TRUST, TRUST_VARIANCE = 0.9, 0.25  # the multiples of all guides together, and the variance of each
NOVELTY, NOVELTY_DEVIATION = 0.1, 1.3  # what guides leave of the usual variances
FADING = 100  # new runs, after which they are expected to leave half
FREE_LEVEL = 10.0  # a variance so large that a level is whatever fits
LEAST_NOISE = 1e-5
FIT_STEPS = 30
PRIOR_RUNS = 3  # of the usual noise, which count beside an instance's own

Stakes = dict[int, float]  # by instance


class ScoredRuns(NamedTuple):
    """Runs as a model sees them. The `traits` have a row for every instance, by its number."""

    points: Array
    instances: Indices
    scores: Array
    noises: Array  # the variance of each run's noise, as a multiple of the usual one
    traits: Features | None = None
    guides: Guides | None = None

    def at(self, rows: Indices) -> "ScoredRuns":
        """Return some of them."""
        own = self.points[rows], self.instances[rows], self.scores[rows], self.noises[rows]
        return ScoredRuns(*own, self.traits, self.guides)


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
    kinship: Array  # its size, and then each trait's relevance. It is empty without traits

    @classmethod
    def of(cls, logs: Array, cube: Cube) -> "_Hyperparameters":
        ends = np.cumsum([len(cube.choices), len(cube.choices), len(VARIANCES)])
        relevances, heights, variances, kinship = np.split(np.exp(logs), ends)
        return cls._make([relevances, heights, *variances, kinship])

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


class _Inputs:
    """The features of some points. `scaled` weighs them by hyperparameters."""

    def __init__(self, cube: Cube, points: Array, guides: Guides | None) -> None:
        self.positions, self.curves = positions(cube, points), curves(cube, points)
        self.departure = departure(cube, points) - 1
        self.guided = guides(points) if guides else np.zeros((len(points), 0))
        self.expected = TRUST * self.guided.mean(axis=1) if guides else EXPECTED_TREND * self.departure

    def scaled(self, hyper: _Hyperparameters) -> tuple[Array, Array]:
        """Return the Matérn process's coordinates, and the terms of all that is linear."""
        heights = self.curves.values * np.sqrt(hyper.curves)[self.curves.owners]
        return (
            self.positions.values * np.sqrt(hyper.relevances)[self.positions.owners],
            np.column_stack(
                [heights, self.guided * np.sqrt(TRUST_VARIANCE), self.departure * np.sqrt(hyper.trend)]
            ),
        )


def _matern(left: Array, right: Array) -> tuple[Array, Array]:
    """Return the correlations, and their derivatives by the squared distance."""
    squares = (left**2).sum(axis=1)[:, None] + (right**2).sum(axis=1) - 2 * left @ right.T
    distances = np.sqrt(5 * np.maximum(squares, 0))
    decay = np.exp(-distances)
    near = (1 + distances) * decay
    return near + distances * distances / 3 * decay, -5 / 6 * near


def _covariance(
    hyper: _Hyperparameters, shared: Array, correlations: Array, same: Array, noises: Array
) -> Array:
    covariance = shared + (hyper.own * correlations + hyper.level) * same + OFFSET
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


def kinship_prior(traits: Features | None) -> Array:
    """Return the same for the hyperparameters of these traits, which follow the others."""
    count = traits.size if traits else 0
    return np.log([KINSHIP, *[RELEVANCE / count] * count]) if count else np.zeros(0)


def fit(cube: Cube, seen: ScoredRuns, start: Array, *, has_free_levels: bool = False) -> Array:
    """Return the logarithms of the most probable hyperparameters, searched for from those at `start`.

    Instances with few runs need free levels, or each one's runs would pass for average wherever they lie.
    """
    inputs, same, count = (
        _Inputs(cube, seen.points, seen.guides),
        _same_instance(seen.instances),
        len(cube.choices),
    )
    kinship = kinship_prior(seen.traits)
    medians = np.concatenate([prior(count), kinship])
    deviations = np.repeat([RELEVANCE_DEVIATION, CURVE_DEVIATION], count)
    deviations = np.concatenate(
        [deviations, [deviation for _, deviation in VARIANCES.values()], [KINSHIP_DEVIATION] * len(kinship)]
    )
    explained = _explained(seen, count, len(medians))
    medians += explained * np.log(NOVELTY + (1 - NOVELTY) * len(seen.scores) / (len(seen.scores) + FADING))

    def loss(logs: Array) -> tuple[float, Array]:
        value, gradient = _negative_likelihood(_Hyperparameters.of(logs, cube), inputs, same, seen)
        off = logs - medians
        off[count : 2 * count] -= COUPLING * off[:count]
        pull, along = off / deviations**2, explained / deviations**2
        pull -= (
            along * (along @ off) / (along @ explained + NOVELTY_DEVIATION**-2)
        )  # those rise and fall together
        gradient[:count] -= COUPLING * pull[count : 2 * count]
        return value + off @ pull / 2, gradient + pull

    bounds = [(median - 9, median + 6) for median in medians]
    bounds[-1 - len(kinship)] = np.log(LEAST_NOISE), 1.0
    if has_free_levels:
        bounds[2 * count + list(VARIANCES).index("level")] = np.log(FREE_LEVEL), np.log(FREE_LEVEL)
    options = {"maxiter": FIT_STEPS, "maxfun": 2 * FIT_STEPS, "ftol": 1e-4}
    return np.asarray(minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)


def _explained(seen: ScoredRuns, dimensions: int, size: int) -> Array:
    """Return how far the guides take the place of what each hyperparameter measures, from 0 to 1."""
    shares = np.zeros(size)
    if seen.guides:
        coverage = seen.guides.coverage**2
        shares[dimensions : 2 * dimensions + 2] = [*coverage, coverage.mean(), coverage.mean()]
    return shares


def diversity(cube: Cube, seen: ScoredRuns, logs: Array) -> float:
    """Return the variance in which instances differ by their traits, as a multiple of what they share."""
    instances = np.unique(seen.instances)
    kin = _Hyperparameters.of(logs, cube).kin(seen.traits, instances, instances)
    return float((kin.max() - kin.mean()) / (1 + kin.mean()))


def _negative_likelihood(
    hyper: _Hyperparameters, inputs: _Inputs, same: Array, seen: ScoredRuns
) -> tuple[float, Array]:
    """Return it with its gradient by the logarithms (Rasmussen and Williams 2006, equations 5.8 and 5.9)."""
    coordinates, terms = inputs.scaled(hyper)
    correlations, slopes = _matern(coordinates, coordinates)
    common, kin = (
        hyper.joint * correlations + terms @ terms.T,
        hyper.kin(seen.traits, seen.instances, seen.instances),
    )
    factor = _factor(_covariance(hyper, common * (1 + kin), correlations, same, seen.noises))
    scores = seen.scores - inputs.expected
    weights, lower = cho_solve((factor, True), scores), lapack.dpotri(factor, lower=True)[0]
    pull = (lower + np.tril(lower, -1).T - np.outer(weights, weights)) / 2  # the derivative by the covariance
    by_common = pull * (1 + kin)
    by_distance = slopes * (hyper.joint * by_common + hyper.own * same * pull)
    by_term, by_correlation = ((by_common @ terms) * terms).sum(axis=0), pull * correlations
    gradient = [
        *np.bincount(inputs.positions.owners, _by_column(by_distance, coordinates)),
        *np.bincount(inputs.curves.owners, by_term[: len(inputs.curves.owners)]),
        hyper.joint * np.vdot(by_common, correlations),
        by_term[-1],
        hyper.level * np.vdot(pull, same),
        hyper.own * np.vdot(by_correlation, same),
        hyper.noise * np.diag(pull) @ seen.noises,
    ]
    if (traits := seen.traits) and traits.size:
        by_kin = pull * common * kin
        by_trait = _by_column(-by_kin, hyper.places(traits, seen.instances))
        gradient += [by_kin.sum(), *np.bincount(traits.owners, by_trait)]
    return float(scores @ weights / 2 + np.log(np.diag(factor)).sum()), np.array(gradient)


def _by_column(by_distance: Array, coordinates: Array) -> Array:
    """Turn derivatives by the pairs' squared distances into those by each column's log weight."""
    crossed = ((by_distance @ coordinates) * coordinates).sum(axis=0)
    return np.asarray(2 * (by_distance.sum(axis=1) @ coordinates**2 - crossed))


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
        self._cube, self._seen, self._hyper = cube, seen, _Hyperparameters.of(logs, cube)
        inputs = _Inputs(cube, seen.points, seen.guides)
        self._coordinates, self._terms = inputs.scaled(self._hyper)
        (common, correlations), same = (
            self._common(self._coordinates, self._terms),
            _same_instance(seen.instances),
        )
        shared = common * (1 + self._hyper.kin(seen.traits, seen.instances, seen.instances))
        self._factor = _factor(_covariance(self._hyper, shared, correlations, same, seen.noises))
        self._weights = cho_solve((self._factor, True), seen.scores - inputs.expected)
        stakes = stakes or {}
        self._shift = 0.0
        self._own_against = self._hyper.own * shares(seen, stakes)
        self._own_variance = self._hyper.own * sum(share**2 for share in stakes.values())
        self._against, self._variance = np.ones(1), np.ones(())  # factors on what instances have in common
        # The mean is over the instances that have been seen, so it includes their mean level.
        self._offset = OFFSET + self._hyper.level * same.any() / len(np.unique(seen.instances))

    def towards(self, instances: Indices, weights: Array) -> "GaussianProcess":
        """Return it for the mean over some instances, with what they share with those that are like them."""
        turned, kin = copy(self), partial(self._hyper.kin, self._seen.traits, instances)
        turned._against, turned._variance = (
            1 + weights @ kin(self._seen.instances),
            1 + weights @ kin(instances) @ weights,
        )
        return turned

    def among(self, instances: Indices) -> "GaussianProcess":
        """Return it for the plain mean over some instances, at the level of those that are most like them."""
        turned, known = (
            self.towards(instances, np.full(len(instances), 1 / len(instances))),
            np.unique(self._seen.instances),
        )
        likeness = self._hyper.kin(self._seen.traits, known, instances).mean(axis=1)
        turned._shift = float(self.levels(known)[likeness >= likeness.max() / 2].mean())
        return turned

    def on_each(self, points: Array, instances: Indices) -> Array:
        """Return each point's expected score on each of some instances, without what is their own."""
        return self._predicted(points, self._hyper.kin(self._seen.traits, self._seen.instances, instances))

    def _predicted(self, points: Array, kin: Array) -> Array:
        inputs = _Inputs(self._cube, points, self._seen.guides)
        common = self._common(*inputs.scaled(self._hyper))[0] * self._weights
        return np.asarray(inputs.expected[:, None] + common @ (1 + kin) + self._offset * self._weights.sum())

    def unshared(self, *, by_last: bool = True) -> Array:
        """Return each run's score less what its instance shares with others, `by` the `last` trait or not."""
        seen = self._seen
        instances, columns = np.unique(seen.instances, return_inverse=True)
        kin = self._hyper.kin(seen.traits, seen.instances, instances)
        if not by_last:
            kinship = self._hyper.kinship.copy()
            kinship[-1] = 0
            others = self._hyper._replace(kinship=kinship).kin(seen.traits, seen.instances, instances)
            kin = others * np.divide(kin, others, out=np.zeros(kin.shape), where=others > 0).mean(
                axis=1, keepdims=True
            )
        return seen.scores - self._predicted(seen.points, kin)[np.arange(len(columns)), columns]

    def levels(self, instances: Indices) -> Array:
        """Return the mean of that on each of some instances. It is 0 for one without any run."""
        seen, count = self._seen.instances, instances.max() + 1
        runs = np.maximum(np.bincount(seen, minlength=count), 1)
        return np.asarray(np.bincount(seen, self.unshared(), count) / runs)[instances]

    def least(self, instances: Indices) -> Array:
        """Return each instance's best expected score at the points that those like it have run."""
        kin = self._hyper.kin(self._seen.traits, self._seen.instances, instances)
        is_near = kin >= kin.max(axis=0) / 2
        return np.asarray(np.where(is_near, self.on_each(self._seen.points, instances), np.inf).min(axis=0))

    def common_covariance(self) -> Array:
        """Return the covariance between the runs of what all instances have in common."""
        return self._common(self._coordinates, self._terms)[0]

    def _common(self, coordinates: Array, terms: Array) -> tuple[Array, Array]:
        """Return that covariance of some points with the runs, and the correlations of its joint part."""
        correlations = _matern(coordinates, self._coordinates)[0]
        return self._hyper.joint * correlations + terms @ self._terms.T, correlations

    def _against_runs(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Return the points' expected scores, their covariances with the runs, and their scaled features."""
        inputs = _Inputs(self._cube, points, self._seen.guides)
        coordinates, terms = inputs.scaled(self._hyper)
        common, correlations = self._common(coordinates, terms)
        cross = self._against * common + self._own_against * correlations + self._offset
        return inputs.expected + self._shift + cross @ self._weights, cross, coordinates, terms

    def _before(self, correlations: Array | float, products: Array) -> Array:
        """Return covariances before any run, from the correlations and the products of the linear terms."""
        common = self._hyper.joint * correlations + products
        return np.asarray(self._variance * common + self._own_variance * correlations + self._offset)

    def mean(self, points: Array) -> Array:
        """Return the expected score of each point."""
        return self._against_runs(points)[0]

    def deviation(self, points: Array) -> Array:
        """Return the standard error of each point's expected score."""
        _, cross, _, terms = self._against_runs(points)
        explained = solve_triangular(self._factor, cross.T, lower=True, check_finite=False)
        before = self._before(1.0, (terms**2).sum(axis=1))
        return np.asarray(np.sqrt(np.maximum(before - (explained**2).sum(axis=0), 0)))

    def draws(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """Return `count` rows, each with scores that the points may well have together."""
        mean, cross, coordinates, terms = self._against_runs(points)
        explained = solve_triangular(self._factor, cross.T, lower=True, check_finite=False)
        before = self._before(_matern(coordinates, coordinates)[0], terms @ terms.T)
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
