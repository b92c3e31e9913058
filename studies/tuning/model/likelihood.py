"""Finds a Gaussian process's most probable hyperparameters, under weak priors."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import cho_solve, lapack
from scipy.optimize import minimize

from studies.tuning.model import glimpses
from studies.tuning.model.cube import Array, Cube, Indices
from studies.tuning.model.features import Features
from studies.tuning.model.glimpses import FREE_LEVEL, Brevity, Lengths
from studies.tuning.model.kernel import (
    VARIANCES,
    Hyperparameters,
    Inputs,
    ScoredRuns,
    covariance_of,
    lower_factor,
    matern,
    same_instance,
)

RELEVANCE, RELEVANCE_DEVIATION = 4.0, 1.5  # the sum over the parameters of 1 / length²
CURVES, CURVE_DEVIATION = 0.4, 1.0  # the sum of the curves' variances
COUPLING = 0.7  # a parameter with a short length is expected to have a high curve
KINSHIP, KINSHIP_DEVIATION = 0.1, 2.0  # what alike instances share, as a multiple of what all do
NOVELTY, NOVELTY_DEVIATION = 0.1, 1.3  # what guides leave of the usual variances
FADING = 100  # new runs, after which they are expected to leave half
LEAST_NOISE = 1e-5
FIT_STEPS = 30


def prior(dimensions: int) -> Array:
    """Return the logarithms of the hyperparameters that are most likely before any run."""
    each = np.repeat([RELEVANCE / dimensions, CURVES / dimensions], dimensions)
    return np.asarray(np.log([*each, *(median for median, _ in VARIANCES.values())]))


def kinship_prior(traits: Features | None) -> Array:
    """Return the same for the hyperparameters of these traits, which follow the others."""
    count = traits.size if traits else 0
    return np.log([KINSHIP, *[RELEVANCE / count] * count]) if count else np.zeros(0)


def fit(
    cube: Cube,
    seen: ScoredRuns,
    start: Array,
    *,
    has_free_levels: bool = False,
    active: Sequence[int] | None = None,
) -> Array:
    """Return the logarithms of the most probable hyperparameters, searched for from those at `start`.

    Instances with few runs need free levels, or each one's runs would pass for average wherever they lie.
    If only some parameters are `active`, the others share what a single one would have.
    """
    (rows, lengths), kinship = seen.rows(cube), kinship_prior(seen.traits)
    inputs, same = Inputs(cube, rows.points, rows.guides), same_instance(rows.instances)
    own, others = _slots(len(cube.choices), active), np.arange(len(VARIANCES) + len(kinship))
    count = int(own.max()) + 1
    slots = _chained([own, own, others, *([own, np.arange(len(glimpses.SIZES))] if lengths else [])])
    sharers, brevity = np.bincount(slots), glimpses.prior(count) if lengths else ((), ())
    medians = np.concatenate([prior(count), kinship, brevity[0]])
    deviations = np.concatenate(
        [
            np.repeat([RELEVANCE_DEVIATION, CURVE_DEVIATION], count),
            [deviation for _, deviation in VARIANCES.values()],
            [KINSHIP_DEVIATION] * len(kinship),
            brevity[1],
        ]
    )
    explained = np.bincount(slots, _explained(seen, len(cube.choices), len(slots))) / sharers
    medians += explained * np.log(NOVELTY + (1 - NOVELTY) * len(seen.scores) / (len(seen.scores) + FADING))

    coupling, heights = np.eye(len(medians)), count + np.arange(count)
    coupling[heights, heights - count] = -COUPLING
    if lengths:  # a bias is expected in proportion to what it belongs to, and so is the joint one
        first = len(medians) - count - len(glimpses.SIZES)
        coupling[first + np.arange(count + 1), count + np.arange(count + 1)] = -1

    def spread(logs: Array) -> Array:
        return np.asarray((logs - np.log(sharers))[slots])

    def loss(logs: Array) -> tuple[float, Array]:
        hyper = Hyperparameters.of(spread(logs), cube, seen.traits)
        value, gradient = _negative_likelihood(hyper, inputs, same, rows, lengths)
        gradient, off = np.bincount(slots, gradient).astype(float), coupling @ (logs - medians)
        pull, along = off / deviations**2, explained / deviations**2
        # What the guides explain rises and falls together, by a factor that is integrated out.
        pull -= along * (along @ off) / (along @ explained + NOVELTY_DEVIATION**-2)
        return value + float(off @ pull) / 2, gradient + pull @ coupling

    bounds = [(median - 9, median + 6) for median in medians]
    bounds[2 * count + list(VARIANCES).index("noise")] = np.log(LEAST_NOISE), 1.0
    if has_free_levels:
        bounds[2 * count + list(VARIANCES).index("level")] = np.log(FREE_LEVEL), np.log(FREE_LEVEL)
    options = {"maxiter": FIT_STEPS, "maxfun": 2 * FIT_STEPS, "ftol": 1e-4}
    start = np.bincount(slots, start) / sharers + np.log(sharers)
    return spread(minimize(loss, start, jac=True, method="L-BFGS-B", bounds=bounds, options=options).x)


def _slots(dimensions: int, active: Sequence[int] | None) -> Indices:
    """Return a number from 0 for each parameter, which those share that are not active."""
    own = np.arange(dimensions)
    if active is None:
        return own
    return np.unique(np.where(np.isin(own, active), own, dimensions), return_inverse=True)[1]


def _chained(blocks: Sequence[Indices]) -> Indices:
    """Join blocks of such numbers, so that no two blocks share one."""
    firsts = np.cumsum([0, *(block.max() + 1 for block in blocks)])
    return np.concatenate([first + block for first, block in zip(firsts, blocks, strict=False)])


def _explained(seen: ScoredRuns, dimensions: int, size: int) -> Array:
    """Return how far the guides take the place of what each hyperparameter measures, from 0 to 1."""
    shares = np.zeros(size)
    if seen.guides:
        coverage = seen.guides.coverage**2
        shares[dimensions : 2 * dimensions + 2] = [*coverage, coverage.mean(), coverage.mean()]
    return shares


def diversity(cube: Cube, seen: ScoredRuns, logs: Array) -> float:
    """Return the variance in which instances differ by their traits, as a multiple of what they share."""
    instances = np.unique(seen.instances)
    kin = Hyperparameters.of(logs, cube, seen.traits).kin(seen.traits, instances, instances)
    return float((kin.max() - kin.mean()) / (1 + kin.mean()))


def _negative_likelihood(
    hyper: Hyperparameters, inputs: Inputs, same: Array, seen: ScoredRuns, lengths: Lengths | None
) -> tuple[float, Array]:
    """Return it with its gradient by the logarithms (Rasmussen and Williams 2006, equations 5.8 and 5.9)."""
    coordinates, terms = inputs.scaled(hyper)
    correlations, slopes = matern(coordinates, coordinates)
    common, kin = (
        hyper.joint * correlations + terms @ terms.T,
        hyper.kin(seen.traits, seen.instances, seen.instances),
    )
    plain = covariance_of(hyper, common * (1 + kin), correlations, same, seen.noises * (not lengths))
    brief = (Brevity.of(hyper.brevity), plain, correlations, hyper.noise) if lengths else None
    factor = lower_factor(lengths.covariance(*brief) if lengths and brief else plain)
    scores = seen.scores - inputs.expected
    weights, lower = cho_solve((factor, True), scores), lapack.dpotri(factor, lower=True)[0]
    pull = (lower + np.tril(lower, -1).T - np.outer(weights, weights)) / 2  # the derivative by the covariance
    by_bias, by_noise, by_brevity = np.zeros(()), hyper.noise * np.diag(pull) @ seen.noises, list[float]()
    if lengths and brief:
        pull, by_bias, by_noise, by_brevity = lengths.derivatives(*brief, pull)
    by_common = pull * (1 + kin)
    by_distance = slopes * (hyper.joint * by_common + hyper.own * same * pull + by_bias)
    by_term, by_correlation = ((by_common @ terms) * terms).sum(axis=0), pull * correlations
    gradient = [
        *np.bincount(inputs.positions.owners, _by_column(by_distance, coordinates)),
        *np.bincount(inputs.curves.owners, by_term[: len(inputs.curves.owners)]),
        hyper.joint * np.vdot(by_common, correlations),
        by_term[-1],
        hyper.level * np.vdot(pull, same),
        hyper.own * np.vdot(by_correlation, same),
        by_noise,
    ]
    if (traits := seen.traits) and traits.size:
        by_kin = pull * common * kin
        by_trait = _by_column(-by_kin, hyper.places(traits, seen.instances))
        gradient += [by_kin.sum(), *np.bincount(traits.owners, by_trait)]
    return float(scores @ weights / 2 + np.log(np.diag(factor)).sum()), np.array(gradient + by_brevity)


def _by_column(by_distance: Array, coordinates: Array) -> Array:
    """Turn derivatives by the pairs' squared distances into those by each column's log weight."""
    crossed = ((by_distance @ coordinates) * coordinates).sum(axis=0)
    return np.asarray(2 * (by_distance.sum(axis=1) @ coordinates**2 - crossed))
