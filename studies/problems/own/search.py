"""A run on the user's own problem, as its solver sees it."""

import math
import time
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from srptw.algorithm import Search, share_spent
from srptw.usercode.randomness import Noticed
from studies.problems.own.scoring import Scoring


class CutOff(BaseException):
    """Ends a function that may not go on. No `except Exception` of its own can hold it."""


@dataclass(kw_only=True)
class OwnSearch(Search[Any]):
    """A run on the user's own problem.

    Attributes:
        solution: The file to which a solver may write its solution, for the check and for the record.
        scoring: The rules by which its answer will count.
        notes: Sentences on what did not go as the user asked.
        has_given_seed: Whether the solver may have got at the seed, or at any stream that it decides.
    """

    solution: Path
    scoring: Scoring
    notes: list[str] = field(default_factory=list)
    has_given_seed: bool = False
    _heeds_spent = False
    rng = Noticed()
    seed = Noticed()

    def __getstate__(self) -> dict[str, Any]:
        """Return what a copy gets, which includes the seed."""
        self.has_given_seed = True
        return self.__dict__

    def begin(self) -> None:
        """Start the clock anew, as making the solver ready does not count."""
        self._began = time.perf_counter()

    @property
    def spent(self) -> float:
        """The share of the budget that is used up: 1 or more once it is time to stop, 0 without a budget."""
        self._heeds_spent = True
        return super().spent

    def report(self, evaluations: int, cost: float, seconds: float | None = None) -> None:
        """Note the progress. A cancelled solver is ended here, unless it heeds `spent` and ends itself."""
        super().report(evaluations, cost, seconds)
        if not self._heeds_spent and self._is_hopeless(
            share_spent(self.budget, self.evaluations, self.seconds)
        ):
            raise CutOff

    def progress(self) -> dict[str, Any]:
        """Return the attributes that a solver changes, for one that runs in another process."""
        return super().progress() | {"notes": self.notes, "has_given_seed": self.has_given_seed}

    def _improves(self, cost: float) -> bool:
        sign = self.scoring.objective.sign
        return math.isfinite(cost) and (not self.trace or sign * cost < sign * self.trace[-1].cost)
