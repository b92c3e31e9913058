"""The model of a tuning's runs: a Gaussian process, or a forest where that predicts them better."""

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, Protocol, TypeVar

import numpy as np
from pydantic import BaseModel, Field
from threadpoolctl import ThreadpoolController

from studies.tuning.model import gaussian
from studies.tuning.model.cube import Array, Cube, Indices
from studies.tuning.model.forest import Forest
from studies.tuning.model.gaussian import GaussianProcess, ScoredRuns, Stakes
from studies.tuning.model.scores import Scores

REFIT_GROWTH = 1.1  # of the number of runs
MOST_FITTED = 600  # runs that set the process's hyperparameters
MOST_IN_PROCESS = 1500  # its time grows with the cube of their number
FEWEST_IN_FOREST = 100
FOREST_LEAD = 0.9  # the share of the process's squared error that the forest must get below
NOISE_STEPS = 2
CRASH_SCORE = 4.0  # what a certain crash adds to a score. The scores' deviation is 1
AT_ONCE = 2000  # points, which limits memory

P = ParamSpec("P")
R = TypeVar("R")
_THREADS = ThreadpoolController()


def one_thread(function: Callable[P, R]) -> Callable[P, R]:
    """Keep a function's linear algebra to one thread, as its rounding would differ with their number."""

    @wraps(function)
    def limited(*arguments: P.args, **keywords: P.kwargs) -> R:
        with _THREADS.limit(limits=1):
            return function(*arguments, **keywords)

    return limited


