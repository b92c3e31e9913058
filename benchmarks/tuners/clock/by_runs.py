"""The tuners that choose each run's instance themselves: ours, SMAC3 and irace."""

import math

from benchmarks.tuners import rivals, smac3
from benchmarks.tuners.clock.simulation import USUAL, Asynchronous, Job, makespan
from studies.definitions.study import MOST_TRAINING_RUNS
from studies.execution.requests import Observation
from studies.tuning.search import TuningSearch
from studies.tuning.state import SearchState
from studies.tuning.stored import rules_of
from tracking.ledger.records import Outcome, Termination


class Ours(Asynchronous):
    """The search as `--for` has it, before its deadline comes near."""

    def __init__(self, world, seed):
        tuning = world.scenario.with_seed(seed)
        rules = rules_of(tuning, tuning.identity() | {"repeatable": False})._replace(cutoff=world.cutoff)
        self._search = TuningSearch(tuning.space, rules, SearchState(limit=MOST_TRAINING_RUNS))
        self._positions = [world.scenario.train.index(instance) for instance in tuning.train]
        self._stock = []

    def ask(self, free):
        search = self._search
        lacking = free - len(self._stock)
        for request in search.ask(max(lacking, search.worth_asking)) if lacking > 0 else ():
            order = search.orders[request.number]
            self._stock.append(
                Job(order.params, self._positions[order.instance], order.seed, order.cap, request)
            )
        jobs, self._stock = self._stock[:free], self._stock[free:]
        return jobs

    def tell(self, job, result):
        end = Termination.TIMEOUT if result.is_cut_off else Termination.NORMAL
        outcome = Outcome(
            result.cost, {"cut_off": float(result.is_cut_off)}, seconds=result.seconds, termination=end
        )
        is_failed = result.cost == float("inf")
        self._search.tell(Observation(job.ticket, Outcome.crash("no total") if is_failed else outcome))

    @property
    def best(self):
        leaders = self._search.state.leaders
        return self._search.trials[leaders[-1][1] if leaders else 0]


class Smac(Asynchronous):
    """SMAC3, with each instance's level as its feature. As in its manual, a capped run costs its cap + 1."""

    def __init__(self, world, seed, capping=False):
        features = [[float(level / world.levels.mean())] for level in world.levels]
        self._smac = smac3.Smac(
            world.scenario, seed, MOST_TRAINING_RUNS, features, logs=True, capping=capping
        )
        self._default, self._cutoff = world.default, world.cutoff or math.inf

    def ask(self, free):
        jobs = []
        for trial, *run in (self._smac.ask() for _ in range(free)):
            cap = (trial.additional_info or {}).get("cutoff", math.inf)
            jobs.append(Job(*run, max(cap, 1) if cap < self._cutoff else None, trial))
        return jobs

    def tell(self, job, result):
        self._smac.tell(job.ticket, job.cap + 1 if job.cap and result.is_cut_off else result.cost)

    @property
    def best(self):
        return self._smac.best or self._default


class Irace:
    """irace with all workers' time, or with the runs of the default that fit into it.

    It takes longer than the others, as each of its steps waits for the slowest run. Its thinking is free.
    """

    def __init__(self, world, seed, by_time=False, capping=False):
        seconds = world.workers * world.horizon
        self._settings = {"maxTime": seconds} if by_time else {"maxExperiments": round(seconds / USUAL)}
        self._settings |= {"seed": seed}
        if world.cutoff:
            self._settings |= {"testType": "t-test"}
        if capping:
            self._settings |= {"capping": 1, "boundMax": world.cutoff, "boundPar": 10}

    def play(self, world):
        now, adds_penalty = 0.0, "capping" in self._settings

        def carry_out(runs):
            nonlocal now
            results = [world.run(Job(*run)) for run in runs]
            now += makespan([each.seconds for each in results], world.workers)
            return [(each.seconds if adds_penalty else each.cost, each.seconds) for each in results]

        instances = range(len(world.scenario.train))
        for best in rivals.irace_races(world.scenario, instances, self._settings, carry_out):
            yield now, best
