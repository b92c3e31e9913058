"""The pool of Ray actors: it feeds them, replaces the dead, and grows and shrinks with the backlog.

An answer names its actor, so the work for a result does not depend on how many actors there are.
"""

import logging
import math
import pickle
import time
from collections import defaultdict
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Self

from srptw.algorithm import Algorithm
from srptw.cache import COMPILING
from srptw.errors import InputError
from srptw.parameters import Value
from srptw.resources import ONE_CORE, Resources
from studies.definitions.problem import Problem
from studies.definitions.study import Limits
from studies.execution.actor import STALL_SECONDS, ActorOrder
from studies.execution.actors import RayActors, ray_actors
from studies.execution.backlog import Backlog
from studies.execution.capacity import Capacity, require_here
from studies.execution.cluster import is_started
from studies.execution.lanes import Lane, Lanes
from studies.execution.machine import local_resources
from studies.execution.payloads import Payloads
from studies.execution.requests import Observation, Work
from studies.execution.roster import Actor, ActorCall
from studies.execution.slurm.allocation import SLURM
from tracking.ledger.records import Outcome

log = logging.getLogger("srptw")

GRACE_SECONDS = 1.0  # past a time-out, in which a program can be stopped and its error output read
LOADING_SECONDS = 4.0  # an algorithm that takes longer to prepare is being compiled, or has a setup
ROUND_SECONDS, INSPECTION_SECONDS = 0.2, 0.5
IDLE_SECONDS = 10.0
PATIENCE_SECONDS = 30.0
MOST_FAILED_STARTS = 20