class Regression(Protocol):
    """What a model says of points."""

    def mean(self, points: Array) -> Array:
        """Return the expected score of each point."""

    def deviation(self, points: Array) -> Array:
        """Return the standard error of each point's expected score."""

    def draws(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """Return `count` rows, each with scores that the points may well have together."""

    def errors(self) -> Array:
        """Return by how much each run's score differs from what the other runs predict for it."""


class Fit(BaseModel):
    """What is costly to find, and so is kept until the `runs` have grown.

    Attributes:
        hyperparameters: The logarithms of the Gaussian process's.
        noises: Each instance's, as a multiple of the usual one.
        forest: Whether a forest predicts better than the process.
        crashes: The same for the model of which runs crash, if any did.
    """

    runs: int
    hyperparameters: list[float]
    noises: dict[int, float] = Field(default_factory=dict)
    forest: bool = False
    crashes: "Fit | None" = None

    @property
    def dimensions(self) -> int:
        """The parameters of the space that was fitted."""
        return (len(self.hyperparameters) - len(gaussian.VARIANCES)) // 2

    def weighed(self, seen: ScoredRuns) -> ScoredRuns:
        """Return the runs with their instances' noises."""
        return seen._replace(noises=np.array([self.noises.get(i, 1.0) for i in seen.instances.tolist()]))


class Surrogate:
    """A model of runs, each given by its point, its instance and its cost, which is infinite for a crash.

    All instances count alike, unless it serves a mean of their costs, which are `relative` or not.

    Attributes:
        fit: What to pass as `earlier` next time.
        scores: The scale on which the `model` predicts.
    """

    def __init__(
        self,
        cube: Cube,
        points: Array,
        instances: Indices,
        costs: Array,
        earlier: Fit | None,
        *,
        relative: bool | None = None,
        is_even: bool = False,
    ) -> None:
        self.cube, self.points, self.scores = cube, points, Scores(instances, costs, is_even=is_even)
        seen = ScoredRuns(points, instances, self.scores.values, np.ones(len(costs)))
        self._instances, self._crashed = instances, ~np.isfinite(costs)
        self._telling = seen.at(self.scores.telling)
        stakes = {} if relative is None else self.scores.stakes(relative=relative)
        self.fit, self.model = _fitted(cube, self._telling, earlier, stakes)

        # A winner should hardly crash, which a mean would forgive if it did so on few instances.
        crashed, self._crashes = self._crashed, None
        if spread := float(crashed.std()):
            outcomes = seen._replace(instances=instances * 0, scores=(crashed - crashed.mean()) / spread)
            self.fit.crashes, model = _fitted(cube, outcomes, earlier.crashes if earlier else None, {})
            self._crashes = model, float(crashed.mean()), spread

    def errors(self) -> tuple[Indices, Array]:
        """Return the runs that the model knows, and by how much each one's score is above its prediction."""
        runs = self.scores.telling
        return runs if self.fit.forest else runs[_sample(len(runs), MOST_IN_PROCESS)], self.model.errors()

    def refitted(self, runs: Indices, results: Indices) -> Regression:
        """Return a model that knows only the points of some telling runs, with the scores of some others."""
        seen = self.fit.weighed(self._telling.at(results))._replace(points=self._telling.points[runs])
        return GaussianProcess(
            self.cube, seen, gaussian.fit(self.cube, seen, gaussian.prior(len(self.cube.choices)))
        )

    def levelled(self) -> list[float]:
        """Return the cost that each run would have had on an average instance. A crash is the worst."""
        scores, (_, groups) = self.scores.values, np.unique(self._instances, return_inverse=True)
        levels = np.bincount(groups, scores - self.mean(self.points)) / np.bincount(groups)
        scores = scores - (levels - levels.mean())[groups]
        return list(self.scores.cost(np.where(self._crashed, scores.max(), scores)).tolist())

    def mean(self, points: Array) -> Array:
        """Return the expected score of any number of points."""
        return in_parts(self.model.mean, points)

    def risk(self, points: Array) -> Array:
        """Return what the chance of a crash adds to each point's score."""
        if self._crashes is None:
            return np.zeros(len(points))
        model, share, spread = self._crashes
        return CRASH_SCORE * np.maximum(share + spread * in_parts(model.mean, points), 0)

    def promise(self, points: Array) -> Array:
        """Return the expected score with its `risk`."""
        return self.mean(points) + self.risk(points)


def _fitted(cube: Cube, seen: ScoredRuns, earlier: Fit | None, stakes: Stakes) -> tuple[Fit, Regression]:
    is_fresh = earlier is not None and len(seen.scores) < REFIT_GROWTH * earlier.runs
    fit = earlier.model_copy() if earlier and is_fresh else _fit(cube, seen, earlier)
    return fit, (_forest if fit.forest else _process)(cube, seen, fit, stakes)


def in_parts(function: Callable[[Array], Array], points: Array) -> Array:
    """Apply a function to so few points at a time that it needs little memory."""
    return np.concatenate(
        [[], *(function(points[at : at + AT_ONCE]) for at in range(0, len(points), AT_ONCE))]
    )


def _sample(count: int, most: int) -> Indices:
    """Return at most `most` runs: the latest, which lie where it matters, and an even share of the others."""
    if count <= most:
        return np.arange(count)
    earlier = count - 2 * most // 3
    return np.concatenate([np.linspace(0, earlier - 1, most // 3).astype(np.intp), np.arange(earlier, count)])


def _process(cube: Cube, seen: ScoredRuns, fit: Fit, stakes: Stakes) -> GaussianProcess:
    sample = seen.at(_sample(len(seen.scores), MOST_IN_PROCESS))
    return GaussianProcess(cube, fit.weighed(sample), np.array(fit.hyperparameters), stakes)


def _forest(cube: Cube, seen: ScoredRuns, fit: Fit, stakes: Stakes) -> Forest:
    seen, shares = fit.weighed(seen), gaussian.shares(seen, stakes)
    weights = 1 - sum(stakes.values()) + len(np.unique(seen.instances)) * shares
    return Forest(
        cube,
        seen._replace(noises=seen.noises / np.maximum(weights, 1e-3)),
        noise=float(np.exp(fit.hyperparameters[-1])),
    )


def _fit(cube: Cube, seen: ScoredRuns, earlier: Fit | None) -> Fit:
    count = len(seen.scores)
    start = np.array(earlier.hyperparameters) if earlier else gaussian.prior(len(cube.choices))
    fit = Fit(runs=count, hyperparameters=start.tolist())
    for _ in range(NOISE_STEPS if earlier else 0):
        fit.noises = _process(cube, seen, fit, {}).noises()
    fit.hyperparameters = gaussian.fit(
        cube, fit.weighed(seen.at(_sample(count, MOST_FITTED))), start
    ).tolist()
    if count >= FEWEST_IN_FOREST:
        latest = min(count, MOST_IN_PROCESS) // 2
        forest, process = (
            np.mean(model(cube, seen, fit, {}).errors()[-latest:] ** 2) for model in (_forest, _process)
        )
        fit.forest = bool(forest < FOREST_LEAD * process)
    return fit
