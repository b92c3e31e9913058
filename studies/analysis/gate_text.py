"""The gate's findings in words, from its tables."""

import math
from collections.abc import Iterator

import pandas as pd

from srptw.errors import counted, first_few
from tracking.ledger.records import NAMELESS
from tracking.ledger.scores import number_text

WORSE, BETTER, WITHIN, UNCLEAR, UNTESTED = "worse", "better", "within the margin", "unclear", "untested"
CHANGE = ["change_pct", "low_pct", "high_pct", "verdict"]
MOST_NAMED = 5


def headline(new: str, old: str, margin: float, table: pd.DataFrame, *, worse: bool, compared: bool) -> str:
    """Return the verdict."""
    if worse:
        return f"{new} is worse than {old}."
    if not compared:
        return f"{new} could not be compared with {old} in full."
    if ((table["verdict"] == UNCLEAR) | (_rises(table) > 0) | table["broken"].map(bool)).any():
        return f"{new} is not shown to be worse than {old} by more than {margin:g}%."
    if (table["verdict"] == BETTER).all():
        return f"{new} is better than {old}."
    return f"{new} has lost no more than {margin:g}% against {old}."


def _rises(table: pd.DataFrame) -> pd.Series:
    return table["failed"] / table["runs"] - table["old_failed"] / table["old_runs"]


def _percent(value: float) -> str:
    return f"{number_text(float(f'{value:.3g}'))}%"


def _names(table: pd.DataFrame) -> pd.Series:
    is_ambiguous = table.groupby("configuration")["against"].transform("nunique") > 1
    return table["configuration"].mask(
        is_ambiguous, table["configuration"] + ", against " + table["against"] + ","
    )


def changes(table: pd.DataFrame, margin: float) -> Iterator[str]:
    """Yield the largest changes that are shown, or the only one."""
    table = table.assign(name=_names(table))
    shown = table if len(table) == 1 else table[table["verdict"].isin([WORSE, BETTER])]
    shown = shown.dropna(subset="change_pct").sort_values("change_pct", ascending=False)
    for row in shown.head(MOST_NAMED).itertuples():
        opening, sign = f"The {row.goal} of {row.name} is", 1 if row.change_pct >= 0 else -1
        if row.low_pct == row.high_pct == 0:
            yield f"{opening} the same."
        elif math.isinf(row.change_pct):
            yield f"{opening} no longer 0."
        else:
            low, high = map(_percent, sorted((sign * row.low_pct, sign * row.high_pct)))
            interval = f" (95% interval {low} to {high})" * (low != high and row.verdict != UNTESTED)
            beyond = f", beyond the margin of {margin:g}%" * (row.verdict == WORSE)
            amount = f"{_percent(abs(row.change_pct))} {WORSE if sign > 0 else BETTER}"
            yield f"{opening} {amount}{interval}{beyond}."


def failures(table: pd.DataFrame) -> Iterator[str]:
    """Yield where other runs fail than before."""
    table = table.assign(name=_names(table), rise=_rises(table))
    table = table[(table["rise"] != 0) | table["broken"].map(bool)].drop_duplicates("name")
    for row in table.sort_values(["fails_more", "rise"], ascending=False).head(MOST_NAMED).itertuples():
        doubt = ", which may be chance" * (row.rise > 0 and not row.fails_more)
        broken = f" It now always fails on {first_few(row.broken, MOST_NAMED)}." * any(row.broken)
        yield (
            f"{row.name} found no solution in {row.failed:,} of {counted(row.runs, 'run')}, against "
            f"{row.old_failed:,} of {row.old_runs:,} before{doubt}.{broken}"
        )


def local_losses(by_class: pd.DataFrame, by_instance: pd.DataFrame) -> Iterator[str]:
    """Yield the classes and the instances that are shown to have lost."""
    for table, column, words in ((by_class, "class", "in the class"), (by_instance, "instance", "on")):
        names = table.loc[(table["verdict"] == WORSE) & (table[column] != NAMELESS), column].unique().tolist()
        if names:
            yield f"A loss beyond the margin is shown {words} {first_few(names, MOST_NAMED)}."


def advice(table: pd.DataFrame, margin: float, reach: float) -> Iterator[str]:
    """Yield what more runs would show, if a loss must pass the margin by this `reach` to be caught."""
    for row in table[table["verdict"] == UNTESTED].head(MOST_NAMED).itertuples():
        yield (
            f"There are too few runs for any test of {row.configuration}. It takes two seeds, or several "
            "instances with independent_seeds = true."
            if row.instances
            else f"On no instance do both sides have a {row.goal} for {row.configuration}."
        )
    if reach > margin:
        yield (
            "There are too few runs to see a change of that margin: only a loss of "
            f"{_percent(margin + reach)} would be caught nine times in ten."
        )
    if 0 < margin < reach < math.inf:
        times = math.ceil((reach / margin) ** 2)
        yield f"About {times:,} times as many instances or seeds would catch one of {2 * margin:g}%."
