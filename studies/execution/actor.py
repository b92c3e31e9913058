"""What runs inside a Ray actor. It only computes: it needs no shared disk, no ledger and no MLflow."""

import gc
import os
import pickle
import socket
import time
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from typing import Any, NamedTuple

from srptw.algorithm import Budget, Configuration
from srptw.errors import FaultsError
from srptw.parameters import Value
from srptw.usercode.bundle import error_text
from srptw.usercode.family import clean_ups, nothing_left_behind
from srptw.usercode.process import MemoryLimitError
from srptw.usercode.recording import Call, calls_made
from studies.definitions.partial import marked
from tracking.ledger.records import Outcome, Run, Termination

LONGEST_BATCH_SECONDS = 1.0  # a batch that was misjudged gives the rest back, so that results keep flowing
STALL_SECONDS = 5.0  # a batch that has waited so long behind another is left to the other actors
LEFT_PROCESSES = "left processes running, which were ended; the next run waits seconds for a new worker"


class ActorOrder(NamedTuple):
    """A run whose instance and algorithm are the keys of payloads that the actor holds."""

    instance: str
    algorithm: str
    params: Mapping[str, Value]
    budget: Budget
    seed: int
    start: Any
    timeout: float


class Solver:
    """Holds payloads by key: pickled instances, and algorithms each with its problem.

    Attributes:
        calls: Those of the last run.
    """

    def __init__(self) -> None:
        self._payloads: dict[str, Any] = {}
        self._last_seconds = 0.0  # that the last batch took
        self._is_spoilt, self.calls = False, list[Call]()

    def node_fault(self, problem: bytes) -> str:
        """Return what this machine lacks for a pickled problem, which is empty if it has all."""
        try:
            pickle.loads(problem).check_node()
        except FaultsError as error:
            return str(error)
        return ""

    def prepare(self, key: str, payload: bytes, params: Mapping[str, Value] | None) -> None:
        """Load an algorithm, outside any time limit. If that fails, its runs will fail and say why."""
        self._payloads[key] = payload
        with suppress(Exception), _loading():
            problem, algorithm = self._open(key)
            problem.prepare(algorithm, params)

    def solve(
        self, payloads: Mapping[str, bytes | None], orders: Sequence[ActorOrder], is_queued: bool = False
    ) -> tuple[list[Outcome], float]:
        """Return the outcomes of the first orders, and the seconds that they took.

        `payloads` are taken in first. One that is None is dropped. At least one order is carried out, unless
        the batch `is_queued` behind one that has stalled, or has spoilt this process.
        """
        began, outcomes = time.perf_counter(), []
        self._payloads = {
            key: payload for key, payload in {**self._payloads, **payloads}.items() if payload is not None
        }
        is_skipped = is_queued and (self._is_spoilt or self._last_seconds > STALL_SECONDS)
        for order in () if is_skipped else orders:
            outcomes.append(self._attempt(order))
            if self._is_spoilt or time.perf_counter() - began > LONGEST_BATCH_SECONDS:
                break
        self._last_seconds = time.perf_counter() - began
        return outcomes, self._last_seconds

    def _attempt(self, order: ActorOrder) -> Outcome:
        before = clean_ups()
        with calls_made() as self.calls:
            outcome = self._solved(order)
        if self.calls:
            seconds = self.calls[0].seconds if outcome.seconds is None else outcome.seconds
            outcome = outcome._replace(seconds=seconds, **self.calls[0].usage._asdict())
        if clean_ups() > before:
            self._is_spoilt = True
            outcome = outcome._replace(
                note="; ".join(filter(None, (outcome.note, LEFT_PROCESSES))), spoils=True
            )
        return outcome._replace(host=socket.gethostname())

    def _solved(self, order: ActorOrder) -> Outcome:
        try:
            problem, algorithm = self._open(order.algorithm)
            configuration = Configuration(algorithm, order.params, order.budget)
            run = Run(self._open(order.instance), configuration, max(order.seed, 0), order.start)
            with nothing_left_behind():
                outcome: Outcome = problem.solve(run, order.timeout)
        except (MemoryLimitError, MemoryError):
            return Outcome(termination=Termination.MEMOUT)
        except (Exception, SystemExit) as error:
            return Outcome.crash(error_text(error))
        return marked(run, outcome)

    def _open(self, key: str) -> Any:
        if isinstance(self._payloads[key], bytes):
            self._payloads[key] = pickle.loads(self._payloads[key])
        return self._payloads[key]


@contextmanager
def _loading() -> Iterator[None]:
    """Keep the garbage collector from searching the libraries that load in the block, now and during runs."""
    thresholds = gc.get_threshold()
    gc.set_threshold(100_000)
    try:
        yield
    finally:
        gc.collect(0)
        gc.freeze()
        gc.set_threshold(*thresholds)


def follow_thread_variables() -> None:
    """Give the libraries that are loaded already as many threads as the environment says now."""
    if (threads := int(os.environ["OMP_NUM_THREADS"])) > 1:
        from threadpoolctl import threadpool_limits

        threadpool_limits(threads)


def actor_class() -> type:
    """Return the actor's class. It travels by value, so it can answer from a node that lacks our code."""

    class SrptwActor:
        def hello(
            self, wanted: str, problem: bytes | None, variables: dict[str, str]
        ) -> tuple[str, str, str]:
            """Return the node's id and name, and anything that it lacks of the `wanted` code or a problem."""
            import os
            import platform

            import ray

            os.environ.update(variables)  # before any library reads them
            try:
                from srptw.siblings import claim_siblings

                claim_siblings()
                from studies.execution.actor import Solver, follow_thread_variables
                from tracking.provenance import code_hash

                follow_thread_variables()
                self.solver, code = Solver(), code_hash()
            except Exception as error:
                code = f"none that loads ({error})"
            if code != wanted:
                fault = (
                    f"its srptw code is {code}, and the driver's is {wanted}; install the same version there"
                )
            else:
                fault = self.solver.node_fault(problem) if problem else ""
            node = f"{platform.node()} ({ray.util.get_node_ip_address()})"
            return ray.get_runtime_context().get_node_id(), node, fault

        def call(self, method: str, *arguments: object) -> object:
            return getattr(self.solver, method)(*arguments)

    return SrptwActor
