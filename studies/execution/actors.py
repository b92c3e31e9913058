"""The driver's side of Ray's actors: starting, calling and ending them. A simulation can stand in for it."""

import pickle
import time
from collections.abc import Collection, Iterator, Mapping
from concurrent.futures import Future, wait
from contextlib import contextmanager
from typing import Any

from srptw.resources import MOST_MEMORY, THREAD_VARIABLES, Resources
from studies.definitions.problem import Problem
from studies.execution.actor import actor_class
from studies.execution.cluster import connected
from studies.execution.slurm.allocation import SLURM, Allocation
from tracking.provenance import code_hash

ANY = MOST_MEMORY  # of a resource whose amount is not known
SETTLING_SECONDS = 30.0  # on a busy machine, an actor that is killed as it starts is slow to say so
CALLBACK_SECONDS = 0.3  # a reply is done a little before the thread that delivers it has let go of Ray


class RayActors:
    """Makes actors on the Ray that this process is connected to, which may be that of a Slurm `job`."""

    def __init__(self, to_check: bytes | None, job: Allocation | None = None) -> None:
        import ray

        self._ray: Any = ray
        self._open: set[Future[Any]] = set()
        self._class, self._to_check = self._ray.remote(actor_class()), to_check
        self._job = job

    def start(self, resources: Resources, refused: Collection[str]) -> tuple[Any, Future[Any]]:
        """Ask for an actor with resources, on any node but these. Return its handle and its greeting."""
        away = {"label_selector": {"ray.io/node-id": f"!in({','.join(refused)})"}} if refused else {}
        cores, gpus, memory = resources
        handle = self._class.options(num_cpus=cores, num_gpus=gpus, memory=memory or None, **away).remote()
        return handle, self.greet(handle, resources)

    def greet(self, handle: Any, resources: Resources) -> Future[Any]:
        """Have an actor set itself up for its cores, and say where it is."""
        threads = dict.fromkeys(THREAD_VARIABLES, str(resources.threads))
        return self._awaited(handle.hello.remote(code_hash(), self._to_check, threads))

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

    def nodes(self) -> dict[str, Resources]:
        """Return the resources of each living node by its id."""
        return {node["NodeID"]: _offer(node["Resources"]) for node in self._ray.nodes() if node["Alive"]}

    def expected(self) -> list[Resources]:
        """Return the kinds of node that may yet join. Where their memory is not known, any amount will do."""
        if self._job:
            is_whole = len(self._ray.nodes()) > len(self._job.elsewhere)
            return [] if is_whole else [Resources(n, ANY, ANY) for n in self._job.elsewhere.values()]
        from ray._private.state import state

        groups = getattr(state.get_cluster_config(), "node_group_configs", ())
        return [_offer({"memory": ANY, **group.resources}) for group in groups if group.max_count]

    def explain(self, error: BaseException, node: str) -> tuple[str, bool]:
        """Say what became of an actor whose call has failed, and whether it was lost with its node."""
        errors = self._ray.exceptions
        if not isinstance(error, errors.RayError):
            raise error
        cause = "ran out of memory" if isinstance(error, errors.OutOfMemoryError) else "died"
        is_lost = isinstance(error, errors.ActorUnavailableError) or node not in self.nodes()
        return f"the process {cause} ({type(error).__name__})", is_lost


def _offer(resources: Mapping[str, float]) -> Resources:
    return Resources(int(resources.get("CPU", 0)), resources.get("GPU", 0), int(resources.get("memory", 0)))


@contextmanager
def ray_actors(problem: Problem, cpus: int | None, address: str | None) -> Iterator[RayActors]:
    """Start or join Ray for the length of the block."""
    with connected(cpus, address):
        to_check = pickle.dumps(problem) if address and problem.works_in_place else None
        actors = RayActors(to_check, Allocation.current() if address == SLURM else None)
        try:
            yield actors
        finally:
            actors.settle()
