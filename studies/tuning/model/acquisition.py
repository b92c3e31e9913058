"""Chooses the points to run next, by Thompson sampling."""

from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from studies.tuning.model.candidates import neighbours, strangers
from studies.tuning.model.cube import Array, distinct
from studies.tuning.model.parsimony import simplified
from studies.tuning.model.prospects import MOST_RANKED, Prospects
from studies.tuning.model.widening import Widening

ROUND_SHARE = 0.04  # of the runs so far. Rounds grow, so that the model's time for each run does not
PARENTS = 8
IN_A_DIRECTION = 2  # points
NEIGHBOURS, STRANGERS = 300, 60  # the points among which a draw chooses
CLIMBS, CLIMB_WIDTH = 4, 100
FEWEST_DRAWS, MOST_DRAWS = 16, 64  # from one set of points; more as a round gets long
SPACING = 0.05  # what a point keeps from the others of its round, on some parameter
PROBED = 3  # parameters
WIDENED_SHARE = 0.7  # of the runs in a large space
WORTH_TRYING = 0.7  # the chance with which a change must help there, for the expected best point to keep it


def first_runs(dimensions: int) -> int:
    """Return how many runs there should be before a model is fitted."""
    return min(max(dimensions // 2, 8), 24)


def promising(
    prospects: Prospects, rng: np.random.Generator, pending: Iterable[Array] = (), width: float = 1.0
) -> Iterator[Array]:
    """Yield points without end, or until none is allowed: the expected best, and then the best of each draw.

    Each keeps its distance from those before and those that are `pending`, while the space has room for that.
    With several goals, a few points at a time go in one direction. A `width` above 1 makes the draws bolder.
    """
    taken = list(pending)
    if len(prospects.goals) == 1:
        yield from _promising(prospects, rng, taken, width)
        return
    while points := list(islice(_promising(prospects.towards(rng), rng, taken, width), IN_A_DIRECTION)):
        yield from points


def _promising(
    prospects: Prospects, rng: np.random.Generator, taken: list[Array], width: float
) -> Iterator[Array]:
    cube, active, parents = prospects.cube, prospects.active, prospects.points[prospects.best[:PARENTS]]
    if glimpses := prospects.goals[0].surrogate.glimpses:
        parents = np.vstack([parents, (brief := glimpses.points)[distinct(brief)][-MOST_RANKED:]])
        parents = parents[prospects.order(parents)[:PARENTS]]
    if len(parents):
        parents = _climbed(prospects, parents, rng)
        if not (taken and _near(np.array(taken), parents[0]).any()):
            taken.append(parents[0])
            yield parents[0]
    while True:
        far, widened = strangers(cube, active, STRANGERS, rng), cube.is_large and Widening(prospects, rng)
        points = np.vstack([neighbours(cube, active, parents, NEIGHBOURS, rng), far])
        if not len(points):
            return
        points = points[distinct(points)]
        is_small = len(points) < NEIGHBOURS / 4
        crowded = np.zeros(len(points), dtype=bool)
        for point in [] if is_small else taken[-256:]:
            crowded |= _near(points, point)
        count = min(max(FEWEST_DRAWS, len(taken) // 4), MOST_DRAWS)
        for draw in prospects.draws(points, count, rng, width):
            point = points[np.argmin(draw if crowded.all() else np.where(crowded, np.inf, draw))]
            crowded |= _near(points, point) & (not is_small)
            taken.append(point := widened(point) if widened and rng.random() < WIDENED_SHARE else point)
            yield point


def probe(prospects: Prospects, rng: np.random.Generator) -> Array:
    """Return the best point with a few of its values drawn anew, in a row, or no row if that is ruled out."""
    best, count = prospects.points[prospects.best[:1]], len(prospects.cube.choices)
    is_drawn = np.isnan(best) | (rng.permutation(count) < PROBED)
    return prospects.cube.snap(np.clip(np.where(is_drawn, rng.random(best.shape), best), 0, 1))


def _near(points: Array, point: Array) -> NDArray[np.bool_]:
    return np.asarray(~(np.abs(points - point) >= SPACING).any(axis=1))


def _climbed(prospects: Prospects, parents: Array, rng: np.random.Generator) -> Array:
    """Return the best that a short local search on the model finds, followed by the parents."""
    best = parents
    for _ in range(CLIMBS):
        points = np.vstack([best, neighbours(prospects.cube, prospects.active, best, CLIMB_WIDTH, rng)])
        points = points[distinct(points)]
        best = points[prospects.order(points)[: PARENTS // 2]]
    if prospects.cube.is_large:
        best = np.vstack([simplified(prospects, best[0], WORTH_TRYING), best])
    return np.vstack([best, parents])
