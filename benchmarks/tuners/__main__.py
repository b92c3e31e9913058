"""Our tuner beside irace, SMAC3 and Optuna, by the test quality that each reaches for its solver runs.

usage: python -m benchmarks.tuners [--results FILE] [--scenarios NAME...] [--tuners NAME...]

It takes hours, and goes on from what its results file holds. It needs R with irace, MiniSat and clasp.
"""

import argparse
from functools import partial
from pathlib import Path

from benchmarks.tuners import formulas, ours, rivals, summary
from benchmarks.tuners.results import SEEDS, collected
from benchmarks.tuners.scenario import FOLDER, NAMES, load

BUDGETS = (20, 35, 62, 100, 250, 500)


TUNERS = {  # each with its number of tuning seeds
    "srptw": (ours.model, 20),
    "irace": (rivals.irace, 20),
    "irace with capping": (partial(rivals.irace, capping=True), 20),
    "smac": (rivals.smac, 10),
    "optuna": (rivals.optuna_tpe, 10),
}


def measure(name, tuner, seed):
    """Carry out one tuning, and return the test totals of the default and of the winner at each budget."""
    return load(name).tuned_by(TUNERS[tuner][0], seed, BUDGETS)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results/tuners.jsonl"))
    parser.add_argument("--scenarios", nargs="*", choices=NAMES, default=NAMES)
    parser.add_argument("--tuners", nargs="*", choices=TUNERS, default=TUNERS)
    options = parser.parse_args()
    formulas.write(FOLDER / "instances")
    tunings = [
        (name, tuner, seed)
        for name in options.scenarios
        for seed in SEEDS  # the tuners take turns, so that a machine's moods touch all alike
        for tuner in options.tuners
        if seed <= TUNERS[tuner][1]
        if "capping" not in tuner or load(name).cutoff
    ]
    collected(options.results, measure, tunings)
    summary.summarise(options.results, options.results.with_suffix(".png"))


if __name__ == "__main__":
    main()
