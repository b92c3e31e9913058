"""A real cluster of several nodes on loopback."""

import io
import json
import os
import secrets
import shutil
import signal
import subprocess
import tempfile
from pathlib import Path

import pandas as pd
import pytest
import yaml

from srptw import load_instance, solve
from studies.execution import head
from studies.execution.cluster import LOOPBACK_ONLY
from studies.execution.node import QUIET
from tests.lab import SRPTW, faulty, free_port, mlflow_runs, mlflow_server, recorded, sweep_text, wait_for
from tests.studies.scenarios import Scenario

ROOT = Path(__file__).parents[2]


@pytest.fixture
def cluster(monkeypatch):
    from srptw.cache import folder

    with tempfile.TemporaryDirectory(dir="/tmp", ignore_cleanup_errors=True) as home:
        Path(home, "ray_bootstrap_config.yaml").write_text(
            "{}"
        )  # or the head asks the clouds' metadata addresses
        own = {"HOME": home, "RAY_TMPDIR": home, "SRPTW_CACHE": str(folder().parent)}
        token = {"RAY_AUTH_MODE": "token", "RAY_AUTH_TOKEN": secrets.token_hex(16)}
        for name, value in (QUIET | LOOPBACK_ONLY | own | token).items():
            monkeypatch.setenv(name, value)
        import ray
        from ray.cluster_utils import Cluster

        monkeypatch.setattr(ray._private.ray_constants, "ENABLE_RAY_CLUSTER", False)
        monkeypatch.setattr(ray._private.node.Node, "start_api_server", lambda *_, **__: None)
        ray._raylet.AuthenticationTokenLoader.instance().reset_cache()
        watchful = {
            "health_check_initial_delay_ms": 0,
            "health_check_period_ms": 500,
            "health_check_failure_threshold": 4,
        }
        cluster = Cluster()
        try:
            cluster.add_node(num_cpus=0, include_dashboard=False, _system_config=watchful)
            yield cluster
        finally:
            cluster.shutdown()
            monkeypatch.undo()
            ray._raylet.AuthenticationTokenLoader.instance().reset_cache()


@pytest.mark.long
def test_a_study_survives_what_happens_overnight(lab, cluster, empty_mlflow):
    (diary := lab.folder / "diary").mkdir()
    seeds = 100
    lab.write(
        sweep_text(
            f'{faulty(nap=0.3, diary=diary)}, {{ name = "ga" }}', seeds=seeds, extra="limits.retries = 1"
        )
    )
    shutil.copy(empty_mlflow, "server.db")
    database, port = f"sqlite:///{lab.folder}/server.db", free_port()

    def actors():
        return {int(pid) for note in diary.iterdir() for pid in note.read_text().split()}

    def progress(more=4):
        reached = recorded(lab.workspace)
        wait_for(lambda: recorded(lab.workspace) >= reached + more)

    doomed = cluster.add_node(num_cpus=1)
    with mlflow_server(database, port, lab.folder) as uri:
        command = ["run", "study.toml", "--address", cluster.address, "--tracking-uri", uri, "--no-report"]
        driver = lab.start(*command)
        os.kill(wait_for(actors).pop(), signal.SIGKILL)
        wait_for(lambda: len(actors()) == 2)  # its replacement
        cluster.add_node(num_cpus=1)
        wait_for(lambda: len(actors()) == 3)  # the pool has grown
        cluster.remove_node(doomed, allow_graceful=False)
        wait_for(lambda: mlflow_runs(database))
    progress()  # without its server
    driver.kill()
    driver.communicate()
    done = recorded(lab.workspace)
    assert 0 < done < 2 * seeds

    cluster.add_node(num_cpus=2)
    resumed = lab.command(*command, "--json")
    assert json.loads(resumed.stdout).items() >= {"reused": done, "failed": 0}.items()
    assert "runs wait for MLflow" in resumed.stderr
    with mlflow_server(database, port, lab.folder) as uri:
        lab.command("sync", "--tracking-uri", uri)

    instance, names = (
        load_instance("table2.json"),
        {"ga": "ga", "faulty": f"{ROOT}/tests/studies/faulty.py:search"},
    )
    undisturbed = [
        (name, seed, solve(instance, reference, seed=seed, evaluations=300).cost.total)
        for name, reference in sorted(names.items())
        for seed in range(1, seeds + 1)
    ]
    assert (
        list(lab.results()[["algorithm", "seed", "total"]].itertuples(index=False, name=None)) == undisturbed
    )
    logged = [run.data for run in mlflow_runs(database) if run.info.status == "FINISHED"]
    assert len(logged) == len(mlflow_runs(database))
    assert (
        sorted((r.params["algorithm"], int(r.params["seed"]), r.metrics["total"]) for r in logged)
        == undisturbed
    )


@pytest.mark.long
def test_a_node_with_other_code_is_refused_by_name(lab, cluster, monkeypatch):
    for package in ("srptw", "tracking", "studies"):
        shutil.copytree(ROOT / package, lab.folder / "other" / package)
    with (lab.folder / "other" / "srptw" / "cost.py").open("a") as source:
        source.write("# another version\n")
    with monkeypatch.context() as patch:
        patch.setenv("PYTHONPATH", str(lab.folder / "other"))
        cluster.add_node(num_cpus=1)
    lab.write(sweep_text(faulty(nap=1.0), seeds=20))  # long enough for a slow node to answer meanwhile
    command = ["run", "study.toml", "--address", cluster.address, "--defer-mlflow", "--no-report"]
    refusal = f"node {os.uname().nodename} (127.0.0.1) is refused"
    assert refusal in lab.command(*command, status=2).stderr
    assert recorded(lab.workspace) == 0

    assert cluster.address in head._running_clusters()  # where `--address auto` looks
    cluster.add_node(num_cpus=1)
    assert refusal in lab.command(*command).stderr
    assert recorded(lab.workspace) == 20


