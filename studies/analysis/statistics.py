"""The tests behind every claim that one configuration beats another. The unit is the instance."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

LEVEL = 0.05
FEWEST_UNITS = 6  # with fewer, Wilcoxon's two-sided p cannot fall below the level
DECIMALS = 9  # differences smaller than this are rounding, and count as ties


class Estimate(NamedTuple):
    """A mean with its 95% t interval, whose ends are NaN for a single value."""

    mean: float
    low: float
    high: float


class Paired(NamedTuple):
    """One sample minus another, so a win is a negative difference. `p` is from Wilcoxon's two-sided test.

    `r` is that test's effect size, the rank-biserial correlation: 1 for only wins, and -1 for only losses.
    """

    difference: Estimate
    p: float
    wins: int
    ties: int
    losses: int
    r: float

    @property
    def units(self) -> int:
        """The number of pairs."""
        return self.wins + self.ties + self.losses


class Sample(NamedTuple):
    """A sample as Welch's test needs it: its mean, its standard deviation and its size."""

    mean: float
    deviation: float
    size: int


class Welch(NamedTuple):
    """Whether one mean lies below another. `upper` bounds their difference with 99% confidence."""

    t: float
    freedom: float
    p: float
    upper: float


def estimate(values: ArrayLike) -> Estimate:
    """Return the mean of a sample with its 95% t interval."""
    sample = np.asarray(values, float)
    mean, size = float(sample.mean()), len(sample)
    margin = stats.t.ppf(1 - LEVEL / 2, size - 1) * sample.std(ddof=1) / size**0.5 if size > 1 else math.nan
    return Estimate(mean, mean - float(margin), mean + float(margin))


def paired(one: ArrayLike, other: ArrayLike) -> Paired:
    """Compare two samples pair by pair."""
    differences = np.round(np.asarray(one, float) - np.asarray(other, float), _decimals([one, other]))
    wins, losses = int((differences < 0).sum()), int((differences > 0).sum())
    decided = differences[differences != 0]
    if len(decided) == 0:
        p = 1.0
    elif len(decided) <= 13 and len(set(np.abs(decided))) < len(decided):
        p = _tied_wilcoxon(decided)
    else:
        p = float(stats.wilcoxon(decided).pvalue)
    ranks = stats.rankdata(np.abs(decided))
    r = float(0 - np.sign(decided) @ ranks / ranks.sum()) if len(decided) else 0.0
    return Paired(estimate(differences), p, wins, len(differences) - wins - losses, losses, r)


def superiority(one: NDArray[np.float64], other: NDArray[np.float64]) -> float:
    """Return the A12 of Vargha and Delaney: the chance that a run of `one` is better, with ties as halves.

    Both have a row for each instance, within which runs are compared, and NaN where a run is missing.
    """
    both, width = np.hstack([one, other]), one.shape[1]
    has_run = ~np.isnan(both)
    ranks = stats.rankdata(np.where(has_run, rounded(np.nan_to_num(both)), np.inf), axis=1) * has_run
    ones, others = has_run[:, :width].sum(axis=1), has_run[:, width:].sum(axis=1)
    return float(np.mean((ranks[:, width:].sum(axis=1) - others * (others + 1) / 2) / (ones * others)))


def rounded(values: ArrayLike) -> NDArray[np.float64]:
    """Return values without the digits in which they differ only by rounding."""
    return np.round(np.asarray(values, float), _decimals(values))


def _decimals(values: Any) -> int:
    """Return the decimals beyond which values differ only by rounding. Tiny values get more."""
    largest = float(np.max(np.abs(np.asarray(values, float)), initial=0))
    return DECIMALS + (min(290, math.floor(-math.log10(largest))) if 0 < largest < 1 else 0)


def _tied_wilcoxon(differences: ArrayLike) -> float:
    """Make the permutation test of SciPy's `wilcoxon` for few tied values, without its Python loop."""
    signed = np.sign(differences) * stats.rankdata(np.abs(differences))
    test = stats.permutation_test((signed,), np.sum, permutation_type="samples", n_resamples=np.inf)
    return float(test.pvalue)


def friedman(table: ArrayLike) -> tuple[float, float]:
    """Return the statistic and p for a table with a row for each unit and three or more columns."""
    values = rounded(table)
    if (values == values[:, :1]).all():
        return 0.0, 1.0
    result = stats.friedmanchisquare(*values.T)
    return float(result.statistic), float(result.pvalue)


def holm(p_values: Sequence[float], family: int | None = None) -> list[float]:
    """Adjust p-values after Holm (1979), in their order. The rest of a larger `family` count as 1."""
    order = np.argsort(p_values, kind="stable")
    adjusted = np.empty(len(order))
    adjusted[order] = np.maximum.accumulate(
        np.asarray(p_values)[order] * ((family or len(order)) - np.arange(len(order)))
    )
    return [float(p) for p in np.minimum(adjusted, 1)]


def welch(one: Sample, other: Sample) -> Welch:
    """Test whether the mean of `one` lies below that of `other`, without assuming equal variances."""
    result = stats.ttest_ind_from_stats(*one, *other, equal_var=False, alternative="less")
    first, second = (sample.deviation**2 / sample.size for sample in (one, other))
    freedom = (first + second) ** 2 / (first**2 / (one.size - 1) + second**2 / (other.size - 1))
    upper = one.mean - other.mean + stats.t.ppf(0.99, freedom) * math.sqrt(first + second)
    return Welch(float(result.statistic), freedom, float(result.pvalue), float(upper))


def p_text(p: float) -> str:
    """Return a p-value as a sentence states it."""
    return "p < 0.0001" if p < 1e-4 else f"p = {p:.2g}"
