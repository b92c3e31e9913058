"""The sections on an objective's constraints, and on the front of its goals."""

from collections.abc import Iterator
from dataclasses import asdict
from itertools import combinations

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from srptw.style import COLOURS, shortened
from studies.analysis.constraints import constraint_checks
from studies.analysis.front import Front
from studies.reporting.canvas import PLAIN, WIDTH
from studies.reporting.parts import Picture, Section, Table
from tracking.ledger.objective import Objective

MOST_NAMED = 25  # points in a figure
MOST_CHECKED = 500  # configurations
BAND = (5, 95)  # percent of the samples


def constraints(runs: pd.DataFrame, objective: Objective) -> Iterator[Section]:
    """Yield the section on how each configuration keeps each constraint, if there are any."""
    if not objective.constraints or runs.empty:
        return
    groups = list(runs.groupby("configuration", sort=False))
    rows = [
        {"configuration": name, **asdict(check), "holds": check.standing.removeprefix("is ")}
        for name, own in groups[:MOST_CHECKED]
        for check in constraint_checks(own, objective)
    ]
    table = pd.DataFrame(rows).rename(columns={"holds": "standing", "unknown": "runs without a value"})
    caption = (
        "A value is a mean over seeds, then over instances. Each end of its interval holds with 95% "
        "confidence, without a correction for their number."
    ) + (f" The first {MOST_CHECKED} configurations." if groups[MOST_CHECKED:] else "")
    table = table.astype(dict.fromkeys(("value", "low", "high"), float))
    yield Section("Constraints", [Table("constraints", caption, table, digits=4)])


def front(found: Front, marked: str | None) -> Section:
    """Return the section that draws and lists a front. `marked` is a tuning's compromise."""
    section = Section("The front", [found.answer()])
    if not found.names:
        return section
    caption = (
        f"Each configuration's {found.word} values, with 90% bootstrap intervals over "
        f"{found.comparisons[found.goals[0]].units}, apart from what all gain or lose alike. Filled points "
        "are on the front. The line is what half of the samples' fronts reach, and the band runs from "
        f"{BAND[0]}% to {BAND[1]}% of them."
    )
    section.parts.append(Picture("front", caption, _figure(found, marked)))
    caption = (
        f"Dominance goes by each goal's {found.objective.average} score, as the ranking does. It is shown if "
        "Wilcoxon's test finds each difference significant, after Bonferroni's correction for all pairs."
    ) + " A tuning also drops a point that is dominated by the values here." * bool(marked)
    section.parts.append(Table("front", caption, found.table(), digits=5))
    return section


def _figure(found: Front, marked: str | None) -> Figure:
    pairs = list(combinations(range(len(found.goals)), 2))
    columns = min(len(pairs), 2)
    lines = -(-len(pairs) // columns)
    figure = Figure(figsize=(WIDTH, lines * (5.0 if columns == 1 else 3.8)))
    for number, pair in enumerate(pairs, 1):
        _panel(figure.add_subplot(lines, columns, number), found, list(pair), marked)
    return figure


def _panel(axes: Axes, found: Front, goals: list[int], marked: str | None) -> None:
    values = found.values.to_numpy(float)[:, goals]
    lows, highs = np.percentile(found.resampled[:, :, goals], BAND, axis=0)
    errors = np.maximum([values - lows, highs - values], 0)
    is_point = np.isin(found.names, found.points)
    for shown, colour, face in ((~is_point, "0.55", "white"), (is_point, COLOURS[0], COLOURS[0])):
        x, y = values[shown].T
        axes.errorbar(
            x, y, errors[:, shown, 1], errors[:, shown, 0], "o", color=colour, mfc=face, ms=5, lw=0.7
        )
    named = {"default", marked, *(found.points if is_point.sum() <= MOST_NAMED else ())}
    for name, place in zip(found.names, values, strict=True):
        if name in named:
            label = shortened(name, 30) + " (compromise)" * (name == marked)
            axes.annotate(label, place, (4, 4), textcoords="offset points", fontsize=7)
    if np.isfinite(values).all(axis=1).any():
        _attainment(axes, found, goals)
    axes.set(xlabel=_label(found, goals[0]), ylabel=_label(found, goals[1]))
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(PLAIN)
    axes.grid(color="0.92")


def _attainment(axes: Axes, found: Front, goals: list[int]) -> None:
    """Draw the steps that the samples' fronts reach, out to the worse edges of the axes."""
    (left, right), (bottom, top), signs = axes.get_xlim(), axes.get_ylim(), found.signs[goals]
    steps = [found.attainment(goals, percent) for percent in (BAND[0], 50, BAND[1])]
    edges = (signs * [[left, bottom], [right, top]]).max(axis=0)
    x = np.unique([*np.concatenate(steps)[:, 0], edges[0]])
    best, middle, worst = (
        signs[1] * np.append(edges[1], each[:, 1])[np.searchsorted(each[:, 0], x, side="right")]
        for each in steps
    )
    axes.fill_between(signs[0] * x, best, worst, step="post", color=COLOURS[0], alpha=0.15, lw=0)
    middle[x < steps[1][0, 0]] = np.nan
    axes.plot(signs[0] * x, middle, drawstyle="steps-post", color=COLOURS[0], lw=1)
    axes.set(xlim=(left, right), ylim=(bottom, top))


def _label(found: Front, goal: int) -> str:
    return f"{found.word} {found.goals[goal]} ({'lower' if found.signs[goal] > 0 else 'higher'} is better)"
