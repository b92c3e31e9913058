"""The effects in a space-filling design, read from a surrogate of its results."""

from collections.abc import Iterator
from itertools import chain, product
from typing import Any

import numpy as np
import pandas as pd
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from srptw.parameters import Value
from studies.analysis.effects import INDICES, INTERACTIONS, MAIN, DesignEffects
from studies.analysis.experiment import Experiment
from studies.analysis.shares import Shares, shares
from studies.analysis.statistics import LEVEL, estimate
from studies.analysis.surrogate import CELLS, Axis, Cells, DesignSurrogate, Floats
from studies.definitions.designs.factors import Factor
from studies.definitions.domains import Choices, Range

POOR_FIT = 0.6
FEWEST_POINTS, FEWEST_PER_FACTOR = 16, 3
BASE_POINTS, DECIDING_POINTS, MAP_POINTS = 2048, 512, 32  # of the other factors, over which to average
STOPS, MAP_STOPS = 32, 12  # along a range
GRAIN = 0.03  # the relative error in a variance that so few stops may cause where a curve ends steeply
CHANCE_FREEDOM = 8  # the points' worth of noise that an idle factor may soak up
STANDARD_ERRORS = 2.1  # for 95%, from twenty halves


class SurrogateEffects(DesignEffects):
    """The effects by a surrogate. Where that fits poorly, there are none."""

    def __init__(self, experiment: Experiment) -> None:
        super().__init__(experiment)
        assert experiment.factors is not None
        self._factors, self._varied = experiment.factors, experiment.factors.varied
        self._names, self._axes = experiment.layout.names, [_axis(factor) for factor in self._varied]
        self._needed = max(FEWEST_POINTS, FEWEST_PER_FACTOR * len(experiment.levels))
        self._means = means = experiment.scores.mean(axis=0)
        self._is_flat = means.std() <= 1e-12 * np.abs(means).max()
        if len(means) < self._needed or self._is_flat:
            return
        with threadpool_limits(1):  # so that it rounds alike on any machine
            self._surrogate = DesignSurrogate(self._axes, self._cells(experiment.places.to_numpy()), means)
            self.fit = self._surrogate.fit
            if self.fit >= POOR_FIT:
                self._base = qmc.Sobol(len(self._names), rng=np.random.default_rng(0)).random(BASE_POINTS)
                self._failing = _failing(experiment)
                self._read(1 - self.fit)

    def _cells(self, places: Floats) -> Cells:
        sizes = [axis.size for axis in self._axes]
        return np.where(np.isnan(places), -1, np.nan_to_num(places) * sizes).astype(np.intp)

    def _resolved(self, places: Floats) -> tuple[Cells, Floats]:
        """Return the cells at these places, and for each point 1, or NaN if it is ruled out."""
        if not self._factors.deciding:
            is_used = self.experiment.places.notna().any()
            return self._cells(np.where(is_used, places, np.nan)), np.ones(len(places))
        rows = [self._factors.at(each) for each in places.tolist()]
        active = [[row is not None and name in row.active for name in self._names] for row in rows]
        allowed = np.array([1.0 if row else np.nan for row in rows])
        return self._cells(np.where(active, places, np.nan)), allowed

    def _predicted(self, base: Floats, held: dict[int, float]) -> Floats:
        """Return the surrogate's replicas at the `base` points, with some factors `held` at places."""
        cells, allowed = self._resolved(_holding(base, held))
        allowed *= self._working(base, held)
        return self._surrogate.at(cells) * allowed[:, None]

    def _working(self, base: Floats, held: dict[int, float]) -> Floats:
        """Return 1 for each of those points, or NaN if it lies where runs fail. Nothing is known there."""
        if self._failing is None:
            return np.ones(len(base))
        return np.where(self._failing.predict(_holding(base, held)), np.nan, 1.0)

    def _read(self, missed: float) -> None:
        """Fill the tables. An interval also lets the variance that was `missed` belong to its factor."""
        (cells, allowed), indices, main = self._resolved(self._base), [], []
        for name in self.experiment.levels:
            factor = self._names.index(name)
            stops = self._stops(factor, STOPS)
            unused = (cells[:, factor] < 0) & (allowed == 1)
            if name in self._factors.deciding:
                lines = [self._predicted(self._base[:DECIDING_POINTS], {factor: stop}) for stop in stops]
                slices = np.stack(lines, axis=1)
            else:
                slices = self._surrogate.along(
                    cells, factor, (stops * self._axes[factor].size).astype(np.intp)
                )
                slices[unused] = self._surrogate.at(cells[unused])[:, None]
                working = np.stack([self._working(self._base, {factor: stop}) for stop in stops], axis=1)
                slices *= (allowed[:, None] * working)[..., None]
            found = shares(slices)
            one, other = (np.array(shares(half)[:2])[:, 0] for half in np.split(slices[..., :1], 2))
            sampling = zip(found[:2], np.abs(one - other), strict=True)
            ends = (_interval(share, error, missed, len(self._means)) for share, error in sampling)
            is_steady = self._is_steady(factor, stops)
            indices.append(
                (name, *chain(*((share, low if is_steady else 0, high) for share, low, high in ends)))
            )
            if not np.isnan(applying := slices[~unused[: len(slices)]]).all() and unused.any():
                found = shares(applying)  # its curve is the one where it applies
            main += self._curve(factor, stops, found)
        self.indices = pd.DataFrame(indices, columns=INDICES).sort_values(
            "total", ascending=False, ignore_index=True
        )
        self.main = pd.DataFrame(main, columns=MAIN, dtype=object).astype(dict.fromkeys(MAIN[2:], float))
        if len(self.ranked) > 1:
            across, down = self.ranked[:2]
            means = self.map(across, down).unstack().items()
            rows = [(across, level, down, other_level, mean) for (level, other_level), mean in means]
            self.interactions = pd.DataFrame(rows, columns=INTERACTIONS, dtype=object).astype({"mean": float})

    def _is_steady(self, factor: int, stops: Floats) -> bool:
        """Tell whether the units agree on what the surrogate puts down to a factor, beyond their seeds' luck.

        The surrogate sees only their means, in which luck that follows the factor looks like its effect.
        """
        experiment, surrogate = self.experiment, self._surrogate
        if len(experiment.scores) == 1:
            return True
        cells = self._cells(experiment.places.to_numpy()[:BASE_POINTS])
        without = surrogate.along(cells, factor, (stops * self._axes[factor].size).astype(np.intp))[..., 0]
        own = np.where(cells[:, factor] < 0, 0, surrogate.at(cells)[:, 0] - without.mean(axis=1))
        own -= own.mean()
        sizes = (experiment.scores[:, :BASE_POINTS] - without.mean(axis=1)) @ own
        luck = experiment.luck.of(lambda rows: rows[:, :BASE_POINTS] @ own)
        return estimate(sizes, luck, LEVEL / len(experiment.levels)).low > 0

    def _stops(self, factor: int, most: int) -> Floats:
        """Return the places at which to look at a factor: its levels, or evenly spread ones."""
        count = self._varied[factor].count
        number = count if count and (count <= 2 * most or not self._axes[factor].ordered) else most
        return (np.arange(number) + 0.5) / number

    def _value(self, factor: int, place: float) -> Value:
        """Return the value at a place, or the place itself in a range whose ends other factors decide."""
        values = self._varied[factor].dimension.values
        return values.at(place) if isinstance(values, Choices | Range) else round(place, 4)

    def _curve(self, factor: int, stops: Floats, found: Shares) -> list[tuple[object, ...]]:
        effects = found.means - np.nanmean(found.means, axis=0)
        margins = STANDARD_ERRORS * effects[:, 1:].std(axis=1, ddof=1)
        rows = zip(stops.tolist(), found.means[:, 0], effects[:, 0], margins, strict=True)
        by_value = {
            self._value(factor, stop): (mean, effect, effect - margin, effect + margin)
            for stop, mean, effect, margin in rows
            if not np.isnan(mean)
        }
        return [(self._names[factor], value, *figures) for value, figures in by_value.items()]

    def map(self, across: str, down: str) -> pd.DataFrame:
        """Return the surrogate's means over the other factors. A pair that is always ruled out has none."""
        if len(self.interactions) and [across, down] == self.ranked[:2]:
            means = self.interactions["mean"].to_numpy()
            columns, index = (self.interactions[key].unique().tolist() for key in ("level", "other_level"))
            return pd.DataFrame(means.reshape(len(columns), len(index)).T, index, columns)
        factors = self._names.index(down), self._names.index(across)
        stops = [{self._value(f, stop): stop for stop in self._stops(f, MAP_STOPS).tolist()} for f in factors]
        held = (dict(zip(factors, pair, strict=True)) for pair in product(*(s.values() for s in stops)))
        predicted = pd.DataFrame([self._predicted(self._base[:MAP_POINTS], each)[:, 0] for each in held])
        return pd.DataFrame(predicted.mean(axis=1).to_numpy().reshape(len(stops[0]), -1), *map(list, stops))

    def answer(self) -> str:
        """Return which parameters have the largest shares, or why there is no ranking."""
        name, points = self.experiment.name, len(self._means)
        if self._is_flat:
            return f"All configurations of {name} have the same mean result."
        if self.fit is None:
            return f"The parameters of {name} are not ranked, as that takes {self._needed} points or more."
        fit = f"cross-validated R² of {self.fit:.2f} on {points:,} points"
        if not self.ranked:
            return (
                f"The parameters of {name} are not ranked, as the surrogate fits poorly, with a {fit}. "
                "Either noise outweighs their effects, and more seeds would help, or the effects are too "
                "rugged for so few points."
            )
        shown = list(self.indices.loc[self.indices["total_low"] >= 0.005, "parameter"])
        if not shown:
            return (
                f"For {name}, no parameter is shown to matter over {self.experiment.comparison.units}. "
                f"In these runs the shares are: {self._shares_text(self.ranked, 'total')}. "
                f"The surrogate has a {fit}."
            )
        return f"For {name}, {self._claim(shown, 'total')}. The surrogate has a {fit}."

    def notes(self) -> Iterator[str]:
        """Yield also which levels are no values."""
        yield from super().notes()
        for factor in self._varied if self.ranked else ():
            if not isinstance(factor.dimension.values, Choices | Range):
                yield (
                    f"{self.experiment.name}: other parameters decide the range of {factor.name}, so its "
                    "level is its place in that range, from 0 to 1."
                )


