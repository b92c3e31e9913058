"""What needs no estimate: the means of an algorithm without randomness that has run on every instance."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from statistics import fmean, median
from typing import NamedTuple

AVERAGES: dict[str, Callable[[list[float]], float]] = {"mean": fmean, "median": median, "worst": max}


class Measured(NamedTuple):
    """A trial's `score` and `cost`, in one run or as means."""

    trial: int
    score: float
    cost: float


def exact_means(runs: Iterable[Measured], instances: int, average: str = "mean") -> dict[int, Measured]:
    """Return the means of each trial that has a run on every instance, in the order of their start.

    No run may repeat another, have crashed, or have been cut off by a cap. Scores get that `average`.
    """
    grouped = defaultdict(list)
    for run in runs:
        grouped[run.trial].append(run)
    return {
        number: Measured(
            number, AVERAGES[average]([run.score for run in own]), fmean(run.cost for run in own)
        )
        for number, own in grouped.items()
        if len(own) == instances
    }
