"""A made-up solver before and after a change, whose true costs are known, and warm starts on it."""

import math
from dataclasses import dataclass, replace
from random import Random

import numpy as np
import pandas as pd

from srptw import Parameter
from srptw.algorithm import Algorithm
from studies.definitions.space import Space
from studies.tuning.learning import OldRuns, lesson_of
from tests.studies.landscapes import BUDGET, searched

WEIGHTS = {"a": 1.2, "b": 0.8, "c": 0.5, "d": 0.3, "e": 0.2, "f": 0.1, "g": 0.0, "h": 0.0}
KINDS = ("x", "y", "z")
INSTANCES, NOISE = 8, 0.08


@dataclass(frozen=True)
class Solver:
    """Its mean cost is `level` where each parameter has its `best` value. Two of them interact."""

    best: dict
    kind: str
    level: float = 1.0
    tuned: tuple = tuple(WEIGHTS)
    high: float = 1.0

    @classmethod
    def drawn(cls, seed):
        rng = Random(f"solver {seed}")
        best = {name: rng.choice((-1, 1)) * rng.uniform(0.2, 0.4) + 0.5 for name in WEIGHTS}
        return cls(best, rng.choice(KINDS[1:]))

    @property
    def space(self):
        parameters = [Parameter(name, 0.5, low=0, high=1, tune=(0.0, self.high)) for name in self.tuned]
        parameters.append(Parameter("kind", "x", choices=KINDS, tune=KINDS))
        return Space(Algorithm("solver", "", None, tuple(parameters)), {}, None, BUDGET)

    def regret_pct(self, params):
        off = {name: params.get(name, 0.5) - best for name, best in self.best.items()}
        apart = sum(weight * off[name] ** 2 for name, weight in WEIGHTS.items())
        return 100 * (apart + 0.5 * (off["a"] - off["c"]) ** 2 + 0.1 * (params["kind"] != self.kind))

    def cost(self, params, instance, rng):
        size = self.level * 100 * (1 + instance)
        return size * (1 + self.regret_pct(params) / 100) * math.exp(rng.gauss(0, NOISE))

    def searched(self, runs, seed, lessons=()):
        return searched(self.cost, runs, self.space, instances=INSTANCES, seed=seed, lessons=lessons)


def _moved(solver, seed):
    rng = Random(f"change {seed}")
    return replace(solver, best={n: best + rng.gauss(0, 0.04) for n, best in solver.best.items()}, level=0.8)


CHANGES = {  # each gives the solver as it was, from the solver as it is
    "small": _moved,
    "added": lambda solver, seed: replace(_moved(solver, seed), tuned=tuple("acdefgh")),
    "widened": lambda solver, seed: replace(_moved(solver, seed), high=0.6),
    "one moved": lambda solver, _: replace(solver, best=solver.best | {"b": 1 - solver.best["b"]}),
    "unrelated": lambda _, seed: Solver.drawn(-seed),
}


def lesson_from(search, space, source="old"):
    """Return what a finished search teaches one with this space."""
    runs = search.runs()
    params = pd.DataFrame([search.configuration(trial).params for trial in runs.trials.tolist()])
    return lesson_of(source, OldRuns(params, runs.instances, {"total": np.array(runs.costs)}), space)


def mirrored(lesson):
    """Return a history in which each value has given the results of that at the other end of its range."""
    return lesson.model_copy(update={"points": (1 - np.array(lesson.points)).tolist(), "fits": {}})
