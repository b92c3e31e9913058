"""Finds groups of instances that want different values, though no class or feature says so.

Each group has a regression of its own on a few smooth functions of the configuration. The mixture of those
is fitted by variational Bayes, whose bound on the evidence also tells how many groups the runs bear out.
"""

import numpy as np
from scipy.linalg import eigh
from scipy.special import logsumexp

from studies.tuning.model.cube import Array, Indices

MOST_GROUPS, MOST_FUNCTIONS = 5, 8
STARTS, STEPS = 6, 25
MARGIN = 4.0  # in the logarithm of the evidence, which each further group must bring
FEWEST_MEMBERS = 2  # of a group, on average


def found_groups(
    covariance: Array, instances: Indices, residuals: Array, earlier: dict[int, int]
) -> dict[int, int]:
    """Return each instance's group, or nothing if one group explains the runs as well.

    Args:
        covariance: That of a group's own effect between the runs.
        instances: Each run's.
        residuals: What is left of each run's score without what all instances have in common.
        earlier: The groups that fewer runs have shown.
    """
    names, owners = np.unique(instances, return_inverse=True)
    members = np.eye(len(names))[owners]
    centring = np.eye(len(owners)) - (members / members.sum(axis=0)) @ members.T  # takes the levels off
    count, freedom = min(MOST_FUNCTIONS, len(owners)), len(owners) - len(names)
    sizes, functions = eigh(
        centring @ covariance @ centring, subset_by_index=[len(owners) - count, len(owners) - 1]
    )
    functions, scores = functions * np.sqrt(np.maximum(sizes, 0)), centring @ residuals
    if freedom <= 2 * count or not scores.any():
        return {}
    sums = (
        np.einsum("ri,ra,rb->iab", members, functions, functions, optimize=True),
        members.T @ (functions * scores[:, None]),
        members.T @ scores**2,
    )
    rng, (best, groups) = (
        np.random.default_rng(len(owners)),
        _mixture(*sums, freedom, np.ones((1, len(names), 1))),
    )
    for size in range(2, min(MOST_GROUPS, len(names) // FEWEST_MEMBERS) + 1):
        starts = rng.dirichlet([0.3] * size, (STARTS, len(names)))
        for place, name in enumerate(names.tolist()):
            if earlier.get(name, size) < size:
                starts[0, place] = np.eye(size)[earlier[name]]
        evidence, found = _mixture(*sums, freedom, starts)
        if evidence < best + MARGIN:
            break
        best, groups = evidence, found
    return dict(zip(names.tolist(), groups.tolist(), strict=True)) if groups.any() else {}


def _mixture(
    grams: Array, crosses: Array, squares: Array, freedom: int, chances: Array
) -> tuple[float, Indices]:
    """Fit it from each start, which gives each instance's `chances` to be in each group.

    Return the best bound on the logarithm of the evidence, and the groups that go with it.
    """
    (starts, instances, size), terms = chances.shape, crosses.shape[1]
    flat, least = grams.reshape(instances, -1), 1e-6 * squares.sum() / freedom
    noise, prior = np.full((starts, 1, 1), squares.sum() / freedom / size), np.ones((starts, 1, 1, 1))
    for _ in range(STEPS):
        shares = chances.transpose(0, 2, 1) / noise
        doubts = np.linalg.inv((shares @ flat).reshape(starts, size, terms, terms) + np.eye(terms) / prior)
        weights = (doubts @ (shares @ crosses)[..., None])[..., 0]
        moments = doubts + weights[..., None] * weights[..., None, :]
        errors = squares[:, None] + (
            moments.reshape(starts, size, -1) @ flat.T - 2 * weights @ crosses.T
        ).transpose(0, 2, 1)
        noise = np.maximum((chances * errors).sum(axis=(1, 2), keepdims=True) / freedom, least)
        prior = (np.einsum("skaa->s", moments)[:, None, None, None] + 1) / (size * terms + 1)
        logs = np.log((chances.sum(axis=1, keepdims=True) + 1) / (instances + size)) - errors / noise / 2
        totals = logsumexp(logs, axis=2, keepdims=True)
        chances = np.exp(logs - totals)
    cost = size * terms * np.log(prior.ravel()) - np.linalg.slogdet(doubts)[1].sum(axis=1)
    evidence = totals.sum(axis=(1, 2)) - (freedom * np.log(noise.ravel()) + cost) / 2
    return float(evidence.max()), chances[np.argmax(evidence)].argmax(axis=1)
