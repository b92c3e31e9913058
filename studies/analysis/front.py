"""Configurations under several goals: which are dominated, how surely, and which is a compromise."""

import math
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import moocore
import numpy as np
import pandas as pd

from srptw.errors import counted, first_few
from srptw.parameters import shown
from studies.analysis.comparison import Comparison
from studies.analysis.luck import Floats
from studies.analysis.statistics import LEVEL, paired, rounded
from tracking.ledger.goals import goal_values
from tracking.ledger.records import Objective
from tracking.ledger.scores import number_text

RESAMPLES = 400
MOST_TESTED = 200  # dominated configurations, beyond which none is tested


class Front:
    """The configurations that can be ranked by every goal.

    Attributes:
        comparisons: That of each goal.
        names: Those configurations, in the order of the first goal.
        scores: A row for each of them and a column for each goal, in which lower is better.
        values: The same in the goals' own units, as means over the runs that have a value.
        dominated: For each one that another beats or equals in every goal, such a one that is on the front.
        points: The others.
    """

    def __init__(self, runs: pd.DataFrame, objective: Objective) -> None:
        self.objective, self.goals = objective, objective.goal_names
        self.signs = np.array([objective.by(goal).judged.sign for goal in self.goals])
        self.comparisons = {goal: Comparison(runs, objective.by(goal)) for goal in self.goals}
        self.scores = pd.DataFrame({goal: each.means for goal, each in self.comparisons.items()})
        self.scores = self.scores.dropna().sort_values(self.goals, kind="stable")
        self.names: list[str] = list(self.scores.index)
        self._units = [self._unit_values(goal) for goal in self.goals]
        means = [each.mean() for each in self._units]
        self.values = pd.DataFrame(dict(zip(self.goals, means, strict=True)), self.names)
        self.dominated = _dominators(self.scores)
        self.points = [name for name in self.names if name not in self.dominated]

    @classmethod
    def of_test(cls, runs: pd.DataFrame, objective: Objective) -> "Front":
        """Return the front of all that a tuning has tested in full."""
        tested = runs[runs["current"] & (runs["stage"] == "test")]
        counts = tested.groupby("configuration")["run"].transform("size")
        return cls(tested[counts == counts.max()], objective)

    def _unit_values(self, goal: str) -> pd.DataFrame:
        comparison = self.comparisons[goal]
        runs = comparison.ranked.assign(value=goal_values(comparison.ranked, goal))
        table = runs.groupby(["base", "configuration"])["value"].mean().unstack().reindex(columns=self.names)
        if comparison.unit != "seed":
            return table
        by_seed = runs.pivot_table("value", "seed", "configuration")
        return by_seed.reindex(comparison.scores.index, columns=self.names).fillna(table.iloc[0])

    @cached_property
    def clear_points(self) -> list[str]:
        """The `points` that are not dominated by their `values` either, which weigh instances otherwise."""
        costs = (self.values.loc[self.points] * self.signs).fillna(np.finfo(float).max / 1e300)
        return [name for name in self.points if name not in _dominators(costs)]

    def compromise(self) -> str:
        """Return the point that is nearest to the best in all goals, each measured by the front's extent."""
        scores = self.scores.loc[self.clear_points]
        places = (scores - scores.min()) / (scores.max() - scores.min()).replace(0, 1)
        return str((places**2).sum(axis=1).idxmin())

    def is_shown(self, name: str) -> bool:
        """Tell whether a dominated configuration is significantly worse in each goal in which it differs."""
        pair, level = [self.dominated[name], name], LEVEL / math.comb(len(self.names), 2)
        tests = (
            paired(each.scores[pair[0]], each.scores[name], each.luck(pair), self.objective.average)
            for each in self.comparisons.values()
        )
        return all(test.ties == test.units or (test.p < level and test.favours > 0) for test in tests)

    @cached_property
    def resampled(self) -> Floats:
        """The `values` as other samples of the units might give them: by sample, configuration and goal.

        What all configurations gain or lose alike in a sample is taken off, as it moves none past another.
        """
        samples, is_by_seed = [], self.comparisons[self.goals[0]].unit == "seed"
        for table in self._units:
            rng, count = np.random.default_rng(0), len(table)
            weights = rng.multinomial(count, [1 / count] * count, RESAMPLES)
            known, means = weights @ table.notna().to_numpy(float), table.mean().to_numpy(float)
            own = np.where(known > 0, weights @ table.fillna(0).to_numpy(float) / np.maximum(known, 1), means)
            samples.append(own if is_by_seed else _levelled(own, means))
        return np.stack(samples, axis=2)

    def attainment(self, goals: list[int], percent: float) -> Floats:
        """Return the corners, as costs in two goals, that so many percent of the samples' fronts reach."""
        costs = (self.resampled * self.signs)[:, :, goals]
        costs = costs[:, np.isfinite(costs).all(axis=(0, 2))]
        sets = np.repeat(np.arange(RESAMPLES), costs.shape[1])
        corners = moocore.eaf(costs.reshape(-1, 2), sets, percentiles=[percent])[:, :2]
        return np.asarray(corners[np.argsort(corners[:, 0])])

    def table(self) -> pd.DataFrame:
        """Return each configuration's mean values, with what dominates it and whether that is shown."""
        table = self.values.add_prefix("mean ").rename_axis("configuration")
        table["dominated by"] = pd.Series(self.dominated, dtype=object)
        if len(self.dominated) <= MOST_TESTED:
            table["shown"] = pd.Series({name: self.is_shown(name) for name in self.dominated}, dtype=object)
        return table.loc[[*self.points, *self.dominated]].reset_index()

    def values_text(self, name: str) -> str:
        """Return a configuration's mean values as part of a sentence."""
        values = self.values.loc[name].dropna()
        return " and ".join(
            f"a mean {goal} of {number_text(float(f'{x:.5g}'))}" for goal, x in values.items()
        )

    def answer(self) -> str:
        """Return the sentences on which configurations are on the front."""
        goals = " and ".join(filter(None, (", ".join(self.goals[:-1]), self.goals[-1])))
        if not self.names:
            return f"No configuration can be ranked by {goals}."
        text = f"By {goals}, the front is {first_few(self.points, 10)}."
        if not self.dominated:
            return f"{text} No configuration is dominated."
        text += f" Dominated: {first_few(list(self.dominated), 10)}."
        if len(self.dominated) > MOST_TESTED:
            return text
        sure = sum(map(self.is_shown, self.dominated))
        return f"{text} That is significant for {sure:,} of {counted(len(self.dominated), 'configuration')}."


