"""What the model of a finished search says about its parameters and its course."""

from collections.abc import Iterator
from itertools import chain
from statistics import fmean
from typing import Any

import numpy as np

from studies.analysis.estimates import Curve, Estimates
from studies.definitions.dimensions import NoValueError
from studies.definitions.domains import Choices, Domain
from studies.definitions.space import Params
from studies.tuning.evidence import Evidence
from studies.tuning.model.cube import Array
from studies.tuning.model.surrogate import CRASH_SCORE, one_thread
from studies.tuning.state import DEFAULT

MOST_CURVES = 12
CURVE_POINTS = 25
MOST_ROUNDS = 60  # on the curve of progress
RISKY = CRASH_SCORE / 3  # a curve leaves out the values at which a third of the runs would crash
FEWEST_SOUND = 3  # runs without a crash, for a configuration to be worth a warning
STANDARD_ERRORS = 1.96


@one_thread
def estimates(search: Evidence, names: list[str]) -> Estimates:
    """Return the search's progress, and the curves of the first of these parameters, as totals."""
    winner, ended = search.state.winner or DEFAULT, search.runs()
    sign = search.rules.objective.judged.sign
    spent, best = len(search.observations), search.prospects().best
    leaders = [*(each for each in search.state.leaders if each[0] < spent), (spent, winner)]
    halfway = next(  # a stored race has noted no leaders
        chain(
            (n for runs, n in reversed(leaders) if 2 * runs <= spent),
            ended.trials[best[2 * best < len(ended.numbers)]].tolist(),
        ),
        DEFAULT,
    )
    runs, numbers = zip(*leaders[:: -(1 + len(leaders) // MOST_ROUNDS)][::-1], strict=True)
    marks, own = (
        [DEFAULT, halfway, winner],
        ended.costs[ended.whole][ended.trials[ended.whole] == winner].tolist(),
    )
    default, at_half, at_end = (sign * search.estimated_costs(marks)).tolist()
    curves = {name: _curve(search, winner, name, sign) for name in names[:MOST_CURVES]}
    return Estimates(
        aggregate="median" if search.rules.is_typical else search.rules.objective.aggregate,
        is_exhausted=search.spent + 1 <= search.state.limit
        and not search.state.finalists
        and not search.space.algorithm.seeded,
        default=default if search.space.has_default and DEFAULT not in search.barred else None,
        halfway=at_half,
        winner=at_end,
        own_runs=len(own),
        own_mean=sign * fmean(own) if own else None,
        is_exact=winner in search.exact(),
        confidence=0.0
        if halfway == winner
        else search.prospects().confidence(*search.points([winner, halfway])),
        progress=Curve(values=list(runs), log=True, **_band(search, search.points(list(numbers)), sign)),
        curves={name: curve for name, curve in curves.items() if curve},
    )


def _band(search: Evidence, points: Array, sign: int) -> dict[str, Any]:
    errors = {"totals": 0.0, "lows": -sign * STANDARD_ERRORS, "highs": sign * STANDARD_ERRORS}
    return {key: (sign * search.prospects().goals[0].cost(points, z)).tolist() for key, z in errors.items()}


def _curve(search: Evidence, winner: int, name: str, sign: int) -> Curve | None:
    """Vary one value of the winner, or else of the best trial to which the parameter applies."""
    space, ranked = search.space, search.runs().trials[search.prospects().best].tolist()
    bases = (search.trials[number] for number in (winner, *ranked))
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
    allowed = {value: params for value in grid if (params := space.changed(base, name, value))}
    points = {value: search.cube.point(params) for value, params in allowed.items()}
    varied = {v: point for v, point in points.items() if search.surrogate().risk(point[None])[0] < RISKY}
    if len(varied) < 2:
        return None
    return Curve(
        values=list(varied),
        log=not isinstance(domain, Choices) and domain.log,
        discrete=isinstance(domain, Choices),
        **_band(search, np.array(list(varied.values())), sign),
    )


@one_thread
def warnings(search: Evidence) -> list[str]:
    """Return a sentence for each thing in the runs that makes the winner worth less than it seems."""
    return list(_warnings(search))


def _warnings(search: Evidence) -> Iterator[str]:
    _, numbers, instances, costs, _ = search.runs()
    distinct = set(zip(instances.tolist(), costs.tolist(), strict=True))
    if len(distinct) == len(set(instances.tolist())) < len(costs):
        yield "On each instance all runs gave the same total, so nothing sets the winner apart."
    if search.space.has_default and DEFAULT in search.barred:
        yield "The default had no total in training, or too seldom one, so the winner need not beat it there."
    if (
        search.cube.is_large
        and not search.state.front
        and search.state.winner not in (DEFAULT, *search.state.finalists)
    ):
        yield "The winner may have changes that do not help, as no simpler form of it has been borne out."
    if not search.is_safe(search.state.winner or DEFAULT):
        yield "In training, no configuration was seen to keep the constraints safely."
    ended, crashed = (np.bincount(numbers, each) for each in (np.isfinite(costs), ~np.isfinite(costs)))
    rivals = [
        search.state.winner or DEFAULT,
        *np.flatnonzero((ended >= FEWEST_SOUND) & (crashed > 0)).tolist(),
    ]
    best = rivals[int(np.argmin(search.prospects().goals[0].cost(search.points(rivals))))]
    if best != rivals[0] and not (search.state.front or search.prospects().limits):
        runs = f"{crashed[best]:.0f} of its {ended[best] + crashed[best]:.0f} runs"
        yield f"{search.label(best)} looks better than the winner, but had no total in {runs}."
