"""A cluster of stand-in actors with a clock of its own, under the real pool."""

import heapq
import itertools
import math
import pickle
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from random import Random
from unittest import mock

from srptw import generate
from srptw.algorithm import Budget
from srptw.routing.algorithms import built_in
from studies.definitions.study import Limits
from studies.execution import pool
from studies.execution.backlog import Work
from tracking.ledger.records import Outcome, Run

CORES_A_NODE = 50


@dataclass(eq=False)
class StandIn:
    node: str
    free_at: float = 0.0
    is_dead: bool = False


class Cluster:
    """Takes the place of `RayActors`. A run takes about `seconds`, and its total is its seed."""

    def __init__(self, cores, seconds, preparing=0.0, deaths=0.0, slow=()):
        self.slow = dict(slow)  # the seconds of some seeds
        self.cores, self.seconds, self.preparing, self.deaths = cores, seconds, preparing, deaths
        self.now, self.alive, self.prepared = 0.0, 0, []
        self._due, self._serial, self._rng = [], itertools.count(), Random(1)

    def monotonic(self):
        return self.now

    def nodes(self):
        full, rest = divmod(self.cores, CORES_A_NODE)
        return {str(node): CORES_A_NODE for node in range(full)} | {str(full): rest}

    def start(self, refused):
        actor = StandIn(str(self.alive // CORES_A_NODE))
        self.alive += 1
        return actor, self._later(actor, self._rng.random(), (actor.node, actor.node, ""))

    def call(self, actor, method, *arguments):
        if method == "prepare":
            self.prepared.append((self.now, pickle.loads(arguments[1])[1].kernels(arguments[2]).name))
            return self._later(actor, self.preparing, None)
        seconds = sum(self.slow.get(o.seed, self.seconds) * self._rng.uniform(0.5, 1.5) for o in arguments[1])
        return self._later(actor, seconds, ([Outcome(total=order.seed) for order in arguments[1]], seconds))

    def kill(self, actor):
        self.alive -= 1

    def explain(self, error, node):
        return "the process died", True

    def _later(self, actor, seconds, answer):
        actor.free_at = max(actor.free_at, self.now) + seconds
        heapq.heappush(self._due, (actor.free_at, next(self._serial), actor, reply := Future(), answer))
        return reply

    def answer_next(self, within=math.inf):
        """One answer in each of the pool's rounds is the most work that a result can cause."""
        if self._due and self._due[0][0] > self.now + within:
            self.now += within
        elif self._due:
            self.now, _, actor, reply, answer = heapq.heappop(self._due)
            actor.is_dead |= self._rng.random() < self.deaths
            reply.set_exception(OSError()) if actor.is_dead else reply.set_result(answer)

    @contextmanager
    def pool(self):
        with (
            mock.patch.multiple(pool, ray_actors=lambda *_: nullcontext(self), time=self, ROUND_SECONDS=0),
            pool.Pool(None, self.cores, "simulated") as running,
        ):
            yield running

    def run(self, work):
        with self.pool() as running:
            for finished in running.run(work, Limits()):
                yield from finished
                self.answer_next()


def work_of(runs, algorithms=("ga",), params=({},)):
    instance = generate(workers=1, customers=2, days=1)
    configurations = [
        built_in(name).configure(p, Budget(evaluations=100)) for name in algorithms for p in params
    ]
    return Work.of([Run(instance, each, seed) for each in configurations for seed in range(runs)])
