"""The points among which a search chooses. In a large space, they leave most values at their defaults."""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
from numpy.typing import NDArray
from scipy.stats.qmc import Sobol

from studies.tuning.model.cube import Array, Cube, Indices

MOST_KEPT = 0.8  # the share of the default's values that a point of the first spread may keep
MOST_SPREAD = 2**15  # points, of which the allowed ones are the first runs
STEPS = (0.03, 0.1, 0.3)  # deviations of a move, as shares of a range
FEWEST_CHANGED, MOST_CHANGED = 4, 0.5  # in a first run in a large space: a number of values, and a share


def spread(cube: Cube, seed: int) -> Iterator[Array]:
    """Yield the allowed points of a scrambled Sobol sequence, in which each keeps some of the default."""
    rng = np.random.default_rng(seed)
    sequence = Sobol(len(cube.choices), rng=rng)
    while sequence.num_generated < MOST_SPREAD:
        with warnings.catch_warnings(action="ignore"):  # on balance, which the last few points lack
            points = sequence.random(64)
        if cube.is_large:
            points = np.where(_some(points, FEWEST_CHANGED, rng) | np.isnan(cube.home), points, cube.home)
        elif cube.default is not None:
            kept = rng.random(points.shape) < MOST_KEPT * rng.random((len(points), 1))
            kept[kept.all(axis=1)] = False
            points = np.where(kept & ~np.isnan(cube.default), np.clip(cube.default, 0, 1), points)
        yield from cube.snap(points)


def strangers(cube: Cube, active: Sequence[int], count: int, rng: np.random.Generator) -> Array:
    """Return allowed points at random. In a large space, few values but the `active` ones are."""
    points = rng.random((count, len(cube.choices)))
    if cube.is_large:
        is_drawn = _some(points, 1, rng) | np.isnan(cube.home) | np.isin(np.arange(len(cube.home)), active)
        points = np.where(is_drawn, points, cube.home)
    return cube.snap(points)


def neighbours(
    cube: Cube, active: Sequence[int], parents: Array, count: int, rng: np.random.Generator
) -> Array:
    """Return allowed points that differ from a parent in a few parameters, or in many.

    In a large space the `active` ones move. The others mostly go back to their defaults, and some are drawn.
    """
    shape, choices = (count, len(cube.choices)), np.array(cube.choices)
    if not len(parents):
        return strangers(cube, active, count, rng)
    own, others = (parents[(len(parents) * rng.random(count) ** 2).astype(int)] for _ in range(2))
    points = np.where(np.isnan(own) | (rng.random(shape) < 0.5 * (rng.random((count, 1)) < 0.2)), others, own)
    if not cube.is_large:
        return cube.snap(_moved(points, choices, rng))
    points, is_idle = cube.filled(points), ~np.isin(np.arange(len(choices)), active)
    if active:
        points[:, ~is_idle] = _moved(points[:, ~is_idle], choices[~is_idle], rng)
    is_restored = is_idle & ~np.isnan(cube.home) & (rng.random(shape) < 2 * rng.random((count, 1)))
    points = np.where(is_restored, cube.home, points)
    return cube.snap(np.where(is_idle & _some(points, 1, rng), rng.random(shape), points))


def _some(points: Array, fewest: int, rng: np.random.Generator) -> NDArray[np.bool_]:
    """Mark some values of each point. As many points have a few marks as have many, from `fewest` on."""
    least = fewest / points.shape[1]
    shares = least * (MOST_CHANGED / least) ** rng.random((len(points), 1))
    return np.asarray(rng.random(points.shape) < shares)


def _moved(points: Array, choices: Indices, rng: np.random.Generator) -> Array:
    """Return points after a step in some of their parameters, which have so many `choices`."""
    count, size = shape = points.shape
    shares = size ** -rng.random((count, 1))  # from one parameter to all
    moved = rng.random(shape) < shares * np.where(choices > 0, 0.5, 1.0)
    moved[np.arange(count), rng.integers(size, size=count)] = True
    steps = rng.standard_normal(shape) * rng.choice(STEPS, (count, 1))
    redrawn = np.isnan(points) | (moved & ((choices > 0) | (rng.random(shape) < 0.1)))
    return np.asarray(np.clip(np.where(redrawn, rng.random(shape), points + moved * steps), 0, 1))
