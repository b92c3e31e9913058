"""Starts Ray on this machine, on loopback alone, or joins a cluster."""

import logging
import os
import secrets
import signal
import sys
import tempfile
import threading
import time
import warnings
from collections.abc import Callable, Iterator
from contextlib import ExitStack, chdir, contextmanager
from typing import Any
from unittest import mock

from srptw.errors import InputError
from studies.execution import head
from studies.execution.machine import allow_open_files, local_cpus

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run` it would upload and install the working folder
}
LOOPBACK_ONLY = {"RAY_ENABLE_WINDOWS_OR_OSX_CLUSTER": "0"}  # holds on Linux, too
ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "NUMBA_NUM_THREADS"), "1")
LONGEST_TEMPORARY_ROOT = 20  # bytes: the paths of Ray's sockets must fit into 107

_TOKEN = secrets.token_hex(32)  # Ray reads it once in a process; without one it writes a file to ~/.ray


@contextmanager
def connected(cpus: int | None, address: str | None) -> Iterator[None]:
    """Ray, for the length of the block. If the caller has started it already, it is used as it is."""
    if "ray" in sys.modules and sys.modules["ray"].is_initialized():
        yield
        return
    settings = QUIET
    if address is None:
        settings = (
            QUIET | LOOPBACK_ONLY | ONE_THREAD | {"RAY_AUTH_TOKEN": os.environ.get("RAY_AUTH_TOKEN", _TOKEN)}
        )
    allow_open_files(0 if address else cpus or local_cpus())
    root = tempfile.gettempdir() if len(tempfile.gettempdir().encode()) <= LONGEST_TEMPORARY_ROOT else "/tmp"
    with ExitStack() as stack:
        folder = stack.enter_context(
            tempfile.TemporaryDirectory("", head.PRIVATE_PREFIX, root, ignore_cleanup_errors=True)
        )
        stack.enter_context(mock.patch.dict(os.environ, settings))
        import ray

        if address is not None:
            head.knock(address := head.find(address))
        stack.callback(ray.shutdown)
        options: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
        # Ray puts the working folder on each worker's path, where a user's `studies` would hide ours.
        with chdir(folder), _own_signal_handler(), warnings.catch_warnings(action="ignore"):
            if address is None:
                _start(cpus or local_cpus(), folder, options)
            else:
                _join(address, options)
        stack.enter_context(head.watched(address or ray.get_runtime_context().gcs_address))
        yield


def _start(cpus: int, folder: str, options: dict[str, Any]) -> None:
    import ray
    from ray._private import node, ray_constants

    # The API server asks the clouds' metadata addresses, even with the dashboard and usage statistics off.
    # The two monitors serve the autoscaler and the forwarding of logs, and only delay the start.
    skipped: dict[str, Any] = dict.fromkeys(
        ("start_api_server", "start_monitor", "start_log_monitor"), mock.DEFAULT
    )
    with (
        mock.patch.multiple(node.Node, **skipped, start_raylet=_until_registered(node.Node.start_raylet)),
        # As without `ray[default]`: its agent then loads no web server and collects no metrics.
        mock.patch("ray._private.utils.get_dashboard_dependency_error", ImportError),
    ):
        ray_constants.ENABLE_RAY_CLUSTER = False  # in case Ray was imported before the variable was set
        ray.init(
            "local",
            num_cpus=cpus,
            num_gpus=0,
            include_dashboard=False,
            object_store_memory=256 * 2**20,
            _temp_dir=folder,
            **options,
        )


def _until_registered(start_raylet: Callable[..., None]) -> Callable[..., None]:
    """Ray itself looks for its new node only once a second."""

    def start(node: Any, *arguments: object, **options: object) -> None:
        start_raylet(node, *arguments, **options)
        deadline = time.monotonic() + 10
        while not node.get_gcs_client().get_all_node_info() and time.monotonic() < deadline:
            time.sleep(0.02)

    return start


def _join(address: str, options: dict[str, Any]) -> None:
    import ray

    try:
        ray.init(address, **options)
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
