"""What needs no estimate: the means of an algorithm without randomness that has run on every instance."""

from collections import defaultdict
from collections.abc import Iterable
from statistics import fmean
from typing import NamedTuple


class Measured(NamedTuple):
    """A trial's `score` and `cost`, in one run or as means."""

    trial: int
    score: float
    cost: float


def exact_means(runs: Iterable[Measured], instances: int) -> dict[int, Measured]:
    """Return the means of each trial that has a run on every instance, in the order of their start.

    No run may repeat another, have crashed, or have been cut off by a cap.
    """
    grouped = defaultdict(list)
    for run in runs:
        grouped[run.trial].append(run)
    return {
        number: Measured(number, fmean(run.score for run in own), fmean(run.cost for run in own))
        for number, own in grouped.items()
        if len(own) == instances
    }
