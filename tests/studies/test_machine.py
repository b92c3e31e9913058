"""Machines as they really are."""

import os
import resource
import signal
import subprocess
import sys
import tarfile
from pathlib import Path

import psutil
import pytest

from studies.execution.machine import cpu_quotas
from tests.known import CASES
from tests.lab import SRPTW, faulty, recorded, sweep_text, wait_for

QUICK = ["run", "study.toml", "--defer-mlflow", "--no-report"]
V1 = {"cpu.cfs_quota_us": "350000", "cpu.cfs_period_us": "100000"}


@pytest.mark.parametrize(
    ("groups", "folder", "files", "quotas"),
    [
        ("0::/", "", {"cpu.max": "200000 100000"}, {2}),
        ("0::/", "", {"cpu.max": "max 100000"}, set()),
        ("0::/slurm/job/step", "slurm/job", {"cpu.max": "400000 100000"}, {4}),
        ("4:cpu,cpuacct:/docker/abc\n3:memory:/", "cpu", V1, {3}),
        ("4:cpu,cpuacct:/kubepods/pod", "cpu,cpuacct/kubepods/pod", V1, {3}),
        ("4:cpu:/", "cpu", V1 | {"cpu.cfs_quota_us": "-1"}, set()),
    ],
)
def test_cpu_quotas_of_both_versions(tmp_path, groups, folder, files, quotas):
    for name, text in {
        "proc/self/cgroup": groups,
        **{f"sys/fs/cgroup/{folder}/{n}": t for n, t in files.items()},
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert set(cpu_quotas(tmp_path)) == quotas


def test_a_private_ray_has_open_files_is_not_joined_and_its_death_is_told(lab):
    lab.write(sweep_text(faulty(nap=0.2), seeds=1000))
    hard = resource.getrlimit(resource.RLIMIT_NOFILE)[1]
    impatient = os.environ | {"RAY_gcs_rpc_server_reconnect_timeout_s": "6"}
    driver = lab.start(
        *QUICK, env=impatient, preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_NOFILE, (512, hard))
    )
    wait_for(lambda: recorded(lab.workspace))
    [head] = [child for child in psutil.Process(driver.pid).children() if child.name() == "gcs_server"]
    assert head.rlimit(psutil.RLIMIT_NOFILE)[0] >= min(hard, 65_536)

    from studies.execution.head import _running_clusters

    port = next(flag for flag in head.cmdline() if flag.startswith("--gcs_server_port")).partition("=")[2]
    ports = {str(c.laddr.port) for c in head.net_connections() if c.status == "LISTEN"} | {port}
    assert not any(address.rpartition(":")[2] in ports for address in _running_clusters())

    head.send_signal(signal.SIGKILL)
    said = driver.communicate(timeout=120)[1]
    assert driver.returncode != 0 and "no longer answers" in said and "Finished runs are kept" in said


@pytest.mark.parametrize("busy", [False, True], ids=["at rest", "in use"])
def test_a_colleagues_workspace_can_be_read(tmp_path, busy):
    with tarfile.open(Path(__file__).parents[1] / "tracking" / "workspace-2.tar.xz") as archive:
        archive.extractall(tmp_path, filter="data")
    workspace = tmp_path / "results"
    if busy:
        import sqlite3

        owner = sqlite3.connect(workspace / "ledger.db", isolation_level=None)
        owner.execute("UPDATE studies SET name = 'renamed' WHERE name = 'tuning'")
    subprocess.run(["chmod", "-R", "a-w", workspace], check=True)
    before = sorted(workspace.rglob("*"))
    as_a_user = ["setpriv", "--bounding-set=-dac_override"] if os.geteuid() == 0 else []

    def command(*arguments):
        return subprocess.run([*as_a_user, *SRPTW, *arguments], cwd=tmp_path, capture_output=True, text=True)

    assert ("renamed" if busy else "tuning") in command("history").stdout
    if not busy:
        assert len(command("export", "sweep").stdout.splitlines()) == len(
            (tmp_path / "sweep.csv").read_text().splitlines()
        )
        assert command("report", "sweep", "-o", "mine").returncode == 0
        assert (tmp_path / "mine" / "tables" / "ranking.csv").exists()
        assert "is read-only" in command("report", "sweep").stderr
    assert sorted(workspace.rglob("*")) == before


def test_without_what_windows_lacks(lab):
    script = (
        "import os, signal, sys; del signal.SIGHUP, signal.SIGKILL, os.killpg, os.sched_getaffinity\n"
        "sys.modules['resource'] = None; from studies.cli import main; main()"
    )

    def command(*arguments):
        legacy = os.environ | {"PYTHONIOENCODING": "cp1252"}
        return subprocess.run(
            [sys.executable, "-c", script, *arguments], capture_output=True, text=True, env=legacy
        )

    assert (
        command("convert", CASES / "tables" / "week.xlsx", "--name", "본사", "-o", "week.json").returncode
        == 0
    )
    assert command("solve", "week.json", "--evaluations", "99", "-o", "plan.json").returncode == 0
    assert command("score", "week.json", "plan.json").returncode == 0
    refused = command("run", "quickstart")
    assert refused.returncode == 2 and "WSL" in refused.stderr
