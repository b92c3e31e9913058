"""What this machine allows a study: its cores, GPUs and memory, its open files, and its operating system."""

import logging
import math
import os
import re
import signal
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from itertools import takewhile
from pathlib import Path, PurePosixPath

from srptw.errors import InputError
from srptw.resources import Resources
from srptw.usercode.cgroups import own_groups

log = logging.getLogger("srptw")

FILES_PER_ACTOR, FILES_BESIDES = 2, 200  # that a head holds open
WANTED_FILES = 65_536
MEMORY_SHARE = 0.9  # the rest is for Ray and the actors themselves


def check_system() -> None:
    """Refuse Windows, which has neither process groups nor the rest that running a study relies on."""
    if sys.platform == "win32" or not hasattr(signal, "SIGHUP"):
        raise InputError(
            "on Windows, only the commands for one instance work, such as solve, score and convert. "
            "For studies, install srptw under WSL (`wsl --install`)"
        )


def local_cpus() -> int:
    """Return the cores that this process may use. Ray ignores the affinity that Slurm or taskset sets."""
    count = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    return max(1, min([count, *cpu_quotas(Path("/"))]))


def local_resources(cpus: int | None = None, granted: int = 0) -> Resources:
    """Return what runs may have of this machine, or of so many `cpus` and `granted` bytes of it."""
    import psutil

    memory = min([psutil.virtual_memory().total, *memory_limits(Path("/")), granted or math.inf])
    return Resources(cpus or local_cpus(), local_gpus(), int(MEMORY_SHARE * memory))


def local_gpus() -> int:
    """Return the NVIDIA GPUs that this process may use."""
    if (visible := os.environ.get("CUDA_VISIBLE_DEVICES")) is None:
        return len(list(Path("/proc/driver/nvidia/gpus").glob("*")))
    return len(list(takewhile(re.compile(r"\d+$|GPU-|MIG-").match, map(str.strip, visible.split(",")))))


def cpu_quotas(root: Path) -> Iterator[int]:
    """Yield the whole cores that this process's control group, and each one above it, is limited to."""
    for quota, period in _settings(root, "cpu", ("cpu.cfs_quota_us", "cpu.cfs_period_us"), ("cpu.max",)):
        if quota > 0:
            yield quota // period


def memory_limits(root: Path) -> Iterator[int]:
    """Yield the bytes that those groups are limited to."""
    return (limit for (limit,) in _settings(root, "memory", ("memory.limit_in_bytes",), ("memory.max",)))


def _settings(root: Path, controller: str, *files: Sequence[str]) -> Iterator[list[int]]:
    """Yield the numbers in a controller's files of version 1 or 2, for each group that has such."""
    groups = {"": "/", controller: "/", "cpu,cpuacct": "/"}  # a container sees its own group as the top one
    for controllers, group in own_groups(root).items():
        if not controllers or controller in controllers.split(","):
            groups |= {controllers: group, **({controller: group} if controllers else {})}
    for controllers, group in groups.items():
        for level in (PurePosixPath(group), *PurePosixPath(group).parents):
            folder = root / "sys/fs/cgroup" / controllers / level.relative_to("/")
            with suppress(OSError, ValueError):
                texts = [(folder / name).read_text() for name in files[0 if controllers else 1]]
                if len(numbers := list(map(int, " ".join(texts).split()))) == len(files[0]):
                    yield numbers


def allow_open_files(actors: int) -> None:
    """Raise this process's limit on open files as far as it may, and warn if that is too few for `actors`."""
    import resource

    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = WANTED_FILES if hard == resource.RLIM_INFINITY else min(hard, WANTED_FILES)
    if soft != resource.RLIM_INFINITY and soft < wanted:
        with suppress(ValueError, OSError):  # macOS states no limit, but has one
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))
            soft = wanted
    if 0 <= soft < (needed := FILES_PER_ACTOR * actors + FILES_BESIDES):
        log.warning(
            f"{actors} cores need {needed} open files, and `ulimit -n` allows {soft}; raise it, "
            "or lower --cpus"
        )
