"""What the model of a finished search says about its parameters and its course."""

from typing import Any

import numpy as np

from studies.analysis.estimates import Curve, Estimates
from studies.definitions.dimensions import NoValueError
from studies.definitions.domains import Choices, Domain
from studies.definitions.space import Params
from studies.tuning.model.cube import Array
from studies.tuning.model.search import ModelSearch
from studies.tuning.model.surrogate import one_thread
from studies.tuning.strategy import DEFAULT

SAMPLED_RUNS = 128
MOST_CURVES = 12
CURVE_POINTS = 25
MOST_ROUNDS = 60  # on the curve of progress
DRAWS = 400
STANDARD_ERRORS = 1.96


@one_thread
def importances(search: ModelSearch) -> dict[str, float]:
    """Return each parameter's share, the largest first, or none if the model sees no effect at all.

    It is that of the squared change in the expected score, when one value is drawn anew (Jansen 1999).
    """
    surrogate, rng = search.surrogate(), np.random.default_rng(0)
    points = surrogate.points[rng.integers(len(surrogate.points), size=SAMPLED_RUNS)]
    before, effects = surrogate.mean(points), {}
    for axis, name in enumerate(search.cube.names):
        moved, places = points.copy(), (rng.permutation(SAMPLED_RUNS) + 0.5) / SAMPLED_RUNS
        moved[:, axis] = np.where(np.isnan(points[:, axis]), np.nan, places)
        effects[name] = float(np.mean((surrogate.mean(moved) - before) ** 2))
    total = sum(effects.values())
    return {
        name: effects[name] / total for name in sorted(effects, key=lambda n: -effects[n]) if total > 1e-18
    }


@one_thread
def estimates(search: ModelSearch, names: list[str], sign: int) -> Estimates:
    """Return the search's progress, and the curves of the first of these parameters. `sign` gives totals."""
    winner = search.state.winner or DEFAULT
    leaders = [*search.state.leaders[:-1], (search.spent, winner)]
    halfway = next((number for runs, number in reversed(leaders) if 2 * runs <= search.spent), DEFAULT)
    runs, numbers = zip(*leaders[:: -(1 + len(leaders) // MOST_ROUNDS)][::-1], strict=True)
    marks = search.points([DEFAULT, halfway, winner])
    draws = search.surrogate().model.draws(marks[1:], DRAWS, np.random.default_rng(0))
    default, at_half, at_end = (sign * search.estimated_costs(marks)).tolist()
    curves = {name: _curve(search, winner, name, sign) for name in names[:MOST_CURVES]}
    return Estimates(
        default=default,
        halfway=at_half,
        winner=at_end,
        confidence=0.0 if halfway == winner else float(np.mean(draws[:, 1] < draws[:, 0])),
        progress=Curve(values=list(runs), log=True, **_band(search, search.points(numbers), sign)),
        curves={name: curve for name, curve in curves.items() if curve},
    )


def _band(search: ModelSearch, points: Array, sign: int) -> dict[str, Any]:
    surrogate = search.surrogate()
    mean, margin = surrogate.mean(points), sign * STANDARD_ERRORS * surrogate.model.deviation(points)
    scores = {"totals": mean, "lows": mean - margin, "highs": mean + margin}
    return {key: (sign * surrogate.scores.cost(each)).tolist() for key, each in scores.items()}


def _curve(search: ModelSearch, winner: int, name: str, sign: int) -> Curve | None:
    """Vary one value of the winner, or else of the best trial to which the parameter applies."""
    space, ranked = search.space, (search.state.pairs[run][0] for run in search.surrogate().best)
    bases = (search.candidates[number].params for number in (winner, *ranked))
    base: Params | None = next((params for params in bases if name in params), None)
    try:
        domain: Domain | None = space.domain(name, base) if base else None
    except NoValueError:
        domain = None
    if base is None or domain is None:
        return None
    grid = (
        domain.values
        if isinstance(domain, Choices)
        else map(domain.at, np.linspace(0, 1, CURVE_POINTS).tolist())
    )
    varied = {value: space.completed(base | {name: value}) for value in grid}
    varied = {
        value: params
        for value, params in varied.items()
        if not space.forbids(params) and space.accepts(params)
    }
    if len(varied) < 2:
        return None
    return Curve(
        values=list(varied),
        log=not isinstance(domain, Choices) and domain.log,
        discrete=isinstance(domain, Choices),
        **_band(search, np.array(list(map(search.cube.point, varied.values()))), sign),
    )
