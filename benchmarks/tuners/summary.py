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

from benchmarks.tuners.curves import draw_mean, label, spent_for
from benchmarks.tuners.scenario import NAMES
from srptw.style import COLOURS
from studies.analysis.statistics import LEVEL, estimate

TUNERS = {"srptw": "srptw", "irace": "irace", "smac": "SMAC3", "optuna": "Optuna"}
TITLES = dict(zip(NAMES, ("GA", "DPSO", "LNS", "MiniSat", "PyVRP", "clasp"), strict=True))
COMPARED = (100, 500)  # runs
RESAMPLES = 2000
BETTER, WORSE = "▲", "▽"
MEASURED = Path(__file__).with_name("measured.jsonl")


def read(path):
    """Return for each scenario and tuner the gains over the default in percent, by seed and by runs.

    Where irace ran with and without capping, the set-up that did better at each budget stands for it.
    """
    totals = {}
    for row in map(json.loads, path.read_text().splitlines()):
        tested = {int(runs): total for runs, total in row["test"].items()}
        totals.setdefault(row["scenario"], {}).setdefault(row["tuner"], {})[row["seed"]] = tested
    gains = {}
    for name in (name for name in NAMES if {"srptw", "irace"} <= set(totals.get(name, ()))):
        frames = {tuner: pd.DataFrame(seeds).T.sort_index() for tuner, seeds in totals[name].items()}
        own = {
            tuner: -100 * each.drop(columns=0).sub(each[0], axis=0) / each[0].mean()
            for tuner, each in frames.items()
        }
        if (capped := own.pop("irace with capping", None)) is not None:
            own["irace"] = capped.where(
                np.tile(capped.mean() > own["irace"].mean(), (len(capped), 1)), own["irace"]
            )
        gains[name] = own
    return gains


def needed_with_resamples(tuners, rival, rng):
    """Return the runs that we need for a rival's last gain, and then the same for resamples of the seeds."""
    ours, goals = tuners["srptw"], tuners[rival][max(COMPARED)]
    seeds = ours.index.intersection(goals.index)
    gains, goals = ours.loc[seeds].to_numpy(), goals[seeds].to_numpy()
    samples = [slice(None), *rng.integers(len(seeds), size=(RESAMPLES, len(seeds)))]
    return np.array([spent_for(ours.columns, gains[s].mean(axis=0), goals[s].mean()) for s in samples])


def needed_text(needed):
    figures = needed[0], *np.quantile(needed[1:], [0.025, 0.975], method="nearest")
    return "{} ({} to {})".format(*(f"{n:.0f}" if n < np.inf else f"over {max(COMPARED)}" for n in figures))


def standing(gains, ours):
    """Return a sign that marks a rival as significantly better or worse, or none."""
    test = mannwhitneyu(gains, ours)
    return (BETTER if test.statistic > len(gains) * len(ours) / 2 else WORSE) * bool(test.pvalue < LEVEL)


def gain_text(gains, ours):
    """Return a mean with its interval's half-width, and its standing."""
    mean, low, _ = estimate(gains)
    digits = 1 if mean - low > 0.3 else 2
    return f"{mean:.{digits}f} ± {mean - low:.{digits}f} {standing(gains, ours)}".strip()


def rivals_in(gains):
    return [tuner for tuner in list(TUNERS)[1:] if all(tuner in tuners for tuners in gains.values())]


def runs_table(gains):
    """Return the headings and rows of the runs that we need for each rival's last gain."""
    columns = []
    for rival in rivals_in(gains):
        rng = np.random.default_rng(0)
        needed = [needed_with_resamples(tuners, rival, rng) for tuners in gains.values()]
        columns.append(map(needed_text, [*needed, np.exp(np.log(needed).mean(axis=0))]))
    titles = [*map(TITLES.get, gains), "Geometric mean"]
    return ["Scenario", *map(TUNERS.get, rivals_in(gains))], list(zip(titles, *columns, strict=True))


def gains_table(gains):
    """Return the headings and rows of each tuner's gains."""
    rows = []
    for name, tuners in gains.items():
        for runs in COMPARED:
            cells = [gain_text(tuners[t][runs], tuners["srptw"][runs]) if t in tuners else "" for t in TUNERS]
            rows.append([TITLES[name] * (runs == COMPARED[0]), str(runs), *cells])
    return ["Scenario", "Runs", *TUNERS.values()], rows


def headline(gains):
    """Return the headings and rows of the README's table, which sums the other two up."""
    rivals = rivals_in(gains)

    def record(rival, runs):
        signs = [standing(tuners[rival][runs], tuners["srptw"][runs]) for tuners in gains.values()]
        return " / ".join(str(signs.count(sign)) for sign in (WORSE, "", BETTER))

    return ["srptw against", *map(TUNERS.get, rivals)], [
        [f"Runs that it needs to match their {max(COMPARED)}", *runs_table(gains)[1][-1][1:]],
        *(
            [f"Scenarios won / tied / lost at {n} runs each", *(record(r, n) for r in rivals)]
            for n in COMPARED
        ),
    ]


def figure(gains):
    drawing, lines = Figure(figsize=(11, 2.9), layout="constrained"), {}
    for number, (name, tuners) in enumerate(gains.items(), 1):
        axes = drawing.add_subplot(1, len(gains), number, title=TITLES[name], xscale="log")
        for (tuner, title), colour, marker in zip(TUNERS.items(), COLOURS, "osD^", strict=False):
            if tuner in tuners:
                gained, style = tuners[tuner], {"marker": marker, "ms": 4, "lw": 1 + (tuner == "srptw")}
                lines[title] = draw_mean(axes, gained.columns, gained.to_numpy(), colour, 0.12, **style)
        lines["irace after 500 runs"] = axes.axhline(
            tuners["irace"][max(COMPARED)].mean(), color="0.4", ls=":"
        )
    label(drawing, lines, "solver runs spent", [20, 100, 500])
    return drawing


def summarise(results, picture):
    if gains := read(results):
        for headings, rows in (runs_table(gains), gains_table(gains)):
            print(pd.DataFrame(rows, columns=headings).to_string(index=False), end="\n\n")
        figure(gains).savefig(picture, dpi=130)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=MEASURED)
    parser.add_argument("--figure", type=Path, default=Path("docs/pictures/tuners.png"))
    options = parser.parse_args()
    summarise(options.results, options.figure)
