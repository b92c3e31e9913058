"""The model of a tuning's runs: a Gaussian process, or a forest where that predicts them better."""

from collections.abc import Callable, Sequence
from copy import copy
from functools import cached_property, wraps
from typing import NamedTuple, ParamSpec, Protocol, TypeVar

import numpy as np
from threadpoolctl import ThreadpoolController

from studies.tuning.model import likelihood
from studies.tuning.model.average import Average
from studies.tuning.model.cube import Array, Cube, Indices
from studies.tuning.model.fitting import MOST_IN_PROCESS, Fit, fitted, most_probable, sample
from studies.tuning.model.forest import Forest
from studies.tuning.model.gaussian import GaussianProcess
from studies.tuning.model.glimpses import Glimpses
from studies.tuning.model.guides import Guide, Guides
from studies.tuning.model.kernel import ScoredRuns
from studies.tuning.model.population import Population
from studies.tuning.model.scores import Scores

CRASH_SCORE = 4.0  # what a certain crash adds to a score. The scores' deviation is 1
FEWEST_GLIMPSES = 4  # of a kind on an instance, to know their level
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


class _Crashes(NamedTuple):
    fit: Fit
    model: Regression
    share: float
    spread: float


class Surrogate:
    """A model of runs, each given by its point, its instance and its cost, which is infinite for a crash.

    All instances count alike, unless it serves a mean of their costs, which are `relative` or not.
    With a `population` it learns which are alike, and if it `finds_groups`, not by their traits alone.
    It starts from what any `guides` expect, and learns how far they are right. So it does with any
    `glimpses`, which come after the numbers of the runs.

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
        population: Population | None = None,
        finds_groups: bool = False,
        guides: Sequence[Guide] = (),
        glimpses: tuple[Indices, Glimpses] | None = None,
    ) -> None:
        # A mix of instances needs each kind's bad scores too, and has too few runs for each one's spread.
        kinds = population.classes if population and earlier and earlier.is_mixed else None
        self.cube, self.points = cube, points
        origins, brief = glimpses or (None, None)
        self.scores, brief = self._scored(
            instances, costs, brief, kinds, is_even=is_even or kinds is not None
        )
        scores = self.scores
        traits, guided = (
            population.traits if population else None,
            Guides(guides, scores, points) if guides else None,
        )
        seen = ScoredRuns(
            points, instances, scores.values, np.ones(len(costs)), traits, guided, brief, origins
        )
        self._instances, self._crashed = instances, ~np.isfinite(costs)
        self._telling, self._counted = seen.at(scores.telling), np.ones(len(costs), bool)
        self._stakes = {} if relative is None else scores.stakes(relative=relative)
        self.fit = fit = fitted(cube, self._telling, earlier, finds_groups=finds_groups)
        self.model: Regression = fit.trees(cube, self._telling, self._stakes) if fit.forest else self.process
        if population and fit.is_mixed:
            weights = population.weights(scores.instances)
            self.model = Average(self.process, scores, weights, relative)
        self._crashes = self._crash_model(earlier.crashes if earlier else None)
        fit.crashes = self._crashes and self._crashes.fit

    def _scored(
        self,
        instances: Indices,
        costs: Array,
        brief: Glimpses | None,
        classes: Indices | None,
        *,
        is_even: bool,
    ) -> tuple[Scores, Glimpses | None]:
        """Return the runs' scores, and the glimpses with theirs. Each kind of those has levels of its own."""
        if brief is None:
            return Scores(instances, costs, is_even=is_even, kinds=classes), None
        self._stride = (
            max(instances.max(), brief.instances.max(), -1 if classes is None else len(classes) - 1) + 1
        )
        groups = np.concatenate([instances, brief.instances + self._stride * brief.kinds])
        classes = None if classes is None else np.tile(classes, brief.kinds.max() + 1)
        self._all_scores = every = Scores(
            groups, np.concatenate([costs, brief.values]), is_even=is_even, kinds=classes
        )
        telling = every.telling[every.telling >= len(costs)] - len(costs)
        scored = brief._replace(values=every.values[len(costs) :]).at(telling)
        return every.first(len(costs), self._stride), scored if len(telling) else None

    @property
    def glimpses(self) -> Glimpses | None:
        """The glimpses that say something, with their scores."""
        return self._telling.glimpses

    def glimpsed_cost(self, instance: int, kind: int, score: float) -> float | None:
        """Return the cost of a glimpse with a score as the process's outlook has it, if enough are known."""
        brief, group = self.glimpses, np.array([instance + self._stride * kind])
        count = int(((brief.instances == instance) & (brief.kinds == kind)).sum()) if brief else 0
        if count < FEWEST_GLIMPSES or group[0] not in self._all_scores.instances:
            return None
        score += self.process.glimpse_level(instance, kind)
        return float(self._all_scores.costs_on(group, np.array([score]))[0])

    @cached_property
    def process(self) -> GaussianProcess:
        """The Gaussian process, which alone tells instances apart."""
        return self.fit.process(self.cube, self._telling, self._stakes)

    def _crash_model(self, earlier: Fit | None) -> "_Crashes | None":
        """Return that of crashes, which a mean would forgive if they happened on few instances."""
        points, crashed = self.points[self._counted], self._crashed[self._counted]
        if not (crashed.any() and (spread := float(crashed.std()))):
            return None
        count, share = len(crashed), float(crashed.mean())
        outcomes = ScoredRuns(points, np.zeros(count, np.intp), (crashed - share) / spread, np.ones(count))
        fit = fitted(self.cube, outcomes, earlier)
        return _Crashes(
            fit, (fit.trees if fit.forest else fit.process)(self.cube, outcomes, {}), share, spread
        )

    def among(self, instances: Indices, *, is_apart: bool) -> "Surrogate":
        """Return it for some instances, whether or not they have had a run. It still learns from all.

        If they are `apart`, only their own bad runs and crashes count against a point.
        """
        process, some = self.process, copy(self)
        some.model = process.among(instances)
        if is_apart:
            some._counted = np.isin(self._instances, instances)
            some._crashes = some._crash_model(self.fit.crashes)
        return some

    def errors(self) -> tuple[Indices, Array]:
        """Return the runs that the model knows, and by how much each one's score is above its prediction."""
        runs = self.scores.telling
        runs = runs if isinstance(self.model, Forest) else runs[sample(len(runs), MOST_IN_PROCESS)]
        return runs[self._counted[runs]], self.model.errors()[self._counted[runs]]

    def refitted(self, runs: Indices, results: Indices) -> tuple[Regression, list[int] | None]:
        """Return a model that knows only the points of some telling runs, with the scores of some others.

        In a large space, the parameters that it takes to matter follow.
        """
        seen = self.fit.weighed(self._telling.at(results))._replace(
            points=self._telling.points[runs], traits=None, guides=None, glimpses=None
        )
        logs, active = most_probable(self.cube, seen, likelihood.prior(len(self.cube.choices)), None)
        return GaussianProcess(self.cube, seen, logs), active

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
        _, model, share, spread = self._crashes
        return CRASH_SCORE * np.maximum(share + spread * in_parts(model.mean, points), 0)

    def promise(self, points: Array) -> Array:
        """Return the expected score with its `risk`."""
        return self.mean(points) + self.risk(points)


def in_parts(function: Callable[[Array], Array], points: Array) -> Array:
    """Apply a function to so few points at a time that it needs little memory."""
    return np.concatenate(
        [[], *(function(points[at : at + AT_ONCE]) for at in range(0, len(points), AT_ONCE))]
    )
