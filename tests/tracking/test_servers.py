"""Delivery to a real MLflow server, through a gateway that refuses, throttles and fails."""

import itertools
import json
import shutil
import time
from collections import Counter

import pytest
from mlflow import MlflowClient

import studies
import tracking
from tests.lab import Lab, free_port, mlflow_server, sweep_text
from tests.tracking.proxy import gateway

pytestmark = pytest.mark.long

SEEDS = 12


@pytest.fixture(scope="module")
def server(tmp_path_factory, empty_mlflow):
    folder = tmp_path_factory.mktemp("server")
    shutil.copy(empty_mlflow, folder)
    with mlflow_server(f"sqlite:///{folder}/mlflow.db", free_port(), folder) as uri:
        yield uri


@pytest.fixture(scope="module")
def computed(tmp_path_factory):
    lab = Lab(tmp_path_factory.mktemp("computed"))
    lab.run(sweep_text(seeds=SEEDS))
    return lab.workspace


@pytest.fixture
def name(lab, computed, request):
    """A study of its own for each test, whose runs wait for MLflow."""
    shutil.copy(computed / "ledger.db", lab.workspace)
    text = sweep_text(seeds=SEEDS).replace('"study"', f'"{request.node.name}"')
    return studies.run(lab.write(text), cpus=1, defer_mlflow=True, report=False).name


def arrived(server, name):
    """The seeds of all runs, deleted ones too, that have ended with their total."""
    client = MlflowClient(server)
    runs = client.search_runs([client.get_experiment_by_name(name).experiment_id], run_view_type=3)
    assert all(run.info.status == "FINISHED" and "total" in run.data.metrics for run in runs)
    return sorted(int(run.data.params["seed"]) for run in runs)


def test_a_refused_entry_is_named_and_holds_up_no_other(server, name, caplog):
    def refuse(path, body):
        if "mlflow-artifacts" in path or (path.endswith("runs/create") and b'seed 1"' in body):
            return 403, {}
        return None

    with gateway(server, refuse) as uri:
        assert tracking.sync(name, tracking_uri=uri) == 2
    assert arrived(server, name) == list(range(2, SEEDS + 1))
    assert "refused 2 runs" in caplog.text and "ga on table2, seed 1: " in caplog.text
    assert "but not plan.json" in caplog.text and "403" in caplog.text
    assert tracking.sync(name, tracking_uri=server) == 0
    assert arrived(server, name) == list(range(1, SEEDS + 1))


def test_a_rate_limit_is_kept_to(server, name):
    admitted, turned_away = Counter(), []

    def throttle(path, body):
        admitted[second := int(time.monotonic())] += 1
        if admitted[second] > 10:
            turned_away.append(second)
            return 429, {"Retry-After": 1}
        return None

    with gateway(server, throttle) as uri:
        assert tracking.sync(name, tracking_uri=uri) == 0
    assert arrived(server, name) == list(range(1, SEEDS + 1))
    assert 0 < max(Counter(turned_away).values()) <= 8  # only those that were under way


def test_passing_faults_before_and_after_the_server_has_acted(server, name):
    def every(period, status):
        counter = itertools.count()
        return lambda path, body: None if next(counter) % period else (status, {})

    with gateway(server, before=every(5, 503), after=every(7, 504)) as uri:
        assert tracking.sync(name, tracking_uri=uri) == 0
    assert arrived(server, name) == list(range(1, SEEDS + 1))


def test_databricks_gets_a_path_as_the_experiments_name(server, name, monkeypatch, tmp_path):
    def as_databricks(path, body):
        if path.endswith("experiments/create"):
            if not (asked := json.loads(body))["name"].startswith("/"):
                return 400, {}
            body[:] = json.dumps(asked | {"artifact_location": tmp_path.as_uri()}).encode()
        return None if "/mlflow" in path else (404, {})

    with gateway(server, as_databricks) as uri:
        monkeypatch.setenv("DATABRICKS_HOST", uri)
        monkeypatch.setenv("DATABRICKS_TOKEN", "none")
        assert tracking.sync(name, tracking_uri="databricks") == 0
    assert arrived(server, f"/Shared/{name}") == list(range(1, SEEDS + 1))
