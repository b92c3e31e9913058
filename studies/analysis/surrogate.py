"""A smooth stand-in for the mean result of a design's configurations.

It is a Gaussian process whose kernel is a product over the factors of `1 + height * k`, where each `k` is a
Matérn kernel made to average 0 over its factor. Multiplied out, that is one term for each main effect and
each interaction, so a factor that does nothing costs next to nothing. The tuner's model is built to find the
best region from single runs, and would blur the rest.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import cho_factor, cho_solve, lapack, toeplitz
from scipy.optimize import minimize

Floats = NDArray[np.float64]
Cells = NDArray[np.intp]  # a row for each point, with its cell in each factor; -1 where that has no effect

CELLS = 256  # of a range
FIT_STEPS = 25
MOST_FITTED = 400  # points that the heights and lengths are fitted on
USUAL_LENGTH, USUAL_NOISE = 0.7, 0.02
LEAST_NOISE = 1e-5
MOST_HELD = 2048  # points; a design is in no order that matters, so its first ones are a fair sample
MOST_REFITTED = 200
FOLDS, HALVES = 5, 20
GOOD_ENOUGH = 0.98  # a fit that no other scale need be tried against


class Axis(NamedTuple):
    """A factor's unit interval, cut into `size` cells. Neighbours behave alike if they are `ordered`."""

    size: int
    ordered: bool = True

    def kernel(self, length: float) -> tuple[Floats, Floats]:
        """Return the centred kernel between cells, and its derivative by the length's logarithm.

        A last row and column of zeros serve the cell -1.
        """
        apart = math.sqrt(3) * np.arange(self.size) / self.size / length
        decay = np.exp(-apart) if self.ordered else 1.0 * (apart == 0)
        values, slopes = _centred((1 + apart) * decay), _centred(apart**2 * decay)
        scale = np.trace(values) / self.size or 1.0
        return values / scale, (slopes - np.trace(slopes) / self.size / scale * values) / scale


def _centred(by_distance: Floats) -> Floats:
    table = np.zeros((len(by_distance) + 1,) * 2)
    inner = table[:-1, :-1]
    inner += toeplitz(by_distance)
    inner -= inner.mean(axis=0)
    inner -= inner.mean(axis=1, keepdims=True)
    return table


class Kernel:
    """The covariance between points. `logs` are those of the heights, lengths, scale and noise."""

    def __init__(self, axes: Sequence[Axis], logs: Floats) -> None:
        self.axes, self.logs = axes, logs
        self.heights, lengths = np.split(np.exp(logs[:-2]), 2)
        self.scale, self.noise = np.exp(logs[-2:])
        self._tables = [axis.kernel(length) for axis, length in zip(axes, lengths, strict=True)]

    def term(self, factor: int, left: Cells, right: Cells) -> Floats:
        """Return one factor's share of the product, between two lists of its cells."""
        return np.asarray((1 + self.heights[factor] * self._tables[factor][0])[left][:, right])

    def between(self, left: Cells, right: Cells, without: int | None = None) -> Floats:
        """Return the covariances between two lists of points, or those `without` one factor's term."""
        product = np.full((len(left), len(right)), self.scale)
        for factor in (factor for factor in range(len(self.axes)) if factor != without):
            product *= self.term(factor, left[:, factor], right[:, factor])
        return product

    def noisy(self, cells: Cells) -> Floats:
        """Return the covariances between the results at these points."""
        return np.asarray(self.between(cells, cells) + self.noise * np.eye(len(cells)))

    def loss(self, cells: Cells, results: Floats) -> tuple[float, Floats]:
        """Return the negative logarithm of the results' likelihood, and its gradient by the `logs`."""
        covariance = self.between(cells, cells)
        try:
            factor = cho_factor(covariance + self.noise * np.eye(len(cells)), lower=True, check_finite=False)
        except np.linalg.LinAlgError:
            return 1e12, np.zeros(len(self.logs))
        weights, lower = cho_solve(factor, results), np.tril(lapack.dpotri(factor[0], lower=True)[0])
        pull = (lower + np.tril(lower, -1).T - np.outer(weights, weights)) / 2
        weighted, by_height, by_length = pull * covariance, [], []
        for own, height, (values, slopes) in zip(cells.T, self.heights, self._tables, strict=True):
            term = 1 + height * values
            by_height.append(np.vdot(weighted, (height * values / term)[own][:, own]))
            by_length.append(np.vdot(weighted, (height * slopes / term)[own][:, own]))
        gradient = [*by_height, *by_length, weighted.sum(), self.noise * np.trace(pull)]
        return float(results @ weights / 2 + np.log(np.diag(factor[0])).sum()), np.array(gradient)


