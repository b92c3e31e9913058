"""Puts the runs of different instances on one scale, on which lower is better and 0 is the baseline."""

from typing import TYPE_CHECKING, NamedTuple

from tracking.ledger.records import Objective

if TYPE_CHECKING:  # actors import this package, and should not pay for pandas
    import pandas as pd

LARGEST_USUAL_GAP_PCT = 10_000  # beyond it a baseline is as good as 0, and would outweigh all other instances


def number_text(value: float) -> str:
    """Return a total of any size with about six digits."""
    return f"{value + 0.0:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value + 0.0:,.6g}"


class Scale(NamedTuple):
    """How far a run ends from its baseline. `meaning` is empty for the gap, which needs no explaining."""

    name: str
    unit: str
    meaning: str = ""

    @property
    def heading(self) -> str:
        """Its name with its unit, for a table."""
        return f"{self.name} {self.unit}".strip()

    def label(self, words: str) -> str:
        """Return `words` with the unit, for an axis."""
        return f"{words}, {self.unit}" if self.unit else words

    def number(self, value: float, *, signed: bool = False) -> str:
        """Return a score without its unit."""
        if self.unit:
            return f"{value:+.2f}" if signed else f"{value:.2f}"
        return f"+{number_text(value)}" if signed and value > 0 else number_text(value)


GAP = Scale("gap", "%")
DISTANCE = Scale("distance", "", "A distance is by how much a total is worse than its baseline.")
SCALED = Scale(
    "scaled distance",
    "%",
    "Gaps have no meaning where a baseline is at or near 0. So each run is placed between its instance's "
    "baseline, at 0%, and the run farthest from that, at 100%.",
)


def scored(runs: "pd.DataFrame", objective: Objective) -> tuple["pd.DataFrame", Scale]:
    """Return the runs with their `score`, and its scale. `weight` is the score of one unit of the total.

    The score is the gap wherever that has a meaning. With positive totals, the rare instance on which it has
    none is left without a score. Otherwise all instances are put on a scale that they can share.
    """
    size = runs["baseline"].abs()
    if objective.positive:
        return runs.assign(score=runs["gap_pct"].where(size > 0), weight=100 / size), GAP
    usual_gaps = runs.groupby("digest")["gap_pct"].median()
    if not (objective.timed or (size == 0).any() or (usual_gaps > LARGEST_USUAL_GAP_PCT).any()):
        return runs.assign(score=runs["gap_pct"], weight=100 * objective.sign / size), GAP
    distance = objective.sign * (runs["total"] - runs["baseline"])
    if objective.timed or (size.dropna() == 0).all() or runs["digest"].nunique() == 1:
        return runs.assign(score=distance, weight=float(objective.sign)), DISTANCE
    farthest = distance.abs().groupby(runs["digest"]).transform("max").replace(0, 1)
    return runs.assign(score=100 * distance / farthest, weight=100 * objective.sign / farthest), SCALED


def instance_scores(runs: "pd.DataFrame") -> "pd.DataFrame":
    """Return mean scores that can be compared: a row for each instance, a column for each configuration.

    A configuration with a failed run is left out, as a mean over the rest would flatter it. So is an instance
    that not all have a score on.
    """
    failed = runs.loc[runs["status"] == "failed", "configuration"]
    kept = runs[~runs["configuration"].isin(failed) & runs["score"].notna()]
    scores = kept.pivot_table("score", "instance", "configuration", sort=False).dropna()
    return scores if len(scores) else scores.iloc[:, :0]


def unit_scores(scores: "pd.DataFrame", runs: "pd.DataFrame") -> "pd.DataFrame":
    """Average the `instance_scores` of an instance's variants and copies, as they are not independent."""
    bases = runs.drop_duplicates("instance").set_index("instance")["base"]
    return scores.groupby(bases, sort=False).mean()


def mean_scores(runs: "pd.DataFrame") -> "pd.Series":
    """Return each comparable configuration's mean score over the instances, the best first."""
    return unit_scores(instance_scores(runs), runs).mean().astype(float).sort_values(kind="stable")


def baseline_kinds(runs: "pd.DataFrame") -> str:
    """Count the instances' baselines by kind, as in "12 optimal, 3 best-known"."""
    kinds = runs.drop_duplicates("instance")["baseline_kind"].value_counts()
    return ", ".join(f"{count} {kind}" for kind, count in kinds.items()) or "none"
