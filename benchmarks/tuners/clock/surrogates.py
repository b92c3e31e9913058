"""Solvers for the simulated clock: real ones, and forests that stand in for them (Eggensperger et al. 2018).

Both give a run's cost with its seconds. An instance is a position among a scenario's training instances,
which the unseen ones follow.
"""

import json
import lzma
import math
from functools import cache
from pathlib import Path
from random import Random
from statistics import fmean

import numpy as np
from sklearn.ensemble import ExtraTreesRegressor

from benchmarks.tuners.scenario import load
from studies.tuning.model import candidates
from studies.tuning.model.cube import SpaceCube

RUNS, AT_ONCE = 3000, 250  # the real runs behind a surrogate, and those that are chosen together
DEFAULT_SHARE, BLIND_SHARE = 0.05, 0.5  # of those. The others lie near what seems good
TREES, LEAVES = 48, (3, 6, 12, 24)
ALIKE = 300  # runs with about the same expected cost, whose noise a run may get
UNFINISHED = 2.0  # times the cutoff, which a run that timed out is taken to need


class Real:
    """A scenario's own solver. A run without a total costs infinitely much."""

    def __init__(self, name):
        self.scenario = scenario = load(name)
        self.instances = [*scenario.train, *scenario.unseen]

    def run(self, params, instance, seed):
        outcome, cutoff = self.scenario.outcome(params, self.instances[instance], seed), self.scenario.cutoff
        if outcome is None or outcome.total is None:
            return math.inf, (outcome and outcome.seconds) or 0.0
        if cutoff:
            return (UNFINISHED * cutoff if outcome.metrics["cut_off"] else outcome.total,) * 2
        return outcome.total, outcome.seconds

    def test(self, params, seed):
        return self.scenario.test(params, seed)


class Forest:
    """The logarithms of some values, as each instance's level plus what extremely randomised trees expect.

    Attributes:
        noises: By how much each run differs from what the trees that have not seen it expect.
    """

    def __init__(self, points, instances, values):
        def means(values):
            return np.bincount(instances, values) / np.bincount(instances)

        def fitted(leaf):
            trees = ExtraTreesRegressor(
                TREES, min_samples_leaf=leaf, max_features=0.7, bootstrap=True, oob_score=True, random_state=0
            )
            return trees.fit(self._rows(points, instances), logs - self.levels[instances])

        self.levels = means(logs := np.log(values))
        self.levels = means(logs - fitted(LEAVES[1]).oob_prediction_)
        best = max(map(fitted, LEAVES), key=lambda trees: trees.oob_score_)
        self._trees = [(each.tree_, each.tree_.value.ravel()) for each in best.estimators_]
        self.expected = best.oob_prediction_
        self.noises = logs - self.levels[instances] - self.expected

    def _rows(self, points, instances):
        return np.column_stack([np.nan_to_num(points, nan=-1), self.levels[instances]]).astype(np.float32)

    def by_tree(self, points, instances):
        """Return what each tree expects above the instances' levels."""
        rows = self._rows(points, instances)
        return np.array([values[tree.apply(rows)] for tree, values in self._trees])


