"""By how much a configuration's results have changed, and whether more of its runs fail.

A run counts against the mean of both sides on its instance. Against the old side alone, noise would pass for
a loss, as a ratio's mean is above 1.
"""

import math
from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from studies.analysis.luck import SharedSeeds
from studies.analysis.statistics import Estimate, estimate
from tracking.ledger.aggregates import FUNCTIONS
from tracking.ledger.goals import goal_values
from tracking.ledger.objective import Objective
from tracking.ledger.records import Termination
from tracking.ledger.scores import are_solved

NEW, OLD = SIDES = ("new", "old")
UNKNOWN = Estimate(math.nan, math.nan, math.nan)
FEWEST_BROKEN = 3  # runs with a seed, which all fail on one instance, for that to be no chance


class Change:
    """The change in one goal, in percent of the old value. Above 0 it is a loss.

    Args:
        runs: Those of both sides on the instances that they share, with their side as `configuration`.
        objective: With that goal as its criterion.
    """

    def __init__(self, runs: pd.DataFrame, objective: Objective) -> None:
        self._objective, self._average = objective, objective.average
        runs = runs.assign(cost=objective.judged.sign * goal_values(runs, objective.criterion).astype(float))
        runs = runs[runs["cost"].notna()]
        runs = runs[runs.groupby("digest")["configuration"].transform("nunique") == len(SIDES)]
        if self._average == "worst":  # which grows with the number of runs
            cells = runs.groupby(["digest", "configuration"])
            runs = runs[
                cells.cumcount() < cells["cost"].transform("size").groupby(runs["digest"]).transform("min")
            ]
        costs = runs["cost"]
        self._is_logged = objective.aggregate == "geometric" and bool((costs > 0).all() or (costs < 0).all())
        if self._is_logged:
            scores = np.sign(costs) * np.log(costs.abs())
        else:
            sizes = costs.abs().groupby(runs["digest"]).transform("mean").replace(0, 1)
            scores = costs / sizes if objective.is_relative else costs
        self.runs = runs.assign(score=scores)

    def _cells(self, runs: pd.DataFrame, unit: str) -> pd.DataFrame:
        """Return a row for each unit, with each side's score."""
        cells = runs.groupby(["base", "instance", "configuration"], sort=False)["score"].agg(
            FUNCTIONS[self._average]
        )
        return cells.unstack("configuration", sort=False).groupby(level=unit, sort=False).mean()

    def _percent(self, differences: np.ndarray, old: np.ndarray | float) -> np.ndarray:
        if self._is_logged:
            sign = np.sign(self.runs["cost"].iloc[0])
            return np.asarray(100 * sign * np.expm1(sign * differences))
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(np.round(differences, 12) == 0, 0.0, 100 * differences / old)

    def overall(self, level: float, class_name: str | None = None) -> Estimate:
        """Return it over the instances, or over the seeds of a single one, with its interval at a `level`."""
        runs = self.runs if class_name is None else self.runs[self.runs["class"] == class_name]
        if runs.empty:
            return UNKNOWN
        if runs["base"].nunique() == 1:
            return Estimate(
                *self.by_instance(level, runs.assign(instance=""))[["change", "low", "high"]].iloc[0]
            )
        cells = self._cells(runs, "base")
        differences = (cells[NEW] - cells[OLD]).to_numpy()
        luck = SharedSeeds(runs, list(cells.index), self._average).luck(SIDES).along(np.array([1.0, -1.0]))
        found = estimate(differences, luck, level) if differences.round(12).any() else np.zeros(3)
        return Estimate(*self._percent(np.array(found), cells[OLD].abs().mean()).tolist())

    def by_instance(self, level: float, runs: pd.DataFrame | None = None) -> pd.DataFrame:
        """Return each side's mean on each instance, and the change with its interval over the seeds."""
        runs = self.runs if runs is None else runs
        if runs.empty:
            return pd.DataFrame(columns=["instance", *SIDES, "change", "low", "high"])
        cells = self._cells(runs, "instance")
        differences, old = (cells[NEW] - cells[OLD]).to_numpy(), cells[OLD].abs().to_numpy()
        variances, freedoms = self._errors(runs).reindex(cells.index).to_numpy().T
        margins = np.where(variances == 0, 0.0, stats.t.isf(level / 2, freedoms) * np.sqrt(variances))
        ends = {
            name: self._percent(differences + step * margins if step else differences, old)
            for name, step in _ENDS.items()
        }
        means = self._objective.judged.sign * runs.pivot_table("cost", "instance", "configuration")
        return means.loc[cells.index, list(SIDES)].rename_axis(columns=None).assign(**ends).reset_index()

    def _errors(self, runs: pd.DataFrame) -> pd.DataFrame:
        """Return the variance of each instance's difference, with its degrees of freedom.

        Where both sides have had the same seeds, runs are paired. Elsewhere it is Welch's.
        """
        is_exact = ~(
            runs["is_imported"] | (runs["seed"].notna() & runs["takes_seed"]) | self._objective.is_by_clock
        )
        sides = runs.assign(is_exact=is_exact).groupby(["instance", "configuration"])
        counts, exact = sides.size().unstack(), sides["is_exact"].all().unstack()
        parts = (sides["score"].var().unstack() / counts).mask(exact, 0.0)
        variances = parts.sum(axis=1, skipna=False)
        freedoms = variances**2 / (parts**2 / (counts - 1).clip(lower=1)).sum(axis=1)
        seeded = runs[runs["seed"].notna()].groupby(["instance", "seed", "configuration"])["score"].mean()
        pairs = seeded.unstack().reindex(columns=list(SIDES)).dropna()
        paired = (pairs[NEW] - pairs[OLD]).groupby("instance").agg(["var", "size"]).reindex(counts.index)
        is_paired = (paired["size"] == counts.max(axis=1)) & (paired["size"] > 1)
        return pd.DataFrame(
            {
                "variance": variances.mask(is_paired, paired["var"] / paired["size"]),
                "freedom": freedoms.mask(is_paired, paired["size"] - 1),
            }
        )


