"""Made-up solvers with many parameters, of which a few matter. Their truth is known."""

import math
from dataclasses import dataclass
from functools import cached_property
from random import Random

from srptw import Parameter
from srptw.algorithm import Algorithm, Budget
from studies.definitions.space import Space

KINDS = (
    {"default": 0.5, "tune": (0.0, 1.0)},
    {"default": 30, "tune": (1, 1000), "log": True},
    {"default": "a", "tune": ("a", "b", "c", "d")},
    {"default": False, "tune": (False, True)},
)


@dataclass(frozen=True)
class Haystack:
    """The least mean cost is 1. The seed decides which parameters matter, and their best values.

    Attributes:
        kinds: How many of the `KINDS` take turns.
        noise: The deviation of a run's logarithm.
        harm: What a change of one of the other parameters adds on average. Most add nothing.
        is_coupled: Whether they matter in pairs, in which one's best value moves with the other.
        is_sharp: Whether a number helps only near its best value.
        traps: How many of the others make a run five times as dear at one end of their range.
    """

    seed: int = 0
    count: int = 200
    mattering: int = 8
    kinds: int = 4
    noise: float = 0.05
    harm: float = 0.0
    is_coupled: bool = False
    is_sharp: bool = False
    traps: int = 0

    @cached_property
    def space(self):
        parameters = tuple(Parameter(f"p{n}", **KINDS[n % self.kinds]) for n in range(self.count))
        return Space(Algorithm("haystack", "", None, parameters), {}, None, Budget(evaluations=1))

    @cached_property
    def default(self):
        return self.space.default_params()

    @cached_property
    def _truth(self):
        rng = Random(self.seed)
        names = rng.sample(list(self.space.dimensions), self.count)
        best = {name: 0.5 + rng.choice((-1, 1)) * rng.uniform(0.15, 0.45) for name in names[: self.mattering]}
        weights = {name: rng.uniform(0.04, 0.16) for name in best}
        harms = {name: 5 * self.harm * rng.expovariate(1) for name in names[self.mattering :: 5]}
        return best, weights, harms, names[self.count - self.traps :]

    @property
    def needles(self):
        return set(self._truth[0])

    def _place(self, params, name):
        return self.space.dimensions[name].values.place(params[name])

    def _miss(self, params, name, shift):
        """Return 0 at the best value, and about 1 at the default."""
        best, value = self._truth[0][name], params[name]
        if isinstance(value, bool | str):
            return float(value not in (True, "b" if best < 0.5 else "c"))
        off = (self._place(params, name) - best - shift) / 0.3
        return 1.2 * (1 - math.exp(-2 * off**2)) if self.is_sharp else off**2

    def mean(self, params):
        (best, weights, harms, traps), default = self._truth, self.default
        cost, names = 1.0, list(best)
        for name, partner in zip(names, [None, *names], strict=False):
            is_moved = (
                self.is_coupled and names.index(name) % 2 and not isinstance(params[partner], bool | str)
            )
            shift = 0.7 * (self._place(params, partner) - best[partner]) if is_moved else 0.0
            cost *= 1 + weights[name] * self._miss(params, name, shift)
        cost *= math.prod(1 + harm for name, harm in harms.items() if params[name] != default[name])
        return cost * (5 if any(self._place(params, name) > 0.7 for name in traps) else 1)

    def __call__(self, params, instance, rng):
        return (1 + instance) * self.mean(params) * rng.lognormvariate(-(self.noise**2) / 2, self.noise)
