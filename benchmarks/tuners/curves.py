"""Gains against what a tuner has spent, be it runs or minutes: where they reach a goal, and their plots."""

import numpy as np

from studies.analysis.statistics import estimate


def spent_for(spent, gains, goal):
    """Return the amount from which on the gains stay at the goal, on a log scale. It is infinite if none."""
    short = np.flatnonzero(gains < goal)
    if not len(short):
        return spent[0]
    if (last := short[-1]) == len(spent) - 1:
        return np.inf
    return np.exp(np.interp(goal, gains[last : last + 2], np.log(spent[last : last + 2])))


def draw_mean(axes, spent, gains, colour, alpha, **style):
    """Draw the mean of some rows of gains within its 95% interval, and return the line."""
    means, lows, highs = np.array([estimate(each) for each in gains.T]).T
    [line] = axes.plot(spent, means, color=colour, **style)
    axes.fill_between(spent, lows, highs, color=colour, alpha=alpha, lw=0)
    return line


def label(drawing, lines, spent, ticks):
    """Give a figure its legend of `lines`, and its axes their ticks and their names."""
    for axes in drawing.axes:
        axes.set_xticks(ticks, map(str, ticks))
        axes.minorticks_off()
        axes.spines[["top", "right"]].set_visible(False)
    drawing.supxlabel(spent, fontsize=10)
    drawing.supylabel("gain on unseen instances, %", fontsize=10)
    drawing.legend(lines.values(), lines, loc="outside upper center", ncols=len(lines), frameon=False)
