"""Each factor's shares of the variance in a design on levels. Every level of a factor weighs alike."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from studies.analysis.anova import Floats, LinearModel
from studies.analysis.experiment import UNUSED, Experiment
from studies.analysis.shares import shares
from studies.analysis.statistics import LEVEL, centred
from studies.definitions.designs.design import GRID

JACKKNIFE_GROUPS = 10
LEAST_FILLED = 0.1  # of a grid's cells, for its shares to be worked out directly


def is_direct(experiment: Experiment) -> bool:
    """Tell whether a design holds enough of all combinations for its shares to need no model."""
    counts = np.array([len(levels) for levels in experiment.levels.values()], float)
    filled = np.where(experiment.codes == UNUSED, 1, 1 / counts).prod(axis=1).sum()
    return experiment.layout.kind == GRID and bool(filled >= LEAST_FILLED)


def level_shares(experiment: Experiment, model: LinearModel) -> Floats:
    """Return a row for each factor: its first share, the ends of its interval, and the same for its total.

    The intervals are from a jackknife over groups of units, and another over groups of shared seeds. Noise
    adds to a total share, so it is taken off the lower end. What the model leaves out may belong to any
    factor, so it is added to the upper one.
    """
    scores, luck, direct = experiment.scores, experiment.luck, is_direct(experiment)
    groups = min(JACKKNIFE_GROUPS, len(scores)) if len(scores) > 1 and not luck.is_unknown else 0
    without = [scores[np.arange(len(scores)) % groups != group].mean(axis=0) for group in range(groups)]
    seed_groups = min(JACKKNIFE_GROUPS, luck.seeds) if groups else 0
    lucky = [luck.parts[:, group::seed_groups].mean(axis=0).sum(axis=0) for group in range(seed_groups)]
    means = scores.mean(axis=0)
    replicas = np.array([means, *without, *(means - part for part in lucky)])
    found, left_out = (_of_grid(experiment, replicas), 0.0) if direct else _of_model(model, replicas)
    ends = np.repeat(found[..., :1], 3, axis=-1)
    ends[..., 1:] = np.nan
    if groups:
        by_unit, by_seed = found[..., 1 : 1 + groups], found[..., 1 + groups :] - found[..., :1]
        margin = stats.t.ppf(1 - LEVEL / 2, groups - 1) * math.sqrt(groups - 1) * by_unit.std(axis=-1)
        if lucky:
            critical = stats.t.ppf(1 - LEVEL / 2, seed_groups - 1)
            margin = np.hypot(margin, critical * np.linalg.norm(by_seed, axis=-1))
        noise = centred(scores).var(axis=0, ddof=1).mean() / len(scores) + sum(part.var() for part in lucky)
        noise /= means.var() or math.inf
        ends[..., 1] = found[..., 0] - margin - noise * np.array([0, 1])
        ends[..., 2] = found[..., 0] + margin + left_out * np.array([0, 1])
    return np.asarray(np.clip(ends, 0, 1).reshape(len(found), -1))


def _of_grid(experiment: Experiment, replicas: Floats) -> Floats:
    """Return the shares by factor, kind and replica. A configuration fills all levels of an unused factor."""
    cube = np.full([*map(len, experiment.levels.values()), len(replicas)], np.nan)
    for codes, means in zip(experiment.codes.tolist(), replicas.T, strict=True):
        cube[tuple(slice(None) if code == UNUSED else code for code in codes)] = means
    lines = (np.moveaxis(cube, f, -2).reshape(-1, cube.shape[f], len(replicas)) for f in range(cube.ndim - 1))
    return np.array([shares(slices)[:2] for slices in lines])


def _of_model(model: LinearModel, replicas: Floats) -> tuple[Floats, float]:
    """Return the same for the model over all combinations, and the share that it leaves out.

    A conditional factor acts on only some of them. The rest of its effect interacts with its parent.
    """
    count = model.codes.shape[1]
    parents, parts = zip(*(_condition(model.codes, factor) for factor in range(count)), strict=True)
    found, unexplained = np.zeros((count, 2, len(replicas))), model.residuals(replicas).var(axis=1)
    whole = unexplained.copy()
    for term, effects in model.effects(replicas).items():
        part = math.prod(parts[factor] for factor in term)
        variance = part * (effects**2).reshape(len(replicas), -1).mean(axis=1)
        whole += variance
        found[list(term), 1] += variance
        if len(term) == 1:
            found[term[0], 0] += part * variance
        for parent in {parents[factor] for factor in term} - {None, *term}:
            found[parent, 1] += (1 - part) * variance
    whole[whole <= 1e-24 * (replicas**2).mean(axis=1)] = np.inf
    return found / whole, float(unexplained[0] / whole[0])


def _condition(codes: NDArray[np.intp], factor: int) -> tuple[int | None, float]:
    """Return the factor that decides whether this one applies, if any, and the share where it does."""
    applies = codes[:, factor] != UNUSED
    for other in range(codes.shape[1]) if not applies.all() else ():
        inside, outside = set(codes[applies, other].tolist()), set(codes[~applies, other].tolist())
        if other != factor and not inside & outside and UNUSED not in outside:
            return other, len(inside) / len(inside | outside)
    return None, float(applies.mean())
