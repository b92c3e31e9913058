"""Whether more of a configuration's runs end without a solution than before."""

from functools import cached_property, reduce
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from studies.analysis.change import NEW, OLD, SIDES
from tracking.ledger.objective import Objective
from tracking.ledger.records import Termination
from tracking.ledger.scores import are_solved

FEWEST_BROKEN = 3  # runs with a seed, which all fail on one instance, for that to be no chance


class Share(NamedTuple):
    """So many `failed` of so many `runs`."""

    failed: int
    runs: int


class Failures:
    """The runs of both sides that have no solution, whether by a crash, a limit or infeasibility."""

    def __init__(self, runs: pd.DataFrame, objective: Objective) -> None:
        self._runs = runs = runs.assign(failed=~are_solved(runs, objective))
        cells = runs.groupby(["instance", "configuration"], sort=False)["failed"]
        self.counts, self._sizes = cells.sum().unstack(sort=False), cells.size().unstack(sort=False)
        self.new, self.old = (Share(int(self.counts[s].sum()), int(self._sizes[s].sum())) for s in SIDES)

    @cached_property
    def p(self) -> float:
        """The chance of so many new ones, were each instance's failures dealt to its runs at random."""
        failed, runs = self.counts.sum(axis=1), self._sizes.sum(axis=1)
        chances = (
            stats.hypergeom.pmf(np.arange(count + 1), size, count, new)
            for count, size, new in zip(failed, runs, self._sizes[NEW], strict=True)
            if count
        )
        return float(reduce(np.convolve, chances, np.ones(1))[self.new.failed :].sum())

    @cached_property
    def broken(self) -> list[str]:
        """The instances on which all new runs fail, too many for chance, and none of the old did."""
        new = self._runs[self._runs["configuration"] == NEW]
        is_certain = new["seed"].isna() & ~new["is_imported"] & (new["termination"] != Termination.TIMEOUT)
        cells = new.assign(is_certain=is_certain).groupby("instance", sort=False)
        is_broken = cells["failed"].all() & ((cells.size() >= FEWEST_BROKEN) | cells["is_certain"].all())
        return [str(name) for name in is_broken.index[is_broken] if not self.counts.at[name, OLD]]

    @property
    def rise(self) -> float:
        """By how much the share that fails is larger on the new side."""
        return self.new.failed / self.new.runs - self.old.failed / self.old.runs

    def are_more(self, level: float) -> bool:
        """Tell whether that is shown at a `level`, or an instance broke where none failed by chance."""
        is_steady = bool(((self.counts[OLD] == 0) | (self.counts[OLD] == self._sizes[OLD])).all())
        return (self.rise > 0 and self.p < level) or (self.rise >= 0 and is_steady and bool(self.broken))
