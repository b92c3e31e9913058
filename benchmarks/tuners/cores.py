"""How busy a tuning keeps its cores, and what it finds for its runs and in its time.

usage: python -m benchmarks.tuners.cores [--results FILE] [sleeping] [simulated] [runs] [clock]

Run times are log-normal with a sigma of 1. `sleeping` is the whole command on real actors that sleep. The
others have the real search, lookahead and pool on a simulated clock, on which an ask takes its real CPU time.
They go on from what the results file holds.
"""

import argparse
import json
import tempfile
from concurrent.futures import ProcessPoolExecutor
from itertools import product
from pathlib import Path
from random import Random

import numpy as np
from threadpoolctl import threadpool_limits

import tracking
from benchmarks.commands import ROUNDS, srptw
from benchmarks.tuners import ours
from benchmarks.tuners.own_time import INSTANCES, excess, made_up, mixed_space
from benchmarks.tuners.results import with_interval
from benchmarks.tuners.scenario import load
from srptw.algorithm import Configuration
from studies.tuning.search import TuningSearch
from studies.tuning.state import Rules, SearchState
from tests.studies.simulated import Numbered, TuningCluster, busy_share
from tracking.ledger.records import Outcome

SEEDS = range(1, 21)
MOMENTS = (30, 60, 120)  # seconds
SLEEPER = """
import time

def solve(run):
    began = time.time()
    time.sleep(0.5 * run.rng.lognormal(0, 1))
    mean = 1 + sum((value - 0.8) ** 2 / (1 + int(name[1:])) for name, value in run.params.items())
    return {"total": run.instance["size"] * mean * run.rng.lognormal(0, 0.05), "began": began}
"""
STUDY = """
problem = {}
[tune]
algorithm = "sleeper"
function = "sleeper.py:solve"
train = [{ size = [1, 2, 3, 4, 5, 6, 7, 8] }]
test = [{ size = [11, 12, 13, 14, 15, 16, 17, 18] }]
""" + "".join(f"parameters.p{index} = {{ default = 0.5, tune = [0.0, 1.0] }}\n" for index in range(10))


def shares(spans, cores):
    """Return the busy share until the last run starts, and until it ends."""
    return [busy_share(spans, cores, max(moments)) for moments in zip(*spans, strict=True)]


def sleeping(keys, runs, seed, workers=16):
    """Return those two shares for the training, and the second for all stages together."""
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "sleeper.py").write_text(SLEEPER)
        Path(folder, "study.toml").write_text(f"{STUDY}seed = {seed}\nruns = {runs}\n{keys}")
        srptw(folder, "tune", "study.toml", "--cpus", workers, "--no-report")
        frame = tracking.list_runs("study", workspace=Path(folder, "results"))
    spans = np.column_stack([frame["metric.began"], frame["metric.began"] + frame["seconds"]])
    return [*shares(spans[frame["stage"] == "train"], workers), shares(spans, workers)[1]]


def made_up_tuning(cores, runs, seed, width, sigma=1.0):
    def outcome_of(order):
        return Outcome(total=made_up(order.params, order.instance, Random(-order.seed - 0.5)))

    rules = Rules([Numbered(str(number), number) for number in range(INSTANCES)], seed, width)
    search = TuningSearch(mixed_space(10), rules, SearchState(limit=runs))
    return search, TuningCluster(cores, 10, outcome_of, sigma)


def simulated(sigma, width, seed, cores=256, runs=4000):
    search, cluster = made_up_tuning(cores, runs, seed, width, sigma)
    seconds = max(cluster.tune(search))
    return [shares(cluster.spans, cores)[0], busy_share(cluster.spans, cores, seconds), seconds]


