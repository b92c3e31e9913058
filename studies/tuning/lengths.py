"""How long each training run is, and when it is cancelled. `min_budget` turns this on."""

import math
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr

from studies.definitions.partial import Hurdle
from studies.definitions.space import Params
from studies.tuning.evidence import Evidence
from studies.tuning.glimpsing import kind_of
from studies.tuning.model.cube import Array
from studies.tuning.model.gaussian import Outlook

# The shares of the budgets. Short runs may have some at once, and more as full ones put them to the proof.
FREE_SHARE, MOST_SHARE, LAST_SHARE = 0.08, 0.5, 0.15
OVERHEAD = 0.03  # of a full budget, which any run is taken to cost beyond its share
FULL_EVERY = 4  # of the first runs
BEHIND, HOPELESS = 0.5, 1.5  # standard errors from the leader: for a run to be watched, and to be cancelled
LEAST_SAVING = 0.01  # of a budget, which a hurdle must be expected to save


class Length(NamedTuple):
    """A run's share of the budget, and what its trace must reach on the way."""

    share: float = 1.0
    hurdle: Hurdle | None = None


def at_first(search: Evidence) -> Callable[[Params, int], Length]:
    """Return what makes most of the first runs as short as can be. The others show whether those mislead."""
    least = min(search.rules.shares, default=1.0)
    return lambda *_: Length(least if len(search.orders) % FULL_EVERY else 1.0)


def by_model(search: Evidence) -> Callable[[Params, int], Length]:
    """Return what gives a run the length that tells most for its cost of whether it beats the leader."""
    shares, surrogate = np.array([*search.rules.shares, 1.0]), search.surrogate()
    leader = search.points([search.state.leaders[-1][1]])[0]

    def length(params: Params, instance: int) -> Length:
        if not surrogate.glimpses:
            return Length()
        outlook = surrogate.process.outlook(search.cube.point(params), leader, shares)
        worth = outlook.shifts**2 / (shares + OVERHEAD)
        left, short = search.state.limit - search.spent, search.spent_short
        is_last = left <= LAST_SHARE * search.state.limit
        may_be_short = not is_last and short < FREE_SHARE * search.state.limit + MOST_SHARE * (
            search.spent - short
        )
        rung = int(np.argmax(worth)) if may_be_short and worth.any() else len(shares) - 1
        return Length(float(shares[rung]), _hurdle(search, outlook, instance, shares[: rung + 1]))

    return length


def _hurdle(search: Evidence, outlook: Outlook, instance: int, shares: Array) -> Hurdle | None:
    """Return the total at which a glimpse would leave a point no hope, at the share where that saves most.

    Runs near the leader are never cancelled, as their bad luck must count at its full size.
    """
    if not search.rules.may_cancel or outlook.behind < BEHIND * outlook.error:
        return None
    best, most = None, LEAST_SAVING
    for rung, share in enumerate(shares[:-1].tolist()):
        shift = float(outlook.shifts[rung])
        needed = HOPELESS * math.sqrt(max(outlook.error**2 - shift**2, 0)) - outlook.behind
        surprise = max(needed / shift, 0.0) if shift > 0 else math.inf
        if (saving := float(ndtr(-surprise)) * (shares[-1] - share)) > most:
            score = outlook.scores[rung] + surprise * outlook.deviations[rung]
            cost = search.surrogate().glimpsed_cost(
                instance, kind_of(search.rules, share, is_traced=True), score
            )
            if cost is not None:
                bar = (cost, None) if search.rules.objective.sign > 0 else (None, -cost)
                best, most = Hurdle(float(share / shares[-1]), *bar), saving
    return best
