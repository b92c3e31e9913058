"""The kinds of figure in a report. Each is told from the others by more than colour."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from numpy.typing import NDArray

from srptw.style import COLOURS, shortened
from studies.analysis.estimates import Curve
from studies.analysis.statistics import Estimate, estimate
from studies.reporting import canvas
from studies.reporting.canvas import MOST_TICKS, PLAIN, WIDTH

Floats = NDArray[np.float64]

HATCHES = ("", "", "///", "", "...")


def intervals(estimates: Mapping[str, Estimate], label: str) -> Figure:
    """Draw means with their 95% intervals."""
    figure, axes = canvas.rows(list(estimates), label)
    means, lows, highs = np.array(list(estimates.values())).T
    axes.errorbar(
        means, range(len(means)), xerr=[means - lows, highs - means], fmt="o", color=COLOURS[0], capsize=3
    )
    return figure


def bars(values: Mapping[str, float], label: str) -> Figure:
    """Draw a bar for each value."""
    figure, axes = canvas.rows(list(values), label)
    axes.barh(range(len(values)), list(values.values()), 0.65, color=COLOURS[0])
    return figure


def stacked_bars(parts: pd.DataFrame, label: str) -> Figure:
    """Draw a bar for each row, with a piece for each column."""
    figure, axes = canvas.rows(list(parts.index), label)
    figure.set_figheight(figure.get_figheight() + 0.3)
    left = np.zeros(len(parts))
    for part, colour, hatch in zip(parts, COLOURS, HATCHES, strict=False):
        axes.barh(
            range(len(parts)),
            parts[part],
            0.7,
            left,
            color=colour,
            hatch=hatch,
            edgecolor="white",
            label=part,
        )
        left += parts[part].to_numpy(float)
    figure.legend(loc="outside upper right", ncols=parts.shape[1])
    return figure


def curves(x: Floats, series: Mapping[str, Floats], labels: tuple[str, str], least: float = 1) -> Figure:
    """Draw a line for each series. One of three rows is a line in the middle of a band.

    With bands the vertical axis is logarithmic, but for values closer to 0 than `least`.
    """
    figure = Figure(figsize=(WIDTH, 3.4 + 0.2 * ((len(series) + 1) // 2)))
    axes, lines = figure.subplots(), []
    for index, values in enumerate(series.values()):
        style = canvas.line_style(index)
        lines += axes.plot(x, values[1] if values.ndim == 2 else values, **style)
        if values.ndim == 2:
            axes.fill_between(x, values[0], values[2], color=style["color"], alpha=0.15, lw=0)
            axes.set_yscale("symlog", linthresh=least, linscale=0.3)
            axes.yaxis.set_major_formatter(PLAIN)
    if axes.get_yscale() == "symlog":
        low, high = axes.dataLim.intervaly
        marks = [0, *(step * 10**power for power in range(9) for step in (1, 2, 5))]
        if least == 1 and low >= 0 and high < 1e5:  # else these would be too few or too many
            axes.set_yticks([mark for mark in marks if low / 2.5 <= mark <= 2.5 * high])
    canvas.logarithmic(axes, "x", x)
    axes.set(xlabel=labels[0], ylabel=labels[1])
    axes.grid(color="0.92")
    figure.legend(lines, [shortened(name, 60) for name in series], loc="outside lower center", ncols=2)
    return figure


def courses(scores: pd.DataFrame, label: str) -> Figure:
    """Draw each `configuration`'s `score` against the `version`, from `low` to `high`."""
    series, versions = (
        scores.groupby("configuration", sort=False),
        sorted(scores["version"].unique().tolist()),
    )
    figure = Figure(figsize=(WIDTH, 3.2 + 0.2 * ((len(series) + 1) // 2)))
    axes, lines = figure.subplots(), []
    for index, (_, own) in enumerate(series):
        x = np.searchsorted(versions, own["version"]) + 0.04 * (index - (len(series) - 1) / 2)
        lines += axes.plot(x, own["score"], marker="o", ms=4, **(style := canvas.line_style(index)))
        axes.vlines(x, own["low"], own["high"], style["color"], lw=1)
    canvas.ticks(axes.xaxis, versions)
    axes.set(xlabel="version", ylabel=label, xlim=(-0.5, len(versions) - 0.5))
    axes.grid(axis="y", color="0.92")
    figure.legend(lines, [shortened(name, 60) for name, _ in series], loc="outside lower center", ncols=2)
    return figure


def effects(tables: Mapping[str, pd.DataFrame], label: str) -> Figure:
    """Draw a panel for each table, whose columns are a parameter's values and whose rows are the units."""
    figure, panels = canvas.panels(len(tables))
    for axes, (name, table) in zip(panels, tables.items(), strict=True):
        means, lows, highs = np.array([estimate(table[value].dropna()) for value in table]).T
        line = "" if isinstance(table.columns.tolist()[0], str | bool) else "-"
        axes.errorbar(
            range(len(means)), means, [means - lows, highs - means], fmt=f"o{line}", color=COLOURS[0], ms=4
        )
        canvas.ticks(axes.xaxis, table.columns.tolist())
        axes.set(xlabel=name, xlim=(-0.5, len(means) - 0.5))
        axes.grid(axis="y", color="0.92")
    panels[0].set_ylabel(label)
    return figure


def bands(
    curves: Mapping[str, Curve], label: str, default: float | None, marked: Mapping[str, Any]
) -> Figure:
    """Draw a panel for each curve with its interval, the `default`'s level, and its `marked` value."""
    figure, panels = canvas.panels(len(curves))
    legend = {}
    for axes, (name, curve) in zip(panels, curves.items(), strict=True):
        totals, mark = np.array(curve.totals), marked.get(name)
        if curve.discrete:
            errors = np.maximum([totals - curve.lows, curve.highs - totals], 0)
            axes.errorbar(range(len(totals)), totals, errors, fmt="o", color=COLOURS[0], ms=4, capsize=3)
            canvas.ticks(axes.xaxis, curve.values)
            axes.set_xlim(-0.5, len(totals) - 0.5)
            mark = curve.values.index(mark) if mark in curve.values else None
        else:
            x = np.array(curve.values, float)
            axes.plot(x, totals, color=COLOURS[0])
            axes.fill_between(x, curve.lows, curve.highs, color=COLOURS[0], alpha=0.15, lw=0)
            canvas.number_line(axes, x, log=curve.log)
        if default is not None:
            legend["the default"] = axes.axhline(default, color="0.4", ls="--", lw=1)
        if mark is not None:
            legend["the winner's value"] = axes.axvline(mark, color=COLOURS[5], ls=":")
        axes.set_xlabel(name)
        axes.grid(axis="y", color="0.92")
    every = [total for curve in curves.values() for total in curve.totals]
    every += [] if default is None else [default]
    if margin := (max(every) - min(every)) / 2:  # one wide interval must not flatten all the curves
        low, high = panels[0].get_ylim()
        panels[0].set_ylim(max(low, min(every) - margin), min(high, max(every) + margin))
    panels[0].yaxis.set_major_formatter(PLAIN)
    figure.supylabel(label, fontsize=9)
    if legend:
        figure.legend(legend.values(), legend, loc="outside upper right", ncols=2)
    return figure


def heat_map(table: pd.DataFrame, labels: tuple[str, str], label: str) -> Figure:
    """Draw a table as colours. `labels` name its columns and its rows, and `label` its values."""
    figure = Figure(figsize=(min(WIDTH, 3.5 + 0.6 * table.shape[1]), min(6, 1.6 + 0.4 * len(table))))
    axes, values = figure.subplots(), table.to_numpy(float)
    image = axes.pcolormesh(
        *(np.arange(n) for n in values.shape[::-1]), values, cmap="viridis_r", shading="nearest"
    )
    figure.colorbar(image, label=label)
    canvas.ticks(axes.xaxis, table.columns.tolist())
    canvas.ticks(axes.yaxis, table.index.tolist())
    axes.set(xlabel=labels[0], ylabel=labels[1])
    style = ".1f" if label.endswith("%") and np.nanmax(np.abs(values)) < 1e5 else ".3g"
    middle = (np.nanmin(values) + np.nanmax(values)) / 2
    for row, column in np.argwhere(~np.isnan(values)) if max(values.shape) <= MOST_TICKS else ():
        colour = "white" if values[row, column] > middle else "black"
        axes.text(
            column,
            row,
            format(values[row, column], style),
            ha="center",
            va="center",
            color=colour,
            fontsize=8,
        )
    return figure


def scatters(
    trials: pd.DataFrame, logs: Mapping[str, bool], y: str, label: str, marked: Mapping[str, str]
) -> Figure:
    """Draw `y` against each column named in `logs`. `marked` names the rows to point out."""
    figure, panels = canvas.panels(len(logs))
    for axes, (name, log) in zip(panels, logs.items(), strict=True):
        x = trials[name].dropna()
        if x.dtype.kind not in "iuf":
            choices = sorted(x.unique().tolist())
            x = x.map(choices.index).astype(float) + np.random.default_rng(0).uniform(-0.2, 0.2, len(x))
            canvas.ticks(axes.xaxis, choices)
        elif len(x):
            canvas.number_line(axes, x, log=log)
        axes.scatter(x, trials.loc[x.index, y], 7, color=COLOURS[4], lw=0, rasterized=len(x) > 2000)
        for (title, row), marker, colour in zip(marked.items(), "*s", (COLOURS[5], "black"), strict=False):
            where = (x[row], trials.loc[row, y]) if row in x.index else ([], [])
            axes.plot(
                *where,
                marker,
                color=colour,
                ms=12 if marker == "*" else 6,
                label=title if axes is panels[0] else None,
            )
        axes.set_xlabel(name.removeprefix("param."))
    if trials[y].min() > 0 and trials[y].max() > 5 * trials[y].min():
        canvas.logarithmic(panels[0], "y", trials[y].dropna())
    figure.supylabel(label, fontsize=9)
    figure.legend(loc="outside upper right", ncols=2)
    return figure
