"""What this machine allows a study: its cores, its open files, and its operating system."""

import logging
import os
import signal
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path, PurePosixPath

from srptw.errors import InputError

log = logging.getLogger("srptw")

FILES_PER_ACTOR, FILES_BESIDES = 2, 200  # that a head holds open
WANTED_FILES = 65_536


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


def cpu_quotas(root: Path) -> Iterator[int]:
    """Yield the whole cores that this process's control group, and each one above it, is limited to."""
    groups = {"": "/", "cpu": "/", "cpu,cpuacct": "/"}  # a container sees its own group as the top one
    with suppress(OSError, ValueError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, group = line.split(":", 2)
            if not controllers or "cpu" in controllers.split(","):
                groups |= {controllers: group, **({"cpu": group} if controllers else {})}
    for controllers, group in groups.items():
        files = ("cpu.cfs_quota_us", "cpu.cfs_period_us") if controllers else ("cpu.max",)  # version 1 or 2
        for level in (PurePosixPath(group), *PurePosixPath(group).parents):
            folder = root / "sys/fs/cgroup" / controllers / level.relative_to("/")
            with suppress(OSError, ValueError):
                quota, period = map(int, " ".join((folder / name).read_text() for name in files).split())
                if quota > 0:
                    yield quota // period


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
