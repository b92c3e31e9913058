"""The driver's side of Ray's actors: starting, calling and ending them. A simulation can stand in for it."""

import pickle
import time
from collections.abc import Collection, Iterator
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any

from studies.definitions.problem import Problem
from studies.execution.actor import actor_class
from studies.execution.cluster import connected
from tracking.provenance import code_hash

SETTLING_SECONDS = 30.0  # on a busy machine, an actor that is killed as it starts is slow to say so
CALLBACK_SECONDS = 0.3  # a reply is done a little before the thread that delivers it has let go of Ray


class RayActors:
    """Makes actors of one core each on the Ray that this process is connected to."""

    def __init__(self, to_check: bytes | None) -> None:
        import ray

        self._ray: Any = ray
        self._open: set[Future[Any]] = set()
        self._class, self._to_check = self._ray.remote(num_cpus=1)(actor_class()), to_check

    def start(self, refused: Collection[str]) -> tuple[Any, Future[Any]]:
        """Ask for an actor on any node but these. Return its handle and the answer to its greeting."""
        away = {"label_selector": {"ray.io/node-id": f"!in({','.join(refused)})"}} if refused else {}
        handle = self._class.options(**away).remote()
        return handle, self._awaited(handle.hello.remote(code_hash(), self._to_check))

    def call(self, handle: Any, method: str, *arguments: object) -> Future[Any]:
        """Call a method of an actor's `Solver`. An actor answers its calls in their order."""
        return self._awaited(handle.call.remote(method, *arguments))

    def _awaited(self, reference: Any) -> Future[Any]:
        reply: Future[Any] = reference.future()
        self._open.add(reply)
        reply.add_done_callback(self._open.discard)
        return reply

    def settle(self) -> None:
        """Wait for the calls to killed actors to fail. One that fails as Ray ends kills this process."""
        if calls := self._open.copy():
            wait(calls, SETTLING_SECONDS)
            time.sleep(CALLBACK_SECONDS)

    def kill(self, handle: Any) -> None:
        """End an actor, whatever it is doing."""
        self._ray.kill(handle)

    def nodes(self) -> dict[str, float]:
        """Return the cores of each living node by its id."""
        return {n["NodeID"]: n["Resources"].get("CPU", 0) for n in self._ray.nodes() if n["Alive"]}

    def explain(self, error: BaseException, node: str) -> tuple[str, bool]:
        """Say what became of an actor whose call has failed, and whether it was lost with its node."""
        errors = self._ray.exceptions
        if not isinstance(error, errors.RayError):
            raise error
        cause = "ran out of memory" if isinstance(error, errors.OutOfMemoryError) else "died"
        is_lost = isinstance(error, errors.ActorUnavailableError) or node not in self.nodes()
        return f"the process {cause} ({type(error).__name__})", is_lost


@contextmanager
def ray_actors(problem: Problem, cpus: int | None, address: str | None) -> Iterator[RayActors]:
    """Start or join Ray for the length of the block."""
    with connected(cpus, address):
        actors = RayActors(pickle.dumps(problem) if address and problem.works_in_place else None)
        try:
            yield actors
        finally:
            actors.settle()
