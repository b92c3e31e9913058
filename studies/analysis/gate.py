"""Whether a study has become worse than another by more than a margin, as a solver's CI asks it."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import pandas as pd

from srptw.errors import InputError, counted, first_few
from studies.analysis.change import NEW, OLD, Change, Failures
from studies.analysis.classes import MOST_CLASSES
from studies.analysis.statistics import LEVEL, Estimate
from tracking.ledger.objective import Objective
from tracking.ledger.records import NAMELESS

WORSE, BETTER, WITHIN, UNCLEAR, UNTESTED = "worse", "better", "within the margin", "unclear", "untested"
REACH = (
    1.65  # half-widths of its interval by which a loss must pass the margin, to be caught nine times in ten
)
MOST_NAMED = 5
CHANGE = ["change_pct", "low_pct", "high_pct", "verdict"]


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
        changes: A row for each configuration and goal, with its change and each side's failed runs.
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
    pairs = {labels: _both(new, old, *labels) for labels in _counterparts(new, old).items()}
    if not (pairs := {labels: runs for labels, runs in pairs.items() if len(runs)}):
        ours, theirs = (first_few(side.runs["instance"].unique().tolist(), 3) for side in (new, old))
        raise InputError(
            f"{new.title} and {old.title} have no runs on a common instance: {ours}, against {theirs}"
        )
    rows, classes, instances, count = [], [], [], len(pairs) * len(objective.goal_names)
    for (label, against), runs in pairs.items():
        failures = Failures(runs, objective)
        fails_more = failures.are_more and (failures.has_broken or failures.p < LEVEL / 2 / len(pairs))
        for goal in objective.goal_names:
            change, about = Change(runs, objective.by(goal)), {"configuration": label, "goal": goal}
            counts = {
                "instances": runs["digest"].nunique(),
                "runs": failures.new.runs,
                "old_runs": failures.old.runs,
            }
            counts |= {
                "failed": failures.new.failed,
                "old_failed": failures.old.failed,
                "fails_more": fails_more,
            }
            rows.append(
                about | {"against": against} | _judged(change.overall(LEVEL / count), margin) | counts
            )
            classes += [about | row for row in _by_class(change, LEVEL / count, margin)]
            instances.append(_by_instance(change, failures, LEVEL / count, margin).assign(**about))
    changes = pd.DataFrame(rows)
    by_instance = pd.concat(instances).sort_values(
        ["more_failed", "change_pct"], ascending=False, kind="stable"
    )
    by_instance = by_instance[
        ["configuration", "goal", "instance", NEW, OLD, *CHANGE, "failed", "old_failed"]
    ]
    by_class = pd.DataFrame(classes, columns=["configuration", "goal", "class", "instances", *CHANGE])
    worse = bool(((changes["verdict"] == WORSE) | changes["fails_more"]).any())
    compared, shortfall = (
        is_whole and bool((changes["verdict"] != UNTESTED).all()),
        _shortfall(changes, margin),
    )
    sentences = [
        _headline(new, old, margin, changes, worse=worse, compared=compared),
        *_failures(changes),
        *_local_losses(by_class, by_instance),
        *([] if worse else _advice(changes, margin, shortfall)),
    ]
    return Gate(
        new=new.title,
        old=old.title,
        margin=margin,
        worse=worse,
        compared=compared,
        enough_runs=worse or (compared and not shortfall),
        answer="\n".join(sentences),
        warnings=[*warnings, *_unlike(new, old, pairs)],
        changes=changes,
        by_class=by_class,
        by_instance=by_instance.reset_index(drop=True),
    )


def _counterparts(new: Side, old: Side) -> dict[str, str]:
    """Pair configurations by their labels, then by their parameters, and then the last that are left."""
    ours, theirs = (
        side.runs.drop_duplicates("configuration").set_index("configuration") for side in (new, old)
    )
    if new.winner or old.winner:
        ours, theirs = (
            own.loc[[side.winner]] if side.winner else own for side, own in ((new, ours), (old, theirs))
        )
    pairs = {label: label for label in ours.index if label in theirs.index}
    alike = {
        own: label for label, own in (theirs["algorithm"] + theirs["params"]).items() if label not in pairs
    }
    for label, own in (ours["algorithm"] + ours["params"]).items():
        if label not in pairs and own in alike:
            pairs[label] = alike.pop(own)
    if not pairs and 1 in (len(ours), len(theirs)):
        pairs = dict.fromkeys(ours.index, theirs.index[0]) if len(theirs) == 1 else {}
    if not pairs:
        here, there = (first_few(list(each.index), MOST_NAMED) for each in (ours, theirs))
        raise InputError(
            f"no configuration of {new.title} ({here}) has its label or its parameters in {old.title} "
            f"({there}); give them the same label"
        )
    return pairs


def _both(new: Side, old: Side, label: str, against: str) -> pd.DataFrame:
    sides = [
        side.runs[side.runs["configuration"] == name]
        .drop_duplicates(["run", "digest"])
        .assign(configuration=role)
        for side, name, role in ((new, label, NEW), (old, against, OLD))
    ]
    runs = pd.concat(sides, ignore_index=True)
    runs = runs[runs.groupby("digest")["configuration"].transform("nunique") == len(sides)].copy()
    named = ["instance", "base", "class"]
    runs[named] = runs.groupby("digest")[named].transform("first")
    return runs


def _judged(change: Estimate, margin: float) -> dict[str, object]:
    _, low, high = change
    verdict = WORSE if low > margin else BETTER if high < 0 else WITHIN if high <= margin else UNCLEAR
    return dict(zip(CHANGE, (*change, UNTESTED if math.isnan(low) else verdict), strict=True))


def _by_class(change: Change, level: float, margin: float) -> Iterator[dict[str, object]]:
    sizes = change.runs.groupby("class", sort=False)["digest"].nunique()
    for name, size in sizes.items() if 1 < len(sizes) <= MOST_CLASSES else ():
        yield {"class": name, "instances": size} | _judged(change.overall(level / len(sizes), name), margin)


def _by_instance(change: Change, failures: Failures, level: float, margin: float) -> pd.DataFrame:
    table = (
        change.by_instance(level / len(failures.counts)).set_index("instance").reindex(failures.counts.index)
    )
    rows = [
        _judged(Estimate(*own), margin) for own in table[["change", "low", "high"]].to_numpy(float).tolist()
    ]
    table = table[[NEW, OLD]].astype(float).join(pd.DataFrame(rows, table.index))
    new, old = failures.counts[NEW], failures.counts[OLD]
    return table.assign(failed=new, old_failed=old, more_failed=new > old).reset_index()


def _shortfall(changes: pd.DataFrame, margin: float) -> float:
    """Return the widest reach of an open comparison, if that is more than the margin, and else 0."""
    still_open = changes[changes["verdict"] == UNCLEAR]
    reach = float((REACH * (still_open["high_pct"] - still_open["low_pct"]) / 2).max())
    return reach if reach > margin else 0.0


def _headline(
    new: Side, old: Side, margin: float, changes: pd.DataFrame, *, worse: bool, compared: bool
) -> str:
    if worse:
        text = f"{new.title} is worse than {old.title}."
    elif not compared:
        text = f"{new.title} could not be compared with {old.title} in full."
    elif (changes["verdict"] == UNCLEAR).any():
        text = f"{new.title} is not shown to be worse than {old.title} by more than {margin:g}%."
    elif (changes["verdict"] == BETTER).all() and (changes["failed"] <= changes["old_failed"]).all():
        text = f"{new.title} is better than {old.title}."
    else:
        text = f"{new.title} has lost no more than {margin:g}% against {old.title}."
    shown = changes if len(changes) == 1 else changes[changes["verdict"].isin([WORSE, BETTER])]
    shown = shown.dropna(subset="change_pct").sort_values("change_pct", ascending=False).head(MOST_NAMED)
    return "\n".join([text, *(_change_text(row, margin) for row in shown.to_dict("records"))])


def _change_text(row: Mapping[str, object], margin: float) -> str:
    change, low, high = (float(str(row[name])) for name in CHANGE[:3])
    if low == high == 0:
        return f"The {row['goal']} of {row['configuration']} is the same."
    amount = (
        f"{abs(change):.3g}% {'worse' if change > 0 else 'better'}"
        if math.isfinite(change)
        else "no longer 0"
    )
    interval = f" (95% interval {low:+.3g}% to {high:+.3g}%)" if low < high and math.isfinite(change) else ""
    beyond = f", beyond the margin of {margin:g}%" * (row["verdict"] == WORSE)
    return f"The {row['goal']} of {row['configuration']} is {amount}{interval}{beyond}."


def _failures(changes: pd.DataFrame) -> Iterator[str]:
    rows = changes.drop_duplicates("configuration").sort_values("fails_more", ascending=False, kind="stable")
    rows = rows[rows["failed"] * rows["old_runs"] != rows["old_failed"] * rows["runs"]]
    for row in rows.head(MOST_NAMED).itertuples():
        is_doubtful = row.failed * row.old_runs > row.old_failed * row.runs and not row.fails_more
        yield (
            f"{row.configuration} found no solution in {row.failed:,} of {counted(row.runs, 'run')}, against "
            f"{row.old_failed:,} of {row.old_runs:,} before{', which may be chance' * is_doubtful}."
        )


def _local_losses(by_class: pd.DataFrame, by_instance: pd.DataFrame) -> Iterator[str]:
    for table, column, words in ((by_class, "class", "in the class"), (by_instance, "instance", "on")):
        names = table.loc[(table["verdict"] == WORSE) & (table[column] != NAMELESS), column].unique().tolist()
        if names:
            yield f"A loss beyond the margin is shown {words} {first_few(names, MOST_NAMED)}."


def _advice(changes: pd.DataFrame, margin: float, shortfall: float) -> Iterator[str]:
    if len(untested := changes.loc[changes["verdict"] == UNTESTED, "configuration"].unique()):
        yield (
            f"Too few runs have a result for any test of {first_few(list(untested), MOST_NAMED)}. "
            "It takes two seeds, or several instances with independent_seeds = true."
        )
    if shortfall:
        yield (
            "There are too few runs to see a change of that margin: only a loss of "
            f"{margin + shortfall:.3g}% would be caught nine times in ten."
        )
    if shortfall and margin:
        times = math.ceil((shortfall / margin) ** 2)
        yield f"About {times:,} times as many instances or seeds would catch one of {2 * margin:g}%."


def _unlike(new: Side, old: Side, pairs: Mapping[tuple[str, str], pd.DataFrame]) -> Iterator[str]:
    """Yield what the sides do not share."""
    shared = {digest for runs in pairs.values() for digest in runs["digest"]}
    for position, side in enumerate((new, old)):
        labels = (
            set() if side.winner else set(side.runs["configuration"]) - {each[position] for each in pairs}
        )
        instances = side.runs.loc[~side.runs["digest"].isin(shared), "instance"].unique().tolist()
        if left := [*sorted(labels), *instances]:
            yield f"Not compared, as only {side.title} has them: {first_few(left, 10)}."
    if any(
        runs.loc[~runs["is_imported"], "budget"].groupby(runs["digest"]).nunique().max() > 1
        for runs in pairs.values()
    ):
        yield "The budgets differ between the two sides."
