"""Which points promise most, by all goals and constraints together."""

from collections.abc import Sequence
from copy import copy
from functools import cached_property
from typing import NamedTuple

import moocore
import numpy as np
from numpy.typing import NDArray

from studies.tuning.model.cube import Array, Indices, distinct
from studies.tuning.model.expectation import Expectation
from studies.tuning.model.limits import Limit

CAUTION = 0.3  # standard errors that count against a leader
SAFETY = 2.0  # standard errors by which a leader must keep a constraint
DARING = 0.7  # and those by which a point that is merely tried does, on average
MOST_RANKED = 500
MARGIN = 0.1  # of a front's extent, by which the reference for its hypervolume lies beyond it
MOST_POINTS, ENOUGH = 20, 0.997  # on a front, and the share of its hypervolume after which no more are taken
SUM_SHARE = 0.03  # of the goals' sum in each goal, so that a point that all but ties in one can lose
ENDS_SHARE = 0.25  # of the directions
DRAWS = 400


class _Frame(NamedTuple):
    """Runs with their costs by each goal, and the positions of those that are on the `front`."""

    runs: Indices
    costs: Array
    front: Indices
    reference: Array
    extent: Array


class Prospects:
    """The models of a search's runs. With several goals, it is turned `towards` one part of the front.

    Args:
        goals: The model of each goal. The first one's runs are those that are ranked.
        limits: That of each constraint.
        barred: Which of those runs cannot win.
        points: What stands for each of them, if not the point at which it has run.

    Attributes:
        sound: One run at each point that can.
    """

    def __init__(
        self,
        goals: Sequence[Expectation],
        limits: Sequence[Limit],
        barred: NDArray[np.bool_],
        points: Array | None = None,
    ) -> None:
        self.goals, self.limits, self._barred = goals, limits, barred
        self.cube, self.points = (
            goals[0].surrogate.cube,
            goals[0].surrogate.points if points is None else points,
        )
        order = np.concatenate([np.flatnonzero(barred), np.flatnonzero(~barred)])
        sound = order[distinct(self.points[order])]
        self.sound = np.sort(sound[~barred[sound]])
        self._direction = np.ones(len(goals))
        self._alone: int | None = None

    def among(self, instances: Indices, limits: Sequence[Limit] | None = None) -> "Prospects":
        """Return them for some instances. With `limits` of their own, only their own bad runs count, too."""
        goals = [goal.among(instances, is_apart=limits is not None) for goal in self.goals]
        return Prospects(goals, self.limits if limits is None else limits, self._barred)

    @property
    def active(self) -> list[int]:
        """The parameters of a large space that have been seen to matter to any goal or constraint."""
        fits = [*(goal.surrogate.fit for goal in self.goals), *(limit.fit for limit in self.limits)]
        return sorted({axis for fit in fits if fit for axis in fit.active or ()})

    @cached_property
    def best(self) -> Indices:
        """The runs at the most promising distinct points, best first."""
        return self.ranked(self.sound) if len(self.goals) == 1 else self._best_in_direction()

    def ranked(self, runs: Indices) -> Indices:
        """Return the most promising of these runs, best first.

        A point's uncertainty counts against it, so that neither luck nor a guess leads.
        """
        promising = runs[self.order(self.points[runs])[:MOST_RANKED]]
        return promising[self.order(self.points[promising], CAUTION)]

    def order(self, points: Array, caution: float = 0.0) -> Indices:
        """Return the points' positions, best first. Those that break a constraint follow, by how far."""
        costs = self._joined([goal.mean(points, caution) for goal in self.goals])
        return np.lexsort((costs, self.breach(points, SAFETY)))

    def breach(self, points: Array, safety: float) -> Array:
        """Return by how much each point breaks the constraints, with so many standard errors against it."""
        return sum(
            (np.maximum(each.breach(points, safety), 0) for each in self.limits), np.zeros(len(points))
        )

    def draws(self, points: Array, count: int, rng: np.random.Generator, width: float = 1.0) -> Array:
        """Return `count` rows, each with an order that the points may well have. Lower is better."""
        costs = self._joined([goal.draws(points, count, rng, width) for goal in self.goals])
        if not self.limits:
            return costs
        likely, safe = (np.array([each.breach(points, z) for each in self.limits]) for z in (0.0, 1.0))
        safeties = DARING + rng.standard_normal((count, len(self.limits), 1))
        breaches = np.maximum(likely + safeties * (safe - likely), 0).sum(axis=1)
        return np.argsort(np.lexsort((costs, breaches)), axis=1).astype(float)

    def confidence(self, point: Array, rival: Array) -> float:
        """Return the probability that a point costs less than its rival, by the first goal."""
        costs = self.goals[0].draws(np.array([point, rival]), DRAWS, np.random.default_rng(0))
        return float(np.mean(costs[:, 0] < costs[:, 1]))

    def towards(self, rng: np.random.Generator) -> "Prospects":
        """Return them for a random direction. The best of all directions make the largest hypervolume.

        Some directions are those of a single goal, as nothing else would extend the front.
        """
        self._frame  # noqa: B018  (the copies share it)
        turned = copy(self)
        turned.__dict__.pop("best", None)
        turned._direction = np.abs(rng.standard_normal(len(self.goals))) + 0.01
        turned._alone = int(rng.integers(len(self.goals))) if rng.random() < ENDS_SHARE else None
        return turned

    @cached_property
    def _frame(self) -> _Frame:
        runs = self.sound if len(self.sound) else np.arange(len(self.points))
        breaches = self.breach(self.points[runs], SAFETY)
        runs = runs[breaches <= breaches.min()]
        costs = np.column_stack([goal.mean(self.points[runs], CAUTION) for goal in self.goals])
        front = np.flatnonzero(moocore.is_nondominated(costs))
        places = costs[front] / _extent(costs, front)
        front = front[moocore.is_nondominated(places + SUM_SHARE * places.sum(axis=1, keepdims=True))]
        extent = _extent(costs, front)
        return _Frame(runs, costs, front, costs[front].max(axis=0) + MARGIN * extent, extent)

    def _joined(self, costs: Sequence[Array]) -> Array:
        """Return one cost from those by each goal: how far it ends from the reference in the direction."""
        if len(costs) == 1:
            return costs[0]
        places = (np.stack(costs, axis=-1) - self._frame.reference) / self._frame.extent
        along = (places / self._direction).max(axis=-1) if self._alone is None else places[..., self._alone]
        return np.asarray(along + SUM_SHARE * places.sum(axis=-1))

    def _best_in_direction(self) -> Indices:
        order = np.argsort(self._joined(list(self._frame.costs.T)), kind="stable")
        return self._frame.runs[order][: len(self.sound)]

    def front(self) -> Indices:
        """Return runs at a few points that hold nearly all of the hypervolume, the largest first."""
        runs, costs, front, reference, _ = self._frame
        left, chosen, volume = front.tolist(), list[int](), moocore.Hypervolume(ref=reference)
        enough = ENOUGH * volume(costs[front])
        while left and len(chosen) < MOST_POINTS and not (chosen and volume(costs[chosen]) >= enough):
            chosen.append(left.pop(int(np.argmax([volume(costs[[*chosen, each]]) for each in left]))))
        return runs[chosen][: len(self.sound)]


def _extent(costs: Array, front: Indices) -> Array:
    """Return the front's size in each goal, which is above 0 even for a single point."""
    extent = np.maximum(np.ptp(costs[front], axis=0), MARGIN * costs.std(axis=0))
    return np.where(extent > 0, extent, 1.0)
