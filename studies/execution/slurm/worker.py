"""What `srun` starts on each further node of a job. It lends the node's cores until its input ends."""

import signal
import sys
from contextlib import chdir, suppress

from studies.execution.machine import allow_open_files
from studies.execution.node import private_folder, worker_node
from studies.execution.slurm.allocation import job_resources


def main(head: str, cores: str) -> None:
    """Join the head at HOST:PORT with this many cores."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    allow_open_files(int(cores))
    with (
        suppress(KeyboardInterrupt),
        private_folder() as folder,
        chdir(folder),
        worker_node(head, job_resources(int(cores)), folder),
    ):
        sys.stdin.read()


if __name__ == "__main__":
    main(*sys.argv[1:])
