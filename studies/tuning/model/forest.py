"""A random forest, for many runs and for landscapes with cliffs."""

import numpy as np
from sklearn.tree import DecisionTreeRegressor

from studies.tuning.model.cube import Array, Cube
from studies.tuning.model.features import departure, positions
from studies.tuning.model.kernel import ScoredRuns

TREES = 40
MOST_IN_A_TREE = 30_000  # runs
TREES_IN_A_DRAW = 6
MOST_SORTED = 100_000  # numbers. Beyond that, trees cut at random places, which is much faster


class Forest:
    """What the runs say of each configuration's mean score. The trees' disagreement stands for its error.

    Each tree grows on a random share of the runs. Its leaves are larger the greater the `noise`, which is a
    share of the scores' variance.
    """

    def __init__(self, cube: Cube, seen: ScoredRuns, noise: float) -> None:
        self._cube, self._seen, count = cube, seen, len(seen.scores)
        rng, inputs = np.random.default_rng(count), self._inputs(seen.points)
        leaf = max(1, round(min(noise, 1.0) * count ** (1 / 3)))
        self._bags = [rng.permutation(count)[: min(2 * count // 3, MOST_IN_A_TREE)] for _ in range(TREES)]
        splitter = "best" if inputs.size <= MOST_SORTED else "random"
        self._trees = [
            DecisionTreeRegressor(
                splitter=splitter, min_samples_leaf=leaf, max_features=0.6, random_state=number
            ).fit(inputs[bag], seen.scores[bag], 1 / seen.noises[bag])
            for number, bag in enumerate(self._bags)
        ]

    def _inputs(self, points: Array) -> Array:
        guided = [self._seen.guides(points)] if self._seen.guides else []
        columns = [positions(self._cube, points).values, departure(self._cube, points), *guided]
        return np.ascontiguousarray(np.column_stack(columns), dtype=np.float32)

    def _votes(self, points: Array) -> Array:
        inputs = self._inputs(points)
        return np.array([tree.predict(inputs, check_input=False) for tree in self._trees])

    def mean(self, points: Array) -> Array:
        """Return the expected score of each point."""
        return np.asarray(self._votes(points).mean(axis=0))

    def deviation(self, points: Array) -> Array:
        """Return the standard error of each point's expected score."""
        return np.asarray(self._votes(points).std(axis=0) / np.sqrt(TREES_IN_A_DRAW))

    def draws(self, points: Array, count: int, rng: np.random.Generator) -> Array:
        """Return `count` rows, each with the scores that a few of the trees give the points."""
        return np.asarray(
            rng.multinomial(TREES_IN_A_DRAW, [1 / TREES] * TREES, count)
            @ self._votes(points)
            / TREES_IN_A_DRAW
        )

    def errors(self) -> Array:
        """Return by how much each run's score differs from what the trees that never saw it predict."""
        unseen = np.ones((TREES, len(self._seen.scores)))
        for row, bag in zip(unseen, self._bags, strict=True):
            row[bag] = 0
        votes = (self._votes(self._seen.points) * unseen).sum(axis=0) / np.maximum(unseen.sum(axis=0), 1)
        return np.asarray(self._seen.scores - votes)
