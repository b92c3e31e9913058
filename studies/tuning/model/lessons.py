"""An earlier study's runs as a tuning keeps them, and the models that they make."""

from collections.abc import Sequence
from functools import partial

import numpy as np
from pydantic import BaseModel, ConfigDict, Field

from studies.tuning.model.cube import Array, Cube
from studies.tuning.model.expectation import Aggregate, Expectation
from studies.tuning.model.fitting import Fit
from studies.tuning.model.guides import Guide
from studies.tuning.model.limits import PLAIN_MEAN, limit_of
from studies.tuning.model.prospects import Prospects
from studies.tuning.model.scores import spread_of
from tracking.ledger.formulas import formulas_of
from tracking.ledger.objective import Objective


class Axis(BaseModel):
    """A parameter that an earlier study has varied.

    Attributes:
        choices: Its number of unordered choices, or 0 if its values lie on a scale.
        tuned: Its position in the tuning's space, if it is still tuned.
        held: Its place if it is not.
    """

    choices: int
    tuned: int | None = None
    held: float = 0.5


class Lesson(BaseModel):
    """The runs that a tuning has taken from an earlier study. They stay as they were when it began.

    Attributes:
        source: The study, as `learn_from` leads to it.
        runs: How many runs these stand for.
        axes: The parameters that they vary.
        points: Each run's place on each axis, in the tuning's own cube if that has the axis.
        instances: A number for each run, which those share that were made under the same conditions.
        costs: By goal, and by the text of a constraint, each run's cost. It is NaN where that is unknown.
        fits: What the model of each has found.
        tested: The tuning's test instances on which the study has had runs.
    """

    model_config = ConfigDict(ser_json_inf_nan="constants")

    source: str
    runs: int
    axes: list[Axis]
    points: list[list[float]]
    instances: list[int]
    costs: dict[str, list[float]]
    fits: dict[str, Fit] = Field(default_factory=dict)
    tested: list[str] = Field(default_factory=list)


class _LessonCube(Cube):
    """The cube of a lesson, whose ranges hold both the earlier values and today's."""

    def __init__(self, lesson: Lesson, today: Cube) -> None:
        self.choices, self._held = [a.choices for a in lesson.axes], np.array([a.held for a in lesson.axes])
        self.own = [number for number, axis in enumerate(lesson.axes) if axis.tuned is not None]
        self.tuned = [axis.tuned for axis in lesson.axes if axis.tuned is not None]
        points, is_range = np.array(lesson.points), np.equal(self.choices, 0)
        self.conditional = np.isnan(points).any(axis=0).tolist()
        self._low = np.nanmin(points, axis=0, initial=0.0) * is_range
        self._width = np.where(is_range, np.nanmax(points, axis=0, initial=1.0), 1.0) - self._low
        self.points = (points - self._low) / self._width
        self.default = None if today.default is None else self.placed(today.default[None])[0]

    def placed(self, points: Array) -> Array:
        """Return where points of today's cube lie in this one."""
        own = np.tile(self._held, (len(points), 1))
        own[:, self.own] = points[:, self.tuned]
        return np.asarray((own - self._low) / self._width)

    def snap(self, points: Array) -> Array:
        """Return the points as they are, since nothing is run at them."""
        return points


class Precedent:
    """The models of a lesson, for a tuning with this `cube` and this `objective`. They fill in its fits.

    Attributes:
        guides: By goal, and by the text of a constraint, what the lesson expects.
    """

    def __init__(self, lesson: Lesson, cube: Cube, objective: Objective) -> None:
        self._lesson, self._dimensions, self._objective = lesson, len(cube.choices), objective
        self._cube, self._instances = _LessonCube(lesson, cube), np.array(lesson.instances)
        self._models = {name: self._model(name) for name in lesson.costs}
        self.guides = {name: self._guide(model) for name, model in self._models.items()}

    def _model(self, name: str) -> Expectation:
        costs, aggregate = np.array(self._lesson.costs[name]), PLAIN_MEAN
        if name in (goals := self._objective.goal_names):
            aggregate = Aggregate(
                self._objective.aggregate, self._objective.by(name).is_relative, len(goals) > 1
            )
            costs[np.isnan(costs)] = np.inf
        known = ~np.isnan(costs)
        runs = self._cube.points[known], self._instances[known], costs[known]
        surrogate = aggregate.surrogate(self._cube, *runs, self._lesson.fits.get(name))
        self._lesson.fits[name] = surrogate.fit
        return Expectation(surrogate, costs[known], aggregate)

    def _guide(self, model: Expectation) -> Guide:
        scores, (runs, errors) = model.surrogate.scores, model.surrogate.errors()
        noise = spread_of(
            scores.deviations(scores.values[runs]) - scores.deviations(scores.values[runs] - errors)
        )
        return Guide(partial(self._expected, model), noise, self._coverage())

    def _expected(self, model: Expectation, points: Array) -> Array:
        return model.surrogate.scores.deviations(model.as_score(self._cube.placed(points)))

    def _coverage(self) -> Array:
        coverage, points = np.zeros(self._dimensions), np.array(self._lesson.points)
        for own, tuned in zip(self._cube.own, self._cube.tuned, strict=True):
            places = points[~np.isnan(points[:, own]), own]
            if count := self._cube.choices[own]:
                coverage[tuned] = (len(set(places[places < 1])) == count) * 1.0
            else:
                coverage[tuned] = np.ptp(np.clip(places, 0, 1))
        return coverage

    def favourites(self, base: Array) -> Array:
        """Return the best of its points in today's cube, with the values of `base` where it knows none."""
        goals = [self._models[name] for name in self._objective.goal_names if name in self._models]
        limits = []
        for each in formulas_of(self._objective).constraints:
            if each.text in self._models:
                known = ~np.isnan(values := np.array(self._lesson.costs[each.text]))
                runs = self._cube.points[known], self._instances[known], values[known]
                limits.append(
                    limit_of(self._cube, *runs, each.sign * each.limit, self._lesson.fits[each.text])
                )
        offered = np.tile(base, (len(self._instances), 1))
        offered[:, self._cube.tuned] = np.array(self._lesson.points)[:, self._cube.own]
        has_failed = ~np.isfinite(self._lesson.costs[self._objective.criterion])
        prospects = Prospects(goals, limits, has_failed, self._cube.placed(np.clip(offered, 0, 1)))
        best = offered[prospects.front() if goals[1:] else prospects.best]
        return np.clip(np.where(np.isnan(best), base, best), 0, 1)


def guides_of(precedents: Sequence[Precedent], name: str) -> list[Guide]:
    """Return the guides that there are for a goal, or for the constraint with this text."""
    return [each.guides[name] for each in precedents if name in each.guides]