@pytest.mark.long
def test_an_own_problem_on_two_nodes_that_share_no_disk_with_the_driver(lab, cluster, monkeypatch):
    apart = ["unshare", "--mount", "--map-root-user"]
    if not shutil.which("unshare") or subprocess.run([*apart, "true"], capture_output=True).returncode:
        pytest.skip("needs the right to make a mount namespace")
    for node in ("one", "two"):
        with monkeypatch.context() as patch:
            patch.setenv("SRPTW_CACHE", str(lab.folder / node))
            cluster.add_node(num_cpus=1)
    (private := lab.folder / "private").mkdir()
    script = f"""
        mount -t tmpfs none {private} && cd {private} && cp -r {ROOT}/examples/pyvrp/. . &&
        sed -i 's/^seeds = .*/seeds = 2/; s/^evaluations = .*/evaluations = 40/' study.toml &&
        cp -r . {lab.folder}/copy &&
        "$@" run study.toml --address {cluster.address} --defer-mlflow --no-report >&2 && "$@" export pyvrp
    """
    exported = subprocess.run([*apart, "sh", "-c", script, "sh", *SRPTW], stdout=subprocess.PIPE, check=True)
    assert not any(private.iterdir())
    assert all(any((lab.folder / node).glob("*/bundles/*/solver.py")) for node in ("one", "two"))

    lab.command("run", "copy/study.toml", "--address", "local", "--defer-mlflow", "--no-report")
    there, here = pd.read_csv(io.BytesIO(exported.stdout)), lab.results("pyvrp")
    for column in ("instance", "configuration", "seed", "total", "metric.routes"):
        assert there[column].tolist() == here[column].tolist()
    assert len(here) == 64 and here["total"].nunique() > 32


WIDE = """
instances = ["tasks/*/"]
seeds = 3
[problem]
[[algorithms]]
name = "wide"
program = [
    "sh", "-c", "echo on $CUDA_VISIBLE_DEVICES with $OMP_NUM_THREADS; cat $1/*/n", "{seed}", "{instance}",
]
metrics = { gpu = 'on (.)', threads = 'with (.)' }
threads = 2
gpus = 1
memory = "100 MiB"
"""


@pytest.mark.long
def test_folders_reach_the_one_node_that_has_their_resources(lab, cluster):
    apart = ["unshare", "--mount", "--map-root-user"]
    if not shutil.which("unshare") or subprocess.run([*apart, "true"], capture_output=True).returncode:
        pytest.skip("needs the right to make a mount namespace")
    cluster.add_node(num_cpus=4), cluster.add_node(num_cpus=2, num_gpus=1)
    (lab.folder / "tasks").mkdir()
    script = 'mount -t tmpfs none tasks && mkdir -p tasks/a/sub && echo 8 >tasks/a/sub/n && exec "$@"'
    command = [*apart, "sh", "-c", script, "sh", *SRPTW, "run", "study.toml", "--address", cluster.address]
    lab.write(WIDE.replace("threads = 2", "threads = 3"))
    refused = subprocess.run([*command, "--defer-mlflow"], capture_output=True, text=True)
    assert refused.returncode == 2 and "needs 3 cores, 1 GPU, 100 MiB, which no node has" in refused.stderr
    lab.write(WIDE)
    subprocess.run([*command, "--defer-mlflow", "--no-report"], check=True)
    assert lab.results()[["total", "metric.gpu", "metric.threads"]].to_numpy().tolist() == [[8, 0, 2]] * 3


@pytest.mark.long
def test_a_node_that_lacks_a_scenarios_files_is_refused_before_any_run(lab, cluster):
    apart = ["unshare", "--mount", "--map-root-user"]
    if not shutil.which("unshare") or subprocess.run([*apart, "true"], capture_output=True).returncode:
        pytest.skip("needs the right to make a mount namespace")
    cluster.add_node(num_cpus=1)
    scenario = Scenario(lab.folder / "solver", "maxExperiments = 20")
    command = ["tune", scenario.path, "--address", cluster.address, "--defer-mlflow", "--no-report"]
    script = 'mount --bind table2.json solver/Instances/i2.txt && exec "$@"'  # which only the driver sees
    refused = subprocess.run(
        [*apart, "sh", "-c", script, "sh", *SRPTW, *command], capture_output=True, text=True
    )
    assert (refused.returncode, scenario.calls()) == (2, [])
    assert f"(127.0.0.1) is refused: {scenario.folder}/Instances/i2.txt: differs" in refused.stderr
    assert lab.json(*command)["runs"] == len(scenario.calls()) == 20


@pytest.mark.parametrize("name", ["cluster.yaml", "docs/reference/cluster-aws.yaml"])
def test_cluster_files_fit_rays_schema(name):
    from ray.autoscaler._private.util import prepare_config, validate_config

    config = prepare_config(yaml.safe_load((ROOT / name).read_text()))
    validate_config(config)
    assert "nightly" not in str(config) and "latest" not in str(config["setup_commands"])
