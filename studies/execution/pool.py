"""The pool of Ray actors: it feeds them, replaces the dead, and grows and shrinks with the backlog."""

import logging
import math
import pickle
import time
from collections import OrderedDict, deque
from collections.abc import Collection, Iterator
from contextlib import ExitStack
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from srptw.cache import COMPILING
from srptw.errors import InputError
from studies.definitions.problem import Problem
from studies.definitions.study import Limits
from studies.execution.actor import Order, actor_class
from studies.execution.backlog import Backlog, Job, Work
from studies.execution.cluster import connected
from studies.execution.machine import local_cpus
from tracking.ledger.records import AnyInstance, Finished, Outcome
from tracking.provenance import code_hash

log = logging.getLogger("srptw")

INSTANCES_HELD, BYTES_HELD = 64, 2**28  # by each actor, and as pickles by the driver
WORK_PER_ACTOR_SECONDS = 10.0  # less is not worth asking the autoscaler for a core
GRACE_SECONDS = 1.0  # past a time-out, in which a program can be stopped and its error output read
LOADING_SECONDS = 4.0  # an algorithm that takes longer to prepare is being compiled
IDLE_SECONDS = 10.0
PATIENCE_SECONDS = 30.0
MOST_FAILED_STARTS = 20


class Call(NamedTuple):
    """A call to an actor that has not been answered."""

    reply: Any
    batch: list[Job]  # empty for a greeting or a preparation
    prepares: str = ""  # an algorithm's name


@dataclass(eq=False)
class Actor:
    """What the driver knows of one of its actors."""

    handle: Any
    calls: deque[Call]
    since: float  # when its oldest call began, or it fell idle
    node: str = ""  # empty until it has answered
    host: str = ""
    algorithms: set[str] = field(default_factory=set)
    instances: OrderedDict[str, int] = field(default_factory=OrderedDict)  # each one's bytes