class Pool:
    """Solves a problem's runs. Ray starts when the first arrives. On a cluster, `cpus` caps the actors.

    Attributes:
        delay: What holds the runs up at the moment, if anything does.
        limits: Those of the work that is submitted from now on.
        is_connected: Whether it has started or joined Ray.
    """

    _ray: RayActors

    def __init__(self, problem: Problem, cpus: int | None, address: str | None, limits: Limits) -> None:
        self._problem, self.limits = problem, limits
        self._cpus, self._address = cpus, address
        self._is_elastic = address not in (None, SLURM)  # others share such a cluster, and it may grow
        self.is_connected, self.delay = False, ""
        self._lanes, self._payloads = Lanes(cpus, is_elastic=self._is_elastic), Payloads()
        self._served = math.inf
        self._answers: SimpleQueue[Actor | None] = SimpleQueue()
        self._refused: dict[str, str] = {}
        self._announced: set[str] = set()
        self._begun: defaultdict[str, set[str]] = defaultdict(set)  # the algorithms that each node prepares
        self._failed_starts = 0
        self._capacity, self._counted, self._inspected = Capacity([], [], cpus), -math.inf, -math.inf
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End all actors, and Ray if the pool started it. A later run starts them again."""
        with self._stack:
            self.cancel()
            for actor in self._lanes.actors():
                self._dismiss(actor)
        self.is_connected = False

    @property
    def free(self) -> int:
        """How many further runs could start at once. Below 0, so many requests wait."""
        return self._lanes.free(self._capacity)

    def require(self, resources: Resources, algorithms: Sequence[Algorithm]) -> None:
        """Raise an `InputError` unless a node can hold a run of these algorithms with these resources."""
        if resources == ONE_CORE:
            return
        if self._address or is_started():
            self._connect()
            self._capacity.granted(resources, algorithms)
        else:
            require_here(resources, algorithms, self._cpus)

    def submit(self, work: Work) -> None:
        """Have work carried out, after all that was submitted before and needs the same resources."""
        for queue in (queue for queue in work.queues if queue.size):
            self._connect()
            lane = self._lanes.joined(self._capacity.granted(queue.resources, queue.algorithms))
            lane.backlog.add(queue, self.limits)
            self._feed(lane)

    def _connect(self) -> None:
        if not self.is_connected:
            self._ray = self._stack.enter_context(ray_actors(self._problem, self._cpus, self._address))
            self.is_connected, self._served = True, time.monotonic()
            self._count()

    def poll(self, coming: int = 0, effort: float = 0.0) -> list[Observation]:
        """Wait a moment at most, and return what has ended. The actors have their next runs by then.

        The pool also grows for requests that are `coming`: so many at once, of this `effort` in all.
        """
        if self.is_connected:
            self._grow(coming, effort)
        observed = self._collect()
        if time.monotonic() > self._inspected + INSPECTION_SECONDS:
            observed += self._inspect(is_coming=bool(coming))
        for lane in self._lanes:
            self._feed(lane)
        if any(lane.actors.ready for lane in self._lanes) or not self._lanes.waiting:
            self._served = time.monotonic()
        elif time.monotonic() > self._served + PATIENCE_SECONDS:
            log.warning("Waiting for the cluster to offer room for a run")
            self._served = math.inf
        return observed

    def wake(self) -> None:
        """Let `poll` return at once. Any thread may call this."""
        self._answers.put(None)

    def cancel(self) -> None:
        """Drop all requests that have not been answered, and end the runs that are under way."""
        self.delay = ""
        for lane in self._lanes:
            lane.backlog = Backlog()
            for actor in list(lane.actors.busy):
                self._dismiss(actor)

    def _grow(self, coming: int, effort: float) -> None:
        if (now := time.monotonic()) > self._counted + 1:
            self._count()
        for lane in self._lanes.lacking(self._capacity, coming, effort):
            handle, greeting = self._ray.start(lane.resources, self._refused)
            self._await(Actor(handle, lane.resources, now), ActorCall(greeting, []))

    def _count(self) -> None:
        """Look at the nodes again, and refuse waiting runs that none of them can hold any more."""
        nodes = [offer for node, offer in self._ray.nodes().items() if node not in self._refused]
        if not any(node.threads for node in nodes):
            if self._refused:
                raise InputError(*self._refused.values(), "no other node has cores, so the study cannot run")
            nodes = [] if self._address else [local_resources(self._cpus)]
        self._capacity, self._counted = Capacity(nodes, self._ray.expected(), self._cpus), time.monotonic()
        for lane in (lane for lane in self._lanes if lane.backlog.count):
            self._capacity.granted(lane.resources, lane.backlog.algorithms)

    def _feed(self, lane: Lane) -> None:
        """Give every actor a batch, and a second one to go on with unless that would lengthen the tail.

        Before that, a node's actors each prepare another algorithm, so that these compile side by side.
        """
        actors, backlog, algorithms = lane.actors, lane.backlog, lane.backlog.algorithms
        for actor in actors if len(actors) > lane.quota else ():
            if len(actors) > lane.quota and actor not in actors.busy:
                self._dismiss(actor)
        while backlog.count and actors.idle:
            actor, _ = actors.idle.popitem()
            if new := next((a for a in algorithms if _key(a) not in self._begun[actor.node]), None):
                self._prepare(actor, new)
            if not new or len(algorithms) == 1:
                self._send(actor)
        while actors.unstocked and backlog.count > 2 * len(actors) and len(actors) <= lane.quota:
            if (backlog.next_seconds() or math.inf) >= 2:
                break
            actor, _ = actors.unstocked.popitem()
            if time.monotonic() < actor.since + STALL_SECONDS:
                self._send(actor)

    def _prepare(self, actor: Actor, algorithm: Algorithm, params: Mapping[str, Value] | None = None) -> None:
        key, kernels = _key(algorithm), algorithm.kernels(params).name
        if (key, kernels) not in actor.algorithms:
            actor.algorithms.add((key, kernels))
            self._begun[actor.node].add(key)
            payload = pickle.dumps((self._problem, algorithm))
            reply = self._ray.call(actor.handle, "prepare", key, payload, params)
            self._await(actor, ActorCall(reply, [], prepares=kernels, compiles=algorithm.compiled))

    def _send(self, actor: Actor) -> None:
        lane = self._lanes[actor]
        batch = lane.backlog.take(len(lane.actors.ready))
        timeout, orders, is_queued = max(job.timeout for job in batch), [], actor in lane.actors.busy
        for instance, configuration, seed, start in (job.request.run for job in batch):
            self._prepare(actor, configuration.algorithm, configuration.complete)
            settings = _key(configuration.algorithm), configuration.params, configuration.budget
            orders.append(ActorOrder(instance.digest, *settings, seed, start, timeout))
        payloads = self._payloads.stock(actor.instances, (job.request.instance for job in batch))
        reply = self._ray.call(actor.handle, "solve", payloads, orders, is_queued)
        self._await(actor, ActorCall(reply, batch, timeout))

    def _await(self, actor: Actor, call: ActorCall) -> None:
        if not actor.calls:
            actor.since = time.monotonic()
        actor.calls.append(call)
        self._lanes[actor].actors.file(actor)
        call.reply.add_done_callback(lambda _: self._answers.put(actor))

    def _collect(self) -> list[Observation]:
        observed, patience = [], ROUND_SECONDS
        with suppress(Empty):
            while True:
                actor, patience = self._answers.get(timeout=patience), 0.0
                while (
                    actor
                    and actor in self._lanes[actor].actors
                    and actor.calls
                    and actor.calls[0].reply.done()
                ):
                    observed += self._receive(actor)
        return observed

    def _inspect(self, *, is_coming: bool) -> list[Observation]:
        """Do what goes by the clock: end or bypass slow runs, let idle actors go, and notice compiling."""
        self._inspected = now = time.monotonic()
        observed, compiling, waiting = [], dict[str, float](), self._lanes.waiting
        for actor in self._lanes.actors():
            waited, backlog = now - actor.since, self._lanes[actor].backlog
            if not actor.node or not actor.calls:
                is_spare = not backlog.count and (waiting or (self._is_elastic and not is_coming))
                if is_spare and waited > IDLE_SECONDS:
                    self._dismiss(actor)
            elif (call := actor.calls[0]).prepares and waited > LOADING_SECONDS:
                compiling[call.prepares] = max(waited, compiling.get(call.prepares, 0.0))
                if call.compiles and call.prepares not in self._announced:
                    self._announced.add(call.prepares)
                    log.info(COMPILING, call.prepares)
            elif call.batch and waited > call.timeout + GRACE_SECONDS and not call.reply.done():
                error = f"still running after {call.timeout:g} s (limits.timeout)"
                overdue = Outcome.crash(error, stopped_after=call.timeout)
                observed += self._lose(actor, overdue, node_lost=False)
            elif call.batch and waited > STALL_SECONDS + GRACE_SECONDS and not call.reply.done():
                for queued in islice(actor.calls, 1, None):  # the actor knows to skip them
                    backlog.give_back(queued.batch)
                    queued.batch.clear()
        self.delay = ", ".join(f"preparing {name} ({s:.0f} s)" for name, s in sorted(compiling.items()))
        return observed

    def _receive(self, actor: Actor) -> list[Observation]:
        if error := actor.calls[0].reply.exception():
            fate, node_lost = self._ray.explain(error, actor.node)
            self._failed_starts += not actor.node
            if self._failed_starts > MOST_FAILED_STARTS + self._capacity.total.threads:
                raise InputError(f"Ray cannot start actors: {error}")
            return self._lose(actor, Outcome.crash(fate), node_lost)
        call, actor.since, lane = actor.calls.popleft(), time.monotonic(), self._lanes[actor]
        if actor.node:
            lane.actors.file(actor)
        else:
            self._admit(actor, *call.reply.result())
        if not call.batch:
            return []
        outcomes, seconds = call.reply.result()
        if any(outcome.spoils for outcome in outcomes):
            self._dismiss(actor)
            for queued in actor.calls:
                lane.backlog.give_back(queued.batch)
        return lane.backlog.settle(call.batch, outcomes, seconds)

    def _admit(self, actor: Actor, node: str, host: str, fault: str) -> None:
        actor.node, actor.host, self._failed_starts = node, host, 0
        self._lanes[actor].actors.file(actor)
        if fault:
            self._dismiss(actor)
            if node not in self._refused:
                self._refused[node] = f"node {host} is refused: {fault}"
                log.warning(self._refused[node])
                self._counted = -math.inf

    def _lose(self, actor: Actor, failure: Outcome, node_lost: bool) -> list[Observation]:
        self._dismiss(actor)
        running, *queued = [call.batch for call in actor.calls if call.batch] or [[]]
        backlog = self._lanes[actor].backlog
        for batch in queued:
            backlog.give_back(batch)
        return backlog.crashed(running, failure._replace(host=actor.host), node_lost=node_lost)

    def _dismiss(self, actor: Actor) -> None:
        self._lanes[actor].actors.remove(actor)
        self._ray.kill(actor.handle)


def _key(algorithm: Algorithm) -> str:
    return f"{algorithm.name} {algorithm.revision}"
