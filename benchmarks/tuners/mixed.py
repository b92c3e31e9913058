"""Our tuner beside irace with `blockSize` and SMAC3 with features, on real runs over three classes.

usage: python -m benchmarks.tuners.mixed [--results FILE] [--tuners NAME...]

It takes about an hour, and goes on from what its results file holds. It needs R with irace 4, and clasp.
"""

import argparse
from functools import partial
from pathlib import Path

from scipy.stats import mannwhitneyu

from benchmarks.tuners import formulas, ours, rivals
from benchmarks.tuners.results import collected, with_interval
from benchmarks.tuners.scenario import FOLDER, load
from studies.analysis.statistics import p_text

BUDGETS = (100, 300)
FEATURES = ("variables", "ratio", "binary", "positive", "horn")
SOON = {"firstTest": 2, "mu": 2}  # blocks, so that a race may drop a configuration after 6 runs and not 15
TUNERS = {  # each with its number of tuning seeds
    "srptw": (ours.model, 40),
    "irace": (rivals.irace_in_blocks, 20),
    "irace, early F-test": (partial(rivals.irace_in_blocks, **SOON), 20),
    "irace, early t-test": (partial(rivals.irace_in_blocks, **SOON, testType="t-test"), 20),
    "SMAC3": (partial(rivals.smac, features=FEATURES), 10),
    "SMAC3, logarithms": (partial(rivals.smac, features=FEATURES, logs=True), 10),
}


def measure(name, tuner, seed):
    budgets = BUDGETS[1:] if tuner == "irace" else BUDGETS  # with its own settings it refuses 100 runs
    return load(name).tuned_by(TUNERS[tuner][0], seed, budgets)


def table(rows):
    """Yield the lines of a table with each tuner's gain over the default, and its rank test against ours."""

    def gains(tuner, runs):
        tests = [{int(key): total for key, total in r["test"].items()} for r in rows if r["tuner"] == tuner]
        return [100 * (1 - test[runs] / test[0]) for test in tests if runs in test]

    def cell(tuner, runs):
        if tuner == "srptw" or not gains("srptw", runs):
            return with_interval(gains(tuner, runs), 1)
        p = mannwhitneyu(gains("srptw", runs), gains(tuner, runs)).pvalue
        return f"{with_interval(gains(tuner, runs), 1)} ({p_text(p)})"

    yield f"| Tuner | Tuning seeds | {' | '.join(f'Gain after {runs} runs, %' for runs in BUDGETS)} |"
    yield "|---" * (2 + len(BUDGETS)) + "|"
    for tuner in (tuner for tuner in TUNERS if gains(tuner, 0)):
        cells = [cell(tuner, runs) if gains(tuner, runs) else "" for runs in BUDGETS]
        yield f"| {tuner} | {len(gains(tuner, 0))} | {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results/mixed.jsonl"))
    parser.add_argument("--tuners", nargs="*", choices=TUNERS, default=TUNERS)
    options = parser.parse_args()
    formulas.write(FOLDER / "instances")
    tunings = [
        ("mixed", name, seed) for seed in range(1, 41) for name in options.tuners if seed <= TUNERS[name][1]
    ]
    print("\n".join(table(collected(options.results, measure, tunings))))


if __name__ == "__main__":
    main()
