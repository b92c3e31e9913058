"""How often something happens to a configuration's runs, by Bayesian logistic regression.

Rare events are too few for a process that looks at near runs alone. Here each parameter has a curve on the
scale of log odds, so what bold values show often is carried over to those that show it seldom.
"""

import numpy as np
from scipy.linalg import cho_solve, cholesky, solve_triangular
from scipy.special import expit, logit

from studies.tuning.model.cube import Array, Cube
from studies.tuning.model.features import curves, departure

CURVES = 3.0  # the prior variance of a curve, times the root of their number
LEVEL, TREND = 9.0, 1.0  # those of the mean log odds, and of their change with the distance from the default
SMOOTHNESS = np.array([1.0, 0.4, 0.2, 0.1])  # the weights of a curve's terms, which favour a straight line
MOST_CURVED = 40  # parameters, beyond which a curve has only two terms
PRIOR_TERMS = 0.5  # of the usual size, which count beside a curve's own
RESCALINGS, NEWTON_STEPS, LONGEST_STEP = 4, 12, 3.0


class Rates:
    """The chance of an event at each point, from how far each run has had it, between 0 and 1.

    The posterior is Laplace's approximation, and each curve's size is found by MacKay's updates.
    """

    def __init__(self, cube: Cube, points: Array, events: Array) -> None:
        self._cube, count = cube, len(cube.choices)
        owners = curves(cube, points[:1]).owners
        degrees = np.arange(len(owners)) - np.array([list(owners).index(each) for each in owners])
        self._terms = np.where(np.array(cube.choices)[owners] > 0, 1.0, SMOOTHNESS[np.minimum(degrees, 3)])
        if count > MOST_CURVED:
            self._terms[self._terms < SMOOTHNESS[1]] = 0
        inputs, owners = self._inputs(points), owners[self._terms > 0]
        self._usual = float(logit((events.sum() + 0.5) / (len(events) + 1)))
        # Events that count only in part vary less than whole ones, and so tell more.
        trust = events.sum() / (events**2).sum() if events.any() else 1.0
        sizes, self._weights = np.full(count, usual := CURVES / np.sqrt(count)), np.zeros(inputs.shape[1])
        for _ in range(RESCALINGS):
            variances = np.concatenate([sizes[owners], [LEVEL, TREND]])
            self._factor = self._fit(inputs, events, trust, variances)
            left = (solve_triangular(self._factor, np.eye(len(variances)), lower=True) ** 2).sum(axis=0)
            squares, known = (
                np.bincount(owners, x[:-2], count) for x in (self._weights**2, 1 - left / variances)
            )
            sizes = (squares + PRIOR_TERMS * usual) / (known + PRIOR_TERMS)

    def _inputs(self, points: Array) -> Array:
        terms = (curves(self._cube, points).values * self._terms)[:, self._terms > 0]
        return np.column_stack([terms, np.ones(len(points)), departure(self._cube, points)])

    def _fit(self, inputs: Array, events: Array, trust: float, variances: Array) -> Array:
        """Move the weights to the most probable, and return Cholesky's factor of their precision."""
        for _ in range(NEWTON_STEPS):
            chances = expit(self._usual + inputs @ self._weights)
            precision = (inputs.T * (trust * chances * (1 - chances))) @ inputs + np.diag(1 / variances)
            factor = cholesky(precision, lower=True, check_finite=False)
            step = cho_solve(
                (factor, True), trust * inputs.T @ (events - chances) - self._weights / variances
            )
            longest = float(np.abs(inputs @ step).max())
            self._weights = self._weights + step / max(longest / LONGEST_STEP, 1)
            if longest < 0.05:
                break
        return np.asarray(factor)

    def log_odds(self, points: Array) -> tuple[Array, Array]:
        """Return the points' expected log odds, and their standard errors."""
        inputs = self._inputs(points)
        spread = solve_triangular(self._factor, inputs.T, lower=True, check_finite=False)
        return self._usual + inputs @ self._weights, np.sqrt((spread**2).sum(axis=0))

    def mean(self, points: Array, errors: float = 0.0) -> Array:
        """Return the expected chances, so many standard errors higher. Doubt draws them towards a half."""
        odds, spreads = self.log_odds(points)
        return np.asarray(expit(odds / np.sqrt(1 + np.pi / 8 * spreads**2) + errors * spreads))

    def draws(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """Return `count` rows, each with log odds that the points may well have together."""
        noise = rng.standard_normal((len(self._weights), count))
        weights = self._weights[:, None] + solve_triangular(self._factor, noise, lower=True, trans="T")
        return np.asarray(self._usual + self._inputs(points) @ weights).T
