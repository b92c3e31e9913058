"""Configurations under several goals: which are dominated, how surely, and which is a compromise."""

import math
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property, partial
from typing import Any, NamedTuple

import moocore
import numpy as np
import pandas as pd

from srptw.errors import counted, first_few
from srptw.parameters import shown
from studies.analysis.comparison import Comparison
from studies.analysis.constraints import constraint_checks
from studies.analysis.effects import listing
from studies.analysis.luck import Floats
from studies.analysis.statistics import LEVEL, paired, rounded
from tracking.ledger.aggregates import FUNCTIONS
from tracking.ledger.goals import goal_values
from tracking.ledger.objective import Objective
from tracking.ledger.scores import number_text

RESAMPLES = 400
MOST_TESTED = 200  # dominated configurations, beyond which none is tested


class _Units(NamedTuple):
    """A goal's costs, or their logarithms: a row for each unit, and a column for each configuration."""

    costs: Floats
    as_logs: bool


class Front:
    """The configurations that can be ranked by every goal.

    Attributes:
        comparisons: That of each goal.
        names: Those configurations, in the order of the first goal.
        scores: A row for each of them and a column for each goal, in which lower is better.
        values: The same in the goals' own units, by the aggregate of the runs that have a value. It is NaN
            for a configuration that has none on some instance, as the others would not be comparable.
        word: What that aggregate is called.
        lacking: For each configuration, the most runs that are charged for lacking some goal.
        dominated: For each one that another beats or equals in every goal, such a one that is on the front.
    """

    def __init__(self, runs: pd.DataFrame, objective: Objective) -> None:
        self.objective, self.goals = objective, objective.goal_names
        self.signs = np.array([objective.by(goal).judged.sign for goal in self.goals])
        self.comparisons = {goal: Comparison(runs, objective.by(goal)) for goal in self.goals}
        self.scores = pd.DataFrame({goal: each.means for goal, each in self.comparisons.items()})
        self.scores = self.scores.dropna().sort_values(self.goals, kind="stable")
        self.names: list[str] = list(self.scores.index)
        self.word = "geometric mean" if objective.aggregate == "geometric" else objective.aggregate
        self._units = [self._unit_values(goal) for goal in self.goals]
        self.values = pd.DataFrame(self._aggregated(lambda table: table), self.names, self.goals)
        charged = [
            each.runs.groupby("configuration")["is_charged"].sum() for each in self.comparisons.values()
        ]
        self.lacking = pd.concat(charged, axis=1).max(axis=1).reindex(self.names).astype(int)
        self.dominated = _dominators(self.scores)

    @property
    def points(self) -> list[str]:
        """The configurations that are not `dominated`."""
        return [name for name in self.names if name not in self.dominated]

    @classmethod
    def of_test(cls, runs: pd.DataFrame, objective: Objective) -> "Front":
        """Return the front of all that a tuning has tested in full.

        Its points are listed with their `values`, which weigh instances otherwise than scores do. So one that
        is dominated by complete values is dropped too.
        """
        tested = runs[runs["current"] & (runs["stage"] == "test")]
        counts = tested.groupby("configuration")["run"].transform("size")
        front = cls(tested[counts == counts.max()], objective)
        costs = (front.values * front.signs)[front.lacking == 0].dropna()
        front.dominated |= _dominators(costs[costs.index.isin(front.points)])
        return front

    def _unit_values(self, goal: str) -> "_Units":
        comparison, average = self.comparisons[goal], FUNCTIONS[self.objective.average]
        values, sign = goal_values(comparison.ranked, goal), self.objective.by(goal).judged.sign
        as_logs = self.objective.aggregate == "geometric" and bool((values.dropna() > 0).all())
        runs = comparison.ranked.assign(cost=sign * (np.log(values) if as_logs else values))
        table = runs.groupby(["base", "configuration"])["cost"].agg(average).unstack()
        table = table.reindex(columns=self.names).dropna(how="all")
        if comparison.unit == "seed" and len(table):
            by_seed = runs.pivot_table("cost", "seed", "configuration")
            table = by_seed.reindex(comparison.scores.index, columns=self.names).fillna(table.iloc[0])
        return _Units(table.to_numpy(float) if len(table) else np.full((1, len(self.names)), np.nan), as_logs)

    def _aggregated(self, sample: Callable[[Floats], Floats]) -> Floats:
        """Return the values of each configuration by each goal, in a `sample` of the units."""
        average, columns = getattr(np, FUNCTIONS[self.objective.average]), []
        for (costs, as_logs), sign in zip(self._units, self.signs, strict=True):
            values = sign * average(sample(costs), axis=0)
            columns.append(np.exp(values) if as_logs else values)
        return np.column_stack(columns)

    def compromise(self) -> str:
        """Return the point that is nearest to the best in all goals, each measured by the front's extent."""
        costs = self.values.loc[self.points] * self.signs
        costs = self.scores.loc[self.points] if costs.isna().any(axis=None) else costs
        places = (costs - costs.min()) / (costs.max() - costs.min()).replace(0, 1)
        return str((places**2).sum(axis=1).idxmin())

    @cached_property
    def _shown(self) -> dict[str, bool]:
        """Whether each dominated configuration is significantly worse in each goal in which it differs."""
        return {name: self._is_shown(name) for name in self.dominated}

    def _is_shown(self, name: str) -> bool:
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
        samples = np.array([self._aggregated(partial(_resampled, seed)) for seed in range(RESAMPLES)])
        if self.comparisons[self.goals[0]].unit != "seed":
            for number, goal in enumerate(self.goals):
                samples[:, :, number] = _levelled(samples[:, :, number], self.values[goal].to_numpy(float))
        return samples

    def attainment(self, goals: list[int], percent: float) -> Floats:
        """Return the corners, as costs in two goals, that so many percent of the samples' fronts reach."""
        costs = (self.resampled * self.signs)[:, :, goals]
        costs = costs[:, np.isfinite(costs).all(axis=(0, 2))]
        sets = np.repeat(np.arange(RESAMPLES), costs.shape[1])
        corners = moocore.eaf(costs.reshape(-1, 2), sets, percentiles=[percent])[:, :2]
        return np.asarray(corners[np.argsort(corners[:, 0])])

    def table(self) -> pd.DataFrame:
        """Return each configuration's values, with what dominates it and whether that is shown."""
        table = self.values.add_prefix(f"{self.word} ").rename_axis("configuration")
        if self.lacking.any():
            table["runs without a value"] = self.lacking
        table["dominated by"] = pd.Series(self.dominated, dtype=object)
        if len(self.dominated) <= MOST_TESTED:
            table["shown"] = pd.Series(self._shown, dtype=object)
        return table.loc[[*self.points, *self.dominated]].reset_index()

    def figures(self, name: str) -> dict[str, Any]:
        """Return a configuration's `values`, any `lacking` runs, and whether it is shown `feasible`."""
        runs, values = self.comparisons[self.goals[0]].runs, self.values.loc[name]
        figures: dict[str, Any] = {"values": {goal: x if x == x else None for goal, x in values.items()}}
        if lacking := int(self.lacking[name]):
            figures["lacking"] = lacking
        if checks := constraint_checks(runs[runs["configuration"] == name], self.objective):
            figures["feasible"] = all(check.holds for check in checks)
        return figures

    def values_text(self, name: str) -> str:
        """Return a configuration's values as part of a sentence."""
        text = " and ".join(
            f"a {self.word} {goal} of {number_text(float(f'{x:.5g}'))}"
            if x == x
            else f"no {goal} on some instance"
            for goal, x in self.values.loc[name].items()
        )
        return text + f", without {counted(self.lacking[name], 'run')} that lack a goal" * bool(
            self.lacking[name]
        )

    def answer(self) -> str:
        """Return the sentences on which configurations are on the front."""
        goals = listing(self.goals)
        if not self.names:
            return f"No configuration can be ranked by {goals}."
        text = f"By {goals}, the front is {first_few(self.points, 10)}."
        if not self.dominated:
            return f"{text} No configuration is dominated."
        text += f" Dominated: {first_few(list(self.dominated), 10)}."
        if len(self.dominated) > MOST_TESTED:
            return text
        sure = sum(self._shown.values())
        return f"{text} That is significant for {sure:,} of {counted(len(self.dominated), 'configuration')}."


def _resampled(seed: int, rows: Floats) -> Floats:
    return rows[np.random.default_rng(seed).integers(len(rows), size=len(rows))]


def _levelled(samples: Floats, means: Floats) -> Floats:
    """Bring each row to the level of the `means`: by a factor if all are amounts, and else by a shift."""
    if not (known := ~np.isnan(means)).any():
        return samples
    levels, level = samples[:, known].mean(axis=1, keepdims=True), means[known].mean()
    is_amount = (levels > 0).all() and not (samples < 0).any()
    return np.asarray(samples * level / levels if is_amount else samples - levels + level)


def points_table(front: Sequence[Mapping[str, Any]]) -> pd.DataFrame:
    """Return a tuning's stored front, with the parameters in which its points differ."""
    params = pd.DataFrame(
        [{name: shown(value) for name, value in point["params"].items()} for point in front]
    )
    values = pd.DataFrame([{"name": point["name"], **point["values"]} for point in front])
    for key, heading in {"lacking": "runs without a value", "feasible": "constraints shown to hold"}.items():
        if any(key in point for point in front):
            values[heading] = [point.get(key, 0) for point in front]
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
