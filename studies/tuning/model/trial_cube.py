"""The cube of a plain Optuna study, whose space is known only from its trials."""

from collections.abc import Sequence

import numpy as np
from optuna.distributions import (
    BaseDistribution,
    CategoricalDistribution,
    FloatDistribution,
    IntDistribution,
)
from optuna.trial import FrozenTrial
from sklearn.tree import DecisionTreeClassifier

from studies.definitions.domains import Choices, Domain, Range
from studies.tuning.model.cube import Array, Cube, centred


class DistributionAxis:
    """The values of a distribution, by their places between 0 and 1."""

    def __init__(self, distribution: BaseDistribution) -> None:
        self._distribution, self._low, self._step = distribution, 0.0, 1.0
        if isinstance(distribution, CategoricalDistribution):
            self.domain: Domain = Choices(tuple(range(len(distribution.choices))))
        elif not isinstance(distribution, FloatDistribution | IntDistribution):
            raise TypeError(f"{distribution} is no distribution of choices, whole numbers or reals")
        elif distribution.step is None or distribution.log:
            whole = isinstance(distribution, IntDistribution)
            self.domain = Range(distribution.low, distribution.high, distribution.log, whole)
        else:
            self._low, self._step = distribution.low, distribution.step
            self.domain = Range(0, round((distribution.high - self._low) / self._step), whole=True)

    def place(self, value: object) -> float:
        """Return where a value lies."""
        return self.domain.place((self._distribution.to_internal_repr(value) - self._low) / self._step)

    def at(self, place: float) -> object:
        """Return the value at a place."""
        number = self._low + self._step * float(self.domain.at(place))
        return self._distribution.to_external_repr(min(number, getattr(self._distribution, "high", number)))


class TrialCube(Cube):
    """All parameters that some trials have had. A tree for each learns from the others when it applies.

    Where bounds change from trial to trial, a value counts by its place between its own.

    Attributes:
        names: The parameters, by axis.
        points: The trials' points.
    """

    def __init__(self, trials: Sequence[FrozenTrial]) -> None:
        latest = {name: each for trial in trials for name, each in trial.distributions.items()}
        self.names, self._domains = list(latest), [DistributionAxis(each).domain for each in latest.values()]
        self.choices = [len(each.values) if isinstance(each, Choices) else 0 for each in self._domains]
        self.points = np.array([self._point(trial) for trial in trials]).reshape(len(trials), len(latest))
        applies = ~np.isnan(self.points)
        self.conditional = (~applies.all(axis=0)).tolist()
        if trials and "fixed_params" in trials[0].system_attrs:  # it was enqueued
            self.default = self.points[0]
        self._trees: dict[int, tuple[DecisionTreeClassifier, list[int]]] = {}
        for axis in np.argsort(-applies.sum(axis=0), kind="stable").tolist():  # parents apply more often
            if self.conditional[axis]:
                known = [a for a, may_lack in enumerate(self.conditional) if not may_lack or a in self._trees]
                tree = DecisionTreeClassifier(random_state=0).fit(
                    _inputs(self.points, known), applies[:, axis]
                )
                self._trees[axis] = tree, known

    def _point(self, trial: FrozenTrial) -> list[float]:
        params, distributions = trial.params, trial.distributions
        return [
            DistributionAxis(distributions[n]).place(params[n]) if n in params else np.nan for n in self.names
        ]

    def snap(self, points: Array) -> Array:
        """Move choices and whole numbers to their places, and blank what is not expected to apply."""
        snapped = points.copy()
        for axis, domain in enumerate(self._domains):
            if isinstance(domain, Choices):
                snapped[:, axis] = centred(points[:, axis], len(domain.values))
            elif domain.whole:
                snapped[:, axis] = domain.snapped(points[:, axis])
        for axis, (tree, known) in self._trees.items():
            snapped[~tree.predict(_inputs(snapped, known)), axis] = np.nan
        return snapped


def _inputs(points: Array, axes: list[int]) -> Array:
    """Return these coordinates without NaN, beside a constant, as a tree needs at least one column."""
    return np.column_stack([np.zeros(len(points)), np.nan_to_num(points[:, axes], nan=-2.0)])
