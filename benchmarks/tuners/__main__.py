"""Our tuner beside irace, SMAC3 and Optuna, by the test quality that each reaches for its solver runs.

usage: python -m benchmarks.tuners [--results FILE] [--scenarios NAME...] [--tuners NAME...]

It takes hours, and goes on from what its results file holds. It needs R with irace, MiniSat and clasp.
"""

import argparse
import json
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from functools import partial
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.tuners import formulas, ours, rivals, summary
from benchmarks.tuners.scenario import FOLDER, NAMES, load

BUDGETS = (20, 35, 62, 100, 250, 500)


def default(scenario, seed, budgets):
    yield 0, scenario.space.default_params()


TUNERS = {  # each with its number of tuning seeds
    "default": (default, 20),
    "srptw": (ours.model, 20),
    "irace": (rivals.irace, 20),
    "irace with capping": (partial(rivals.irace, capping=True), 20),
    "smac": (rivals.smac, 10),
    "optuna": (rivals.optuna_tpe, 10),
}


def measure(name, tuner, seed):
    """Carry out one tuning, and return the test total of its winner at each budget."""
    scenario, began = load(name), time.process_time()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        winners = dict(TUNERS[tuner][0](scenario, seed, BUDGETS))
    tested = {}
    for params in winners.values():
        if (key := str(params)) not in tested:
            tested[key] = float(f"{scenario.test(params, seed):.6g}")
    print(f"{name}, {tuner}, seed {seed}: {time.process_time() - began:.0f} s", flush=True)
    totals = {runs: tested[str(params)] for runs, params in winners.items()}
    return {"scenario": name, "tuner": tuner, "seed": seed, "test": totals}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results/tuners.jsonl"))
    parser.add_argument("--scenarios", nargs="*", choices=NAMES, default=NAMES)
    parser.add_argument("--tuners", nargs="*", choices=TUNERS, default=TUNERS)
    options = parser.parse_args()
    formulas.write(FOLDER / "instances")
    options.results.parent.mkdir(exist_ok=True)
    options.results.touch()
    rows = [json.loads(line) for line in options.results.read_text().splitlines()]
    done = {(row["scenario"], row["tuner"], row["seed"]) for row in rows}
    tunings = [
        (name, tuner, seed)
        for name in options.scenarios
        for seed in range(1, 21)  # the tuners take turns, so that a machine's moods touch all alike
        for tuner in options.tuners
        if seed <= TUNERS[tuner][1] and (name, tuner, seed) not in done
        if "capping" not in tuner or load(name).cutoff
    ]
    with ProcessPoolExecutor() as pool, options.results.open("a") as results:
        for finished in as_completed([pool.submit(measure, *tuning) for tuning in tunings]):
            print(json.dumps(finished.result()), file=results, flush=True)
    summary.summarise(options.results, options.results.with_suffix(".png"))


if __name__ == "__main__":
    main()