def _holding(base: Floats, held: dict[int, float]) -> Floats:
    places = base.copy()
    places[:, list(held)] = list(held.values())
    return places


def _failing(experiment: Experiment) -> Any:
    """Return a classifier of the places at which runs fail, or None if none has."""
    runs, layout = experiment.comparison.runs, experiment.layout
    has_failed = np.isin(layout.keys, runs.loc[runs["status"] == "failed", "key"].unique())
    if not has_failed.any():
        return None
    from sklearn.tree import DecisionTreeClassifier  # it takes a second to load

    known = has_failed | np.isin(layout.keys, experiment.runs["key"].unique())
    places = np.nan_to_num(np.array(layout.places, float), nan=0.5)
    return DecisionTreeClassifier(min_samples_leaf=3, random_state=0).fit(places[known], has_failed[known])


def _axis(factor: Factor) -> Axis:
    values = factor.dimension.values
    is_ordered = not isinstance(values, Choices) or values.ordered
    return Axis(min(factor.count or CELLS, CELLS) if is_ordered else factor.count or 1, is_ordered)


def _interval(replicas: Floats, sampling: float, missed: float, points: int) -> tuple[float, float, float]:
    """Return a share with its interval. `sampling` is its difference between halves of the base points."""
    share, margin = float(replicas[0]), STANDARD_ERRORS * float(replicas[1:].std(ddof=1)) + sampling
    margin += GRAIN * share * (1 - share)
    by_chance = missed * CHANCE_FREEDOM / points
    return (
        share,
        max(share * (1 - missed) - margin - by_chance, 0),
        min(share * (1 - missed) + missed + margin, 1),
    )
