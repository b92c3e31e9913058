"""The tuners that know nothing of instances: Optuna, Syne Tune and DeepHyper.

A trial takes the instances one after another, and may be stopped after each. These tuners get two things
that their manuals leave to the user: each instance's level, so that partial means can be compared, and
several workers for a trial, so that trials end in time.
"""

import itertools
import logging
import math
import tempfile
from copy import deepcopy
from dataclasses import dataclass, field
from datetime import datetime
from random import Random
from typing import Any

import numpy as np

from benchmarks.tuners import rivals, smac3
from benchmarks.tuners.clock.simulation import Asynchronous, Job
from studies.tuning.distributions import suggest

REFIT_SHARE = 0.04  # by which Syne Tune's trials grow from one model to the next, as our runs do


@dataclass(eq=False)
class Trial:
    """A configuration, with the tuner's `own` object for it and the `costs` at each step that has ended."""

    params: dict
    own: Any
    instances: list[int]
    costs: dict[int, float] = field(default_factory=dict)
    started: int = 0
    reported: int = 0
    is_over: bool = False


class ByTrials(Asynchronous):
    """A trial has so many runs at `first`, and then as many under way as it has reported.

    The best one has the least mean of those that have seen all instances.
    """

    def __init__(self, world, seed, first):
        self.space, self._levels, self._first, self._seed = world.scenario.space, world.levels, first, seed
        self.rng, self.steps = Random(seed), len(world.levels)
        self.order = self.rng.sample(range(self.steps), self.steps)
        self._open, self._least, self.best = [], math.inf, world.default

    def begin(self, count):
        """Return so many new trials."""
        raise NotImplementedError

    def report(self, trial, mean):
        """Tell whether a trial should stop, now that it has reported one more step."""
        raise NotImplementedError

    def end(self, trial, mean):
        raise NotImplementedError

    def applying(self, values):
        """Return those of a tuner's values that apply, as plain numbers and texts."""
        return self.space.build(lambda name, _: np.asarray(values[name]).item())

    def ask(self, free):
        jobs = []
        for trial in self._open:
            jobs += self._jobs(trial, free - len(jobs))
        for trial in self.begin(math.ceil((free - len(jobs)) / self._first)) if len(jobs) < free else ():
            self._open.append(trial)
            jobs += self._jobs(trial, free - len(jobs))
        return jobs

    def _jobs(self, trial, most):
        last = min(max(self._first, 2 * trial.reported), self.steps, trial.started + most)
        steps, trial.started = range(trial.started, last), max(last, trial.started)
        instances = {step: trial.instances[step] for step in steps}
        return [
            Job(trial.params, i, 1000 * self._seed + i, ticket=(trial, step)) for step, i in instances.items()
        ]

    def tell(self, job, result):
        trial, step = job.ticket
        trial.costs[step] = min(result.cost, smac3.REFUSED)
        while not trial.is_over and trial.reported in trial.costs:
            trial.reported = seen = trial.reported + 1
            mean = sum(map(trial.costs.get, range(seen))) / self._levels[trial.instances[:seen]].sum()
            if self.report(trial, mean) or seen == self.steps:
                trial.is_over = True
                self._open.remove(trial)
                self.end(trial, mean)
            if seen == self.steps and mean < self._least:
                self._least, self.best = mean, trial.params

    def wants(self, job):
        return not job.ticket[0].is_over


class Optuna(ByTrials):
    """TPE with the Wilcoxon pruner, which needs four instances, in a random order for each trial."""

    def __init__(self, world, seed):
        super().__init__(world, seed, first=4)
        self._study = rivals.optuna_study(world.scenario, seed)

    def begin(self, count):
        asked = [self._study.ask() for _ in range(count)]
        return [
            Trial(suggest(self.space, own), own, self.rng.sample(self.order, self.steps)) for own in asked
        ]

    def report(self, trial, mean):
        trial.own.report(trial.costs[trial.reported - 1], trial.instances[trial.reported - 1])
        return trial.own.should_prune()

    def end(self, trial, mean):
        self._study.tell(trial.own, mean)


class SyneTune(ByTrials):
    """ASHA with conformal quantile regression, and the instances as its resource."""

    def __init__(self, world, seed, first):
        from syne_tune import config_space
        from syne_tune.optimizer.baselines import ASHACQR

        def domain(parameter, span):
            if "choices" in span:
                return (config_space.ordinal if span["ordered"] else config_space.choice)(span["choices"])
            kinds = (
                ("randint", "lograndint") if isinstance(parameter.default, int) else ("uniform", "loguniform")
            )
            return getattr(config_space, kinds[span["log"]])(span["low"], span["high"])

        super().__init__(world, seed, first)
        logging.getLogger("syne_tune").setLevel(logging.ERROR)
        spans, self._numbers = list(world.scenario.parameters()), itertools.count()
        default = {parameter.name: parameter.default for parameter, _ in spans} | world.default
        self._scheduler = ASHACQR(
            {parameter.name: domain(parameter, span) for parameter, span in spans},
            *("cost", "step", self.steps),
            random_seed=seed,
            grace_period=first,
            points_to_evaluate=[default],
        )

    def begin(self, count):
        from syne_tune.backend.trial_status import Trial as Own

        trials, searcher = [], self._scheduler.searcher
        searcher.update_frequency = max(int(REFIT_SHARE * searcher.num_results()), 1)
        for number in itertools.islice(self._numbers, count):
            own = Own(number, self._scheduler.suggest().config, datetime.now())
            self._scheduler.on_trial_add(own)
            trials.append(Trial(self.applying(own.config), own, self.order))
        return trials

    def report(self, trial, mean):
        return (
            self._scheduler.on_trial_result(trial.own, {"cost": math.log(mean), "step": trial.reported})
            == "STOP"
        )

    def end(self, trial, mean):
        self._scheduler.on_trial_remove(trial.own)


class DeepHyper(ByTrials):
    """Its centralised Bayesian optimisation, with the strategy for many workers and successive halving."""

    def __init__(self, world, seed, first):
        from deephyper.evaluator.storage import MemoryStorage
        from deephyper.hpo import CBO, HpProblem
        from deephyper.stopper import SuccessiveHalvingStopper

        super().__init__(world, seed, first)
        problem, self._folder = (
            HpProblem(smac3.configuration_space(world.scenario, seed)),
            tempfile.TemporaryDirectory(),
        )
        self._search = CBO(
            problem,
            random_state=seed,
            log_dir=self._folder.name,
            multi_point_strategy="qUCBd",
            initial_points=[problem.default_configuration],
        )
        self._stopper = SuccessiveHalvingStopper(self.steps, min_steps=first)
        self._storage, self._ended = MemoryStorage(), []
        self._id = self._storage.create_new_search()

    def begin(self, count):
        from deephyper.evaluator import RunningJob

        if self._ended:
            self._search.tell(self._ended)
        trials, self._ended = [], []
        for values in self._search.ask(count):
            own = RunningJob(
                self._storage.create_new_job(self._id), values, self._storage, deepcopy(self._stopper)
            )
            own.stopper.job = own
            trials.append(Trial(self.applying(values), own, self.order))
        return trials

    def report(self, trial, mean):
        trial.own.record(trial.reported, -math.log(mean))
        return trial.own.stopped()

    def end(self, trial, mean):
        self._ended.append((trial.own.parameters, -math.log(mean)))
