"""The figures that set configurations against each other."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from srptw.style import COLOURS, shortened
from studies.reporting import canvas

MARKERS = "osD^vPX"


def _legend(figure: Figure, lines: Sequence[Any], names: Sequence[str]) -> None:
    figure.set_figheight(figure.get_figheight() + 0.2 * ((len(names) + 1) // 2))
    figure.legend(lines, [shortened(name, 60) for name in names], loc="outside lower center", ncols=2)


def critical_differences(ranks: pd.Series, groups: Sequence[set[str]]) -> Figure:
    """Draw the rising mean `ranks` on a line, each with its name, and a bar below it for each group."""
    count, left = len(ranks), (len(ranks) + 1) // 2
    names_from = 0.6 * len(groups) + 1
    figure = Figure(figsize=(canvas.WIDTH, 0.9 + 0.24 * (names_from + left)))
    axes = figure.subplots()
    axes.set(
        xlim=(0.9, count + 0.1), ylim=(names_from + left - 0.4, 0), xticks=range(1, count + 1), yticks=[]
    )
    axes.spines[["left", "bottom"]].set_visible(False)
    axes.spines["top"].set_visible(True)
    axes.xaxis.tick_top()
    axes.set_title("mean rank")
    for place, (name, rank) in enumerate(ranks.items()):
        is_left = place < left
        row, end = names_from + (place if is_left else count - 1 - place), 0.9 if is_left else count + 0.1
        axes.plot([rank, rank, end], [0, row, row], color="0.55", lw=0.8)
        label = f"{shortened(name, 40)} ({rank:.2f})"
        offset, side = ((-3, 0), "right") if is_left else ((3, 0), "left")
        axes.annotate(label, (end, row), offset, textcoords="offset points", ha=side, va="center")
    for row, group in enumerate(groups, start=1):
        members = np.sort(ranks[list(group)].to_numpy())
        axes.plot(members, [0.6 * row] * len(group), "o-", color=COLOURS[0], lw=2.5, ms=5)
    return figure


def profile(ratios: pd.DataFrame) -> Figure:
    """Draw, for each column, the share of its ratios that lie at or below each factor."""
    figure = Figure(figsize=(canvas.WIDTH, 3.2))
    axes, lines = figure.subplots(), []
    largest = float(ratios[np.isfinite(ratios)].max(axis=None))
    end = largest**1.05 if largest > 1 else 1.01
    for index, (_, column) in enumerate(ratios.items()):
        steps = np.unique([1, *column[np.isfinite(column)], end])
        shares = 100 * np.searchsorted(np.sort(column), steps * (1 + 1e-12), side="right") / len(column)
        lines += axes.step(steps, shares, where="post", **canvas.line_style(index))
    canvas.number_line(axes, np.array([1, end]), log=True)
    axes.set(xlabel="factor of the best", ylabel="instances, %", xlim=(1, end), ylim=(-3, 103))
    axes.grid(color="0.92")
    _legend(figure, lines, list(ratios))
    return figure


def by_size(table: pd.DataFrame, label: str) -> Figure:
    """Draw a panel for each feature, with a line of mean scores for each configuration."""
    figure, panels = canvas.panels(table["feature"].nunique())
    figure.set_figwidth(canvas.WIDTH)
    for axes, (feature, own) in zip(panels, table.groupby("feature", sort=False), strict=True):
        sizes, lines = np.unique(own["size"]), {}
        for index, (name, line) in enumerate(own.groupby("configuration", sort=False)):
            style: dict[str, Any] = {**canvas.line_style(index), "marker": MARKERS[index], "ms": 4}
            [lines[name]] = axes.plot(np.searchsorted(sizes, line["size"]), line["mean"], **style)
        canvas.ticks(axes.xaxis, [int(size) if float(size).is_integer() else size for size in sizes.tolist()])
        axes.set(xlabel=shortened(feature), xlim=(-0.3, len(sizes) - 0.7))
        axes.grid(axis="y", color="0.92")
    panels[0].set_ylabel(label)
    _legend(figure, list(lines.values()), list(lines))
    return figure
