"""Made-up instances of several classes that want different values, so that the truth is known."""

import math
from random import Random
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

from srptw import Parameter
from srptw.algorithm import Algorithm
from studies.definitions.space import Space
from studies.tuning.model.population import Population
from tests.studies.landscapes import BUDGET, searched, winner

SPACE = Space(
    Algorithm("mixed", "", None, tuple(Parameter(name, 0.15, tune=(0.0, 1.0)) for name in "xyzuv")),
    {},
    None,
    BUDGET,
)
SHARED = {"y": 0.6, "z": 0.3}  # what all classes want; `u` and `v` are idle


class Mixture(NamedTuple):
    """Each class's best `x`, its instances and how steeply its cost rises. Levels differ by up to `sizes`."""

    wanted: tuple
    counts: tuple = (20, 20, 20)
    steepness: tuple = (4, 4, 4)
    noise: float = 0.05
    sizes: float = 10.0

    def classes(self, seed):
        """Return each instance's class, in the order in which a tuning has them."""
        classes = [each for each, count in enumerate(self.counts) for _ in range(count)]
        return Random(seed).sample(classes, len(classes))

    def truth(self, params, each):
        """Return the expected cost on a class, as a multiple of its least."""
        shared = sum((params[name] - best) ** 2 for name, best in SHARED.items())
        return 1 + self.steepness[each] * (params["x"] - self.wanted[each]) ** 2 + shared

    def mean(self, params):
        return np.average([self.truth(params, each) for each in range(len(self.counts))], weights=self.counts)

    def regret_pct(self, params):
        """Return by how much values are worse than the best single configuration."""
        return 100 * (self.mean(params) / minimize_scalar(lambda x: self.mean(SHARED | {"x": x})).fun - 1)

    def searched(self, seed, known, runs=200, **rules):
        """Search, while the `classes`, a numeric `feature` that tells them apart, or `nothing` is known."""
        classes, draw = self.classes(seed), Random(f"levels {seed}")
        levels = [self.sizes ** draw.random() for _ in classes]
        features = [{"n": 100 * each + draw.randrange(10, 91), "other": draw.random()} for each in classes]
        population = {
            "classes": Population([{}] * len(classes), list(map(str, classes))),
            "feature": Population(features),
            "both": Population(features, list(map(str, classes))),
            "nothing": None,
        }[known]

        def cost(params, instance, rng):
            return (
                levels[instance] * self.truth(params, classes[instance]) * math.exp(rng.gauss(0, self.noise))
            )

        return searched(cost, runs, SPACE, instances=len(classes), seed=seed, population=population, **rules)

    def tuned(self, seed, known):
        return self.regret_pct(winner(self.searched(seed, known)))


MIXTURES = {
    "even": Mixture((0.2, 0.5, 0.8)),
    "steep": Mixture((0.1, 0.5, 0.9), steepness=(15, 15, 15)),
    "two against one": Mixture((0.1, 0.2, 0.9), steepness=(10, 10, 10)),
    "unequal classes": Mixture((0.2, 0.6, 0.9), counts=(40, 12, 8), steepness=(6, 6, 6)),
    "noisy": Mixture((0.2, 0.5, 0.8), noise=0.15),
    "alike": Mixture((0.5, 0.5, 0.5), noise=0.15),
}
