"""Each parameter's importance in a finished search, and how far the runs can tell it.

A search's runs are few and lie where it went, so its importances vary much between tunings. The interval
comes from working them out again from halves of the runs. It reaches down to 0 unless the parameter's effect
is larger than any that shuffled results give, which holds the chance of crediting an idle one to about 5%.
"""

from collections.abc import Callable, Container
from typing import NamedTuple

import numpy as np

from studies.definitions.dimensions import DependentRange
from studies.definitions.domains import Choices
from studies.tuning.evidence import Evidence
from studies.tuning.model.cube import Array, Indices, centred
from studies.tuning.model.surrogate import Regression, Surrogate, one_thread

SAMPLED_RUNS = 128  # at which each parameter is varied
HALVES, STANDARD_ERRORS = 12, 2.2  # for 95%
SHUFFLES = 19  # an idle parameter comes first among these and itself one time in twenty
MOST_REFITTED = 200  # runs, which bounds the time. With more, the intervals are wider than they need be
FEWEST_RUNS = 12

# Gives each parameter's effect from the configurations of some runs, and the results of as many runs.
Measure = Callable[[Indices, Indices], Array]


class Importance(NamedTuple):
    """A parameter's share, with the ends of its 95% interval."""

    share: float
    low: float
    high: float


@one_thread
def importances(search: Evidence) -> dict[str, Importance]:
    """Return each parameter's importance, the largest first, or none if the search has seen no effect."""
    names = list(search.space.dimensions)
    effects, count, measure = _by_model(search)
    if not effects.sum() > 1e-18:
        return {}
    shares = effects / effects.sum()
    lows, highs = _ends(shares, count, measure) if count >= FEWEST_RUNS else (shares * 0, shares * 0 + 1)
    return {
        names[axis]: Importance(float(shares[axis]), float(lows[axis]), float(highs[axis]))
        for axis in np.argsort(-shares, kind="stable")
    }


def _ends(shares: Array, count: int, measure: Measure) -> tuple[Array, Array]:
    rng = np.random.default_rng(0)

    def sample(size: int) -> Indices:
        return np.sort(rng.permutation(count)[: min(size, MOST_REFITTED)])

    halves = np.array([measure(rows := sample(count // 2), rows) for _ in range(HALVES)])
    halves /= np.maximum(halves.sum(axis=1, keepdims=True), 1e-300)
    # As an angle, a share is about as uncertain near 0 and 1 as between them.
    angles, others = (np.arcsin(np.sqrt(np.minimum(each, 1))) for each in (shares, halves))
    margins = STANDARD_ERRORS * np.sqrt(((others - angles) ** 2).mean(axis=0))
    lows, highs = (np.sin(np.clip(angles + sign * margins, 0, np.pi / 2)) ** 2 for sign in (-1, 1))

    rows = sample(count)
    effects = measure(rows, rows)
    by_chance = np.array([measure(rows, rng.permutation(rows)) for _ in range(SHUFFLES)])
    is_shown = effects > by_chance.max()
    hidden = by_chance.max(axis=0) / np.maximum(effects[is_shown].sum() + by_chance.max(axis=0), 1e-300)
    return np.where(is_shown, np.minimum(lows, shares), 0), np.maximum.reduce([highs, shares, hidden])


def _by_model(search: Evidence) -> tuple[Array, int, Measure]:
    """Measure the squared change in the expected score, when one value is drawn anew (Jansen 1999)."""
    surrogate, rng = search.surrogate(), np.random.default_rng(0)
    trials = search.runs().trials
    numbers = trials[rng.integers(len(trials), size=SAMPLED_RUNS)].tolist()
    places = ((rng.permutation(SAMPLED_RUNS) + 0.5) / SAMPLED_RUNS for _ in search.cube.names)
    moved = [_redrawn(search, numbers, *each) for each in zip(search.cube.names, places, strict=True)]
    points = search.points(numbers)

    def effects(model: Regression | Surrogate, active: Container[int] | None = None) -> Array:
        before, found = model.mean(points), np.zeros(len(moved))
        for axis in (axis for axis in range(len(moved)) if active is None or axis in active):
            found[axis] = np.mean((model.mean(moved[axis]) - before) ** 2)
        return found

    is_flat = not np.ptp(surrogate.scores.values) > 1e-9
    found = np.zeros(len(moved)) if is_flat else effects(surrogate)
    return found, len(surrogate.scores.telling), lambda *rows: effects(*surrogate.refitted(*rows))


def _redrawn(search: Evidence, numbers: list[int], name: str, places: Array) -> Array:
    """Return the points of candidates with one parameter at other places, and all other values held."""
    space, cube, points = search.space, search.cube, search.points(numbers)
    axis = cube.names.index(name)
    if isinstance(values := space.dimensions[name].values, Choices):
        places = centred(places, len(values.values))
    applies = ~np.isnan(points[:, axis])
    if not any(isinstance(d.values, DependentRange) and name in d.needs for d in space.dimensions.values()):
        points[applies, axis] = places[applies]
        return points
    for row in np.flatnonzero(applies):  # what it bounds keeps its value, and so changes its place
        base = search.trials[numbers[row]]
        domain = space.domain(name, base) if space.holds(name, base) else None
        if domain and (params := space.changed(base, name, domain.at(places[row]))):
            points[row] = cube.point(params)
    return points
