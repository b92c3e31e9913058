"""What each step from the default to a tuning's winner gains, by real runs."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import Any

import pandas as pd

from srptw.errors import counted
from srptw.parameters import shown
from studies.analysis.luck import SharedSeeds
from studies.analysis.statistics import Estimate, estimate
from tracking.ledger.objective import Objective
from tracking.ledger.records import AFTER_TRAINING, NAMELESS
from tracking.ledger.scores import scored

NEARLY_ALL, MOST = 0.9, 2 / 3  # shares of the gain
NAMES_LISTED = 6


class Ablation:
    """The steps that a tuning has stored, on the pairs of its test that all of them have run.

    Attributes:
        scale: What the scores are.
        changes: For each step, the values that are new in it.
        scores: A row for each instance, or each seed of the only one, and a column for the default and for
            each step. A step with a failed run is joined to the next, as its other runs would flatter it.
    """

    def __init__(self, runs: pd.DataFrame, steps: Sequence[Mapping[str, Any]], objective: Objective) -> None:
        own = runs[runs["stage"].isin(AFTER_TRAINING)]
        own = own[own["configuration"].isin(["default", *(step["label"] for step in steps)])]
        failed, labels = set(own.loc[own["status"] == "failed", "configuration"]), ["default"]
        self.changes: list[dict[str, Any]] = []
        self._failing = [name for step in steps if step["label"] in failed for name in step["changes"]]
        new: dict[str, Any] = {}
        for step in steps:
            new = new | step["changes"]
            if step["label"] not in failed:
                labels, self.changes, new = [*labels, step["label"]], [*self.changes, new], {}
        own, self.scale = scored(own, objective)
        self.unit = "seed" if (own["instance"] == NAMELESS).all() else "instance"
        own = own.assign(seed=own["seed"].fillna(0), takes_seed=own["takes_seed"] & own["seed"].notna())
        pairs = own.pivot_table("score", ["base", "instance", "seed"], "configuration")
        pairs = pairs.reindex(columns=labels).dropna()
        by_seed = self.unit == "seed"
        usable = pairs.iloc[: 0 if new or "default" in failed else None]
        self.scores = usable.groupby("seed" if by_seed else "base").mean()
        common = own[pd.MultiIndex.from_frame(own[pairs.index.names]).isin(pairs.index)]
        self._luck = SharedSeeds(common, [] if by_seed else list(self.scores.index)).luck(labels)
        self._pairs, self._is_exact = len(pairs), by_seed and bool(runs["seed"].isna().any())

    def gain(self, first: int, last: int) -> Estimate:
        """Return by how much the score falls from one step to another. The default is step 0."""
        luck = self._luck.of(lambda steps: steps[:, first] - steps[:, last])
        gain = estimate(self.scores.iloc[:, first] - self.scores.iloc[:, last], luck)
        return Estimate(gain.mean, gain.mean, gain.mean) if self._is_exact else gain

    def table(self) -> pd.DataFrame:
        """Return a row for the default and for each step, with its mean score and what it gains."""
        unit, count = " points" if self.scale.unit else "", len(self.changes)
        gains = pd.DataFrame(
            [(None,) * 3, *(self.gain(*ends) for ends in pairwise(range(count + 1)))], dtype=float
        )
        gains.columns = pd.Index([f"gain{unit}", f"low{unit}", f"high{unit}"])
        texts = [", ".join(f"{name} = {shown(value)}" for name, value in new.items()) for new in self.changes]
        means = {"change": ["none: the default", *texts], self.scale.heading: self.scores.mean().tolist()}
        return pd.DataFrame(means).join(gains)

    def answer(self) -> str:
        """Say which changes carry the gain, and whether the others can be left out."""
        if self.scores.empty:
            return "The ablation has no result, as test runs failed. The same command tries them again."
        count = len(self.changes)
        if (whole := self.gain(0, count).mean) <= 0:
            return "On the ablation's runs the winner does no better than the default."
        needed = next(step for step in range(1, count + 1) if self._suffices(step, whole))
        carrying, rest = (
            [name for new in part for name in new] for part in (self.changes[:needed], self.changes[needed:])
        )
        basis = f"Each step has {counted(self._pairs, 'run')} of the test."
        if not self.gain(0, count).low > 0:
            basis = f"The whole gain may be chance. {basis}"
        if self._failing:
            basis += f" Runs failed once {_listed(self._failing)} had changed, so that step joins the next."
        if count == 1:
            return f"The winner changes {_listed(carrying)}, in a single step. {basis}"
        if not rest:
            largest = max(range(count), key=lambda step: self.gain(step, step + 1).mean)
            return (
                "No shorter way to the winner keeps its gain. "
                f"Changing {_listed(list(self.changes[largest]))} is the largest step. {basis}"
            )
        share, last = self.gain(0, needed).mean / whole, self.gain(needed, count)
        number, points = self.scale.number, " points" if self.scale.unit else ""
        has_interval = len(self.scores) > 1 and not math.isnan(last.low)
        interval = f" (95% interval {number(last.low)} to {number(last.high)})" if has_interval else ""
        if last.low > 0:
            advice = "which is little but real"
        elif last.high < whole / 4:
            advice = "so that can be left out"
        else:
            advice = "so there is no sign that it is needed, but too few runs to be sure"
        return (
            f"Changing {_listed(carrying)} brings {'all' if share >= 1 else f'{share:.0%}'} of the gain. "
            f"Changing {_listed(rest)} as well gains {number(last.mean)}{points}{interval}, {advice}. {basis}"
        )

    def _suffices(self, step: int, whole: float) -> bool:
        """Tell whether a step has nearly all of the gain, or most of it while the rest could be chance."""
        share = self.gain(0, step).mean / whole
        return share >= NEARLY_ALL or (share >= MOST and self.gain(step, len(self.changes)).low <= 0)


def _listed(names: Sequence[str]) -> str:
    if len(names) > NAMES_LISTED:
        names = [*names[: NAMES_LISTED - 1], f"{len(names) - NAMES_LISTED + 1} more"]
    return " and ".join(filter(None, (", ".join(names[:-1]), names[-1])))