def _levelled(samples: Floats, means: Floats) -> Floats:
    """Bring each row to the level of the `means`: by a factor if all are amounts, and else by a shift."""
    levels, level = np.nan_to_num(samples).mean(axis=1, keepdims=True), np.nan_to_num(means).mean()
    is_amount = (levels > 0).all() and not (samples < 0).any()
    return np.asarray(samples * level / levels if is_amount else samples - levels + level)


def points_table(front: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Return a tuning's stored front, with the parameters in which its points differ."""
    params = pd.DataFrame(
        [{name: shown(value) for name, value in point["params"].items()} for point in front]
    )
    values = pd.DataFrame([{"name": point["name"], **point["values"]} for point in front])
    varied = params.loc[:, params.nunique(dropna=False) > 1]
    return values.join(varied.rename(columns=lambda name: f"param.{name}" if name in values else name))


def _dominators(costs: pd.DataFrame) -> dict[str, str]:
    """Return for each dominated row the undominated one that has the widest least lead over it."""
    if costs.empty:
        return {}
    values = np.column_stack([rounded(costs[goal]) for goal in costs])
    is_front = moocore.is_nondominated(values, keep_weakly=True)
    spans, names = np.ptp(values, axis=0), costs.index[is_front]
    spans[spans == 0] = 1
    leads = ((row - values[is_front]) / spans for row in values[~is_front])
    return {
        name: names[lead.min(axis=1).argmax()]
        for name, lead in zip(costs.index[~is_front], leads, strict=True)
    }
