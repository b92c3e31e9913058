"""Each factor's best level, and what is known of those levels together."""

import numpy as np
import pandas as pd

from studies.analysis.experiment import UNUSED, Experiment
from studies.definitions.designs.design import GRID


class BestLevels:
    """The levels with the best means in a table of `main` effects.

    Attributes:
        table: Those rows of it, less the factors that do not apply beside the others' best levels.
        levels: The same levels, by factor.
        caveat: Why one should not simply take them all, if there is a reason.
        status: What is known of the configuration that has them all.
    """

    def __init__(self, experiment: Experiment, main: pd.DataFrame) -> None:
        self._experiment, names = experiment, list(experiment.levels)
        table = main.loc[
            main.groupby("parameter", sort=False)["mean"].idxmin(), ["parameter", "level", "mean"]
        ]
        self._wanted = {
            names.index(name): experiment.levels[name].index(level)
            for name, level in zip(table["parameter"], table["level"], strict=True)
        }
        codes, means = experiment.codes[:, list(self._wanted)], experiment.scores.mean(axis=0)
        differing = ((codes != list(self._wanted.values())) & (codes != UNUSED)).sum(axis=1)
        closest = np.lexsort((means, differing))[0]
        has_run = not differing[closest]
        self.table = table[(codes[closest] != UNUSED) | (not has_run)].reset_index(drop=True)
        self.levels = dict(zip(self.table["parameter"], self.table["level"], strict=True))

        self.caveat = ""
        self.status = "No row of the design has them all, so confirm them in an entry of their own."
        if has_run and means[closest] > means.min() + 1e-9 * np.ptp(means):
            place = 1 + int((means < means[closest]).sum())
            self.caveat = (
                f"Together they come only in place {place:,}; {experiment.labels[means.argmin()]} leads."
            )
        elif has_run:
            self.status = "Together they make the design's best configuration."
        elif experiment.layout.kind == GRID or self._is_forbidden():
            self.caveat = "Together they have no result: that is ruled out, has failed or is not listed."
        self.status = self.caveat or self.status

    def _is_forbidden(self) -> bool:
        experiment, names = self._experiment, list(self._experiment.levels)
        places = experiment.places.bfill().iloc[0].fillna(0.0)
        for factor, code in self._wanted.items():
            places[names[factor]] = experiment.places.loc[
                experiment.codes[:, factor] == code, names[factor]
            ].iloc[0]
        return experiment.factors is not None and experiment.factors.at(places.tolist()) is None
