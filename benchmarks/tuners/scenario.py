"""A study file as something that any tuner can run and be judged on."""

import math
import pickle
from dataclasses import replace
from functools import cache
from pathlib import Path
from random import Random
from statistics import fmean

from srptw.algorithm import Budget, Configuration
from srptw.errors import InputError
from studies.definitions.files import read_study
from studies.definitions.stored import Stored
from studies.definitions.tuning import parse_tuning
from studies.problems import problem_of
from tracking.ledger.records import Run

FOLDER = Path(__file__).with_name("scenarios")
NAMES = ("ga", "dpso", "lns", "minisat", "pyvrp", "clasp")
TEST_SEEDS = 3 * 10**9  # above any that a rival trains with, and between two of our blocks
TIMEOUT = 24 * 3600  # so that a suspended benchmark goes on


class Scenario:
    def __init__(self, name):
        file = read_study(name if isinstance(name, Path) else FOLDER / f"{name}.toml")
        self.name, self.problem = name, problem_of(file)
        self.tuning = parse_tuning(file, self.problem, Stored())
        self.space = self.tuning.space
        # A file's content joins it when it is pickled, as on its way to an actor.
        self.train, self.unseen = pickle.loads(pickle.dumps((self.tuning.train, self.tuning.test)))
        listed = {each.instance.name: each for each in self.tuning.instances}
        self.listed = [listed[instance.name] for instance in self.train]
        self.cutoff = self.space.default.budget.seconds if self.problem.objective.timed else None
        self.problem.prepare(self.space.algorithm)

    def with_seed(self, seed):
        """Return the tuning as it is with another `seed`, which also shuffles the instances."""
        record = self.tuning.record
        record = record.model_copy(update={"tune": record.tune.model_copy(update={"seed": seed})})
        return replace(self.tuning, record=record, train=Random(seed).sample(self.train, len(self.train)))

    def outcome(self, params, instance, seed, seconds=None):
        """Return what a run gives, under a limit of `seconds` if there is one, or None for refused values."""
        try:
            configuration = self.space.configure(params)
        except InputError:
            return None
        if seconds:
            configuration = Configuration(
                configuration.algorithm, configuration.params, Budget(seconds=seconds)
            )
        return self.run(configuration, instance, seed)

    def run(self, configuration, instance, seed):
        return self.solve(Run(instance, configuration, seed))

    def solve(self, run):
        return self.problem.solve(run, TIMEOUT)

    def total(self, params, instance, seed):
        outcome = self.outcome(params, instance, seed)
        return outcome.total if outcome else math.inf

    def test_seeds(self, tuning_seed):
        """Return the seeds for each test instance, which all tuners get for one tuning seed."""
        first = TEST_SEEDS + 7 * 10**5 + 100 * tuning_seed
        return range(first, first + self.tuning.record.tune.test_seeds)

    def test_totals(self, params, tuning_seed):
        seeds = self.test_seeds(tuning_seed)
        return [[self.total(params, instance, seed) for seed in seeds] for instance in self.unseen]

    def test(self, params, tuning_seed):
        """Return the mean total on the test instances."""
        return fmean(map(fmean, self.test_totals(params, tuning_seed)))

    def tuned_by(self, tuner, seed, budgets):
        """Return the test totals of the default, as if after 0 runs, and of the winner at each budget."""
        winners, tested = {0: self.space.default_params()} | dict(tuner(self, seed, budgets)), {}
        for params in winners.values():
            if (key := str(params)) not in tested:
                tested[key] = float(f"{self.test(params, seed):.6g}")
        return {"test": {runs: tested[str(params)] for runs, params in winners.items()}}

    def parameters(self):
        """Yield each tuned parameter with its `choices` and `ordered`, or its `low`, `high` and `log`."""
        for name, span in self.space.described().items():
            if isinstance(span, list) or "ordered" in span:
                is_ordered = isinstance(span, dict)
                span = {"choices": span["ordered"] if is_ordered else span, "ordered": is_ordered}
            yield self.space.algorithm.parameter(name), span


load = cache(Scenario)