class Surrogate:
    """A solver whose run has the cost and the time that forests expect, with the noise of a real run."""

    def __init__(self, name, runs):
        self.name, cube = name, _cube(name)
        params, instances, costs, seconds = zip(*runs, strict=True)
        self.points, instances, costs = (
            np.array(list(map(cube.point, params))),
            *map(np.array, (instances, costs)),
        )
        for instance in np.unique(instances[failed := np.isinf(costs)]):  # it counts as the worst there
            costs[failed & (instances == instance)] = costs[~failed & (instances == instance)].max()
        self.costs = Forest(self.points, instances, costs)
        self.times = None if load(name).cutoff else Forest(self.points, instances, np.maximum(seconds, 1e-4))
        self._ranked = np.argsort(self.costs.expected)
        self._sorted = self.costs.expected[self._ranked]

    @property
    def scenario(self):
        return load(self.name)

    def _expected(self, forest, params, instances):
        points = np.tile(_cube(self.name).point(params), (len(instances), 1))
        return forest.by_tree(points, instances).mean(axis=0)

    def _alike(self, expected):
        """Return a row of real runs for each expected value."""
        first = np.clip(np.searchsorted(self._sorted, expected) - ALIKE // 2, 0, len(self._ranked) - ALIKE)
        return self._ranked[first[:, None] + np.arange(ALIKE)]

    def run(self, params, instance, seed):
        if not self.scenario.space.accepts(params):
            return math.inf, 0.0
        expected = self._expected(self.costs, params, [instance])
        like = Random(repr((sorted(params.items()), instance, seed))).choice(self._alike(expected)[0])
        cost = math.exp(self.costs.levels[instance] + expected[0] + self.costs.noises[like])
        if not (times := self.times):
            return cost, cost
        return cost, math.exp(
            times.levels[instance] + self._expected(times, params, [instance])[0] + times.noises[like]
        )

    def means(self, params, instances):
        """Return the true mean cost on each instance, in which a timeout counts with its penalty."""
        expected = self._expected(self.costs, params, instances)
        costs = np.exp(
            (self.costs.levels[instances] + expected)[:, None] + self.costs.noises[self._alike(expected)]
        )
        if cutoff := self.scenario.cutoff:
            costs[costs >= cutoff] = self.scenario.problem.objective.penalty * cutoff
        return costs.mean(axis=1)

    def test(self, params, _):
        return self.means(params, len(self.scenario.train) + np.arange(len(self.scenario.unseen))).mean()

    def usual_seconds(self):
        """Return the mean time of the default's runs in training."""
        default, instances = self.scenario.space.default_params(), len(self.scenario.train)
        return fmean(self.run(default, seed % instances, seed)[1] for seed in range(20 * instances))


@cache
def _cube(name):
    return SpaceCube(load(name).space)


def _next_points(name, runs, rng):
    """Return points all over the space, and later those near good ones that a few trees like best."""
    cube = _cube(name)
    if len(runs) < BLIND_SHARE * RUNS:
        points = rng.random((2 * AT_ONCE, len(cube.choices)))
        is_kept = rng.random(points.shape) < rng.random((len(points), 1))
        return cube.snap(np.where(is_kept & ~np.isnan(cube.home), cube.home, points))
    known = Surrogate(name, runs)
    parents = known.points[np.argsort(known.costs.expected)[: len(runs) // 10]]
    points = candidates.neighbours(cube, range(len(cube.choices)), parents, 40 * AT_ONCE, rng)
    scores = known.costs.by_tree(points, rng.integers(len(known.costs.levels), size=len(points)))
    groups = np.array_split(np.arange(len(points)), 2 * AT_ONCE)
    return [
        points[some[scores[rng.integers(TREES, size=8)][:, some].mean(axis=0).argmin()]] for some in groups
    ]


def _gathered(name):
    """Return real runs, each as its values, its instance, its cost and its seconds."""
    solver, runs = Real(name), []
    solver.run(default := solver.scenario.space.default_params(), 0, 0)  # which loads what it needs
    while len(runs) < RUNS:
        rng = np.random.default_rng(len(runs))
        offered = filter(None, map(_cube(name).params, _next_points(name, runs, rng)))
        for number, drawn in zip(range(len(runs), min(len(runs) + AT_ONCE, RUNS)), offered, strict=False):
            params = default if rng.random() < DEFAULT_SHARE else drawn
            cost, seconds = solver.run(params, instance := number % len(solver.instances), number + 1)
            runs.append([params, instance, float(f"{cost:.6g}"), float(f"{seconds:.4g}")])
    return runs


@cache
def surrogate(name):
    """Return the surrogate of a scenario's stored runs. If there are none, they are made first."""
    if not (path := Path(__file__).with_name("runs") / f"{name}.jsonl.xz").exists():
        path.write_bytes(lzma.compress("".join(json.dumps(run) + "\n" for run in _gathered(name)).encode()))
    return Surrogate(name, map(json.loads, lzma.decompress(path.read_bytes()).splitlines()))
