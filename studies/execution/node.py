"""Starts Ray's processes on this machine: on free ports, in a private folder, and calling nobody."""

import logging
import os
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any
from unittest import mock

from srptw.resources import Resources
from studies.execution.head import PRIVATE_PREFIX

QUIET = {
    "RAY_USAGE_STATS_ENABLED": "0",
    "RAY_USAGE_STATS_REPORT_URL": "disabled",
    "RAY_ENABLE_UV_RUN_RUNTIME_ENV": "0",  # under `uv run` it would upload and install the working folder
}
PROMPT = {  # a node that finds its own object store not up yet would wait a whole second
    "RAY_raylet_client_connect_timeout_milliseconds": "10",
    "RAY_raylet_client_num_connect_attempts": "3000",
}
DRIVER_OPTIONS: dict[str, Any] = {"logging_level": logging.ERROR, "log_to_driver": False}
LONGEST_TEMPORARY_ROOT = 20  # bytes: the paths of Ray's sockets must fit into 107
OBJECT_STORE_BYTES = 256 * 2**20
RUNTIME_ENV_SOURCES = ("RAY_RUNTIME_ENV_HOOK", "RAY_JOB_CONFIG_JSON_ENV_VAR")


def private_folder() -> tempfile.TemporaryDirectory[str]:
    """Return a temporary folder for Ray's sockets and logs."""
    root = tempfile.gettempdir() if len(tempfile.gettempdir().encode()) <= LONGEST_TEMPORARY_ROOT else "/tmp"
    return tempfile.TemporaryDirectory("", PRIVATE_PREFIX, root, ignore_cleanup_errors=True)


def start_head(offer: Resources, folder: str, ip: str | None) -> None:
    """Start a head, and connect this process to it. Without an `ip`, no other machine can join."""
    import ray
    from ray._private import ray_constants

    ray_constants.ENABLE_RAY_CLUSTER = ip is not None  # in case Ray was imported before its variable was set
    with _lean(ip):
        ray.init(
            "local",
            num_cpus=offer.threads,
            num_gpus=int(offer.gpus),
            _memory=offer.memory,
            include_dashboard=False,
            object_store_memory=OBJECT_STORE_BYTES,
            _temp_dir=folder,
            **DRIVER_OPTIONS,
        )


@contextmanager
def worker_node(head: str, offer: Resources, folder: str) -> Iterator[None]:
    """Lend resources of this machine to the head at HOST:PORT, for the length of the block."""
    from ray._private import node, parameter, services

    with _lean(ip := services.get_node_ip_address(head)):
        settings = parameter.RayParams(
            gcs_address=head,
            node_ip_address=ip,
            num_cpus=offer.threads,
            num_gpus=int(offer.gpus),
            memory=offer.memory,
            object_store_memory=OBJECT_STORE_BYTES,
            temp_dir=folder,
            dashboard_agent_listen_port=0,
        )
        started = node.Node(settings, head=False, shutdown_at_exit=False, spawn_reaper=True)
    try:
        yield
    finally:
        started.kill_all_processes(check_alive=False, allow_graceful=True)


@contextmanager
def _lean(ip: str | None) -> Iterator[None]:
    """Leave out of a node's start what a study does not need."""
    from ray._private import services
    from ray._private.node import Node

    # The API server asks the clouds' metadata addresses, even with the dashboard and usage statistics off.
    # The two monitors serve the autoscaler and the forwarding of logs, and only delay the start.
    skipped: dict[str, Any] = dict.fromkeys(
        ("start_api_server", "start_monitor", "start_log_monitor"), mock.DEFAULT
    )
    with (
        mock.patch.dict(os.environ, PROMPT),
        mock.patch.multiple(Node, **skipped, start_raylet=_until_registered(Node.start_raylet)),
        mock.patch.object(services, "start_ray_process", _without_agents(services.start_ray_process)),
        # As without `ray[default]`: the libraries of its dashboard are then not loaded.
        mock.patch("ray._private.utils.get_dashboard_dependency_error", ImportError),
        # Ray would look for this machine's address on the route to a public name server.
        mock.patch("ray._private.services.node_ip_address_from_perspective", return_value=ip),
    ):
        yield


def _without_agents(start_process: Callable[..., Any]) -> Callable[..., Any]:
    """Spare a node its two agents, for metrics and for runtime environments, which take seconds to load.

    It insists on having them, so `cat` takes their place. Like them, that ends when its input does.
    """
    ray_core = import_module("ray._raylet")
    ports = {
        "--dashboard_agent_command": ("METRICS_AGENT", "METRICS_EXPORT", "DASHBOARD_AGENT_LISTEN"),
        "--runtime_env_agent_command": ("RUNTIME_ENV_AGENT",),
    }
    if any(map(os.environ.get, RUNTIME_ENV_SOURCES)):
        del ports["--runtime_env_agent_command"]

    def start(command: list[str], *arguments: object, **options: object) -> Any:
        flags = dict(word.partition("=")[::2] for word in command)
        for agent in ports.keys() & flags.keys():
            command[command.index(f"{agent}={flags[agent]}")] = f"{agent}=cat"
            for port in ports[agent]:
                name = getattr(ray_core, f"{port}_PORT_NAME")
                ray_core.persist_port(flags["--session_dir"], flags["--node_id"], name, -1)
        return start_process(command, *arguments, **options)

    return start


def _until_registered(start_raylet: Callable[..., None]) -> Callable[..., None]:
    """Ray itself looks for its new node only once a second."""

    def start(node: Any, *arguments: object, **options: object) -> None:
        start_raylet(node, *arguments, **options)
        deadline = time.monotonic() + 10
        while not node.get_gcs_client().get_all_node_info() and time.monotonic() < deadline:
            time.sleep(0.01)

    return start
