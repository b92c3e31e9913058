"""Only with SRPTW_TEST_HOSTS=1, as they need root and Debian's openssh-server, rsync and postgresql."""

import json
import os
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

from tests.lab import faulty, free_port, mlflow_runs, mlflow_server, postgresql, sweep_text
from tests.studies.hosts import APART

pytestmark = pytest.mark.skipif(not os.environ.get("SRPTW_TEST_HOSTS"), reason="SRPTW_TEST_HOSTS is not set")

ROOT = Path(__file__).parents[2]
# It fails with a NUL in its output, under a name that is too long for PostgreSQL's column.
ODD = (
    r"""{ name = "odd", program = ['sh', '-c', 'printf "a\0b" >&2; false', """
    "'{instance}', '{plan}', '{params}'], "
    f"""parameters.text = "", params.text = ["{"a" * 300}", "b"] }}"""
)


def test_ray_up_brings_two_hosts_up_and_a_study_runs_on_both(lab):
    lab.write(
        sweep_text(instances="{ workers = 4, customers = 100, days = 2 }", seeds=150, evaluations=50_000)
    )
    arguments = [ROOT, lab.folder, sys.executable, sysconfig.get_path("purelib")]
    subprocess.run(
        [*APART, "bash", Path(__file__).with_name("two_hosts.sh"), *arguments], check=True, timeout=1200
    )
    assert (
        json.loads((lab.folder / "printed.json").read_text()).items()
        >= {"executed": 150, "failed": 0}.items()
    )
    assert {run.data.tags["host"] for run in lab.mlflow()} == {"head", "worker"}


def test_two_studies_write_to_mlflow_on_postgresql_at_once(lab):
    with postgresql() as database, mlflow_server(database, free_port(), lab.folder) as uri:
        for name in ("served", "direct"):
            text = sweep_text(f'{{ name = "ga" }}, {ODD}', seeds=60).replace('"study"', f'"{name}"')
            lab.write(text, f"{name}.toml")
        drivers = [
            lab.start("run", f"{name}.toml", "--cpus", 1, "--tracking-uri", target)
            for name, target in (("served", uri), ("direct", database))
        ]
        assert not any("s3cret" in "".join(driver.communicate(timeout=600)) for driver in drivers)
        assert [driver.returncode for driver in drivers] == [1, 1]
        for name in ("served", "direct"):
            seeds = [run.data.params["seed"] for run in mlflow_runs(uri, name)]
            assert sorted(seeds) == sorted(["none", "none", *map(str, range(1, 61))])


def test_the_autoscaler_adds_nodes_for_a_backlog_and_takes_them_back_while_the_study_goes_on(lab):
    lab.write(sweep_text(faulty(nap=1.0, fault="hang"), seeds=90))
    script = (
        f"ip link set lo up && mount -t tmpfs none /mnt && exec {sys.executable} -m tests.studies.autoscaled"
    )
    variables = os.environ | {"PYTHONPATH": str(ROOT)}
    subprocess.run([*APART, "sh", "-c", script], env=variables, check=True, timeout=600)
    counts = json.loads((lab.folder / "nodes.json").read_text())
    assert (counts[0], max(counts), counts[-1]) == (0, 3, 1)  # the last one holds the run that hangs
    assert set(lab.results()["status"]) == {"ok"}
