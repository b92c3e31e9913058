"""Cuts off timed runs that can no longer win, and says what such a run counts for."""

import math
from collections.abc import Sequence

import numpy as np

from studies.tuning.model.cube import Array, Indices
from studies.tuning.model.surrogate import Surrogate

SLACK = 2.0  # times what good configurations need
LOOSE = 5.0  # times what any have needed, while few good ones have run
GOOD_SHARE = 1 / 3
FEWEST_GOOD_RUNS = 3  # on an instance
LEAST_CAP = 0.05  # seconds, which is about how often a run is looked at
CAPPED_COST = 2.0  # times its cap, as a guess at what a capped run would have taken


class Timings:
    """Runs whose cost may be their time, each under its cap or else under the `cutoff`.

    Attributes:
        costs: The runs' costs, with a guess in place of the penalty of each that its cap cut off.
        expected: The same, but with the chance that such a run would have timed out, at its penalty.
    """

    def __init__(
        self, instances: Indices, costs: Array, caps: Sequence[float | None], cutoff: float | None
    ) -> None:
        self._instances, self._cutoff = instances, cutoff or math.inf
        limits = np.array([cap or math.inf for cap in caps])
        self.costs: Array = np.where(np.isfinite(costs) & (costs > limits), CAPPED_COST * limits, costs)
        self.expected = self.costs.copy()
        is_capped, is_free = self.costs != costs, np.isinf(limits) & np.isfinite(costs)
        for cap in np.unique(limits[is_capped]):
            capped = is_capped & (limits == cap)
            alike = costs[is_free & (costs > cap) & np.isin(instances, instances[capped])]
            chance = ((alike >= self._cutoff).sum() + cap / self._cutoff) / (len(alike) + 1)
            self.expected[capped] += chance * (costs[capped] - self.costs[capped])

    def caps(self, surrogate: Surrogate, instances: int) -> list[float | None]:
        """Return the cap for each instance: well above what the better configurations have taken on it.

        Those are told by the model and not by their times, which would leave out their bad luck. An
        instance with few such runs gets a loose cap, and none until a run has solved it, as it may be far
        harder than the others.
        """
        expected = surrogate.mean(surrogate.points)
        good = (expected <= np.quantile(expected, GOOD_SHARE)) & np.isfinite(self.costs)
        times, places = self.costs[good], self._instances[good]
        caps: list[float | None] = [None] * instances
        is_solved = self.costs < self._cutoff
        for instance in np.unique(self._instances[is_solved]):
            caps[instance] = self._cap(
                LOOSE * np.median(self.costs[is_solved & (self._instances == instance)])
            )
        for instance in np.flatnonzero(np.bincount(places) >= FEWEST_GOOD_RUNS):
            caps[instance] = self._cap(SLACK * np.quantile(times[places == instance], 0.9))
        return caps

    def _cap(self, seconds: float) -> float | None:
        """Return the cutoff, halved while that leaves these seconds, so that caps take few values."""
        needed = max(seconds, LEAST_CAP)
        return (
            self._cutoff / 2 ** math.floor(math.log2(self._cutoff / needed))
            if 2 * needed <= self._cutoff
            else None
        )
