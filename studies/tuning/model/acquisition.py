"""Chooses the points to run next: an even spread at first, and then by Thompson sampling."""

import warnings
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from numpy.typing import NDArray
from scipy.stats.qmc import Sobol

from studies.tuning.model.cube import Array, Cube, distinct
from studies.tuning.model.prospects import Prospects

MOST_KEPT = 0.8  # the share of the default's values that a point of the first spread may keep
ROUND_SHARE = 0.04  # of the runs so far. Rounds grow, so that the model's time for each run does not
PARENTS = 8
IN_A_DIRECTION = 2  # points
NEIGHBOURS, STRANGERS = 300, 60  # the points among which a draw chooses
STEPS = (0.03, 0.1, 0.3)  # deviations of a move, as shares of a range
CLIMBS, CLIMB_WIDTH = 4, 100
FEWEST_DRAWS, MOST_DRAWS = 16, 64  # from one set of points; more as a round gets long
SPACING = 0.05  # what a point keeps from the others of its round, on some parameter
PROBED = 3  # parameters
MOST_SPREAD = 2**15  # points, of which the allowed ones are the first runs


def first_runs(dimensions: int) -> int:
    """Return how many runs there should be before a model is fitted."""
    return min(max(dimensions // 2, 8), 24)


def spread(cube: Cube, seed: int) -> Iterator[Array]:
    """Yield the allowed points of a scrambled Sobol sequence, in which each keeps some of the default."""
    rng = np.random.default_rng(seed)
    sequence = Sobol(len(cube.choices), rng=rng)
    while sequence.num_generated < MOST_SPREAD:
        with warnings.catch_warnings(action="ignore"):  # on balance, which the last few points lack
            points = sequence.random(64)
        if cube.default is not None:
            kept = rng.random(points.shape) < MOST_KEPT * rng.random((len(points), 1))
            kept[kept.all(axis=1)] = False
            points = np.where(kept & ~np.isnan(cube.default), np.clip(cube.default, 0, 1), points)
        yield from cube.snap(points)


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
    cube, parents = prospects.cube, prospects.points[prospects.best[:PARENTS]]
    if len(parents):
        parents = _climbed(prospects, parents, rng)
        if not (taken and _near(np.array(taken), parents[0]).any()):
            taken.append(parents[0])
            yield parents[0]
    while True:
        strangers = cube.snap(rng.random((STRANGERS, len(cube.choices))))
        points = np.vstack([_neighbours(cube, parents, NEIGHBOURS, rng), strangers])
        if not len(points):
            return
        points = points[distinct(points)]
        is_small = len(points) < NEIGHBOURS / 4
        crowded = np.zeros(len(points), dtype=bool)
        for point in [] if is_small else taken[-256:]:
            crowded |= _near(points, point)
        count = min(max(FEWEST_DRAWS, len(taken) // 4), MOST_DRAWS)
        for draw in prospects.draws(points, count, rng, width):
            taken.append(
                point := points[np.argmin(draw if crowded.all() else np.where(crowded, np.inf, draw))]
            )
            crowded |= _near(points, point) & (not is_small)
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
        points = np.vstack([best, _neighbours(prospects.cube, best, CLIMB_WIDTH, rng)])
        points = points[distinct(points)]
        best = points[prospects.order(points)[: PARENTS // 2]]
    return np.vstack([best, parents])


def _neighbours(cube: Cube, parents: Array, count: int, rng: np.random.Generator) -> Array:
    """Return allowed points that differ from a parent in a few parameters, or in many."""
    shape = (count, len(cube.choices))
    if not len(parents):
        return cube.snap(rng.random(shape))
    own, others = (parents[(len(parents) * rng.random(count) ** 2).astype(int)] for _ in range(2))
    points = np.where(np.isnan(own) | (rng.random(shape) < 0.5 * (rng.random((count, 1)) < 0.2)), others, own)
    shares = shape[1] ** -rng.random((count, 1))  # from one parameter to all
    moved = rng.random(shape) < shares * np.where(np.array(cube.choices) > 0, 0.5, 1.0)
    moved[np.arange(count), rng.integers(shape[1], size=count)] = True
    steps = rng.standard_normal(shape) * rng.choice(STEPS, (count, 1))
    redrawn = np.isnan(points) | (moved & ((np.array(cube.choices) > 0) | (rng.random(shape) < 0.1)))
    return cube.snap(np.clip(np.where(redrawn, rng.random(shape), points + moved * steps), 0, 1))
