"""The allowance that tests and intervals make where all instances have had the same seeds.

A configuration that is lucky with a seed may be so on every instance, and no number of instances averages
that out. Instances and seeds are then two crossed samples. The squared error of a mean is its variance
between the instances plus that between the seeds, less the noise that both hold. Each part is weighted by its
own critical value, so that a few seeds count for no more than they show.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray
from scipy.optimize import brentq
from scipy.special import betaincinv, betaln

from tracking.ledger.aggregates import FUNCTIONS

Floats = NDArray[np.float64]

MOSTLY_DISTINCT = 0.9  # the share of distinct seeds from which the few that coincide are taken for chance
LEAST_P = 1e-100  # below it, a critical value may overflow


class Spread(NamedTuple):
    """A mean's variance as a sample of this `size` shows it. It may be the sum over several `dimensions`."""

    variance: float
    size: int
    dimensions: float = 1.0

    @classmethod
    def of(cls, parts: Floats, count: int) -> "Spread":
        """Sum the squares of a table. Its effective dimensions are those of Greenhouse and Geisser."""
        squares = np.linalg.svd(parts, compute_uv=False) ** 2
        shares = squares / (squares.sum() or 1.0)
        return cls(float(squares.sum()), count, 1 / (float(shares @ shares) or 1.0))

    def critical(self, level: float) -> float:
        """Return the value that F passes with a chance of `level`. In one dimension that is t squared."""
        a, b, level = self.dimensions * (self.size - 1) / 2, self.dimensions / 2, max(level, LEAST_P)
        if math.isnan(below := betaincinv(a, b, level)):  # it fails at some tiny levels, where this holds
            below = math.exp((math.log(level * a) + betaln(a, b)) / a)
        return (self.size - 1) * (1 / float(below) - 1)


class CrossedError(NamedTuple):
    """The error of a mean, as the `units` show it and as the `seeds` do. Both hold the same `noise`."""

    units: Spread
    seeds: Spread
    noise: float

    def bound(self, level: float) -> float:
        """Return the squared error that is passed with a chance of at most `level`."""
        by_unit, by_seed = self.units.critical(level), self.seeds.critical(level)
        in_both = min(self.noise, self.units.variance, self.seeds.variance)
        return by_unit * self.units.variance + by_seed * self.seeds.variance - min(by_unit, by_seed) * in_both


@dataclass(frozen=True)
class Luck:
    """How some figures of each unit vary with the seeds that the units share.

    Attributes:
        parts: By unit, seed and figure, the distance from that unit's mean. It is scaled so that the squares
            over the seeds add up to the variance of that mean.
        seeds: How many are shared, by the unit that has had the fewest. It is 0 if none are.
    """

    parts: Floats
    seeds: int

    @property
    def is_unknown(self) -> bool:
        """Whether a single seed is shared, so that nothing tells its luck from a real difference."""
        return self.seeds == 1

    def of(self, linear: Callable[[Floats], Floats]) -> "Luck":
        """Return the luck in other figures, which a `linear` function makes from each row of these."""
        if self.seeds < 2:
            return self
        rows = linear(self.parts.reshape(-1, self.parts.shape[2]))
        return Luck(rows.reshape(*self.parts.shape[:2], -1), self.seeds)

    def along(self, weights: Floats) -> "Luck":
        """Return the luck in the weighted sums of these figures, one for each column of `weights`."""
        return self.of(lambda rows: rows @ weights)

    def figure(self, column: int) -> "Luck":
        """Return the luck in one of these figures."""
        return self.of(lambda rows: rows[:, column])

    def on(self, units: ArrayLike) -> "Luck":
        """Return the luck on the units at these positions."""
        return self if self.seeds < 2 else Luck(self.parts[np.asarray(units)], self.seeds)

    def error(self, values: Floats) -> CrossedError:
        """Return the error of the mean of `values`, which have a row for each of two or more units."""
        count, shared = len(values), self.parts.mean(axis=0)
        by_unit = (values - values.mean(axis=0)).reshape(count, -1) / math.sqrt(count * (count - 1))
        noise = float(((self.parts - shared) ** 2).sum()) / (count * (count - 1))
        return CrossedError(Spread.of(by_unit, count), Spread.of(shared, self.seeds), noise)

    def p(self, p_over_units: float, values: Floats, *, by_ranks: bool = False) -> float:
        """Return the p-value that the mean of `values` is 0, from that of a test that knows only the units.

        It is never smaller, and the same if the seeds make no difference. For a test `by_ranks`, each unit's
        values are first put on one scale, so that no large instance drowns the others.
        """
        if not self.seeds or math.isnan(p_over_units):
            return p_over_units
        if self.is_unknown:
            return math.nan
        values, luck = values.reshape(len(values), -1), self
        if by_ranks:
            sizes = np.sqrt((values**2).sum(axis=1) + (self.seeds - 1) * (self.parts**2).sum(axis=(1, 2)))
            sizes[sizes == 0] = 1
            values, luck = values / sizes[:, None], Luck(self.parts / sizes[:, None, None], self.seeds)
        effect, error = float((values.mean(axis=0) ** 2).sum()), luck.error(values)
        if p_over_units >= 1 or not error.seeds.variance:
            return p_over_units
        # The units count for no less than their own test has made of them.
        variance = min(error.units.variance, effect / error.units.critical(p_over_units))
        error = error._replace(units=error.units._replace(variance=variance))
        if error.bound(p_over_units) <= effect * (1 + 1e-9):
            return p_over_units
        least = math.log(max(p_over_units, LEAST_P))
        return math.exp(brentq(lambda log: error.bound(math.exp(log)) - effect, least, 0))


