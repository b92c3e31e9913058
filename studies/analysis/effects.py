"""What the analysis of any design gives."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence

import pandas as pd

from srptw.errors import counted
from studies.analysis.experiment import Experiment

INDICES = ["parameter", "first", "first_low", "first_high", "total", "total_low", "total_high"]
MAIN = ["parameter", "level", "mean", "effect", "low", "high"]
INTERACTIONS = ["parameter", "level", "other", "other_level", "mean"]
MOST_NAMED = 5  # parameters in a sentence


class DesignEffects(ABC):
    """What each factor of one design does to the score. A table that does not fit the design is empty.

    Attributes:
        indices: Each factor's shares of the variance with 95% intervals, the largest total first. They are
            NaN where the design or its results cannot tell.
        main: The mean score at each level, and its distance from the mean of all with a 95% interval.
        interactions: The mean score at each pair of levels of two factors.
        anova: The analysis of variance.
        signal_to_noise: Taguchi's ratio at each level.
        best_levels: Each factor's level with the best mean.
        fit: The cross-validated R² of the surrogate, if the analysis rests on one.
    """

    def __init__(self, experiment: Experiment) -> None:
        self.experiment = experiment
        self.indices = pd.DataFrame({"parameter": list(experiment.levels)}).reindex(columns=INDICES)
        self.main, self.interactions = pd.DataFrame(columns=MAIN), pd.DataFrame(columns=INTERACTIONS)
        self.anova, self.signal_to_noise, self.best_levels = pd.DataFrame(), pd.DataFrame(), pd.DataFrame()
        self.fit: float | None = None

    @property
    def ranked(self) -> list[str]:
        """The factors whose shares are known, the largest total first."""
        return list(self.indices.dropna(subset="total")["parameter"])

    @property
    def design(self) -> str:
        """The design in words."""
        layout = self.experiment.layout
        return f"{counted(layout.size, 'configuration')} from {layout.title}"

    @abstractmethod
    def answer(self) -> str:
        """Return the sentences that say which parameters matter."""

    @abstractmethod
    def map(self, across: str, down: str) -> pd.DataFrame:
        """Return the mean score with a column for each value of one factor, and a row for each of another."""

    def notes(self) -> Iterator[str]:
        """Yield what a reader must know before trusting the figures."""
        experiment = self.experiment
        if experiment.factors and experiment.factors.forbid and self.ranked:
            yield f"{experiment.name}: the shares cover what forbid allows, and so need not add up as usual."
        if lost := experiment.lost:
            yield (
                f"{experiment.name}: left out are {counted(lost, 'configuration')} with failed or missing "
                "runs. The figures say nothing about the values at which that happens."
            )

    def _shares_text(self, names: Sequence[str], share: str) -> str:
        """Return the first of these factors, each with its `first` or `total` share. No order is claimed."""
        shares = self.indices.set_index("parameter")[share]
        meaning = " of the variance between configurations"
        if share == "total":
            meaning += ", with interactions"
        words = [f"{name} ({shares[name]:.0%}{meaning if name == names[0] else ''})" for name in names]
        return listing(words, MOST_NAMED)

    def _claim(self, names: Sequence[str], share: str) -> str:
        return f"{self._shares_text(names, share)} {'is' if len(names) == 1 else 'are'} shown to matter"


def listing(words: Sequence[str], most: int | None = None) -> str:
    """Return words as a sentence lists them, as in "a, b and c". Those beyond the `most` are only counted."""
    if most and len(words) > most:
        words = [*words[:most], f"{len(words) - most} more"]
    return " and ".join(filter(None, [", ".join(words[:-1]), *words[-1:]]))
