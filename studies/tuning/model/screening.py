"""Finds the few parameters of a large space that matter. Only those get hyperparameters of their own."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import logsumexp

from studies.tuning.model.cube import Array, Cube
from studies.tuning.model.features import curves
from studies.tuning.model.gaussian import GaussianProcess
from studies.tuning.model.kernel import ScoredRuns

HEIGHTS = np.array([0.001, 0.003, 0.01, 0.03, 0.1, 0.3])  # the variances that a curve which matters may have
TO_ENTER, TO_STAY = 2.0, 2.0  # logarithms of Bayes factors
MOST_ENTERING, MOST_ACTIVE = 8, 40
NEW_RELEVANCE = 0.1


def screened(cube: Cube, seen: ScoredRuns, logs: Array, active: list[int]) -> tuple[Array, list[int]]:
    """Return the hyperparameters and the `active` parameters, after some have left those and some entered."""
    count, active = len(cube.choices), list(active)
    idle = np.setdiff1d(np.arange(count), active)
    process = GaussianProcess(cube, seen, logs)
    for axis in sorted(active, key=lambda axis: logs[count + axis]):
        fewer = logs.copy()
        fewer[[axis, count + axis]] = logs[[idle[0], count + idle[0]]]
        if (without := GaussianProcess(cube, seen, fewer)).evidence > process.evidence - TO_STAY:
            logs, process = fewer, without
            active.remove(axis)
    logs, owners, (precisions, pulls) = (
        logs.copy(),
        curves(cube, seen.points[:1]).owners,
        process.curve_evidence,
    )
    for _ in range(min(MOST_ENTERING, min(MOST_ACTIVE, count - 1) - len(active))):
        factors = {
            axis: _factors(precisions, pulls, owners == axis) for axis in range(count) if axis not in active
        }
        axis = max(factors, key=lambda axis: np.logaddexp.reduce(factors[axis]))
        if logsumexp(factors[axis], b=1 / len(HEIGHTS)) < TO_ENTER:
            break
        own, height = owners == axis, HEIGHTS[np.argmax(factors[axis])]
        active.append(axis)
        logs[[axis, count + axis]] = np.log([NEW_RELEVANCE, height])
        # What its curve explains is no evidence for the others.
        share = precisions[:, own] @ np.linalg.inv(precisions[own][:, own] + np.eye(own.sum()) / height)
        precisions, pulls = precisions - share @ precisions[own], pulls - share @ pulls[own]
    return logs, sorted(active)


def _factors(precisions: Array, pulls: Array, own: NDArray[np.bool_]) -> Array:
    """Return the log Bayes factor for adding some terms at each height (Tipping and Faul 2003)."""
    sizes, directions = np.linalg.eigh(precisions[np.ix_(own, own)])
    growth = 1 + HEIGHTS[:, None] * np.maximum(sizes, 0)
    return np.asarray(
        (HEIGHTS[:, None] * (pulls[own] @ directions) ** 2 / growth - np.log(growth)).sum(axis=1) / 2
    )
