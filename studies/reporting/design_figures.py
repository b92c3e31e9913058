"""The figures that show what a design's parameters do."""

from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from srptw.parameters import told_apart
from srptw.style import COLOURS, shortened
from studies.reporting import canvas

MOST_LINES = 500
MOST_LEVELS_DRAWN = 6  # of the second parameter of an interaction
TICKS = 5  # on an axis of parallel coordinates


def _is_number(levels: Sequence[object]) -> bool:
    return not isinstance(levels[0], str | bool)


def main_effects(
    table: pd.DataFrame, label: str, curves: Collection[str] = (), logs: Collection[str] = ()
) -> Figure:
    """Draw a panel of `mean`s for each parameter, with their effects' intervals if the table has those.

    The parameters named in `curves` get a band over a number line, and those in `logs` a log scale there.
    """
    figure, panels = canvas.panels(table["parameter"].nunique())
    for axes, (name, own) in zip(panels, table.groupby("parameter", sort=False), strict=True):
        levels, means = own["level"].tolist(), own["mean"].to_numpy()
        margins = (own["high"] - own["low"]).to_numpy() / 2 if "low" in own else np.zeros(len(own))
        if name in curves:
            axes.plot(x := np.array(levels, float), means, color=COLOURS[0])
            axes.fill_between(x, means - margins, means + margins, color=COLOURS[0], alpha=0.15, lw=0)
            canvas.number_line(axes, x, log=name in logs)
        else:
            style = "o-" if _is_number(levels) else "o"
            axes.errorbar(range(len(means)), means, margins, fmt=style, color=COLOURS[0], ms=4)
            canvas.ticks(axes.xaxis, levels)
            axes.set_xlim(-0.5, len(means) - 0.5)
        axes.set_xlabel(name)
        axes.grid(axis="y", color="0.92")
    figure.supylabel(label, fontsize=9)
    return figure


def indices(table: pd.DataFrame) -> Figure:
    """Draw each parameter's first-order and total share as two bars, with their intervals."""
    figure, axes = canvas.rows(list(table["parameter"]), "share of the variance, %")
    figure.set_size_inches(7, figure.get_figheight() + 0.2 + 0.1 * len(table))
    for share, words, offset, colour, hatch in (
        ("first", "alone (first order)", -0.19, COLOURS[0], ""),
        ("total", "with interactions (total)", 0.19, COLOURS[4], "///"),
    ):
        middle, low, high = (100 * table[share + end].to_numpy() for end in ("", "_low", "_high"))
        errors = np.maximum([middle - low, high - middle], 0)
        axes.barh(
            np.arange(len(table)) + offset,
            middle,
            0.38,
            xerr=errors,
            label=words,
            color=colour,
            hatch=hatch,
            ec="white",
        )
    figure.legend(loc="outside upper right", ncols=2)
    return figure


def interactions(table: pd.DataFrame, label: str) -> Figure:
    """Draw a panel for each pair: the means over one's levels, with a line for each level of the other."""
    pairs = table.groupby(["parameter", "other"], sort=False)
    figure, panels = canvas.panels(len(pairs))
    for axes, ((name, other), own) in zip(panels, pairs, strict=True):
        levels, others = (own[column].unique().tolist() for column in ("level", "other_level"))
        means, labels = own["mean"].to_numpy().reshape(len(levels), -1).T, told_apart(others)
        drawn = np.unique(np.linspace(0, len(others) - 1, MOST_LEVELS_DRAWN).round().astype(int))
        lines = [
            axes.plot(means[row], marker="o", ms=3, **canvas.line_style(n))[0] for n, row in enumerate(drawn)
        ]
        axes.legend(
            lines, [shortened(labels[row], 20) for row in drawn], title=shortened(other, 30), fontsize=8
        )
        canvas.ticks(axes.xaxis, levels)
        axes.set(xlabel=name, xlim=(-0.3, len(levels) - 0.7))
        axes.grid(axis="y", color="0.92")
    figure.supylabel(label, fontsize=9)
    return figure


def parallel_coordinates(
    values: pd.DataFrame, scores: pd.Series, label: str, logs: Collection[str]
) -> Figure:
    """Draw a line for each configuration through its values to its score. The best are dark, and on top."""
    figure = Figure(figsize=(canvas.WIDTH, 3.8))
    axes, columns = figure.subplots(), [*values.items(), (label, scores)]
    heights, rng = [], np.random.default_rng(0)
    for place, (name, column) in enumerate(columns):
        height, marks = _heights(column, is_score=column is scores, log=name in logs)
        heights.append(
            height + rng.uniform(-0.012, 0.012, len(height)) * (column.nunique() <= canvas.MOST_TICKS)
        )
        axes.axvline(place, color="0.3", lw=0.8)
        for mark, text in marks:
            box = {"fc": "white", "ec": "none", "pad": 0.8, "alpha": 0.85}
            axes.annotate(
                text, (place, mark), (4, 0), textcoords="offset points", va="center", size=8, bbox=box
            )
    by_score = np.argsort(-scores.to_numpy(), kind="stable")
    drawn = np.unique(np.linspace(0, len(scores) - 1, MOST_LINES).round().astype(int))
    lines = [np.column_stack([range(len(columns)), row]) for row in np.array(heights).T[by_score[drawn]]]
    goodness = (drawn / (len(scores) - 1)) ** 3
    collection = LineCollection(
        lines, array=goodness, cmap="Blues", clim=(-0.4, 1), linewidths=0.6 + 1.2 * goodness
    )
    collection.set_alpha(np.minimum(1, (0.25 if len(drawn) > 60 else 0.8) + 0.6 * goodness))
    axes.add_collection(collection)
    names = [shortened(name, 24) for name, _ in columns]
    is_crowded = len(names) * max(map(len, names)) > 120
    axes.set_xticks(
        range(len(names)), names, rotation=30 * is_crowded, ha="right" if is_crowded else "center"
    )
    axes.set(xlim=(-0.1, len(names) - 0.6), ylim=(min(-0.05, np.min(heights) - 0.04), 1.05), yticks=[])
    axes.spines[["left", "bottom"]].set_visible(False)
    return figure


def _heights(column: pd.Series, *, is_score: bool, log: bool) -> tuple[np.ndarray, list[tuple[float, str]]]:
    """Return each value's height between 0 and 1, and the axis's labels. An unused value lies below 0."""
    levels = sorted(column.dropna().unique().tolist())
    if _is_number(levels) and (is_score or len(levels) > canvas.MOST_TICKS):
        forward, back = (np.log, np.exp) if log else (np.asarray, np.asarray)
        low, high = forward(levels[0]), forward(levels[-1])
        heights = (forward(column.to_numpy(float)) - low) / (high - low or 1)
        marks = np.linspace(0, 1, TICKS if high > low else 1)
        labels = told_apart([float(f"{back(low + mark * (high - low)):.3g}") for mark in marks])
    else:
        marks, labels = np.linspace(0, 1, len(levels)), told_apart(levels)
        heights = column.map(dict(zip(levels, marks, strict=True))).to_numpy(float)
    every = -(-len(marks) // canvas.MOST_TICKS)
    ticks = [(mark, shortened(text, 16)) for mark, text in zip(marks[::every], labels[::every], strict=True)]
    return np.nan_to_num(heights, nan=-0.15), ticks + [(-0.15, "unused")] * bool(column.isna().any())