NO_LUCK = Luck(np.zeros((0, 0, 0)), 0)


class SharedSeeds:
    """The luck of each configuration that has had the same seeds on several units, and has used them.

    Args:
        runs: Scored runs, whose `base` is their unit.
        units: The units, in the order of the rows that are tested.
        average: How a unit's runs become its score. The luck in a median or a worst is the jackknife's.
    """

    def __init__(self, runs: pd.DataFrame, units: Sequence[object], average: str = "mean") -> None:
        runs = runs[runs["base"].isin(units) & runs["seed"].notna() & runs["takes_seed"]]
        cells = runs.groupby(["configuration", "base", "seed"], sort=False)["score"].mean().dropna()
        seeds = cells.reset_index().groupby("configuration")["seed"].agg(["nunique", "size"])
        fewest = cells.groupby(["configuration", "base"]).size().groupby("configuration").min()
        self._counts = fewest[seeds["nunique"] < MOSTLY_DISTINCT * seeds["size"]].to_dict()
        self._columns = {name: column for column, name in enumerate(self._counts)}

        cells = cells[cells.index.isin(list(self._counts), "configuration")]
        names, bases, shared = (cells.index.get_level_values(level) for level in range(3))
        on_unit = cells.groupby(["configuration", "base"])
        count = on_unit.transform("size").to_numpy()
        if average != "mean" and len(cells):
            cells = on_unit.transform(lambda own: _pseudo_values(own.to_numpy(), FUNCTIONS[average]))
            on_unit = cells.groupby(["configuration", "base"])
        parts = (cells - on_unit.transform("mean")).to_numpy(float) / np.sqrt(
            count * (count - 1) + (count == 1)
        )
        # The last column stays 0, for the configurations that share no seeds.
        self._parts = np.zeros((len(units), shared.nunique(), len(self._columns) + 1))
        columns = pd.Index(list(self._columns)).get_indexer(names)
        self._parts[pd.Index(units).get_indexer(bases), shared.factorize()[0], columns] = parts

    def luck(self, configurations: Iterable[str]) -> Luck:
        """Return the luck with a figure for each of these configurations."""
        names = list(configurations)
        if not (counts := [self._counts[name] for name in names if name in self._counts]):
            return NO_LUCK
        return Luck(self._parts[..., [self._columns.get(name, -1) for name in names]], min(counts))


def _pseudo_values(scores: Floats, function: str) -> Floats:
    """Return Tukey's pseudo-values, whose mean varies as the `function` of the scores does."""
    if len(scores) < 2:
        return scores
    order = np.argsort(scores)
    turns = sorted({0, (len(scores) - 1) // 2, len(scores) // 2, len(scores) // 2 + 1, len(scores) - 1})
    without = np.empty(len(scores))
    for rank in (rank for rank in turns if rank < len(scores)):  # between those, it makes no difference which
        without[order[rank:]] = getattr(np, function)(np.delete(scores, order[rank]))
    return (1 - len(scores)) * without
