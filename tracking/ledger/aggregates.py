"""Turns the scores of many runs into one for each configuration: over the seeds, and then the instances."""

from typing import TYPE_CHECKING

from srptw.errors import first_few
from tracking.ledger.formulas import formulas_of
from tracking.ledger.objective import Objective
from tracking.ledger.scores import disqualified

if TYPE_CHECKING:  # actors import this package, and should not pay for pandas
    import pandas as pd

FUNCTIONS = {
    "mean": "mean",
    "median": "median",
    "worst": "max",
}  # of pandas and NumPy, by `Objective.average`


def instance_scores(runs: "pd.DataFrame", average: str = "mean") -> "pd.DataFrame":
    """Return scores that can be compared: a row for each instance, a column for each configuration.

    A configuration that is `disqualified` is left out, and so is an instance that not all have a score on.
    """
    kept = runs[~runs["configuration"].isin(disqualified(runs)) & runs["score"].notna()]
    scores = kept.pivot_table("score", "instance", "configuration", FUNCTIONS[average], sort=False).dropna()
    return scores if len(scores) else scores.iloc[:, :0]


def unit_scores(scores: "pd.DataFrame", runs: "pd.DataFrame", average: str = "mean") -> "pd.DataFrame":
    """Join the `instance_scores` of an instance's variants and copies, as they are not independent."""
    bases = runs.drop_duplicates("instance").set_index("instance")["base"]
    return scores.groupby(bases, sort=False).agg(FUNCTIONS[average])


def ranking(runs: "pd.DataFrame", objective: Objective) -> "pd.Series":
    """Return the score of each comparable configuration that is not `ruled_out`, the best first."""
    kept, average = runs[~runs["configuration"].isin(ruled_out(runs, objective))], objective.average
    return overall(unit_scores(instance_scores(kept, average), kept, average), average)


def overall(scores: "pd.DataFrame", average: str) -> "pd.Series":
    """Return the aggregate of each column, the best first."""
    return getattr(scores, FUNCTIONS[average])().astype(float).sort_values(kind="stable")


def constraint_means(runs: "pd.DataFrame", objective: Objective) -> "pd.DataFrame":
    """Return a row for each configuration, with what each constraint limits as a mean over the instances."""
    columns = [f"constraint.{number}" for number in range(len(objective.constraints))]
    by_unit = runs.groupby(["configuration", "base"], sort=False)[columns].mean()
    return by_unit.groupby("configuration", sort=False).mean()


def is_unknown(runs: "pd.DataFrame", number: int, objective: Objective) -> "pd.Series":
    """Tell which runs lack a value for the constraint of this number, and count in no other instead."""
    return runs[f"constraint.{number}"].isna() & ~runs["termination"].isin(formulas_of(objective).tolerated)


def breaking(runs: "pd.DataFrame", objective: Objective) -> list[str]:
    """Return the configurations whose runs do not keep every constraint."""
    if not (constraints := formulas_of(objective).constraints):
        return []
    return [
        name
        for name, *means in constraint_means(runs, objective).itertuples()
        if not all(each.allows(mean) for each, mean in zip(constraints, means, strict=True))
    ]


def ruled_out(runs: "pd.DataFrame", objective: Objective) -> list[str]:
    """Return the configurations that are `breaking` a constraint, unless that leaves none to rank."""
    names = breaking(runs, objective)
    return names if names and set(runs["configuration"]) - {*names, *disqualified(runs)} else []


def constraint_note(runs: "pd.DataFrame", objective: Objective, *, is_ranked: bool) -> str:
    """Return the sentence on the configurations that break a constraint, if any do."""
    if not (names := breaking(runs, objective)):
        return ""
    if len(names) == runs["configuration"].nunique():
        return "No configuration keeps the constraints, so the ranking ignores them."
    fate = "Ranked although" if is_ranked else "Not ranked, as"
    return f"{fate} their runs break a constraint: {first_few(names, 10)}."
