"""The nodes and cores of the Slurm job that this process runs in, and Ray's workers on them."""

import logging
import os
import re
import socket
import subprocess
import sys
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from srptw.errors import InputError, counted
from srptw.resources import MIB, Resources
from studies.execution.machine import local_resources
from studies.execution.slurm.commands import call

log = logging.getLogger("srptw")

SLURM = "slurm"  # as an address
LEAVING_SECONDS = 10.0
# `srun` takes these for options, and they describe the job's tasks and not our one on each node.
_TASK_VARIABLES = re.compile(r"(SLURM|SRUN)_(NTASKS|NPROCS|NNODES|CPUS_PER_TASK|TRES_PER_TASK|CPU_BIND).*")


def cores_of(described: str) -> list[int]:
    """Return each node's cores from a text such as `32(x2),16`."""
    groups = re.findall(r"(\d+)(?:\(x(\d+)\))?", described)
    return [int(cores) for cores, times in groups for _ in range(int(times or 1))]


def job_resources(cores: int) -> Resources:
    """Return what runs may have of this node, on which the job has so many cores."""
    per_node, per_core = (os.environ.get(f"SLURM_MEM_PER_{each}", "") for each in ("NODE", "CPU"))
    granted = int(per_node) if per_node.isdecimal() else cores * int(per_core) if per_core.isdecimal() else 0
    offer = local_resources(cores, granted * MIB)._replace(threads=cores)
    has_gpus = any(map(os.environ.get, ("CUDA_VISIBLE_DEVICES", "SLURM_GPUS_ON_NODE")))
    return offer if has_gpus else offer._replace(gpus=0)  # the node's others are not the job's


@dataclass(frozen=True)
class Allocation:
    """A job's cores on this node, and those `elsewhere` by their node's name."""

    cores_here: int
    elsewhere: dict[str, int]

    @classmethod
    def current(cls) -> "Allocation":
        """Return this process's allocation. Under `salloc` none of it need be on this machine."""
        if not (nodes := os.environ.get("SLURM_JOB_NODELIST")):
            raise InputError('--address slurm: works inside a Slurm job; --slurm "OPTIONS" submits one')
        names = call("scontrol", "show", "hostnames", nodes).split()
        cores = cores_of(described := os.environ.get("SLURM_JOB_CPUS_PER_NODE", ""))
        if len(cores) != len(names):
            raise InputError(f"SLURM_JOB_CPUS_PER_NODE: {described!r} does not fit the nodes {nodes}")
        elsewhere = dict(zip(names, cores, strict=True))
        return cls(elsewhere.pop(os.environ.get("SLURMD_NODENAME", ""), 0), elsewhere)

    @property
    def size(self) -> int:
        """All its cores."""
        return self.cores_here + sum(self.elsewhere.values())

    def own_ip(self) -> str | None:
        """Return this machine's address on the network that leads to the other nodes, if there are any."""
        if not self.elsewhere:
            return None
        other = next(iter(self.elsewhere))
        found = re.search(r"\bNodeAddr=(\S+)", call("scontrol", "show", "node", other))
        try:
            with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
                probe.connect((found[1] if found else other, 9))  # this finds the route, and sends nothing
                return str(probe.getsockname()[0])
        except OSError as error:
            raise InputError(f"node {other} cannot be reached from here: {error.strerror}") from None

    @contextmanager
    def workers(self, head: str) -> Iterator[None]:
        """Have the other nodes join a head that is ready. The pool takes their cores as they arrive."""
        log.info(f"Slurm has given {counted(self.size, 'core')}, {self.cores_here} of them on this node")
        alike = defaultdict(list)
        for name, cores in self.elsewhere.items():
            alike[cores].append(name)
        over = threading.Event()
        steps = [_step(names, cores, head, over) for cores, names in alike.items()]
        try:
            yield
        finally:
            over.set()
            for step in steps:
                with suppress(subprocess.TimeoutExpired):
                    step.communicate(timeout=LEAVING_SECONDS)  # the workers leave at the end of their input
                step.terminate()


def _step(nodes: list[str], cores: int, head: str, over: threading.Event) -> subprocess.Popen[bytes]:
    """Start a worker on each of these nodes. The token reaches it in its environment, which is private."""
    command = ["srun", f"--nodelist={','.join(nodes)}", f"--nodes={len(nodes)}", f"--ntasks={len(nodes)}"]
    command += ["--ntasks-per-node=1", f"--cpus-per-task={cores}", "--overlap"]
    command += ["--export=ALL", "--mpi=none", "--no-kill", "--kill-on-bad-exit=0", "--wait=0", "--label"]
    command += [sys.executable, "-P", "-m", "srptw.siblings", "studies.execution.slurm.worker"]
    command += [head, str(cores)]
    variables = {name: value for name, value in os.environ.items() if not _TASK_VARIABLES.fullmatch(name)}
    try:
        step = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL, env=variables)
    except OSError as error:
        raise InputError(f"srun: {error.strerror}") from None

    def watch() -> None:
        status = step.wait()
        if not over.wait(1):  # a job that is cancelled loses its steps, too
            log.warning(f"srun on {', '.join(nodes)} ended with status {status}; the other cores go on")

    threading.Thread(target=watch, daemon=True).start()
    return step
