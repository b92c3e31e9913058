"""What a problem adds to the report that every study gets."""

from collections.abc import Iterable, Mapping
from typing import NamedTuple

import pandas as pd

from studies.analysis.comparison import Comparison
from studies.reporting.parts import Part, Section
from tracking.ledger.baselines import Baseline
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import float_error

LONGEST_ERROR = 500  # characters in the table of failed runs


class Material(NamedTuple):
    """What a report is made from.

    Attributes:
        ledger: Holds the runs.
        comparison: The runs that are compared.
        baselines: Their baselines, by digest.
        style: Which report the study asks for.
        runs: The runs whose failures are listed. In a tuning they include its training.
    """

    ledger: Ledger
    comparison: Comparison
    baselines: Mapping[str, Baseline]
    style: str
    runs: pd.DataFrame

    def margins(self) -> pd.Series:
        """Return, for each compared run, the distance from its baseline that may be mere rounding."""
        stated = self.comparison.objective.hit_margin
        margins = {digest: stated or b.margin or float_error(b.total) for digest, b in self.baselines.items()}
        return self.comparison.runs["digest"].map(margins).astype(float)


class Additions:
    """A problem's own parts of a report, by where they stand. By default there are none.

    Attributes:
        own_evaluations: The algorithms whose evaluations are not comparable with those of others.
    """

    own_evaluations: tuple[str, ...] = ()

    def warnings(self, material: Material) -> Iterable[str]:
        """Return what follows the answer."""
        return ()

    def opening(self, material: Material) -> Iterable[Section]:
        """Return the sections before the ranking."""
        return ()

    def ranking(self, material: Material, shown: list[str], which: str) -> Iterable[Part]:
        """Return what ends the ranking. `shown` are the configurations to picture, and `which` says so."""
        return ()

    def effects(self, material: Material) -> Iterable[Section]:
        """Return the sections after the parameters' effects."""
        return ()

    def closing(self, material: Material) -> Iterable[Section]:
        """Return the sections before the provenance."""
        return ()

    def abridged(self, error: str) -> str:
        """Return an error without its middle. The cause begins it, and a solver's last words end it."""
        return error if len(error) <= LONGEST_ERROR else f"{error[:200]} [...] {error[-300:]}"
