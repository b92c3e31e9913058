"""Each factor's shares of the variance: Sobol's first-order and total indices."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

SWEEPS = 25  # of the fit of rows and columns, where some cells are missing


class Shares(NamedTuple):
    """The shares of one factor, and its main effect at each of its values, each for several replicas."""

    first: Floats
    total: Floats
    means: Floats


def shares(slices: Floats) -> Shares:
    """Return the shares from results by the other factors' values, this one's value, and the replica.

    A result is NaN where its configuration is ruled out. The main effect is then fitted beside one for each
    row, so that a factor gets no share merely because `forbid` ties it to one that matters.
    """
    slices = slices[~np.isnan(slices[..., 0]).all(axis=1)]
    allowed = ~np.isnan(slices[..., :1])
    count, in_row, in_column = allowed.sum(), allowed.sum(axis=1, keepdims=True), allowed.sum(axis=0)
    mean = np.nansum(slices, axis=(0, 1)) / count
    results = np.where(allowed, slices - mean, 0.0)
    row_means = results.sum(axis=1, keepdims=True) / in_row
    effects = np.zeros(results.shape[1:])
    for _ in range(1 if allowed.all() else SWEEPS):
        rows = row_means - (allowed * effects).sum(axis=1, keepdims=True) / in_row
        effects = (results - allowed * rows).sum(axis=0) / np.maximum(in_column, 1)
    effects -= (in_column * effects).sum(axis=0) / count
    squares = (results**2).sum(axis=(0, 1))
    squares = np.where(squares > 1e-24 * count * mean**2, squares, np.inf)  # no variance, so no shares
    first = np.minimum((in_column * effects**2).sum(axis=0) / squares, 1)
    total = ((results - allowed * row_means) ** 2).sum(axis=(0, 1)) / squares
    return Shares(first, np.maximum(total, first), np.where(in_column > 0, mean + effects, np.nan))
