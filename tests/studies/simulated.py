"""A cluster of stand-in actors with a clock of its own, under the real pool."""

import heapq
import itertools
import math
import pickle
import time
from concurrent.futures import Future
from contextlib import contextmanager, nullcontext
from dataclasses import dataclass
from random import Random
from typing import NamedTuple
from unittest import mock

from srptw import generate
from srptw.algorithm import Budget
from srptw.resources import Resources
from srptw.routing.algorithms import built_in
from studies.definitions.study import Limits
from studies.execution import pool
from studies.execution.loop import Listed, loop
from studies.execution.requests import Request, Work
from studies.tuning import lookahead
from tracking.ledger.records import Outcome

CORES_A_NODE = 50


@dataclass(eq=False)
class StandIn:
    node: str
    free_at: float = 0.0
    is_dead: bool = False
    is_killed: bool = False


class Cluster:
    """Takes the place of `RayActors`. A run takes about `seconds`, and its total is its seed."""

    def __init__(self, cores, seconds, preparing=0.0, deaths=0.0, slow=()):
        self.slow = dict(slow)  # the seconds of some seeds
        self.cores, self.seconds, self.preparing, self.deaths = cores, seconds, preparing, deaths
        self.now, self.alive, self.prepared, self.spans = 0.0, 0, [], []
        self._due, self._serial, self._rng = [], itertools.count(), Random(1)

    def monotonic(self):
        return self.now

    def nodes(self):
        full, rest = divmod(self.cores, CORES_A_NODE)
        return {str(node): Resources(CORES_A_NODE if node < full else rest) for node in range(full + 1)}

    def expected(self):
        return []

    def start(self, resources, refused):
        actor = StandIn(str(self.alive // CORES_A_NODE))
        self.alive += 1
        return actor, self._later(actor, self._rng.random(), (actor.node, actor.node, ""))

    def call(self, actor, method, *arguments):
        if method == "prepare":
            self.prepared.append((self.now, pickle.loads(arguments[1])[1].kernels(arguments[2]).name))
            return self._later(actor, self.preparing, None)
        outcomes, seconds = zip(*map(self.solve, arguments[1]), strict=True)
        began = max(actor.free_at, self.now)
        self.spans.append((began, began + sum(seconds)))
        return self._later(actor, sum(seconds), (list(outcomes), sum(seconds)))

    def solve(self, order):
        return Outcome(total=order.seed), self.slow.get(order.seed, self.seconds) * self._rng.uniform(
            0.5, 1.5
        )

    def kill(self, actor):
        self.alive, actor.is_killed = self.alive - 1, True

    def explain(self, error, node):
        return "the process died", True

    def _later(self, actor, seconds, answer):
        actor.free_at = max(actor.free_at, self.now) + seconds
        heapq.heappush(self._due, (actor.free_at, next(self._serial), actor, reply := Future(), answer))
        return reply

    def answer_next(self, within=math.inf):
        """One answer in each of the pool's rounds is the most work that a result can cause."""
        while self._due and self._due[0][2].is_killed:
            heapq.heappop(self._due)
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
            pool.Pool(None, self.cores, "simulated", Limits()) as running,
        ):
            yield running

    def run(self, work):
        with self.pool() as running:
            for observed in loop(Listed(work), running):
                yield from observed
                self.answer_next()


class Numbered(NamedTuple):
    """An instance of made-up costs."""

    name: str
    digest: int


class TuningCluster(Cluster):
    """Carries a search out with the real lookahead. A run's time is log-normal, with a median of `seconds`.

    `outcome_of` gives what becomes of an actor's order. An ask takes its real CPU time, unless
    `thinking` gives its seconds by the runs that have ended.
    """

    def __init__(self, cores, seconds, outcome_of, sigma=1.0, thinking=None):
        super().__init__(cores, seconds)
        self._outcome_of, self._sigma, self._thinking, self._thought = outcome_of, sigma, thinking, 0.0
        self.asks = []  # when each began and ended

    def call(self, actor, method, *arguments):
        return (
            self._later(actor, 0.0, None) if method == "prepare" else super().call(actor, method, *arguments)
        )

    def solve(self, order):
        return self._outcome_of(order), self.seconds * Random(order.seed).lognormvariate(0, self._sigma)

    def perf_counter(self):
        return self._thought if self._thinking else time.thread_time()

    def tune(self, search, is_timed=False):
        """Yield the time whenever something has happened, until the search has a winner."""
        cluster = self

        class Timed(lookahead.Lookahead):
            def think(self, count):
                cluster._thought += cluster._thinking(len(search.observations)) if cluster._thinking else 0
                return super().think(count)

        def in_background(function):
            began, requests = self.perf_counter(), function()
            self.asks.append((self.now, self.now + self.perf_counter() - began))
            return self._later(StandIn(""), self.asks[-1][1] - self.now, requests)

        with (
            mock.patch.multiple(lookahead, time=self, in_background=in_background),
            mock.patch.object(pool, "pickle", mock.Mock(dumps=lambda _: b"")),
            self.pool() as running,
        ):
            for turn, _ in enumerate(loop(Timed(search, running.wake, is_timed=is_timed), running)):
                yield self.now
                if turn % 3 == 2:  # so the loop has reacted before time goes on
                    self.answer_next()


def busy_share(spans, cores, until):
    """Return the share of the cores' time that runs have filled, from the first start `until` a time."""
    first = min(began for began, _ in spans)
    return sum(min(ended, until) - began for began, ended in spans if began < until) / cores / (until - first)


def work_of(runs, algorithms=("ga",), params=({},)):
    instance = generate(workers=1, customers=2, days=1)
    configurations = [
        built_in(name).configure(p, Budget(evaluations=100)) for name in algorithms for p in params
    ]
    return Work.of([Request(instance, each, seed) for each in configurations for seed in range(runs)])
