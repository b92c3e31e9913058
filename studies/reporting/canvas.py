"""The empty figures and the axes that a report's figures begin with."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from srptw.parameters import told_apart
from srptw.style import COLOURS, DASHES, shortened

WIDTH, COLUMN_WIDTH = 9.0, 3.3  # inches: on the page, and in a journal's column
MOST_TICKS = 12
PLAIN = FuncFormatter(lambda value, _: f"{value:,.14g}")


def line_style(index: int) -> dict[str, Any]:
    """Return the colour and the dashes of one of several lines."""
    return {"color": COLOURS[index % len(COLOURS)], "ls": DASHES[index % len(DASHES)]}


def rows(names: Sequence[str], label: str) -> tuple[Figure, Axes]:
    """Return a figure with a row for each name, over an axis with this label."""
    figure = Figure(figsize=(WIDTH, 1.0 + 0.28 * len(names)))
    axes = figure.subplots()
    axes.set_yticks(range(len(names)), [shortened(name, 60) for name in names])
    axes.set_ylim(len(names) - 0.4, -0.6)
    axes.set_xlabel(label)
    axes.xaxis.set_major_formatter(PLAIN)
    axes.grid(axis="x", color="0.92")
    return figure, axes


def panels(count: int) -> tuple[Figure, list[Axes]]:
    """Return a figure with so many panels, three in a row, which share their vertical axis."""
    columns, lines = min(count, 3), -(-count // 3)
    figure = Figure(figsize=(max(5.0, WIDTH * columns / 3), 2.7 * lines))
    first = figure.add_subplot(lines, columns, 1)
    return figure, [
        first,
        *(figure.add_subplot(lines, columns, n + 1, sharey=first) for n in range(1, count)),
    ]


def logarithmic(axes: Axes, side: str, values: Any) -> None:
    """Put the `side` x or y on a log scale, with plain numbers that suit these values."""
    axes.set(**{f"{side}scale": "log"})
    axis = getattr(axes, f"{side}axis")
    axis.set_major_locator(LogLocator(subs=(1, 2, 5) if np.max(values) < 300 * np.min(values) else (1,)))
    axis.set_major_formatter(PLAIN)
    axis.set_minor_formatter(NullFormatter())


def number_line(axes: Axes, x: Any, *, log: bool) -> None:
    """Choose the scale and the labels of a horizontal axis for these numbers."""
    if log and 0 < 5 * x.min() < x.max():  # a narrower range may hold no round number
        logarithmic(axes, "x", x)
    elif x.max() - x.min() < abs(x.max()) / 100:  # Matplotlib would label it by an offset
        axes.locator_params("x", nbins=3)
        axes.xaxis.set_major_formatter(PLAIN)


def ticks(axis: Any, values: Sequence[Any]) -> None:
    """Label the positions 0, 1, 2, ... of an axis with these values, or with some if they are many."""
    every = -(-len(values) // MOST_TICKS)
    labels = [shortened(label, 20) for label in told_apart(values)[::every]]
    crowded = axis.axis_name == "x" and sum(map(len, labels)) + 2 * len(labels) > 34
    axis.set_ticks(range(0, len(values), every), labels, **{"rotation": 45, "ha": "right"} if crowded else {})