class Pool:
    """Solves a problem's runs. Ray starts when the first arrives. On a cluster, `cpus` caps the actors."""

    def __init__(self, problem: Problem, cpus: int | None, address: str | None) -> None:
        self._problem = problem
        self._cpus, self._address = cpus, address
        self._ray: Any = None
        self._actor_class: Any = None
        self._actors: list[Actor] = []
        self._refused: dict[str, str] = {}
        self._paces: dict[str, float] = {}
        self._announced: set[str] = set()
        self._failed_starts = 0
        self._capacity, self._counted = 0, -math.inf
        self._pickles: OrderedDict[str, bytes] = OrderedDict()
        self._stack = ExitStack()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        """End all actors, and Ray if the pool started it. A later run starts them again."""
        with self._stack:
            for actor in list(self._actors):
                self._dismiss(actor)
        self._ray = None

    def run(self, work: Work, limits: Limits) -> Iterator[Finished]:
        """Yield outcomes as they arrive, a few times a second at least, until each run has one."""
        if work.size and self._ray is None:
            self._stack.enter_context(connected(self._cpus, self._address))
            import ray

            self._ray, self._actor_class = ray, ray.remote(num_cpus=1)(actor_class())
        backlog, served = Backlog(work, limits, self._paces), time.monotonic()
        finished: Finished = []
        while backlog.count or any(call.batch for actor in self._actors for call in actor.calls):
            self._resize(backlog)
            self._feed(backlog)
            yield finished  # only now, so that the actors work while the driver stores it
            finished = self._collect(backlog)
            if any(actor.node for actor in self._actors):
                served = time.monotonic()
            elif time.monotonic() > served + PATIENCE_SECONDS:
                log.warning("Waiting for the cluster to offer a free core")
                served = math.inf
        yield finished

    def _resize(self, backlog: Backlog) -> None:
        now, ready = time.monotonic(), sum(bool(actor.node) for actor in self._actors)
        for actor in list(self._actors):
            unneeded = not backlog.count and (not actor.node or not actor.calls)
            if unneeded and self._address and now > actor.since + IDLE_SECONDS:
                self._dismiss(actor)
        if now > self._counted + 1:
            self._capacity, self._counted = self._count_cores(), now
        # Actors beyond the capacity stay pending, which is what makes the autoscaler add nodes.
        wanted = max(
            self._capacity, min(math.ceil(backlog.seconds / WORK_PER_ACTOR_SECONDS), 2 * ready + 16), 1
        )
        most = self._cpus or (math.inf if self._address else self._capacity)
        busy = sum(any(call.batch for call in actor.calls) for actor in self._actors)
        while len(self._actors) < min(wanted, most, backlog.count + busy):
            away = {"label_selector": {"ray.io/node-id": f"!in({','.join(self._refused)})"}}
            handle = self._actor_class.options(**away if self._refused else {}).remote()
            to_check = pickle.dumps(self._problem) if self._address and self._problem.works_in_place else None
            self._actors.append(
                Actor(handle, deque([Call(handle.hello.remote(code_hash(), to_check), [])]), now)
            )

    def _count_cores(self) -> int:
        nodes = [node for node in self._ray.nodes() if node["Alive"] and node["NodeID"] not in self._refused]
        cores = int(sum(node["Resources"].get("CPU", 0) for node in nodes))
        if self._refused and not cores:
            raise InputError(*self._refused.values(), "no other node has cores, so the study cannot run")
        return cores or (0 if self._address else local_cpus())

    def _feed(self, backlog: Backlog) -> None:
        """Give every actor a batch, and a second one to go on with unless that would lengthen the tail."""
        ready = [actor for actor in self._actors if actor.node]
        for actor in ready:
            if backlog.count and not actor.calls:
                self._send(actor, backlog, len(ready))
        for actor in ready:
            short = backlog.count > 2 * len(self._actors) and (backlog.next_seconds() or math.inf) < 2
            if short and len(actor.calls) == 1:
                self._send(actor, backlog, len(ready))

    def _send(self, actor: Actor, backlog: Backlog, actors: int) -> None:
        batch = backlog.take(actors)
        timeout = backlog.timeout(batch)
        if not actor.calls:
            actor.since = time.monotonic()
        payloads: dict[str, bytes | None] = {}
        orders = []
        for instance, configuration, seed, start in (job.run for job in batch):
            algorithm = configuration.algorithm
            if (key := f"{algorithm.name} {algorithm.revision}") not in actor.algorithms:
                actor.algorithms.add(key)
                reply = actor.handle.call.remote("prepare", key, pickle.dumps((self._problem, algorithm)))
                actor.calls.append(Call(reply, [], algorithm.name))
            payloads |= self._payload(actor, instance)
            orders.append(
                Order(instance.digest, key, configuration.params, configuration.budget, seed, start, timeout)
            )
        needed = len({order.instance for order in orders})
        while len(actor.instances) > needed and _is_too_much(actor.instances.values()):
            payloads[actor.instances.popitem(last=False)[0]] = None
        actor.calls.append(Call(actor.handle.call.remote("solve", payloads, orders), batch))

    def _payload(self, actor: Actor, instance: AnyInstance) -> dict[str, bytes]:
        """Return the instance as a payload, unless the actor holds it."""
        if (digest := instance.digest) in actor.instances:
            actor.instances.move_to_end(digest)
            return {}
        self._pickles[digest] = pickled = self._pickles.pop(digest, None) or pickle.dumps(instance)
        while _is_too_much([len(held) for held in self._pickles.values()]):
            self._pickles.popitem(last=False)
        actor.instances[digest] = len(pickled)
        return {digest: pickled}

    def _collect(self, backlog: Backlog) -> Finished:
        oldest = {actor.calls[0].reply: actor for actor in self._actors if actor.calls}
        self._ray.wait(list(oldest), timeout=0.2)
        answered = (
            set(self._ray.wait(list(oldest), num_returns=len(oldest), timeout=0)[0]) if oldest else set()
        )
        finished, now = [], time.monotonic()
        for reply, actor in oldest.items():
            _, batch, prepares = actor.calls[0]
            if reply in answered:
                finished += self._receive(actor, backlog)
            elif prepares and prepares not in self._announced and now - actor.since > LOADING_SECONDS:
                self._announced.add(prepares)
                log.info(COMPILING, prepares)
            elif batch and now - actor.since > (limit := backlog.timeout(batch)) + GRACE_SECONDS:
                overdue = Outcome(
                    error=f"still running after {limit:g} s (limits.timeout)", stopped_after=limit
                )
                finished += self._lose(actor, backlog, overdue, node_lost=False)
        return finished

    def _receive(self, actor: Actor, backlog: Backlog) -> Finished:
        errors = self._ray.exceptions
        try:
            answer = self._ray.get(actor.calls[0].reply)
        except errors.RayError as error:
            alive = {node["NodeID"] for node in self._ray.nodes() if node["Alive"]}
            node_lost = actor.node not in alive or isinstance(error, errors.ActorUnavailableError)
            cause = "ran out of memory" if isinstance(error, errors.OutOfMemoryError) else "died"
            self._failed_starts += not actor.node
            if self._failed_starts > MOST_FAILED_STARTS + self._capacity:
                raise InputError(f"Ray cannot start actors: {error}") from None
            return self._lose(
                actor, backlog, Outcome(error=f"the process {cause} ({type(error).__name__})"), node_lost
            )
        batch, actor.since = actor.calls.popleft().batch, time.monotonic()
        if not actor.node:
            self._admit(actor, *answer)
        return backlog.settle(batch, *answer) if batch else []

    def _admit(self, actor: Actor, node: str, host: str, fault: str) -> None:
        actor.node, actor.host, self._failed_starts = node, host, 0
        if fault:
            self._dismiss(actor)
            if node not in self._refused:
                self._refused[node] = f"node {host} is refused: {fault}"
                log.warning(self._refused[node])
                self._counted = -math.inf

    def _lose(self, actor: Actor, backlog: Backlog, failure: Outcome, node_lost: bool) -> Finished:
        self._dismiss(actor)
        running, *queued = [call.batch for call in actor.calls if call.batch] or [[]]
        for batch in queued:
            backlog.give_back(batch)
        return backlog.crashed(running, failure._replace(host=actor.host), node_lost=node_lost)

    def _dismiss(self, actor: Actor) -> None:
        self._actors.remove(actor)
        self._ray.kill(actor.handle)


def _is_too_much(sizes: Collection[int]) -> bool:
    return len(sizes) > INSTANCES_HELD or sum(sizes) > BYTES_HELD
