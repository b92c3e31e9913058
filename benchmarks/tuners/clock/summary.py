"""The tables and the figure of the benchmark by the clock, from its results file.

usage: python -m benchmarks.tuners.clock.summary [--results FILE] [--figure FILE]
"""

import argparse
import json
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from benchmarks.tuners.curves import draw_mean, label, spent_for
from srptw.style import COLOURS
from studies.analysis.statistics import estimate

SEEN = {"ga": "GA", "pyvrp": "PyVRP", "minisat": "MiniSat", "clasp": "clasp"}
UNSEEN = {"cadical": "CaDiCaL", "scip": "SCIP"}
TITLES = SEEN | UNSEEN
MINUTES = {8: 60, 64: 20}  # by the number of workers
OURS, *RIVALS = TUNERS = ("srptw", "irace", "SMAC3", "Optuna", "Syne Tune")
NEVER = 2  # times all of our time, which a gain that we do not reach is taken to need
RESAMPLES = 2000
MEASURED = Path(__file__).with_name("measured.jsonl")


class Curves(NamedTuple):
    """The tunings of one set-up, with a row of `gains` for each. `ends` and `moments` are in minutes."""

    name: str
    moments: np.ndarray
    gains: np.ndarray
    ends: np.ndarray

    @classmethod
    def of(cls, rows):
        gains = pd.DataFrame([dict(row["gains"]) for row in rows]).sort_index(axis=1).ffill(axis=1).fillna(0)
        ends = np.array([row["end"] for row in rows])
        return cls(rows[0]["tuner"], gains.columns.to_numpy(), gains.to_numpy(), ends)

    def resampled(self, rng):
        rows = rng.integers(len(self.ends), size=len(self.ends))
        return self._replace(gains=self.gains[rows], ends=self.ends[rows])

    def until(self, minutes):
        kept = self.moments <= minutes
        return self._replace(moments=self.moments[kept], gains=self.gains[:, kept])

    @property
    def final(self):
        return self.gains.mean(axis=0)[-1]

    def time_for(self, goal):
        """Return the minutes from which on the mean gain stays at the goal, or None if it ends below."""
        moment = spent_for(self.moments, self.gains.mean(axis=0), goal)
        return min(moment, self.ends.mean()) if moment < np.inf else None


def read(path, kind="surrogate"):
    """Return the curves of each set-up, by scenario and workers."""
    rows, cells = defaultdict(list), defaultdict(list)
    for row in map(json.loads, path.read_text().splitlines()):
        rows[row["scenario"], row["tuner"]].append(row)
    for (setting, _), own in rows.items():
        name, workers, minutes, solver = setting.split()
        if (solver, int(minutes)) == (kind, MINUTES[int(workers)]):
            cells[name, int(workers)].append(Curves.of(own))
    order = [(name, workers) for name in TITLES for workers in MINUTES]
    return {key: cells[key] for key in order if key in cells}


def best(cell, *tuners, minutes=np.inf):
    """Return the set-up of these tuners that has gained most after so many minutes, if they have any."""
    own = [each.until(minutes) for each in cell if each.name.split(",")[0] in tuners]
    return max(own, key=lambda each: each.final, default=None)


def targets(cell, workers):
    """Return the rival that leads when the time is up, and irace, which may take as long as it likes."""
    return best(cell, *RIVALS, minutes=MINUTES[workers]), best(cell, "irace")


def shares(cell, workers):
    """Return our time for the last gain of each target, as a share of its own time for that."""
    ours = best(cell, OURS)
    return [
        (ours.time_for(each.final) or NEVER * MINUTES[workers]) / each.time_for(each.final)
        for each in targets(cell, workers)
    ]


def resampled_shares(cells):
    """Return those shares for each cell: as they were measured, and then for resamples of the tunings."""
    rng = np.random.default_rng(0)
    return {
        key: np.array(
            [shares([c.resampled(rng) if n else c for c in cell], key[1]) for n in range(RESAMPLES + 1)]
        )
        for key, cell in cells.items()
    }


def _share_texts(samples):
    """Return the geometric means over some cells, with their 95% intervals."""
    means = np.exp(np.log(samples).mean(axis=0))
    figures = np.vstack([means[0], np.quantile(means[1:], [0.025, 0.975], axis=0)])
    return [
        "{:#.2g} ({:#.2g} to {:#.2g})".format(*each).replace(". ", " ").replace(".)", ")")
        for each in figures.T
    ]


def headline(cells):
    """Return the headings and rows of the geometric means."""
    found = resampled_shares(cells)
    groups = {
        "All six scenarios": list(found),
        **{f"On {count} workers": [key for key in found if key[1] == count] for count in MINUTES},
        "The two that were new to it": [key for key in found if key[0] in UNSEEN],
    }
    rows = [[title, *_share_texts([found[key] for key in keys])] for title, keys in groups.items() if keys]
    return ["Our share of the time", "The best rival's result", "irace's result"], rows


def _gain_text(curves):
    if curves is None:
        return ""
    mean, low, _ = estimate(curves.gains[:, -1])
    return f"{mean:.1f} ± {mean - low:.1f}"


def table(cells):
    """Return the headings and rows of the last gains, and of our shares of the time."""
    rows = []
    for (name, workers), samples in resampled_shares(cells).items():
        cell = cells[name, workers]
        texts = {tuner: _gain_text(best(cell, tuner)) for tuner in TUNERS}
        texts["irace"] += f" in {best(cell, 'irace').ends.mean():.0f} min"
        reached = [best(cell, OURS).time_for(each.final) for each in targets(cell, workers)]
        own = [
            text if time else "not reached"
            for text, time in zip(_share_texts([samples]), reached, strict=True)
        ]
        rows.append([TITLES[name], str(workers), *texts.values(), *own])
    return ["Scenario", "Workers", *TUNERS, "Share of the best rival's time", "Of irace's"], rows


def figure(cells):
    drawing, lines = Figure(figsize=(11, 4.6), layout="constrained"), {}
    grid = drawing.subplots(len(MINUTES), len(TITLES), sharey="col", sharex="row")
    for (name, workers), cell in cells.items():
        axes = grid[list(MINUTES).index(workers), list(TITLES).index(name)]
        for tuner, colour, style in zip(
            TUNERS, COLOURS, ("-", "--", "-.", ":", (0, (4, 1, 1, 1, 1, 1))), strict=False
        ):
            if curves := best(cell, tuner):
                width = 1.3 + (tuner == OURS)
                lines[tuner] = draw_mean(axes, curves.moments, curves.gains, colour, 0.1, ls=style, lw=width)
        top = 1.2 * max(each.final for (other, _), some in cells.items() if other == name for each in some)
        axes.set(
            title=f"{TITLES[name]}, {workers} workers", xscale="log", xlim=(1, 300), ylim=(-top / 4, top)
        )
        axes.title.set_fontsize(10)
    label(drawing, lines, "minutes by the clock, where a run of the default takes one", [1, 10, 100])
    return drawing


def summarise(results, picture):
    cells, real = read(results), read(results, "real")
    for headings, rows in (table(cells), headline(cells), table(real)):
        print(pd.DataFrame(rows, columns=headings).to_string(index=False), end="\n\n")
    figure(cells).savefig(picture, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=MEASURED)
    parser.add_argument("--figure", type=Path, default=Path("docs/pictures/clock.png"))
    options = parser.parse_args()
    summarise(options.results, options.figure)
