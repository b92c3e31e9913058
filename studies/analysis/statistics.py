"""The tests behind every claim that one configuration beats another. The unit is the instance."""

import math
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy import stats

from studies.analysis.luck import NO_LUCK, Luck
from tracking.ledger.aggregates import FUNCTIONS

LEVEL = 0.05
FEWEST_UNITS = 6  # with fewer, Wilcoxon's two-sided p cannot fall below the level
FLIPS = 20_000  # random ones, where there are more ways than this to flip the signs
DECIMALS = 9  # differences smaller than this are rounding, and count as ties


class Estimate(NamedTuple):
    """A mean with its 95% t interval, whose ends are NaN for a single value or a single shared seed."""

    mean: float
    low: float
    high: float


class Paired(NamedTuple):
    """One sample minus another, so a win is a negative difference. `p` is from Wilcoxon's two-sided test.

    `r` is that test's effect size, the rank-biserial correlation: 1 for only wins, and -1 for only losses.
    `p_given_seeds` leaves out the allowance for shared seeds, and so speaks only for those that were run.
    """

    difference: Estimate
    p: float
    wins: int
    ties: int
    losses: int
    r: float
    p_given_seeds: float

    @property
    def units(self) -> int:
        """The number of pairs."""
        return self.wins + self.ties + self.losses

    @property
    def favours(self) -> int:
        """1 if both the mean and the ranks favour the first sample, -1 if the other, and else 0."""
        return int(np.sign(self.r)) if self.r * self.difference.mean < 0 else 0

    @property
    def is_split(self) -> bool:
        """Whether the mean favours one sample, and the ranks the other."""
        return self.r * self.difference.mean > 0

    def evidence(self, p: float, correction: str = "") -> str:
        """Return a p-value of this test in words, with the name of any `correction` that it has had."""
        steps = [correction] if correction else []
        if self.p > self.p_given_seeds:
            steps.append("an allowance for the shared seeds")
        return f"Wilcoxon {p_text(p)}" + (f" after {' and '.join(steps)}" if steps else "")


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


def estimate(values: ArrayLike, luck: Luck = NO_LUCK, level: float = LEVEL) -> Estimate:
    """Return the mean of a sample with its t interval, which allows for the `luck` in its values."""
    sample = np.asarray(values, float)
    mean, size = float(sample.mean()), len(sample)
    if size < 2 or luck.is_unknown:
        margin = math.nan
    elif luck.seeds:
        margin = math.sqrt(luck.error(sample).bound(level))
    else:
        margin = float(stats.t.ppf(1 - level / 2, size - 1) * sample.std(ddof=1) / size**0.5)
    return Estimate(mean, mean - margin, mean + margin)


def aggregated(values: ArrayLike, average: str, luck: Luck = NO_LUCK) -> Estimate:
    """Return a sample's mean with its interval, or its median or worst, which get none."""
    if average == "mean":
        return estimate(values, luck)
    return Estimate(float(getattr(np, FUNCTIONS[average])(values)), math.nan, math.nan)


def paired(one: ArrayLike, other: ArrayLike, luck: Luck = NO_LUCK, average: str = "mean") -> Paired:
    """Compare two samples pair by pair, and by their `average`. The `luck` has a figure for each."""
    decimals = _decimals([one, other])
    differences = np.round(np.asarray(one, float) - np.asarray(other, float), decimals)
    luck = luck.of(lambda both: np.round(both[:, 0] - both[:, 1], decimals))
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
    counts = wins, len(differences) - wins - losses, losses
    difference = estimate(differences, luck)
    if average != "mean":
        apart = aggregated(one, average).mean - aggregated(other, average).mean
        difference = Estimate(round(apart, decimals), math.nan, math.nan)
    return Paired(difference, luck.p(p, differences, by_ranks=True), *counts, r, p)


def sign_flips(one: ArrayLike, other: ArrayLike, luck: Luck = NO_LUCK) -> float:
    """Return the two-sided p that paired samples have the same mean, by Fisher's permutation test.

    A test by ranks would count a disaster as one loss among others. This one counts it at its size.
    """
    decimals = _decimals([one, other])
    differences = np.round(np.asarray(one, float) - np.asarray(other, float), decimals)
    decided, p = differences[differences != 0], 1.0
    if len(decided) > 1:
        flips = {"permutation_type": "samples", "n_resamples": FLIPS, "batch": 1 + 10**6 // len(decided)}
        p = float(stats.permutation_test((decided,), np.sum, rng=0, **flips).pvalue)
    return luck.of(lambda both: np.round(both[:, 0] - both[:, 1], decimals)).p(p, differences)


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


def friedman(table: ArrayLike, luck: Luck = NO_LUCK) -> tuple[float, float]:
    """Return the statistic and p for a table with a row for each unit and three or more columns."""
    values = rounded(table)
    if (values == values[:, :1]).all():
        return 0.0, 1.0
    result = stats.friedmanchisquare(*values.T)
    luck = luck.of(lambda rows: np.round(centred(rows), _decimals(table)))
    p = luck.p(float(result.pvalue), np.round(centred(values), _decimals(table)), by_ranks=True)
    return float(result.statistic), p


def centred(table: NDArray[np.float64]) -> NDArray[np.float64]:
    """Return each row of a table less its mean."""
    return np.asarray(table - table.mean(axis=1, keepdims=True))


def holm(p_values: Sequence[float], family: int | None = None) -> list[float]:
    """Adjust p-values after Holm (1979), in their order. The rest of a larger `family` count as 1.

    So does one that is NaN, though it stays NaN itself.
    """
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
