"""The time that our tuner itself takes for each run, on made-up costs that take none.

usage: python -m benchmarks.tuners.own_time [--most-runs N]

It includes saving the search's state after each round, and leaves out the ledger and the solver. Our race
with Optuna's TPE stands beside it, where that ends in minutes.
"""

import argparse
import time

import numpy as np

from srptw import Parameter
from srptw.algorithm import Algorithm, Budget
from studies.definitions.space import Space
from studies.tuning.model.search import ModelSearch
from studies.tuning.racing.race import Race
from studies.tuning.strategy import Rules

SIZES = [(20, 10), (20, 200), (500, 10), (500, 200), (5000, 10), (5000, 200), (100_000, 10)]
MOST_RACED = 500  # runs
INSTANCES = 20


def mixed_space(count):
    """Return reals, whole numbers and choices, of which a tenth depend on a choice."""
    kinds = [
        {"default": 0.5, "tune": (0.0, 1.0)},
        {"default": 30, "tune": (1, 1000), "log": True},
        {"default": "a", "tune": ("a", "b", "c")},
    ]
    parameters = [
        Parameter(f"p{index}", **kinds[index % 3], when={"p2": "a"} if index % 10 == 9 else {})
        for index in range(count)
    ]
    return Space(Algorithm("made up", "", None, tuple(parameters)), {}, None, Budget(evaluations=1))


def excess(params):
    """Return by what share a mean cost lies above the least. Later parameters matter less."""

    def off(value):
        return (value != "b") / 4 if isinstance(value, str) else (value - 0.8) ** 2

    scaled = (
        (name, np.log10(value) / 3 if isinstance(value, int) else value) for name, value in params.items()
    )
    return sum(off(value) / (1 + int(name[1:])) for name, value in scaled)


def timed(search):
    """Return the milliseconds for each run, and the winner's excess."""
    rng, seconds, costs = np.random.default_rng(0), 0.0, {}
    while search.state.winner is None:
        began = time.process_time()
        search.tell(costs)
        search.step()
        search.state.model_dump_json()
        ordered = search.ordered()
        seconds += time.process_time() - began
        means = [
            (1 + search.instance(o)) * (1 + excess(search.candidates[o.candidate].params)) for o in ordered
        ]
        costs = dict(zip(ordered, (means * rng.lognormal(0, 0.05, len(means))).tolist(), strict=True))
    return 1000 * seconds / search.spent, excess(search.candidates[search.state.winner].params)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-runs", type=int, default=100_000)
    most = parser.parse_args().most_runs
    print("| Runs | Parameters | ms a run | Over the race's | Default's excess | Winner's |")
    print("|---" * 6 + "|")
    for runs, count in (size for size in SIZES if size[0] <= most):
        space, rules = mixed_space(count), Rules(INSTANCES)
        own, found = timed(ModelSearch(space, rules, runs))
        ratio = f"{own / timed(Race(space, rules, runs))[0]:.2f}" if runs <= MOST_RACED else ""
        default = excess(space.default_params())
        print(f"| {runs:,} | {count} | {own:.1f} | {ratio} | {default:.1%} | {found:.1%} |", flush=True)


if __name__ == "__main__":
    main()
