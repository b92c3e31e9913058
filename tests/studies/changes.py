"""A made-up solver before and after a change of known size, as the gate sees it."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from studies.analysis.gate import Side, judge
from tracking.ledger.objective import Objective

LOWER_IS_BETTER = Objective(problem="own", name="")


def advised_seeds(spread_pct, margin_pct, instances):
    """Return the seeds for each instance by the manual's rule."""
    return max(math.ceil(40 * (spread_pct / margin_pct) ** 2 / instances), 1)


class Solver(NamedTuple):
    """Its runs are log-normal about a level for each instance. A change draws all chance anew.

    `luck` is the share of the variance that a seed brings to every instance, and `failing` that of its runs.
    """

    spread_pct: float = 5.0
    instances: int = 20
    sign: int = 1
    failing: float = 0.0
    luck: float = 0.0
    shares_seeds: bool = False

    def side(self, name, rng, seeds, loss_pct=0.0):
        shape, sigma = (self.instances, seeds), math.sqrt(math.log1p((self.spread_pct / 100) ** 2))
        noise = math.sqrt(1 - self.luck) * rng.standard_normal(shape)
        noise += math.sqrt(self.luck) * rng.standard_normal(seeds if self.shares_seeds else shape)
        levels = self.sign * 10.0 ** (np.arange(self.instances) % 5)[:, None]
        totals = (levels * (1 + self.sign * loss_pct / 100) * np.exp(sigma * noise)).ravel()
        instances, numbers = np.indices(shape).reshape(2, -1)
        failed = rng.random(len(totals)) < self.failing
        columns = dict.fromkeys(("instance", "base", "digest"), instances.astype(str))
        columns |= {"seed": numbers + (not self.shares_seeds) * seeds * instances, "run": range(len(totals))}
        columns |= {
            "total": np.where(failed, np.nan, totals),
            "termination": np.where(failed, "crash", "normal"),
        }
        columns |= dict.fromkeys(("configuration", "algorithm", "params", "budget"), "solver")
        return Side(name, pd.DataFrame(columns | {"class": None, "takes_seed": True, "is_imported": False}))

    def gate(self, seed, seeds, margin, loss_pct=0.0, objective=LOWER_IS_BETTER, old_seeds=None):
        rng = np.random.default_rng(seed)
        sides = self.side("new", rng, seeds, loss_pct), self.side("old", rng, old_seeds or seeds)
        return judge(*sides, objective, margin, [], is_whole=True)
