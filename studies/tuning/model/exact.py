"""What needs no estimate: the means of an algorithm without randomness that has run on every instance."""

from collections import defaultdict
from collections.abc import Hashable, Iterable
from statistics import fmean
from typing import NamedTuple


class Measured(NamedTuple):
    """A candidate's `score` and `cost`, in one run or as means."""

    candidate: int
    score: float
    cost: float


def exact_means(runs: Iterable[tuple[Hashable, Measured]], instances: int) -> dict[Hashable, Measured]:
    """Return the means of each configuration that has a run on every instance, in the order of their start.

    Each run comes with its configuration's key. None may repeat another, have crashed, or have been capped.
    """
    grouped = defaultdict(list)
    for key, run in runs:
        grouped[key].append(run)
    return {
        key: Measured(own[0].candidate, fmean(run.score for run in own), fmean(run.cost for run in own))
        for key, own in grouped.items()
        if len(own) == instances
    }
