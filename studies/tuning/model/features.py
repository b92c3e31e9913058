"""The numbers by which a model tells points apart."""

from typing import NamedTuple

import numpy as np
from numpy.polynomial.legendre import legvander

from studies.tuning.model.cube import Array, Cube, Indices

CHOICE_DISTANCE = 0.6  # between two choices, where the ends of a range are 1 apart
CURVE_TERMS = np.array([1.13, 1.07, 0.6, 0.33])  # the weights of Legendre's polynomials of degree 1 to 4


class Features(NamedTuple):
    """A row of `values` for each point, and the parameter that `owns` each column."""

    values: Array
    owners: Indices

    @property
    def size(self) -> int:
        """The number of owners."""
        return int(self.owners.max(initial=-1)) + 1


def positions(cube: Cube, points: Array) -> Features:
    """Return coordinates whose Euclidean distance says how unlike two points are."""
    ranges, chosen = np.flatnonzero(np.equal(cube.choices, 0)), _choices(cube, points)
    optional = ranges[np.array(cube.conditional)[ranges]]
    return joined(
        Features(np.nan_to_num(points[:, ranges] - 0.5), ranges),
        Features(~np.isnan(points[:, optional]) * CHOICE_DISTANCE / 2, optional),
        Features(chosen.values * CHOICE_DISTANCE / np.sqrt(2), chosen.owners),
    )


def curves(cube: Cube, points: Array) -> Features:
    """Return the terms of a smooth curve for each range, and of a level for each choice."""
    ranges, chosen = np.flatnonzero(np.equal(cube.choices, 0)), _choices(cube, points)
    terms = legvander(np.clip(2 * points[:, ranges] - 1, -1.1, 1.1), len(CURVE_TERMS))[..., 1:] * CURVE_TERMS
    levels = (chosen.values - 1 / np.array(cube.choices)[chosen.owners]) * np.sqrt(2)
    values, owners = joined(
        Features(terms.reshape(len(points), -1), np.repeat(ranges, len(CURVE_TERMS))),
        Features(levels, chosen.owners),
    )
    return Features(np.where(np.isnan(points)[:, owners], 0.0, values), owners)


def departure(cube: Cube, points: Array) -> Array:
    """Return how far each point is from the default, where a random one is at about 1.

    A default was chosen with care, so a change may tend to harm. A model learns whether it does.
    """
    if cube.default is None:
        return np.zeros(len(points))
    apart = np.nan_to_num(np.abs(points - cube.default))
    return np.asarray(
        np.where(np.array(cube.choices) > 0, 1.7 * (apart > 0), 2.5 * np.minimum(apart, 1)).mean(axis=1)
    )


def _choices(cube: Cube, points: Array) -> Features:
    """Return a column for each choice of each parameter, which is 1 where a point has it."""
    counts = np.array(cube.choices)
    owners = np.repeat(np.arange(len(counts)), counts)
    choices = np.arange(len(owners)) - (np.cumsum(counts) - counts)[owners]
    return Features((np.floor(points * counts)[:, owners] == choices).astype(float), owners)


def indicators(kinds: Indices) -> Array:
    """Return a row for each of these numbers, in which two that differ lie 1 apart."""
    return np.asarray(np.eye(kinds.max() + 1)[kinds] / np.sqrt(2))


def joined(*parts: Features) -> Features:
    """Return the columns of all parts side by side."""
    return Features(
        np.hstack([part.values for part in parts]), np.concatenate([part.owners for part in parts])
    )
