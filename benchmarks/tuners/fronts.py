"""Our search for a front beside Optuna's NSGA-II and TPE, by the hypervolume that the points truly have.

usage: python -m benchmarks.tuners.fronts [--results FILE] [--scenarios NAME...] [--tuners NAME...]
"""

import argparse
from functools import cache, partial
from pathlib import Path
from random import Random

import moocore
import numpy as np
import optuna
import pandas as pd

from benchmarks.tuners import ours
from benchmarks.tuners.results import SEEDS, collected, with_interval
from benchmarks.tuners.scenario import load
from studies.tuning.distributions import suggest
from tests.studies.hazards import TRADES, space_of, tuned
from tracking.ledger.formulas import formulas_of

OUR_RUNS, THEIR_RUNS, INSTANCES = 200, 600, 4
REFERENCE = 1.1  # in each goal, which runs from 0 to 1 along the front of all points that were found
LEVELLING_SEEDS = 10


class MadeUp:
    def __init__(self, name):
        self._trade = TRADES[name]
        self.space, self.truth = space_of(self._trade.defaults), lambda params, _: self._trade.mean(params)

    def search(self, seed):
        return tuned(self._trade, OUR_RUNS, seed, instances=INSTANCES)

    def values(self, params, instance, seed):
        outcome = self._trade.run(params, Random(seed))
        return outcome.total, outcome.metrics["effort"]


class Real:
    def __init__(self, name):
        self._scenario = scenario = load(name)
        self.space, self._goals = scenario.space, formulas_of(scenario.tuning.objective).goals.values()

    def search(self, seed):
        search = ours.search_of(self._scenario.with_seed(seed), OUR_RUNS)
        ours.finish(search, self._scenario.solve)
        return search

    def values(self, params, instance, seed):
        return self._values(params, self._scenario.train[instance], seed)

    def _values(self, params, instance, seed):
        outcome = self._scenario.outcome(params, instance, seed)
        return [goal(outcome) for goal in self._goals]

    def truth(self, params, seed):
        pairs = ((each, s) for each in self._scenario.unseen for s in self._scenario.test_seeds(seed))
        return np.mean([self._values(params, *pair) for pair in pairs], axis=0)


SCENARIOS = {**dict.fromkeys(TRADES, MadeUp), "ga-effort": Real}


@cache
def scenario_of(name):
    return SCENARIOS[name](name)


def model(scenario, seed):
    search = scenario.search(seed)
    return [search.trials[trial] for trial in search.state.front]


def rival(sampler, repeats, scenario, seed):
    """A trial is the mean of so many runs, each against the default's level on its instance.

    Those levels come free of charge, and so does the default as the first trial.
    """
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    default, tried = scenario.space.default_params(), []
    levels = [
        np.mean([scenario.values(default, instance, 1 + s) for s in range(LEVELLING_SEEDS)], axis=0)
        for instance in range(INSTANCES)
    ]
    study = optuna.create_study(directions=["minimize"] * 2, sampler=sampler(seed=seed))
    study.enqueue_trial(default)
    for first in range(0, THEIR_RUNS, repeats):
        tried.append(params := suggest(scenario.space, trial := study.ask()))
        runs = ((run % INSTANCES, 1000 * seed + run) for run in range(first, first + repeats))
        study.tell(
            trial, np.mean([scenario.values(params, *r) / levels[r[0]] for r in runs], axis=0).tolist()
        )
    return [tried[trial.number] for trial in study.best_trials]


SAMPLERS = {
    "NSGA-II of 50": optuna.samplers.NSGAIISampler,
    "NSGA-II of 20": partial(optuna.samplers.NSGAIISampler, population_size=20),
    "TPE": optuna.samplers.TPESampler,
}
TUNERS = {"srptw": model} | {
    f"{name}, {repeats} a trial": partial(rival, sampler, repeats)
    for name, sampler in SAMPLERS.items()
    for repeats in (1, INSTANCES)
}


def measure(name, tuner, seed):
    scenario = scenario_of(name)
    front = TUNERS[tuner](scenario, seed)
    return {"points": [[float(f"{x:.6g}") for x in scenario.truth(params, seed)] for params in front]}


def summarise(rows):
    """Print each tuner's hypervolume, in percent of that of all points together."""
    for name, own in rows.groupby("scenario", sort=False):
        best = moocore.filter_dominated(np.vstack(list(own["points"])))
        volume = moocore.Hypervolume(ref=best.min(axis=0) + REFERENCE * np.ptp(best, axis=0))
        shares = 100 * own["points"].map(volume) / volume(best)
        for tuner, each in shares.groupby(own["tuner"], sort=False):
            points = own.loc[each.index, "points"].map(len).mean()
            print(f"{name}, {tuner}: {with_interval(each, 1)} with {points:.0f} points")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results/fronts.jsonl"))
    parser.add_argument("--scenarios", nargs="*", choices=SCENARIOS, default=SCENARIOS)
    parser.add_argument("--tuners", nargs="*", choices=TUNERS, default=TUNERS)
    options = parser.parse_args()
    tunings = [
        (name, tuner, seed) for name in options.scenarios for seed in SEEDS for tuner in options.tuners
    ]
    summarise(pd.DataFrame(collected(options.results, measure, tunings)))


if __name__ == "__main__":
    main()
