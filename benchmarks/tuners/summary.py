"""The tables and the figure of the tuners' benchmark, from its results file.

usage: python -m benchmarks.tuners.summary [--results FILE] [--figure FILE]
"""

import argparse
import json
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.figure import Figure
from scipy.stats import mannwhitneyu

from benchmarks.tuners.scenario import NAMES
from srptw.style import COLOURS
from studies.analysis.statistics import LEVEL, estimate

TUNERS = {"srptw": "srptw", "irace": "irace", "smac": "SMAC3", "optuna": "Optuna"}
TITLES = dict(zip(NAMES, ("GA", "DPSO", "LNS", "MiniSat", "PyVRP", "clasp"), strict=True))
COMPARED = (100, 500)  # runs
RESAMPLES = 2000


def read(path):
    """Return for each scenario and tuner the gains over the default in percent, by seed and by runs.

    Where irace ran with and without capping, the set-up that did better at each budget stands for it.
    """
    totals = {}
    for row in map(json.loads, path.read_text().splitlines()):
        tested = {int(runs): total for runs, total in row["test"].items()}
        totals.setdefault(row["scenario"], {}).setdefault(row["tuner"], {})[row["seed"]] = tested
    gains = {}
    for name in (name for name in NAMES if {"default", "srptw", "irace"} <= set(totals.get(name, ()))):
        frames = {tuner: pd.DataFrame(seeds).T.sort_index() for tuner, seeds in totals[name].items()}
        default = frames.pop("default")[0]
        own = {
            tuner: -100 * each.sub(default[each.index], axis=0) / default.mean()
            for tuner, each in frames.items()
        }
        if (capped := own.pop("irace with capping", None)) is not None:
            own["irace"] = capped.where(
                np.tile(capped.mean() > own["irace"].mean(), (len(capped), 1)), own["irace"]
            )
        gains[name] = own
    return gains


def runs_needed(runs, gains, goal):
    """Return the runs from which on the gains stay at the goal, interpolated on a log scale."""
    short = np.flatnonzero(gains < goal)
    if not len(short):
        return runs[0]
    if (last := short[-1]) == len(runs) - 1:
        return np.inf
    return np.exp(np.interp(goal, gains[last : last + 2], np.log(runs[last : last + 2])))


def needed_with_resamples(tuners, rng):
    """Return the runs that we need for irace's last gain, and then the same for resamples of the seeds."""
    ours, goals = tuners["srptw"], tuners["irace"][max(COMPARED)]
    seeds = ours.index.intersection(goals.index)
    gains, goals = ours.loc[seeds].to_numpy(), goals[seeds].to_numpy()
    samples = [slice(None), *rng.integers(len(seeds), size=(RESAMPLES, len(seeds)))]
    return np.array([runs_needed(ours.columns, gains[s].mean(axis=0), goals[s].mean()) for s in samples])


def needed_text(needed):
    figures = needed[0], *np.quantile(needed[1:], [0.025, 0.975], method="nearest")
    return "{} ({} to {})".format(*(f"{n:.0f}" if n < np.inf else f"over {max(COMPARED)}" for n in figures))


def gain_text(gains, ours):
    """Return a mean with its interval's half-width. A sign marks a rival as significantly better or worse."""
    mean, low, _ = estimate(gains)
    test = mannwhitneyu(gains, ours)
    sign = (" ▲" if test.statistic > len(gains) * len(ours) / 2 else " ▽") * bool(test.pvalue < LEVEL)
    digits = 1 if mean - low > 0.3 else 2
    return f"{mean:.{digits}f} ± {mean - low:.{digits}f}{sign}"


def tables(gains):
    """Yield the lines of both tables in Markdown."""
    rng = np.random.default_rng(0)
    needed = {TITLES[name]: needed_with_resamples(tuners, rng) for name, tuners in gains.items()}
    needed["Geometric mean"] = np.exp(np.log(list(needed.values())).mean(axis=0))
    yield from ("| Scenario | Our runs for the quality of irace's 500 |", "|---|---|")
    yield from (f"| {title} | {needed_text(each)} |" for title, each in needed.items())
    yield from ("", f"| Scenario | Runs | {' | '.join(TUNERS.values())} |", "|---" * (2 + len(TUNERS)) + "|")
    for name, tuners in gains.items():
        for runs in COMPARED:
            cells = [gain_text(tuners[t][runs], tuners["srptw"][runs]) if t in tuners else "" for t in TUNERS]
            yield f"| {TITLES[name] * (runs == COMPARED[0])} | {runs} | {' | '.join(cells)} |"


def figure(gains):
    drawing, lines = Figure(figsize=(9, 5.2), layout="constrained"), {}
    for number, (name, tuners) in enumerate(gains.items(), 1):
        axes = drawing.add_subplot(2, 3, number, title=TITLES[name], xscale="log")
        for (tuner, title), colour, marker in zip(TUNERS.items(), COLOURS, "osD^", strict=False):
            if tuner in tuners:
                runs = tuners[tuner].columns
                means, lows, highs = np.array([estimate(tuners[tuner][each]) for each in runs]).T
                [lines[title]] = axes.plot(
                    runs, means, color=colour, marker=marker, ms=4, lw=1 + (tuner == "srptw")
                )
                axes.fill_between(runs, lows, highs, color=colour, alpha=0.12, lw=0)
        lines["irace after 500 runs"] = axes.axhline(
            tuners["irace"][max(COMPARED)].mean(), color="0.4", ls=":"
        )
        axes.set_xticks(ticks := [20, 50, 100, 200, 500], map(str, ticks))
        axes.minorticks_off()
        axes.spines[["top", "right"]].set_visible(False)
    drawing.supxlabel("solver runs spent", fontsize=10)
    drawing.supylabel("gain over the default on unseen instances, %", fontsize=10)
    drawing.legend(lines.values(), lines, loc="outside upper center", ncols=len(lines), frameon=False)
    return drawing


def summarise(results, picture):
    if gains := read(results):
        print(*tables(gains), sep="\n")
        figure(gains).savefig(picture, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path(__file__).with_name("measured.jsonl"))
    parser.add_argument("--figure", type=Path, default=Path("docs/tuners.png"))
    options = parser.parse_args()
    summarise(options.results, options.figure)
