"""Connects a command to Ray: a private one on loopback, one on a Slurm job's nodes, or a running cluster."""

import gc
import math
import os
import secrets
import signal
import sys
import threading
import warnings
from collections.abc import Iterator
from contextlib import ExitStack, chdir, contextmanager
from unittest import mock

from srptw.errors import InputError
from srptw.resources import THREAD_VARIABLES
from studies.execution import head
from studies.execution.machine import allow_open_files, local_cpus, local_resources
from studies.execution.node import DRIVER_OPTIONS, QUIET, private_folder, start_head
from studies.execution.slurm.allocation import SLURM, Allocation, job_resources

LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # holds on Linux, too
ONE_THREAD = dict.fromkeys(THREAD_VARIABLES, "1")  # until an actor learns how many it has

_TOKEN = secrets.token_hex(32)  # Ray reads it once in a process; without one it writes a file to ~/.ray


@contextmanager
def connected(cpus: int | None, address: str | None) -> Iterator[None]:
    """Ray, for the length of the block. If the caller has started it already, it is used as it is."""
    if is_started():
        yield
        return
    job = Allocation.current() if address == SLURM else None
    allow_open_files(job.size if job else 0 if address else cpus or local_cpus())
    with ExitStack() as stack:
        folder = stack.enter_context(private_folder())
        stack.enter_context(mock.patch.dict(os.environ, _settings(address, job)))
        import ray

        if address is not None and not job:
            head.knock(address := head.find(address))
        stack.callback(_shut_down)
        # Ray puts the working folder on each worker's path, where a user's `studies` would hide ours.
        with chdir(folder), _own_signal_handler(), warnings.catch_warnings(action="ignore"):
            if job:
                start_head(job_resources(job.cores_here), folder, job.own_ip())
            elif address is None:
                start_head(local_resources(cpus), folder, None)
            else:
                _join(address)
        address = address if address and not job else ray.get_runtime_context().gcs_address
        if job:
            stack.enter_context(job.workers(address))
        stack.enter_context(head.watched(address))
        yield


def expected_cores(cpus: int | None, address: str | None) -> float:
    """Return how many cores a study may get, as far as that is known before it joins a cluster."""
    if cpus:
        return cpus
    if is_started():
        return float(sys.modules["ray"].cluster_resources().get("CPU", math.inf))
    return Allocation.current().size if address == SLURM else math.inf if address else local_cpus()


def is_started() -> bool:
    """Tell whether this process is connected to Ray already."""
    return "ray" in sys.modules and sys.modules["ray"].is_initialized()


def _shut_down() -> None:
    """End Ray with the garbage collector paused.

    Ray ends this process if a reference to a reply is freed while it shuts down. Such references lie in
    cycles, and any other thread may set a collection off.
    """
    import ray

    was_enabled = gc.isenabled()
    gc.disable()
    try:
        ray.shutdown()
    finally:
        if was_enabled:
            gc.enable()


def _settings(address: str | None, job: Allocation | None) -> dict[str, str]:
    """Return the variables for Ray, and for all the processes that it starts."""
    if address is None:
        return (
            QUIET | ONE_THREAD | LOOPBACK_ONLY | {"RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN", _TOKEN)}
        )
    if job is None:
        return QUIET
    own = {
        "RAY_AUTH_MODE": "token",
        "RAY_AUTH_TOKEN": _TOKEN,
        "RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "1" if job.elsewhere else "0",
        "RAY_memory_monitor_refresh_ms": "0",  # it would end actors for the memory that other jobs take
    }
    return QUIET | ONE_THREAD | own


def _join(address: str) -> None:
    import ray

    try:
        ray.init(address, **DRIVER_OPTIONS)
    except Exception as error:
        cause = " ".join(str(error).split())[:400]
        raise InputError(f"--address {address}: cannot join that cluster: {cause}") from None


@contextmanager
def _own_signal_handler() -> Iterator[None]:
    """`ray.init` replaces the handler of SIGTERM by one that exits."""
    handler = signal.getsignal(signal.SIGTERM)
    try:
        yield
    except SystemExit:
        raise KeyboardInterrupt from None
    finally:
        if threading.current_thread() is threading.main_thread() and handler is not None:
            signal.signal(signal.SIGTERM, handler)
