"""A design together with its results."""

import json
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from srptw.parameters import Value
from studies.analysis.comparison import Comparison
from studies.analysis.luck import Luck
from studies.definitions.designs.design import GRID
from studies.definitions.designs.factors import Factors
from studies.definitions.designs.layout import Layout

UNUSED = -1  # the level of a factor where it has no effect


@dataclass(frozen=True)
class Experiment:
    """The ranked configurations of one design.

    Attributes:
        name: What tables call it.
        layout: The design, with the configurations that could not be ranked.
        comparison: The study's runs.
        labels: The configuration of each of the layout's rows that is ranked.
        values: Those rows, with a column for each factor of the layout.
        places: The same for the places. Both are missing where a factor has no effect.
    """

    name: str
    layout: Layout
    comparison: Comparison
    labels: list[str]
    values: pd.DataFrame
    places: pd.DataFrame

    @cached_property
    def scores(self) -> NDArray[np.float64]:
        """A row for each unit, and a column for each of the `labels`."""
        return np.asarray(self.comparison.scores[self.labels], float)[: 1 if self.is_exact else None]

    @cached_property
    def luck(self) -> Luck:
        """The luck in the `scores` with the seeds that the units share."""
        return self.comparison.luck(self.labels)

    @cached_property
    def runs(self) -> pd.DataFrame:
        """The ranked runs of its configurations."""
        return self.comparison.ranked[self.comparison.ranked["configuration"].isin(self.labels)]

    @property
    def is_exact(self) -> bool:
        """Whether it has one instance and no randomness. Other entries' seeds then add nothing to it."""
        has_one = self.comparison.unit == "seed" or len(self.comparison.scores) == 1
        return has_one and bool(self.runs["seed"].isna().all())

    @property
    def lost(self) -> int:
        """The number of its configurations that have failed or missing runs."""
        return self.layout.size - len(set(self.labels))

    @cached_property
    def numbered(self) -> list[str]:
        """The factors whose levels are known by number, as other factors decide their ranges."""
        if self.factors is None or self.layout.fills_space:
            return []
        return [n for n in self.layout.names if self.values[n].groupby(self.places[n]).nunique().max() > 1]

    @cached_property
    def factors(self) -> Factors | None:
        """The rules that its rows were made by, if those are known."""
        return Factors.from_description(self.layout.factors) if self.layout.factors else None

    @cached_property
    def _settings(self) -> pd.DataFrame:
        """The values of the factors that vary. Where others decide a range, its level's number stands in."""
        settings = self.values.copy()
        for factor in self.factors.varied if self.factors else ():
            if factor.name in self.numbered:
                numbers = (self.places[factor.name] * factor.count).dropna().astype(int) + 1
                settings[factor.name] = numbers.map(f"level {{}} of {factor.count}".format)
        return settings.loc[:, settings.nunique() > 1]

    @cached_property
    def levels(self) -> dict[str, list[Value]]:
        """The levels of each factor that varies: numbers in rising order, and others in the study's."""
        levels = {}
        for name, column in self._settings.items():
            found = column.loc[self.places[name].dropna().sort_values(kind="stable").index].unique().tolist()
            levels[name] = found if isinstance(found[0], str | bool) else sorted(found)
        return levels

    @cached_property
    def codes(self) -> NDArray[np.intp]:
        """A row for each configuration, with the number of its level in each of the `levels`, or `UNUSED`."""
        columns = [
            pd.Index(levels, dtype=object).get_indexer(self._settings[name].astype(object))
            for name, levels in self.levels.items()
        ]
        return np.column_stack(columns)


def experiments(comparison: Comparison, layouts: Sequence[Layout]) -> list[Experiment]:
    """Return each design in which a parameter varies among the ranked configurations.

    Entries of one label that have no layout, as those of an older ledger, count as one design together.
    """
    listed = comparison.runs.drop_duplicates("key").set_index("key")
    # What a crash is charged would pass for an effect of its parameters.
    sound = set(comparison.order) - set(
        comparison.runs.loc[comparison.runs["status"] == "failed", "configuration"]
    )
    labels = listed.loc[listed["configuration"].isin(sound), "configuration"].to_dict()
    designed = {key for layout in layouts for key in layout.keys}
    found: list[Experiment] = []
    for layout in (*layouts, *_inferred(listed[~listed.index.isin(designed)])):
        rows = [row for row, key in enumerate(layout.keys) if key in labels]
        ranked = [labels[layout.keys[row]] for row in rows]
        values = pd.DataFrame([layout.values[row] for row in rows], columns=layout.names, dtype=object)
        places = pd.DataFrame([layout.places[row] for row in rows], columns=layout.names, dtype=float)
        namesakes = sum(each.layout.family == layout.family for each in found)
        name = layout.family + (f" ({namesakes + 1})" if namesakes else "")
        experiment = Experiment(name, layout, comparison, ranked, values, places)
        if len(set(ranked)) > 1 and experiment.levels:
            found.append(experiment)
    return found


def _inferred(listed: pd.DataFrame) -> Iterator[Layout]:
    for (family, *_), own in listed.groupby(["family", "algorithm", "revision", "budget"], sort=False):
        params = [json.loads(text) for text in own["params"]]
        names = list(dict.fromkeys(name for each in params for name in each))
        values = [[each.get(name) for name in names] for each in params]
        places = [[None if value is None else 0.0 for value in row] for row in values]
        yield Layout(
            family=family,
            kind=GRID,
            title="listed values",
            names=names,
            keys=list(own.index),
            values=values,
            places=places,
            factors=None,
        )
