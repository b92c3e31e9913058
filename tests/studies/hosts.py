"""Test hosts: namespaces with no route out, whose processes all end with them."""

import os
import shutil
import subprocess
from contextlib import contextmanager
from pathlib import Path

import psutil
import pytest

APART = ["unshare", "--net", "--pid", "--mount", "--uts", "--fork", "--mount-proc", "--kill-child"]


def needs_hosts(*programs):
    if not os.environ.get("SRPTW_TEST_HOSTS"):
        return pytest.mark.skip(reason="SRPTW_TEST_HOSTS is not set")
    return pytest.mark.skipif(not all(map(shutil.which, programs)), reason=f"needs {', '.join(programs)}")


@contextmanager
def slurm_cluster(folder):
    """Yields a function that runs a command on the login node, in the shared home, and returns its output."""
    script = Path(__file__).with_name("slurm_hosts.sh")
    with subprocess.Popen(
        [*APART, "bash", script, folder], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as up:
        assert up.stdout.readline() == b"ready\n"
        [login] = psutil.Process(up.pid).children()
        enter = ["nsenter", f"--target={login.pid}", "--net", "--mount", "--pid", "--uts"]

        def on_login(*command, status=0):
            # The nodes' /mnt are their own, as /tmp would be.
            words = [*enter, "env", f"--chdir={folder}/home", "TMPDIR=/mnt", *map(str, command)]
            ended = subprocess.run(words, capture_output=True, text=True, timeout=300)
            assert ended.returncode == status, ended.stderr
            return ended.stdout if status == 0 else ended.stderr

        yield on_login
