"""Workers on a simulated clock, on which a tuner's thinking takes its real CPU time."""

import heapq
import time
from itertools import count
from typing import Any, NamedTuple

USUAL = 60.0  # the seconds of the default's mean run, to which all runs are stretched


class Job(NamedTuple):
    """A run that is cut off after `cap` seconds, if it has one. Its tuner knows it by its `ticket`."""

    params: dict
    instance: int
    seed: int
    cap: float | None = None
    ticket: Any = None


class Result(NamedTuple):
    cost: float
    seconds: float
    is_cut_off: bool = False


class World:
    """A scenario's `solver` on so many `workers`, until the `horizon`. Its `surrogate` gives the scale.

    Attributes:
        levels: The default's mean cost on each training instance.
        runs: How many have been started.
        busy: Their seconds.
    """

    def __init__(self, solver, surrogate, workers, horizon):
        self.scenario, self.workers, self.horizon = solver.scenario, workers, horizon
        self._solver, self._stretch = solver, USUAL / surrogate.usual_seconds()
        self.cutoff = self.scenario.cutoff and round(self.scenario.cutoff * self._stretch)
        self.default = self.scenario.space.default_params()
        levels = surrogate.means(self.default, list(range(len(self.scenario.train))))
        self.levels = levels * self._stretch if self.cutoff else levels
        self.runs, self.busy = 0, 0.0

    def run(self, job):
        cost, seconds = self._solver.run(job.params, job.instance, job.seed)
        result = Result(cost, seconds := seconds * self._stretch)
        if self.cutoff and cost < float("inf"):
            limit, penalty = job.cap or self.cutoff, self.scenario.problem.objective.penalty
            result = Result(seconds, seconds) if seconds < limit else Result(penalty * limit, limit, True)
        self.runs, self.busy = self.runs + 1, self.busy + result.seconds
        return result


class Asynchronous:
    """A tuner that is asked whenever workers are free. It names its `best` values at any time."""

    def ask(self, free):
        """Return at most so many jobs."""
        raise NotImplementedError

    def tell(self, job, result):
        raise NotImplementedError

    def wants(self, job):
        """Tell whether a job that is under way should go on."""
        return True

    def play(self, world):
        """Yield the time with the best values, after each ask."""
        now, running, serial = 0.0, [], count()
        while now < world.horizon:
            began = time.process_time()
            while running and running[0][0] <= now:
                self.tell(*heapq.heappop(running)[2:])
            world.busy -= sum(end - now for end, _, job, _ in running if not self.wants(job))
            running = sorted(each for each in running if self.wants(each[2]))
            jobs = self.ask(free) if (free := world.workers - len(running)) else []
            now += time.process_time() - began
            yield now, self.best
            for job in jobs:
                result = world.run(job)
                heapq.heappush(running, (now + result.seconds, next(serial), job, result))
            now = max(now, running[0][0])
        world.busy -= sum(max(end - world.horizon, 0) for end, *_ in running)


def makespan(seconds, workers):
    """Return how long runs take together if each goes to the next free worker."""
    ends = [0.0] * workers
    for each in seconds:
        heapq.heapreplace(ends, ends[0] + each)
    return max(ends)
