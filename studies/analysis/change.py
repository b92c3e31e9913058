"""By how much a configuration's results have changed: the mean of each instance's change in percent.

Noise on the old side makes a ratio too large on average, and so would pass for a loss. Beale's correction
takes that off, unless the noise is large or unknown. Then the interval's lower end is that of an even
measure: each run against the mean of both sides on its instance. Noise does not bias that, and it is never
the larger of the two.
"""

import math

import numpy as np
import pandas as pd
from scipy import stats

from studies.analysis.luck import Floats, SharedSeeds
from studies.analysis.statistics import Estimate, estimate
from tracking.ledger.aggregates import FUNCTIONS
from tracking.ledger.goals import goal_values
from tracking.ledger.objective import Objective

NEW, OLD = SIDES = ("new", "old")
UNKNOWN = Estimate(math.nan, math.nan, math.nan)
CAPS = (0.5, 0.8)  # quantiles. A mean is at least that of its capped values, so a vast loss hides no others
MOST_CORRECTED = 0.01  # the variance of an old mean over its square, up to which no bias is left


class Change:
    """The change in one goal, in percent of the old value. Above 0 it is a loss.

    Args:
        runs: Those of both sides on the instances that they share, with their side as `configuration`.
        objective: With that goal as its criterion.
        is_even: Whether runs count against the mean of both sides. They do anyway if old values reach 0.

    Attributes:
        runs: Those with a value, on the instances where both sides have one.
    """

    def __init__(self, runs: pd.DataFrame, objective: Objective, *, is_even: bool = False) -> None:
        self._objective, self._average = objective, objective.average
        runs = runs.assign(cost=objective.judged.sign * goal_values(runs, objective.criterion).astype(float))
        runs = runs[runs["cost"].notna()]
        runs = runs[runs.groupby("digest")["configuration"].transform("nunique") == len(SIDES)]
        if self._average == "worst":  # which grows with the number of runs
            cells = runs.groupby(["digest", "configuration"])
            runs = runs[
                cells.cumcount() < cells["cost"].transform("size").groupby(runs["digest"]).transform("min")
            ]
        costs, instances = runs["cost"], runs["digest"]
        old = costs.where(runs["configuration"] == OLD).groupby(instances)
        self._is_logged = objective.aggregate == "geometric" and bool((costs > 0).all() or (costs < 0).all())
        self._is_ratio = (
            objective.is_relative
            and not (is_even or self._is_logged)
            and bool((old.min() * old.max() > 0).all())
        )
        if self._is_logged:
            scores = np.sign(costs) * np.log(costs.abs())
        elif self._is_ratio:
            scores = costs / old.transform(FUNCTIONS[self._average]).abs()
        else:
            sizes = costs.abs().groupby(instances).transform("mean").replace(0, 1)
            scores = costs / sizes if objective.is_relative else costs
        self.runs = runs.assign(score=scores)

    def overall(self, level: float, class_name: str | None = None) -> Estimate:
        """Return it over the instances, or over the seeds of a single one, with its interval at a `level`."""
        runs = self.runs if class_name is None else self.runs[self.runs["class"] == class_name]
        if runs.empty:
            return UNKNOWN
        if runs["base"].nunique() == 1:
            return Estimate(
                *self.by_instance(level, runs.assign(instance=""))[list(Estimate._fields)].iloc[0]
            )
        cells = self._cells(runs)
        differences, is_biased = cells["difference"], False
        if self._is_ratio:
            covariances = (cells["new_variance"] - cells["old_variance"] - cells["variance"]) / 2
            corrected = (differences + np.sign(cells[OLD]) * covariances.fillna(-cells["old_variance"])) / (
                1 + cells["old_variance"]
            )
            is_known = self._average == "mean" and bool(corrected.notna().all())
            is_biased = not (is_known and cells["old_variance"].mean() < MOST_CORRECTED)
            differences = corrected if is_known else differences
        units = differences.groupby(cells["base"], sort=False).mean()
        found, values = np.zeros(3), units.to_numpy()
        if values.round(12).any():
            luck = (
                SharedSeeds(runs, list(units.index), self._average).luck(SIDES).along(np.array([1.0, -1.0]))
            )
            found = np.array(estimate(values, luck, level))
            found[1] = np.max(
                [
                    found[1],
                    *(estimate(values.clip(max=cap), luck, level).low for cap in np.quantile(values, CAPS)),
                ]
            )
        mean, low, high = self._percent(found, cells[OLD].abs().groupby(cells["base"]).mean().mean()).tolist()
        if is_biased:
            even = Change(runs, self._objective, is_even=True).overall(level)
            low, high = min(even.low, mean), max(high, even.high)
        return Estimate(mean, low, high)

    def by_instance(self, level: float, runs: pd.DataFrame | None = None) -> pd.DataFrame:
        """Return each side's value on each instance, and the change as an `Estimate` over the seeds."""
        runs = self.runs if runs is None else runs
        if runs.empty:
            return pd.DataFrame(columns=[*SIDES, *Estimate._fields], dtype=float)
        cells = self._cells(runs)
        margins = (stats.t.isf(level / 2, cells["freedom"]) * np.sqrt(cells["variance"])).mask(
            cells["variance"] == 0, 0.0
        )
        ends = cells["difference"], cells["difference"] - margins, cells["difference"] + margins
        changes = (self._percent(each.to_numpy(), cells[OLD].abs().to_numpy()) for each in ends)
        values = self._objective.judged.sign * runs.pivot_table(
            "cost", "instance", "configuration", FUNCTIONS[self._average]
        )
        return values.loc[cells.index, list(SIDES)].assign(
            **dict(zip(Estimate._fields, changes, strict=True))
        )

    def _percent(self, differences: Floats, old: Floats | float) -> Floats:
        costs = self.runs["cost"]
        if self._is_logged:
            sign = np.sign(costs.iloc[0])
            return np.asarray(100 * sign * np.expm1(sign * differences))
        with np.errstate(divide="ignore", invalid="ignore"):
            shares = np.where(np.round(differences, 12) == 0, 0.0, 100 * differences / old)
        return np.maximum(shares, -100) if (costs >= 0).all() else shares

    def _cells(self, runs: pd.DataFrame) -> pd.DataFrame:
        """Return each instance's score on each side and their `difference`, all with their variances.

        Where both sides have had the same seeds, runs are paired. Elsewhere the `freedom` is Welch's.
        """
        is_random = (
            runs["is_imported"] | (runs["seed"].notna() & runs["takes_seed"]) | self._objective.is_by_clock
        )
        sides = runs.assign(is_random=is_random).groupby(["instance", "configuration"], sort=False)
        cells, counts = sides["score"].agg(FUNCTIONS[self._average]).unstack(), sides.size().unstack()
        parts = (sides["score"].var().unstack() / counts).where(sides["is_random"].any().unstack(), 0.0)
        variances = parts.sum(axis=1, skipna=False)
        freedoms = variances**2 / (parts**2 / (counts - 1).clip(lower=1)).sum(axis=1)
        seeded = runs[runs["seed"].notna()].groupby(["instance", "seed", "configuration"])["score"].mean()
        pairs = seeded.unstack().reindex(columns=list(SIDES)).dropna()
        paired = (pairs[NEW] - pairs[OLD]).groupby("instance").agg(["var", "size"]).reindex(counts.index)
        is_paired = (paired["size"] == counts.max(axis=1)) & (paired["size"] > 1)
        return cells.assign(
            base=runs.groupby("instance")["base"].first(),
            difference=cells[NEW] - cells[OLD],
            new_variance=parts[NEW],
            old_variance=parts[OLD],
            variance=variances.mask(is_paired, paired["var"] / paired["size"]),
            freedom=freedoms.mask(is_paired, paired["size"] - 1),
        )
