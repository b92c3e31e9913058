"""How often a tuning claims a gain when no parameter matters.

usage: python -m benchmarks.tuners.false_gains [--tunings N]

The GA's space is searched, but every run is a real one of the default, with a seed of its own.
"""

import argparse
from itertools import count
from statistics import fmean

from scipy.stats import binomtest

from benchmarks.tuners.ours import finish, search_of
from benchmarks.tuners.scenario import load
from srptw.algorithm import Budget
from studies.analysis.verdict import judge
from studies.tuning.state import DEFAULT

RUNS, TEST_SEEDS, EVALUATIONS = 40, 2, 300


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tunings", type=int, default=400)
    tunings, scenario, seeds = parser.parse_args().tunings, load("ga"), count(1)
    default = scenario.space.configure({}, Budget(evaluations=EVALUATIONS))

    def total(instance):
        return scenario.run(default, instance, next(seeds)).total

    def tested():
        return [fmean(total(instance) for _ in range(TEST_SEEDS)) for instance in scenario.unseen]

    misled = claims = 0
    for seed in range(1, tunings + 1):
        search = search_of(scenario.with_seed(seed), RUNS)
        finish(search, lambda run: scenario.run(default, run.instance, next(seeds)))
        if search.state.winner != DEFAULT:
            misled += 1
            claims += judge(tested(), tested()).gain
    low, high = binomtest(claims, tunings).proportion_ci()
    print(f"Of {tunings} tunings, {misled} ended with another winner than the default.")
    print(f"{claims} claimed a gain: {claims / tunings:.1%} (95% interval {low:.1%} to {high:.1%}).")


if __name__ == "__main__":
    main()
