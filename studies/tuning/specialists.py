"""The winners for parts of the instances: one for each class, and those of a short rule on the features."""

import math
from collections.abc import Collection, Iterator, Sequence
from typing import NamedTuple

import numpy as np
import pandas as pd

from srptw.expressions import quoted_name
from srptw.parameters import shown
from studies.definitions.space import Params
from studies.tuning.evidence import CONFIDENCE, Evidence
from studies.tuning.model.cube import Array, Indices
from studies.tuning.model.prospects import SAFETY
from studies.tuning.model.surrogate import one_thread

SIMPLICITY = 0.1  # the share of a winner's gain that it gives up to keep more of the common winner's values
MOST_LEAVES, FEWEST_IN_A_LEAF = 4, 3
WORTH_A_SPLIT, WORTH_A_RULE = 0.08, 0.5  # shares of what the best choice for each instance would gain
MOST_CANDIDATES, MOST_INSTANCES = 300, 1000


@one_thread
def class_winners(search: Evidence, common: Params) -> dict[str, Params]:
    """Return each class's winner, which is the `common` one unless the runs speak for another."""
    population = search.population
    return {name: _winner(search, population.members(n), common) for n, name in enumerate(population.names)}


def _winner(search: Evidence, instances: Indices, common: Params) -> Params:
    runs = search.runs()
    own = np.flatnonzero(np.isin(runs.instances, instances) & ~np.isin(runs.trials, list(search.barred)))
    if not len(own):
        return common
    prospects = search.prospects_on(instances)

    def points(*values: Params) -> Array:
        return np.array([search.cube.point(params) for params in values])

    best = search.trials[runs.trials[prospects.ranked(own)[0]]]
    breach, usual_breach = prospects.breach(points(best, common), SAFETY)
    if breach > usual_breach or (
        breach == usual_breach and prospects.confidence(*points(best, common)) < CONFIDENCE
    ):
        return common
    cost, usual_cost = prospects.goals[0].mean(points(best, common))
    limit = cost + SIMPLICITY * max(usual_cost - cost, 0)
    while moves := list(_towards(search, best, common)):
        costs = prospects.goals[0].mean(points(*moves))
        costs[prospects.breach(points(*moves), SAFETY) > breach] = np.inf
        if costs.min() > limit:
            break
        best = moves[int(np.argmin(costs))]
    return best


def _towards(search: Evidence, params: Params, common: Params) -> Iterator[Params]:
    """Yield the allowed configurations that take one more value from the common one."""
    shared = len(params.items() & common.items())
    for name in (name for name in params if name in common):
        moved = search.space.changed(params, name, common[name])
        if moved and len(moved.items() & common.items()) > shared:
            yield moved


class _Leaf(NamedTuple):
    """Some rows of the instances, with the interval that each feature has there."""

    rows: Indices
    bounds: dict[str, tuple[float, float]]

    @property
    def condition(self) -> str:
        texts = []
        for feature, (low, high) in self.bounds.items():
            name, least, limit = quoted_name(feature), _text(low), _text(high)
            texts.append(
                f"{name} >= {least}"
                if math.isinf(high)
                else f"{name} < {limit}"
                if math.isinf(low)
                else f"{least} <= {name} < {limit}"
            )
        return " and ".join(texts)


def _text(number: float) -> str:
    return shown(int(number) if number.is_integer() else number)


@one_thread
def rule(
    search: Evidence, common: Params, winners: Sequence[Params], usable: Collection[str]
) -> dict[str, Params]:
    """Return a few conditions on the `usable` features, each with its winner, or none if that does not pay.

    It is a small decision tree on what the model expects of each instance. Where the classes have `winners`,
    it chooses among those.
    """
    names = sorted((name for name in search.population.numbers if name in usable), key="bytes".__eq__)
    numbers = search.population.numbers[names].head(MOST_INSTANCES).astype(float)
    if not names or not (winners or search.is_mixed):
        return {}
    prospects = search.prospects()
    goal, tried = prospects.goals[0], prospects.points[prospects.sound[-MOST_CANDIDATES:]]
    points = np.array([search.cube.point(params) for params in winners]) if winners else tried
    scores = goal.surrogate.process.on_each(points, np.arange(len(numbers)))
    costs = (
        goal.typical(scores)
        if winners
        else goal.typical(scores + goal.surrogate.risk(points)[:, None]) + goal.tail(points)[:, None]
    )
    leaves = _tree(costs, numbers) if len(points) else []
    found = {
        leaf.condition: winners[int(np.argmin(costs[:, leaf.rows].sum(axis=1)))]
        if winners
        else _winner(search, leaf.rows, common)
        for leaf in leaves
    }
    return found if any(params != next(iter(found.values())) for params in found.values()) else {}


def _tree(costs: Array, numbers: pd.DataFrame) -> list[_Leaf]:
    """Split the instances, which are the columns of `costs`, so that one row serves each part well."""
    leaves, gained = [_Leaf(np.arange(len(numbers)), {})], 0.0
    possible = costs.sum(axis=1).min() - costs.min(axis=0).sum()
    while len(leaves) < MOST_LEAVES:
        splits = [
            (*split, place) for place, leaf in enumerate(leaves) for split in _splits(leaf, costs, numbers)
        ]
        gain, halves, place = max(splits, key=lambda split: round(split[0], 9), default=(0.0, [], 0))
        if gain <= WORTH_A_SPLIT * possible or not halves:
            break
        leaves[place : place + 1], gained = halves, gained + gain
    return leaves if gained > WORTH_A_RULE * possible else []


def _splits(leaf: _Leaf, costs: Array, numbers: pd.DataFrame) -> Iterator[tuple[float, list[_Leaf]]]:
    """Yield each feature's best split of a leaf, with its gain."""
    for feature, column in numbers.items():
        rows = leaf.rows[np.argsort(column.to_numpy()[leaf.rows], kind="stable")]
        values, sums = column.to_numpy()[rows], np.cumsum(costs[:, rows], axis=1)
        gains = sums[:, -1].min() - sums.min(axis=0) - (sums[:, -1:] - sums).min(axis=0)
        cuts = [
            n for n in range(FEWEST_IN_A_LEAF, len(rows) - FEWEST_IN_A_LEAF + 1) if values[n - 1] < values[n]
        ]
        if cuts:
            cut = max(cuts, key=lambda n: gains[n - 1])
            threshold = roundest(float(values[cut - 1]), float(values[cut]))
            low, high = leaf.bounds.get(name := str(feature), (-math.inf, math.inf))
            below, above = leaf.bounds | {name: (low, threshold)}, leaf.bounds | {name: (threshold, high)}
            yield float(gains[cut - 1]), [_Leaf(rows[:cut], below), _Leaf(rows[cut:], above)]


def roundest(below: float, above: float) -> float:
    """Return the number with the fewest digits in the middle half between two."""
    middle, reach = below / 2 + above / 2, above / 4 - below / 4
    rounded = (float(f"{middle:.{digits}g}") for digits in range(1, 18))
    return next((number for number in rounded if abs(number - middle) <= reach and number > below), above)
