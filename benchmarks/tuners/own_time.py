"""The time that our tuner itself takes for each run, on made-up costs that take none.

usage: python -m benchmarks.tuners.own_time [--most-runs N]

It includes saving the search's state after each round, and leaves out the ledger and the solver. The same
search with Optuna's TPE stands beside it, where that ends in minutes.
"""

import argparse
import time

import numpy as np

from srptw import Parameter
from srptw.algorithm import Algorithm, Budget
from studies.definitions.space import Space
from tests.studies.landscapes import observed, search_of, winner

SIZES = [(20, 10), (20, 200), (500, 10), (500, 200), (5000, 10), (5000, 200), (100_000, 10)]
MOST_WITH_TPE = 500  # runs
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


def made_up(params, instance, rng):
    return (1 + instance) * (1 + excess(params)) * rng.lognormvariate(0, 0.05)


def timed(search):
    """Return the milliseconds for each run, and the winner's excess."""
    seconds = 0.0
    while search.state.winner is None:
        began = time.process_time()
        requests = search.ask(search.state.limit)
        search.state.model_dump_json(), search.log[-1].model_dump_json()
        seconds += time.process_time() - began
        for request in requests:
            search.tell(observed(search, request, made_up))
    return 1000 * seconds / len(search.orders), excess(winner(search))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--most-runs", type=int, default=100_000)
    most = parser.parse_args().most_runs
    print("| Runs | Parameters | ms a run | Over TPE's | Default's excess | Winner's |")
    print("|---" * 6 + "|")
    for runs, count in (size for size in SIZES if size[0] <= most):
        space = mixed_space(count)
        own, found = timed(search_of(space, runs, INSTANCES))
        tpe = runs <= MOST_WITH_TPE and timed(search_of(space, runs, INSTANCES, "tpe"))[0]
        ratio = f"{own / tpe:.2f}" if tpe else ""
        default = excess(space.default_params())
        print(f"| {runs:,} | {count} | {own:.1f} | {ratio} | {default:.1%} | {found:.1%} |", flush=True)


if __name__ == "__main__":
    main()