def fitted(axes: Sequence[Axis], cells: Cells, results: Floats) -> Kernel:
    """Return the most probable kernel for results that have mean 0 and variance 1, under weak priors."""
    count = len(axes)
    usual = np.log([*[0.3 / count] * count, *[USUAL_LENGTH] * count, 2.0, USUAL_NOISE])
    deviations = np.repeat([3.0, 1.0, 2.0, 4.0], [count, count, 1, 1])

    def loss(logs: Floats) -> tuple[float, Floats]:
        value, gradient = Kernel(axes, logs).loss(cells[:MOST_FITTED], results[:MOST_FITTED])
        pull = (logs - usual) / deviations**2
        return value + (logs - usual) @ pull / 2, gradient + pull

    bounds = [(-16, 4)] * count + [(-4, 3)] * count + [(-8, 6), (math.log(LEAST_NOISE), 1)]
    options = {"maxiter": FIT_STEPS, "maxfun": 2 * FIT_STEPS}
    return Kernel(axes, minimize(loss, usual, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)


class DesignSurrogate:
    """The process, conditioned on a design's results, or on their cube roots if that predicts them better.

    Roots tame a long tail of bad results. They are taken from the end that is opposite to that tail.

    Attributes:
        fit: The share of the results' variance that it predicts for points that it has not seen.
    """

    def __init__(self, axes: Sequence[Axis], cells: Cells, results: Floats) -> None:
        self._cells, results = cells[:MOST_HELD], results[:MOST_HELD]
        tries = [_Try.of(axes, self._cells, results, power=1)]
        if _explained(results, tries[0].left_out) < GOOD_ENOUGH:
            tries.append(_Try.of(axes, self._cells, results, power=3))
        self._kernel, self._scale, left_out = min(tries, key=lambda t: np.abs(t.left_out - results).mean())
        if len(results) <= MOST_REFITTED:  # so few points can be flattered by the heights and lengths
            left_out = self._refitted(results)
        self.fit = _explained(results, left_out)
        self._weights = self._replicas(self._scale.forward(results))

    def _refitted(self, results: Floats) -> Floats:
        """Predict each fifth of the results by a process that was fitted to the rest alone."""
        predicted, folds = np.empty(len(results)), np.random.default_rng(0).permutation(len(results)) % FOLDS
        for fold in range(FOLDS):
            cells, seen = self._cells[folds != fold], self._scale.forward(results[folds != fold])
            kernel = fitted(self._kernel.axes, cells, seen)
            weights = np.linalg.solve(kernel.noisy(cells), seen)
            predicted[folds == fold] = kernel.between(self._cells[folds == fold], cells) @ weights
        return self._scale.back(predicted)

    def _replicas(self, results: Floats) -> Floats:
        """Return the points' weights: a column for all of them, and one for each of some random halves."""
        covariance, rng, count = self._kernel.noisy(self._cells), np.random.default_rng(0), len(results)
        weights = np.zeros((count, 1 + HALVES))
        for column in range(1 + HALVES):
            rows = rng.permutation(count)[: count // 2 if column else count]
            weights[rows, column] = np.linalg.solve(covariance[np.ix_(rows, rows)], results[rows])
        return weights

    def at(self, cells: Cells) -> Floats:
        """Return a row for each point: its prediction, followed by those from each half of the design."""
        return self._scale.back(self._kernel.between(cells, self._cells) @ self._weights)

    def along(self, cells: Cells, factor: int, line: Cells) -> Floats:
        """Return `at` for each point with one factor in each of the cells of a `line`, only faster."""
        others = self._kernel.between(cells, self._cells, without=factor)
        terms = self._kernel.term(factor, line, self._cells[:, factor])
        return self._scale.back(
            np.stack([others @ (term[:, None] * self._weights) for term in terms], axis=1)
        )


class _Scale(NamedTuple):
    """The `power`-th root of a result's distance from an `end`, with mean 0 and variance 1."""

    power: int
    end: float
    mean: float = 0.0
    deviation: float = 1.0

    def forward(self, results: Floats) -> Floats:
        """Return results on this scale."""
        distances = results - self.end
        return np.asarray(
            (np.sign(distances) * np.abs(distances) ** (1 / self.power) - self.mean) / self.deviation
        )

    def back(self, values: Floats) -> Floats:
        """Return the results that these values stand for."""
        return self.end + (self.mean + self.deviation * values) ** self.power


class _Try(NamedTuple):
    """A kernel on one scale, with its prediction of each result from all the others."""

    kernel: Kernel
    scale: _Scale
    left_out: Floats

    @classmethod
    def of(cls, axes: Sequence[Axis], cells: Cells, results: Floats, power: int) -> "_Try":
        """Fit it to the roots of that power."""
        scale = _Scale(power, results.min() if ((results - results.mean()) ** 3).sum() > 0 else results.max())
        scale = scale._replace(
            mean=scale.forward(results).mean(), deviation=scale.forward(results).std() or 1
        )
        kernel = fitted(axes, cells, seen := scale.forward(results))
        precision = np.linalg.inv(kernel.noisy(cells))
        return cls(kernel, scale, scale.back(seen - precision @ seen / np.diag(precision)))


def _explained(results: Floats, predicted: Floats) -> float:
    return float(1 - np.mean((results - predicted) ** 2) / results.var()) if results.var() else 0.0
