"""What a Gaussian process predicts of configurations, on all instances or on some."""

from copy import copy
from functools import cached_property, partial
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_solve, lapack, solve_triangular

from studies.tuning.model.cube import Array, Cube, Indices
from studies.tuning.model.features import curves
from studies.tuning.model.glimpses import FREE_LEVEL, Brevity, alike, shortness
from studies.tuning.model.kernel import (
    OFFSET,
    Hyperparameters,
    Inputs,
    ScoredRuns,
    Stakes,
    covariance_of,
    lower_factor,
    matern,
    same_instance,
    shares,
)

PRIOR_RUNS = 3  # of the usual noise, which count beside an instance's own


class Outlook(NamedTuple):
    """What runs of several lengths would tell of how far a point is `behind` a rival.

    Attributes:
        error: The standard error of that.
        shifts: By how much it moves if a run is one deviation worse than expected.
        scores: What each run is expected to score, but for the level of its kind.
        deviations: By how much it may differ from that.
    """

    behind: float
    error: float
    shifts: Array
    scores: Array
    deviations: Array


class GaussianProcess:
    """What the runs say of each configuration's mean score, under the hyperparameters with these `logs`.

    What is an instance's own counts in that mean only by its `stakes`.

    Attributes:
        evidence: The logarithm of the runs' likelihood, but for a constant.
    """

    def __init__(self, cube: Cube, seen: ScoredRuns, logs: Array, stakes: Stakes | None = None) -> None:
        self._cube, self._seen, self._hyper = cube, seen, Hyperparameters.of(logs, cube, seen.traits)
        self._rows, self._lengths = rows, lengths = seen.rows(cube)
        inputs, self._gains = Inputs(cube, rows.points, rows.guides), np.ones(len(rows.scores))
        self._coordinates, self._terms = inputs.scaled(self._hyper)
        (common, correlations), same = (
            self._common(self._coordinates, self._terms),
            same_instance(rows.instances),
        )
        shared = common * (1 + self._hyper.kin(rows.traits, rows.instances, rows.instances))
        covariance = covariance_of(self._hyper, shared, correlations, same, rows.noises * (not lengths))
        if lengths:
            brevity = Brevity.of(self._hyper.brevity)
            covariance = lengths.covariance(brevity, covariance, correlations, self._hyper.noise)
            self._gains = brevity.gains(lengths.shares)
        self._factor = lower_factor(covariance)
        self._weights = cho_solve((self._factor, True), surprises := rows.scores - inputs.expected)
        self.evidence = float(-surprises @ self._weights / 2 - np.log(np.diag(self._factor)).sum())
        stakes = stakes or {}
        self._shift = 0.0
        self._own_against = self._hyper.own * shares(rows, stakes)
        self._own_variance = self._hyper.own * sum(share**2 for share in stakes.values())
        self._against, self._variance = np.ones(1), np.ones(())  # factors on what instances have in common
        # The mean is over the instances that have been seen, so it includes their mean level.
        self._offset = OFFSET + self._hyper.level * same.any() / len(np.unique(seen.instances))

    def towards(self, instances: Indices, weights: Array) -> "GaussianProcess":
        """Return it for the mean over some instances, with what they share with those that are like them."""
        turned, kin = copy(self), partial(self._hyper.kin, self._seen.traits, instances)
        turned._against, turned._variance = (
            1 + weights @ kin(self._rows.instances),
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
        return self._predicted(points, self._hyper.kin(self._seen.traits, self._rows.instances, instances))

    def _predicted(self, points: Array, kin: Array) -> Array:
        inputs = Inputs(self._cube, points, self._seen.guides)
        weights = self._gains * self._weights
        common = self._common(*inputs.scaled(self._hyper))[0] * weights
        return np.asarray(inputs.expected[:, None] + common @ (1 + kin) + self._offset * weights.sum())

    def unshared(self, *, by_last: bool = True) -> Array:
        """Return each run's score less what its instance shares with others, `by` the `last` trait or not."""
        seen = self._seen
        instances, columns = np.unique(seen.instances, return_inverse=True)
        kin = self._hyper.kin(seen.traits, self._rows.instances, instances)
        if not by_last:
            kinship = self._hyper.kinship.copy()
            kinship[-1] = 0
            others = self._hyper._replace(kinship=kinship).kin(seen.traits, self._rows.instances, instances)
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
        count = len(self._seen.scores)
        return self._common(self._coordinates[:count], self._terms[:count])[0][:, :count]

    def _common(self, coordinates: Array, terms: Array) -> tuple[Array, Array]:
        """Return that covariance of some points with the runs, and the correlations of its joint part."""
        correlations = matern(coordinates, self._coordinates)[0]
        return self._hyper.joint * correlations + terms @ self._terms.T, correlations

    def _against_runs(self, points: Array) -> tuple[Array, Array, Array, Array]:
        """Return the points' expected scores, their covariances with the runs, and their scaled features."""
        inputs = Inputs(self._cube, points, self._seen.guides)
        coordinates, terms = inputs.scaled(self._hyper)
        common, correlations = self._common(coordinates, terms)
        cross = self._gains * (self._against * common + self._own_against * correlations + self._offset)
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
        before = self._before(matern(coordinates, coordinates)[0], terms @ terms.T)
        factor = lower_factor(before - explained.T @ explained)
        return np.asarray(mean + rng.standard_normal((count, len(points))) @ factor.T)

    def outlook(self, point: Array, rival: Array, shares: Array) -> Outlook:
        """Return what a point's runs with these shares of the budget would tell. It must have glimpses."""
        assert self._lengths
        brevity, pair = Brevity.of(self._hyper.brevity), np.array([point, rival])
        means, cross, coordinates, terms = self._against_runs(pair)
        before = self._before(matern(coordinates, coordinates)[0], terms @ terms.T)
        own, gains = self._lengths.terms(brevity, curves(self._cube, pair)), brevity.gains(shares)
        biases = (
            brevity.joint * matern(coordinates, self._coordinates)[0] + own @ self._lengths.terms(brevity).T
        )
        between = brevity.joint * matern(coordinates, coordinates)[0] + own @ own.T
        # A run tells only by its contrast with others, for which the rival's stand.
        sign, lengths = np.array([1, -1]), alike(shares, self._lengths.shares)
        runs = gains[:, None] * (sign @ cross) + lengths * (sign @ biases)
        solved = solve_triangular(
            self._factor, np.vstack([sign @ cross, runs]).T, lower=True, check_finite=False
        )
        apart = sign @ before @ sign
        variances = gains**2 * apart + np.diag(alike(shares, shares)) * (sign @ between @ sign)
        variances = np.maximum(variances - (solved[:, 1:] ** 2).sum(axis=0), 0)
        deviations = np.sqrt(variances + self._hyper.noise * brevity.noise ** shortness(shares))
        return Outlook(
            behind=float(sign @ means),
            error=float(np.sqrt(max(apart - solved[:, 0] @ solved[:, 0], 0))),
            shifts=(gains * apart - solved[:, 0] @ solved[:, 1:]) / deviations,
            scores=(gains[:, None] * cross[0] + lengths * biases[0]) @ self._weights
            + means[0]
            - cross[0] @ self._weights,
            deviations=deviations,
        )

    def glimpse_level(self, instance: int, kind: int) -> float:
        """Return what the glimpses of one kind on an instance score beyond what `outlook` expects."""
        glimpses = self._seen.glimpses
        assert glimpses
        is_own = (glimpses.instances == instance) & (glimpses.kinds == kind)
        return float(FREE_LEVEL * self._weights[len(self._seen.scores) :] @ is_own)

    @cached_property
    def curve_evidence(self) -> tuple[Array, Array]:
        """The precision with which the runs tell further weights of the curves, and their pull on those."""
        terms = curves(self._cube, self._rows.points).values * self._gains[:, None]
        solved = solve_triangular(self._factor, terms, lower=True, check_finite=False)
        return solved.T @ solved, terms.T @ self._weights

    def errors(self) -> Array:
        """Return by how much each run's score differs from what all the other runs predict for it."""
        return np.asarray(self._weights[: len(self._seen.scores)] / self._precisions())

    def noises(self) -> dict[int, float]:
        """Return each instance's noise as a multiple of the usual one, by a step of the EM algorithm."""
        usual, noise = self._hyper.noise, self._hyper.noise * self._seen.noises
        squares = ((noise * self._weights[: len(noise)]) ** 2 + noise - noise**2 * self._precisions()) / usual
        instances, groups, runs = np.unique(self._seen.instances, return_inverse=True, return_counts=True)
        logs = np.log((np.bincount(groups, np.maximum(squares, 0)) + PRIOR_RUNS) / (runs + PRIOR_RUNS))
        return dict(zip(instances.tolist(), np.exp(logs - logs[groups].mean()).tolist(), strict=True))

    def _precisions(self) -> Array:
        return np.diag(lapack.dpotri(self._factor, lower=True)[0])[: len(self._seen.scores)]