_ENDS = {"change": 0, "low": -1, "high": 1}


class Share(NamedTuple):
    """So many `failed` of so many `runs`."""

    failed: int
    runs: int


class Failures:
    """The runs of both sides that have no solution, whether by a crash, a limit or infeasibility."""

    def __init__(self, runs: pd.DataFrame, objective: Objective) -> None:
        self._runs = runs = runs.assign(failed=~are_solved(runs, objective))
        cells = runs.groupby(["instance", "configuration"], sort=False)["failed"]
        self.counts, self._sizes = cells.sum().unstack(sort=False), cells.size().unstack(sort=False)
        self.new, self.old = (Share(int(self.counts[s].sum()), int(self._sizes[s].sum())) for s in SIDES)

    @cached_property
    def p(self) -> float:
        """The chance of so many new ones, were each instance's failures dealt to its runs at random."""
        failed, runs = self.counts.sum(axis=1), self._sizes.sum(axis=1)
        chances = (
            stats.hypergeom.pmf(np.arange(count + 1), size, count, new)
            for count, size, new in zip(failed, runs, self._sizes[NEW], strict=True)
            if count
        )
        return float(reduce(np.convolve, chances, np.ones(1))[self.new.failed :].sum())

    @property
    def has_broken(self) -> bool:
        """Whether some instance now fails every time, and the old side has never failed anywhere."""
        new = self._runs[self._runs["configuration"] == NEW]
        is_certain = new["seed"].isna() & ~new["is_imported"] & (new["termination"] != Termination.TIMEOUT)
        cells = new.assign(is_certain=is_certain).groupby("instance")
        is_clear = (cells.size() >= FEWEST_BROKEN) | cells["is_certain"].all()
        return not self.old.failed and bool((cells["failed"].all() & is_clear).any())

    @property
    def are_more(self) -> bool:
        """Whether a larger share fails on the new side."""
        return self.new.failed * self.old.runs > self.old.failed * self.new.runs
