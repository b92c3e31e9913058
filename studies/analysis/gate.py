"""Whether a study has become worse than another by more than a margin, as a solver's CI asks it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from itertools import product
from typing import NamedTuple

import pandas as pd

from srptw.errors import InputError, first_few
from studies.analysis import gate_text
from studies.analysis.change import NEW, OLD, Change
from studies.analysis.classes import MOST_CLASSES
from studies.analysis.failures import Failures
from studies.analysis.gate_text import BETTER, CHANGE, MOST_NAMED, UNCLEAR, UNTESTED, WITHIN, WORSE
from studies.analysis.statistics import LEVEL, Estimate
from tracking.ledger.imports import with_penalties
from tracking.ledger.objective import Objective

REACH = 1.65  # half-widths of its interval by which a loss must pass the margin, to be caught 9 times in 10
FAILURES_LEVEL = 0.01  # which with the test of a loss stays below 5%

Pair = tuple[str, str]  # the labels of a new configuration and of an old one


@dataclass(frozen=True, kw_only=True)
class Gate:
    """What has changed from one study to another. Changes are in percent, and above 0 they are losses.

    A `verdict` is `worse` or `better` if that is shown, `within the margin` if a larger loss is ruled out,
    `untested` without an interval, and else `unclear`. A table's intervals hold together at 95%.

    Attributes:
        new: What is judged.
        old: What it is held against.
        margin: The loss that is tolerated, in percent.
        worse: Whether a configuration is shown to have lost more than that, or to fail more often.
        compared: Whether all that could be worse has been tested. If neither holds, nothing can be said.
        enough_runs: Whether a loss of twice the margin would have been caught nine times in ten, or a loss
            beyond the margin is shown or ruled out.
        answer: All this in words, with the verdict as its first line.
        warnings: What a reader must know before trusting it.
        changes: A row for each configuration and goal, with its change over so many `instances`, each
            side's failed runs, and the instances that are `broken`, as all new runs fail there.
        by_class: The change in each class of instances.
        by_instance: That on each instance, the largest loss first, with each side's mean and failed runs.
    """

    new: str
    old: str
    margin: float
    worse: bool
    compared: bool
    enough_runs: bool
    answer: str
    warnings: list[str]
    changes: pd.DataFrame = field(repr=False)
    by_class: pd.DataFrame = field(repr=False)
    by_instance: pd.DataFrame = field(repr=False)


class Side(NamedTuple):
    """The runs of what has this `title`, and the label of its `winner` if it is a tuning."""

    title: str
    runs: pd.DataFrame
    winner: str | None = None


def judge(
    new: Side, old: Side, objective: Objective, margin: float, warnings: list[str], *, is_whole: bool
) -> Gate:
    """Hold each configuration against its counterpart. Unless the new side `is_whole`, it cannot pass.

    Raises:
        InputError: The sides have no configuration, or no instance, in common.
    """
    pairs = {
        pair: with_penalties(runs, objective)
        for pair in _counterparts(new, old)
        if len(runs := _both(new, old, pair))
    }
    if not pairs:
        ours, theirs = (first_few(side.runs["instance"].unique().tolist(), 3) for side in (new, old))
        raise InputError(
            f"{new.title} and {old.title} have no runs on a common instance: {ours}, against {theirs}"
        )
    found = [
        each for pair, runs in pairs.items() for each in _tables(pair, runs, objective, margin, len(pairs))
    ]
    changes, by_class, by_instance = (
        pd.concat(each, ignore_index=True).infer_objects() for each in zip(*found, strict=True)
    )
    losses = by_instance.assign(fails=by_instance["failed"] > by_instance["old_failed"])
    order = losses.sort_values(["fails", "change_pct"], ascending=False, kind="stable").index
    by_instance = by_instance.loc[order].reset_index(drop=True)
    worse = bool(((changes["verdict"] == WORSE) | changes["fails_more"]).any())
    compared = is_whole and bool((changes["verdict"] != UNTESTED).all())
    still_open = changes[changes["verdict"] == UNCLEAR]
    reach = float((REACH * (still_open["high_pct"] - still_open["change_pct"])).max())
    sentences = [
        gate_text.headline(new.title, old.title, margin, changes, worse=worse, compared=compared),
        *gate_text.changes(changes, margin),
        *gate_text.failures(changes),
        *gate_text.local_losses(by_class, by_instance),
        *([] if worse else gate_text.advice(changes, margin, reach)),
    ]
    return Gate(
        new=new.title,
        old=old.title,
        margin=margin,
        worse=worse,
        compared=compared,
        enough_runs=worse or (compared and not reach > margin),
        answer="\n".join(sentences),
        warnings=[*warnings, *_unlike(new, old, pairs)],
        changes=changes,
        by_class=by_class,
        by_instance=by_instance,
    )


def _counterparts(new: Side, old: Side) -> list[Pair]:
    """Pair configurations by their labels, and then by their parameters. A lone one meets all the others."""
    ours, theirs = (
        {
            row.configuration: row.algorithm + row.params
            for row in side.runs.drop_duplicates("configuration").itertuples()
            if side.winner in (None, row.configuration)
        }
        for side in (new, old)
    )
    pairs = {label: label for label in ours if label in theirs and not (new.winner or old.winner)}
    alike = {own: label for label, own in theirs.items() if label not in pairs}
    pairs |= {label: alike[own] for label, own in ours.items() if label not in pairs and own in alike}
    if pairs:
        return list(pairs.items())
    if 1 in (len(ours), len(theirs)):
        return list(product(ours, theirs))
    here, there = (first_few(list(each), MOST_NAMED) for each in (ours, theirs))
    raise InputError(
        f"no configuration of {new.title} ({here}) has its label or its parameters in {old.title} "
        f"({there}); give them the same label"
    )


def _both(new: Side, old: Side, pair: Pair) -> pd.DataFrame:
    sides = [
        side.runs[side.runs["configuration"] == label]
        .drop_duplicates(["run", "digest"])
        .assign(configuration=role)
        for side, label, role in zip((new, old), pair, (NEW, OLD), strict=True)
    ]
    runs = pd.concat(sides, ignore_index=True)
    runs = runs[runs.groupby("digest")["configuration"].transform("nunique") == len(sides)].copy()
    named = ["instance", "base", "class"]
    runs[named] = runs.groupby("digest")[named].transform("first")
    return runs


def _tables(
    pair: Pair, runs: pd.DataFrame, objective: Objective, margin: float, pairs: int
) -> Iterator[list[pd.DataFrame]]:
    """Yield for each goal the rows of the three tables, for one of so many `pairs`."""
    failures, level = Failures(runs, objective), LEVEL / pairs / len(objective.goal_names)
    counts = {"runs": failures.new.runs, "old_runs": failures.old.runs}
    counts |= {"failed": failures.new.failed, "old_failed": failures.old.failed}
    of_failures = counts | {
        "fails_more": failures.are_more(FAILURES_LEVEL / pairs),
        "broken": failures.broken,
    }
    for goal in objective.goal_names:
        change = Change(runs, objective.by(goal))
        whole = _judged(change.overall(level), margin) | {"instances": change.runs["digest"].nunique()}
        if change.runs.empty and failures.rise < 0:  # it solves what the old side never did
            whole["verdict"] = BETTER
        tables = (
            pd.DataFrame([whole | of_failures]),
            _by_class(change, level, margin),
            _by_instance(change, failures, level, margin),
        )
        about = {"configuration": pair[0], "against": pair[1], "goal": goal}
        yield [table.assign(**about)[[*about, *table]] for table in tables]


def _judged(change: Estimate, margin: float) -> dict[str, object]:
    _, low, high = change
    verdict = WORSE if low > margin else BETTER if high < 0 else WITHIN if high <= margin else UNCLEAR
    return dict(zip(CHANGE, (*change, UNTESTED if math.isnan(low) else verdict), strict=True))


def _by_class(change: Change, level: float, margin: float) -> pd.DataFrame:
    sizes = change.runs.groupby("class", sort=False)["digest"].nunique()
    rows = [
        {"class": name, "instances": size} | _judged(change.overall(level / len(sizes), name), margin)
        for name, size in (sizes.items() if 1 < len(sizes) <= MOST_CLASSES else ())
    ]
    return pd.DataFrame(rows, columns=["class", "instances", *CHANGE])


def _by_instance(change: Change, failures: Failures, level: float, margin: float) -> pd.DataFrame:
    table = change.by_instance(level / len(failures.counts)).reindex(failures.counts.index)
    rows = [_judged(Estimate(*own), margin) for own in table[list(Estimate._fields)].to_numpy().tolist()]
    table = table[[NEW, OLD]].join(pd.DataFrame(rows, table.index)).rename_axis(columns=None)
    return table.assign(failed=failures.counts[NEW], old_failed=failures.counts[OLD]).reset_index()


def _unlike(new: Side, old: Side, pairs: Mapping[Pair, pd.DataFrame]) -> Iterator[str]:
    """Yield what the sides do not share."""
    every = pd.concat(pairs.values(), keys=range(len(pairs)), names=["pair"]).reset_index("pair")
    for position, side in enumerate((new, old)):
        labels = (
            set() if side.winner else set(side.runs["configuration"]) - {each[position] for each in pairs}
        )
        instances = side.runs.loc[~side.runs["digest"].isin(every["digest"]), "instance"].unique().tolist()
        if left := [*sorted(labels), *instances]:
            yield f"Not compared, as only {side.title} has them: {first_few(left, 10)}."
    if (every[~every["is_imported"]].groupby(["pair", "digest"])["budget"].nunique() > 1).any():
        yield "The budgets differ between the two sides."
