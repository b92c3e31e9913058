"""A workspace for each version of the ledger, with its study files and exports. None is written again."""

import tarfile
from pathlib import Path

import pandas as pd
import pytest

import studies
import tracking
from tests.lab import mlflow_runs


@pytest.fixture(params=(1, 2))
def released(request, tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).with_name(f"workspace-{request.param}.tar.xz")) as archive:
        archive.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    return tmp_path


@pytest.mark.parametrize("name", ["sweep", "tuning"])
def test_its_runs_are_whole(released, name):
    then, now = pd.read_csv(f"{name}.csv"), tracking.list_runs(name)
    for column in ("instance", "configuration", "status", "baseline_kind"):
        assert now[column].tolist() == then[column].tolist()
    assert now["gap_pct"].tolist() == pytest.approx(then["gap_pct"].tolist())


def test_its_studies_go_on(released):
    nowhere = {"address": "127.0.0.1:9", "report": False}  # nothing is missing, so Ray is not needed
    tuning = studies.tune("tuning.toml", defer_mlflow=True, **nowhere)
    sweep = studies.run("sweep.toml", **nowhere)
    assert (sweep.executed, sweep.waiting) == (0, 0)
    assert sweep.frame.query("configuration == 'tuning'")["param.w"].iloc[0] == tuning.best["w"]
    assert len(mlflow_runs(f"sqlite:///{released}/results/mlflow.db", "sweep")) == sweep.runs
    assert tracking.list_baselines()["kind"].tolist()[0] == "optimal"
    assert studies.report("sweep", defer_mlflow=True).exists()
