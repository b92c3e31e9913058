"""Turns an earlier study's runs into a lesson for a tuning whose space may be another."""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
import pandas as pd

from srptw.parameters import Value, shown
from studies.definitions.dimensions import DependentRange
from studies.definitions.domains import Choices, Domain, Range
from studies.definitions.space import Space
from studies.tuning.model.cube import Array, Indices, SpaceCube, distinct
from studies.tuning.model.fitting import MOST_IN_PROCESS
from studies.tuning.model.lessons import Axis, Lesson
from studies.tuning.model.scores import GRID, Scores

FEWEST_RUNS = 4
MOST_DROPPED, MOST_CHOICES = 20, 30  # parameters that are no longer tuned, and the values of such a text
CONDENSED = 400  # points that stand for very many runs
BEST_SHARE = 0.1  # of the runs, whose value a parameter keeps that no longer exists


class OldRuns(NamedTuple):
    """An earlier study's runs.

    Attributes:
        params: A column for each parameter, with None or NaN where it does not apply.
        instances: A number for each run, which those share that were made under the same conditions.
        costs: As a lesson has them. The first goal comes first.
    """

    params: pd.DataFrame
    instances: Indices
    costs: Mapping[str, Array]


def lesson_of(source: str, runs: OldRuns, space: Space) -> Lesson | None:
    """Return what some runs teach, or None unless they vary a parameter of the space and differ in cost."""
    first = next(iter(runs.costs.values()))
    if np.isfinite(first).sum() < FEWEST_RUNS or not (scores := Scores(runs.instances, first).values).any():
        return None
    cube, axes, columns = SpaceCube(space), list[Axis](), list[Array]()
    for position, places in enumerate(_tuned(runs.params, space)):
        if _varies(places):
            axes.append(Axis(choices=cube.choices[position], tuned=position))
            columns.append(places)
    if not axes:
        return None
    others = [name for name in runs.params if name not in space.dimensions]
    dropped = (_dropped(runs.params[name], scores, space.default.params.get(str(name))) for name in others)
    for axis, places in [each for each in dropped if each][:MOST_DROPPED]:
        axes.append(axis)
        columns.append(places)
    points, instances = np.column_stack(columns), runs.instances
    costs = {name: each for name, each in runs.costs.items() if np.isfinite(each).sum() >= FEWEST_RUNS}
    if len(points) > MOST_IN_PROCESS:
        points, costs = _condensed(points, instances, costs)
        instances = np.zeros(len(points), np.intp)
    return Lesson(
        source=source,
        runs=len(first),
        axes=axes,
        points=points.round(6).tolist(),
        instances=instances.tolist(),
        costs={name: each.tolist() for name, each in costs.items()},
    )


def _varies(places: Array) -> bool:
    return len(np.unique(places[~np.isnan(places)])) > 1


def _tuned(params: pd.DataFrame, space: Space) -> Iterator[Array]:
    """Yield the places of each tuned parameter. Where its bounds go by others, the default's are taken."""
    default = space.default_params()
    for name, dimension in space.dimensions.items():
        domain = None if isinstance(dimension.values, DependentRange) else dimension.values
        if domain is None and name in default and space.holds(name, default):
            domain = space.domain(name, default)
        yield _places(params[name], domain) if domain and name in params else np.zeros(len(params))


def _places(values: pd.Series, domain: Domain) -> Array:
    codes, distinct_values = pd.factorize(values)
    places: Array = np.array([*(_place(value, domain) for value in distinct_values.tolist()), np.nan])
    return places[np.asarray(codes, np.intp)]


def _place(value: Value, domain: Domain) -> float:
    """Return a value's place, or NaN if it has none. A table may have made a text of a number, or back."""
    if isinstance(domain, Range):
        return np.nan if isinstance(value, str | bool) else domain.place(value)
    if value not in domain:
        spelled = {shown(each).casefold(): each for each in domain.values}
        value = spelled.get(shown(value).casefold().removesuffix(".0"), value)
    return np.nan if domain.ordered and value not in domain else domain.place(value)


def _dropped(values: pd.Series, scores: Array, held: Value | None) -> tuple[Axis, Array] | None:
    """Return the axis of a parameter that is no longer tuned, at the `held` value or else the best."""
    known = values.dropna().unique().tolist()
    is_range = not any(isinstance(value, str | bool) for value in known)
    if len(known) < 2 or (len(known) > MOST_CHOICES and not is_range):
        return None
    if is_range:  # its scale is unknown, so values go by their rank
        ranks = np.sort(np.array(known, float)), np.linspace(0, 1, len(known))
        places = np.interp(values.to_numpy(float, na_value=np.nan), *ranks)
        place = None if held is None or isinstance(held, str) else float(np.interp(held, *ranks))
    else:
        places = _places(values, choices := Choices(tuple(known)))
        place = choices.place(held) if held is not None and held in choices else None
    if place is None:
        applies = ~np.isnan(places)
        best = places[applies][np.argsort(scores[applies])[: 1 + int(BEST_SHARE * applies.sum())]]
        place = float(np.median(best) if is_range else pd.Series(best).mode()[0])
    return Axis(choices=0 if is_range else len(known), held=place), places


def _condensed(
    points: Array, instances: Indices, costs: Mapping[str, Array]
) -> tuple[Array, dict[str, Array]]:
    """Return a few of very many points, half of them the best, with the costs that boosted trees expect."""
    from sklearn.ensemble import HistGradientBoostingRegressor

    offered, expected = points[distinct(points)], {}
    for name, own in costs.items():
        known = ~np.isnan(own)
        scores = Scores(instances[known], own[known])
        trees = HistGradientBoostingRegressor(max_iter=150, early_stopping=False, random_state=0)
        predicted = trees.fit(points[known], scores.values).predict(offered)
        expected[name] = np.interp(predicted, GRID, scores.cost(GRID))
    ranked = np.argsort(next(iter(expected.values())), kind="stable")
    rest = np.random.default_rng(0).permutation(ranked[CONDENSED // 2 :])
    kept = np.concatenate([rest[: CONDENSED // 2], ranked[: CONDENSED // 2]])
    return offered[kept], {name: own[kept] for name, own in expected.items()}
