"""What `min_budget` saves: tunings of 50 full budgets with short runs, beside 50 and 150 without.

usage: python -m benchmarks.tuners.short [--results FILE] [--seeds FIRST LAST] [--scenarios NAME...]
"""

import argparse
from dataclasses import replace
from pathlib import Path

import numpy as np

from benchmarks.tuners import ours
from benchmarks.tuners.results import collected, with_interval
from benchmarks.tuners.scenario import load
from studies.definitions.partial import marked
from tests.studies.anytime import SOLVERS
from tests.studies.landscapes import winner

LEAST = 0.1
REAL = {"short 50": 50, "full 50": 50, "full 150": 150}
MADE_UP = {"short 60": 60, "full 50": 50, "full 60": 60, "full 150": 150}
SCENARIOS = dict.fromkeys(("ga", "dpso", "pyvrp", "lns"), REAL) | dict.fromkeys(SOLVERS, MADE_UP)


def real(name, least, budgets, seed):
    scenario = load(name)
    tuning = scenario.with_seed(seed)
    tune = tuning.record.tune.model_copy(update={"min_budget": least})
    search = ours.search_of(replace(tuning, record=tuning.record.model_copy(update={"tune": tune})), budgets)
    best = ours.finish(search, lambda run: marked(run, scenario.solve(run)))
    return search, 100 * (1 - scenario.test(best, seed) / scenario.test(search.trials[0], seed))


def made_up(name, least, budgets, seed):
    search = SOLVERS[name].tuned(budgets, least, seed=seed)
    return search, 100 * (1 - SOLVERS[name].mean(winner(search)) / SOLVERS[name].mean(search.trials[0]))


def measure(name, tuner, seed):
    least = LEAST if tuner.startswith("short") else 1.0
    search, gain = (made_up if name in SOLVERS else real)(name, least, SCENARIOS[name][tuner], seed)
    cancelled = sum(each.share < each.request.share for each in search.observations.values())
    return {"gain": gain, "runs": len(search.orders), "short": search.spent_short, "cancelled": cancelled}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results/short.jsonl"))
    parser.add_argument("--seeds", nargs=2, type=int, default=(1, 20))
    parser.add_argument("--scenarios", nargs="*", choices=SCENARIOS, default=SCENARIOS)
    options = parser.parse_args()
    seeds = range(options.seeds[0], options.seeds[1] + 1)
    tunings = [
        (name, tuner, seed) for name in options.scenarios for tuner in SCENARIOS[name] for seed in seeds
    ]
    rows = collected(options.results, measure, tunings)
    print("| Scenario | Tuning | Gain, % | Lead of short runs | Runs | Budgets in short runs | Cancelled |")
    print("|---" * 7 + "|")
    for name in options.scenarios:
        own = {
            tuner: [r for r in rows if (r["scenario"], r["tuner"]) == (name, tuner)]
            for tuner in SCENARIOS[name]
        }
        first, *_ = gains = [np.array([row["gain"] for row in each]) for each in own.values()]
        for (tuner, each), gain in zip(own.items(), gains, strict=True):
            means = (f"{np.mean([row[key] for row in each]):.0f}" for key in ("runs", "short", "cancelled"))
            lead = "" if gain is first else with_interval(first - gain)
            print("|", " | ".join([name, tuner, with_interval(gain), lead, *means]), "|")


if __name__ == "__main__":
    main()
