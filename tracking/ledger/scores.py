"""Puts the runs of different instances on one scale, on which lower is better and 0 is the baseline."""

import json
from typing import TYPE_CHECKING, NamedTuple

from srptw.errors import counted
from tracking.ledger.records import Objective

if TYPE_CHECKING:  # actors import this package, and should not pay for pandas
    import pandas as pd

WORST_TIMES = 2
FORGIVEN_SHARE = 0.1  # of a configuration's runs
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
INTEGRAL = Scale(
    "primal integral",
    "",
    "A primal integral sums, over a run's seconds, a gap that is 1 without a solution and 0 at the baseline.",
)


def scored(runs: "pd.DataFrame", objective: Objective) -> tuple["pd.DataFrame", Scale]:
    """Return the runs with their `score`, and its scale. `weight` is the score of one unit of the total.

    The score is the gap wherever that has a meaning. With positive totals, the rare instance on which it has
    none is left without a score. Otherwise all instances are put on a scale that they can share.

    A run without a total `is_charged` a score that is worse than any other on its instance, as leaving it out
    would flatter its configuration.
    """
    runs, scale = on_a_scale(runs, objective)
    if not objective.is_by_total:  # only a crash has no integral
        is_charged = runs["integral"].isna() & runs["baseline"].notna()
        worst = runs["integral"].groupby(runs["digest"]).transform("max")
        return runs.assign(
            score=runs["integral"].fillna(WORST_TIMES * worst), is_charged=is_charged
        ), INTEGRAL
    is_charged = runs["total"].isna() & (
        runs["baseline"] > 0 if objective.positive else runs["baseline"].notna()
    )
    if is_charged.any():
        worst = runs["score"].groupby(runs["digest"]).transform("max").fillna(0)
        least = 100 if scale.unit else runs["baseline"].abs().replace(0, 1)
        charges = (WORST_TIMES * worst).clip(lower=least)
        if objective.timed:
            budgets = {text: json.loads(text).get("seconds") for text in runs["budget"].unique()}
            penalties = {
                text: objective.unsolved_total(s) for text, s in budgets.items() if type(s) is not str
            }
            charges = (runs["budget"].map(penalties).astype(float) - runs["baseline"]).fillna(charges)
        runs["score"] = runs["score"].mask(is_charged, charges)
    return runs.assign(is_charged=is_charged), scale


def charges(runs: "pd.DataFrame", scale: Scale, objective: Objective) -> str:
    """Return the sentences on what the `scored` runs without a total count as, if there are any."""
    if not (count := int(runs["is_charged"].sum())):
        return ""
    kinds = runs.loc[runs["is_charged"], "termination"].value_counts()
    least = (
        "" if scale == INTEGRAL else f", and at least {'100%' if scale.unit else 'the size of its baseline'}"
    )
    amount = f"twice the worst {scale.name} on its instance{least}"
    return (
        f"{counted(count, 'run')} had no total ({', '.join(f'{n:,} {kind}' for kind, n in kinds.items())}). "
        f"Each counts as {'unsolved' if objective.penalty else amount}. Mean totals leave such runs out."
    )


def solved_shares(runs: "pd.DataFrame", objective: Objective) -> "pd.Series":
    """Return the percentage of each configuration's runs that have a solution, named for a table's column."""
    is_solved = runs["total"].notna() & (runs.get("metric.cut_off", 0) != 1 if objective.timed else True)
    shares = 100 * is_solved.groupby(runs["configuration"], sort=False).mean()
    return shares.rename("solved %" if objective.timed else "feasible %")


def is_forgivable(mishaps: int, runs: int) -> bool:
    """Tell whether a configuration can still be judged after so many of its runs have gone wrong."""
    return mishaps < runs and mishaps <= max(1, FORGIVEN_SHARE * runs)


def disqualified(runs: "pd.DataFrame") -> list[str]:
    """Return the configurations that crash too often to be ranked, or that have beaten a proved value."""
    failed = runs[runs["status"] == "failed"]
    counts, sizes = failed["configuration"].value_counts(sort=False), runs["configuration"].value_counts()
    wrong = set(failed.loc[failed["is_impossible"], "configuration"])
    return [name for name, count in counts.items() if name in wrong or not is_forgivable(count, sizes[name])]


def on_a_scale(runs: "pd.DataFrame", objective: Objective) -> tuple["pd.DataFrame", Scale]:
    """Do what `scored` does, but by the totals whatever the criterion, and without charges."""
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

    A configuration that is `disqualified` is left out, and so is an instance that not all have a score on.
    """
    kept = runs[~runs["configuration"].isin(disqualified(runs)) & runs["score"].notna()]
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
