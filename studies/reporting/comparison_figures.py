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
    """Put the names below a figure, in two columns unless it is too narrow for that."""
    is_narrow = figure.get_figwidth() < canvas.WIDTH
    columns = 1 if is_narrow and max(map(len, names), default=0) > 16 else 2
    figure.set_figheight(figure.get_figheight() + 0.2 * -(-len(names) // columns))
    labels = [shortened(name, 38 if is_narrow else 60) for name in names]
    figure.legend(lines, labels, loc="outside lower center", ncols=columns, fontsize=8 if is_narrow else 9)


def _marker(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "marker": MARKERS[index % len(MARKERS)]}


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


def profile(ratios: pd.DataFrame, width: float) -> Figure:
    """Draw, for each column, the share of its ratios that lie at or below each factor."""
    figure = Figure(figsize=(width, min(3.2, 0.7 * width)))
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


def by_class(table: pd.DataFrame, names: Sequence[str], label: str, width: float) -> Figure:
    """Draw a band for each class, in which each configuration has its score with an interval."""
    classes = list(table["class"].unique())
    figure = Figure(
        figsize=(width, 0.6 + len(classes) * max(0.25, (0.5 if classes[5:] else 1) * 0.11 * (len(names) + 1)))
    )
    axes, lines = figure.subplots(), []
    for index, name in enumerate(names):
        own = table[table["configuration"] == name]
        rows = own["class"].map(classes.index).to_numpy(float) + (index + 1) / (len(names) + 1) - 0.5
        errors = [own["mean"] - own["low"], own["high"] - own["mean"]]
        lines.append(axes.errorbar(own["mean"], rows, xerr=errors, ls="", ms=4, lw=1, **_marker(index)))
    axes.set_yticks(range(len(classes)), [shortened(name, round(4 * width)) for name in classes])
    axes.set_yticks(np.arange(len(classes) - 1) + 0.5, minor=True)
    axes.set(xlabel=label, ylim=(len(classes) - 0.5, -0.5))
    axes.tick_params(axis="y", which="both", length=0)
    axes.grid(axis="x", color="0.92")
    axes.grid(axis="y", which="minor", color="0.75")
    _legend(figure, lines, names)
    return figure


def winners(features: pd.DataFrame, best: pd.Series, names: Sequence[str], width: float) -> Figure:
    """Draw each instance with its winner's marker, over two features, or over one in a row for each winner.

    Instances with equal features are moved a little apart.
    """
    counts = best.value_counts()
    masks = {
        index: (f"{name} ({counts[name]:,})", best == name)
        for index, name in enumerate(names)
        if name in counts
    }
    if (rest := ~best.isin(names)).any():
        masks[len(names)] = f"{'a tie' if best[rest].isna().all() else 'others'} ({rest.sum():,})", rest
    is_plane = features.shape[1] > 1
    figure = Figure(figsize=(width, min(4.0, 0.75 * width) if is_plane else 0.7 + 0.3 * len(masks)))
    axes, lines, rng = figure.subplots(), [], np.random.default_rng(0)
    is_crowded = features.duplicated(keep=False).to_numpy()
    places = [
        _spread(axes, side, features[name], is_crowded * rng.uniform(-1, 1, len(best)) * is_plane)
        for side, name in zip("xy", features, strict=False)
    ]
    for row, (index, (_, mask)) in enumerate(masks.items()):
        y = places[1] if is_plane else row + 0.3 * is_crowded * rng.uniform(-1, 1, len(best))
        style = _marker(index) if index < len(names) else {"color": "0.6", "marker": "."}
        lines += axes.plot(places[0][mask], y[mask], ls="", ms=4.5, alpha=0.85, **style)
    if not is_plane:
        axes.set(yticks=[], ylim=(len(masks) - 0.5, -0.5))
        axes.spines["left"].set_visible(False)
    _legend(figure, lines, [label for label, _ in masks.values()])
    return figure


def _spread(axes: Any, side: str, values: pd.Series, offsets: Any) -> Any:
    """Set an axis up for a feature, and return its values, moved by up to 3% of their range."""
    numbers = values.to_numpy(float)
    axes.set(**{f"{side}label": shortened(str(values.name), 30)})
    if 0 < 20 * numbers.min() < numbers.max():
        canvas.logarithmic(axes, side, numbers)
        return numbers * (numbers.max() / numbers.min()) ** (0.03 * offsets)
    axes.locator_params(side, integer=not (numbers % 1).any(), nbins=5)
    return numbers + 0.03 * np.ptp(numbers) * offsets