def gain(name, runs, repeatable, seed):
    """Return the winner's gain over the default on unseen instances, with 16 workers and real solver runs."""
    scenario = load(name)
    instances = {instance.digest: instance for instance in scenario.train}

    def outcome_of(order):
        configuration = Configuration(scenario.space.algorithm, order.params, order.budget)
        return scenario.run(configuration, instances[order.instance], order.seed)

    search = ours.search_of(scenario.with_seed(seed), runs, repeatable=repeatable)
    seconds = max(TuningCluster(16, 0.5, outcome_of).tune(search))
    default, winner = (scenario.test(search.trials[trial], seed) for trial in (0, search.state.winner))
    return [100 * (1 - winner / default), seconds]


def excesses(cores, width, seed):
    """Return the leader's true excess at each moment, in percent."""
    (search, cluster), found = made_up_tuning(cores, 100_000, seed, width), []
    for now in cluster.tune(search):
        while now >= MOMENTS[len(found)]:
            found.append(100 * excess(search.trials[search.leader() if search.has_result else 0]))
            if len(found) == len(MOMENTS):
                return found
    raise AssertionError("the search has ended early")


def measure(function, *arguments):
    with threadpool_limits(1):
        return function(*arguments)


class Results:
    def __init__(self, path):
        path.parent.mkdir(exist_ok=True)
        path.touch()
        self._path, self._known = path, dict(map(json.loads, path.read_text().splitlines()))

    def of(self, function, *arguments, seeds=SEEDS, at_once=None):
        """Return a row of the function's figures for each seed."""
        keys = {seed: repr((function.__name__, *arguments, seed)) for seed in seeds}
        with ProcessPoolExecutor(at_once) as pool, self._path.open("a") as file:
            lacking = [seed for seed in seeds if keys[seed] not in self._known]
            for seed, call in [(seed, pool.submit(measure, function, *arguments, seed)) for seed in lacking]:
                self._known[keys[seed]] = call.result()
                print(json.dumps([keys[seed], call.result()]), file=file, flush=True)
        return np.array([self._known[key] for key in keys.values()])


def spread(values):
    return f"{np.median(values):.1%} ({min(values):.1%} to {max(values):.1%})"


def row(*cells):
    print("|", " | ".join(map(str, cells)), "|", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results/cores.jsonl"))
    parser.add_argument("parts", nargs="*", default=["sleeping", "simulated", "runs", "clock"])
    options = parser.parse_args()
    results, few = Results(options.results), range(1, ROUNDS + 1)
    if "sleeping" in options.parts:
        row("16 workers", "Runs", "Until the last run starts", "Until it ends", "With test and ablation")
        for keys, runs, seeds in (("", 300, few), ("", 1000, few), ("repeatable = true", 300, [1])):
            found = results.of(sleeping, keys, runs, seeds=seeds, at_once=1)
            row(keys or "free cores", runs, *map(spread, found.T))
    if "simulated" in options.parts:
        row("256 workers", "Sigma", "Until the last run starts", "Until the winner is known", "Seconds")
        for sigma, width in ((0, None), (1, None), (1, 256)):
            *busy, seconds = results.of(simulated, sigma, width, seeds=SEEDS[:2]).T
            row(
                f"rounds of {width}" if width else "free cores",
                sigma,
                *map(spread, busy),
                round(np.median(seconds)),
            )
    if "runs" in options.parts:
        row("Scenario", "Runs", "Rounds of 8", "Free cores", "Difference", "Faster by")
        for name, runs in product(("ga", "dpso", "lns"), (100, 250)):
            rounds, free = (results.of(gain, name, runs, repeatable).T for repeatable in (True, False))
            gains = map(with_interval, (rounds[0], free[0], free[0] - rounds[0]))
            row(name, runs, *gains, f"{np.median(rounds[1] / free[1]):.1f}")
    if "clock" in options.parts:
        row("Workers", "Asks", *(f"{moment} s" for moment in MOMENTS))
        for cores, in_rounds in product((16, 64, 256), (True, False)):
            width = cores if in_rounds else None
            found = results.of(excesses, cores, width, seeds=SEEDS[:10])
            row(cores, f"rounds of {width}" if width else "free cores", *map(with_interval, found.T))


if __name__ == "__main__":
    main()
