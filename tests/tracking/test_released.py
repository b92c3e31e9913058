"""Workspaces that released versions wrote, with study files and outputs. None is written again."""

import json
import re
import shutil
import subprocess
import sys
import tarfile
from pathlib import Path

import pandas as pd
import pytest
from mlflow import MlflowClient

import studies
import tracking
from srptw import InputError
from studies.api.sweep import rehearse
from studies.execution.cluster import connected
from studies.problems.routing.plans import OBJECTIVE
from studies.reporting.tables import csv_text
from tests.lab import mlflow_runs
from tracking.ledger.ledger import Ledger
from tracking.workspace import Workspace

pytestmark = pytest.mark.long

ADDED = ["termination", "cpu_seconds", "memory_mib", "class", "metric.primal_integral"]
NOWHERE = {"address": "127.0.0.1:9", "report": False}  # refused if any run had to be computed


def as_released(frame):
    """An export's text without the columns that have been added since."""
    return csv_text(frame.drop(columns=ADDED, errors="ignore"))


def unpack(name, folder, monkeypatch):
    with tarfile.open(Path(__file__).with_name(f"workspace-{name}.tar.xz")) as archive:
        archive.extractall(folder, filter="data")
    monkeypatch.chdir(folder)
    return folder


@pytest.fixture(params=(1, 2, 3, 4, 5, 6, 7, 8, 9))
def released(request, tmp_path, monkeypatch):
    """One for each version of the ledger."""
    return unpack(request.param, tmp_path, monkeypatch)


@pytest.fixture
def expected(tmp_path, monkeypatch):
    """Version 2 with two sweeps, a finished tuning and an interrupted one. Gives its outputs' folder."""
    return unpack("2-studies", tmp_path, monkeypatch) / "expected"


@pytest.mark.parametrize("name", ["sweep", "tuning"])
def test_its_runs_are_whole(released, name):
    then, now = pd.read_csv(f"{name}.csv"), tracking.list_runs(name)
    for column in ("instance", "configuration", "status", "baseline_kind"):
        assert now[column].tolist() == then[column].tolist()
    assert now["gap_pct"].tolist() == pytest.approx(then["gap_pct"].tolist())


def test_its_studies_go_on(released):
    tuning = studies.tune("tuning.toml", defer_mlflow=True, **NOWHERE)
    sweep = studies.run("sweep.toml", **NOWHERE)
    assert (sweep.executed, sweep.waiting) == (0, 0)
    assert sweep.frame.query("configuration == 'tuning'")["param.w"].iloc[0] == tuning.best["w"]
    assert len(mlflow_runs(f"sqlite:///{released}/results/mlflow.db", "sweep")) == sweep.runs
    assert tracking.list_baselines()["kind"].tolist()[0] == "optimal"
    assert studies.report("sweep", defer_mlflow=True).exists()


def test_earlier_studies_are_about_routing(released):
    with Ledger(Workspace("results")) as ledger:
        assert {ledger.study(name).objective for name in ("sweep", "tuning")} == {OBJECTIVE}
        assert ledger.value("PRAGMA integrity_check") == "ok" and not ledger.rows("PRAGMA foreign_key_check")


def test_an_own_problems_studies_go_on(tmp_path, monkeypatch):
    unpack(3, tmp_path, monkeypatch)
    sweep = studies.run("own-sweep.toml", defer_mlflow=True, **NOWHERE)
    tuning = studies.tune("own-tuning.toml", defer_mlflow=True, **NOWHERE)
    for result in (sweep, tuning):
        assert as_released(result.frame.drop(columns="run")) == Path(f"{result.name}.csv").read_text()


def test_a_stored_design_and_its_growing_budget_go_on(tmp_path, monkeypatch):
    unpack(4, tmp_path, monkeypatch)
    assert csv_text(studies.effects("designed").main.round(6)) == Path("designed-effects.csv").read_text()
    assert studies.run("designed.toml", defer_mlflow=True, **NOWHERE).reused == 8


def test_kept_files_and_an_archive_of_the_first_format_are_reproduced(tmp_path, monkeypatch):
    unpack(5, tmp_path, monkeypatch)
    with connected(1, None):
        assert [studies.reproduce(what, trust=True).same for what in ("own", "own.zip")] == [2, 2]


def test_stored_output_is_read_again(tmp_path, monkeypatch):
    unpack(8, tmp_path, monkeypatch)
    with Path("own.toml").open("a") as study:
        study.write("metrics.nodes = 'nodes (.*)'")
    frame = studies.run("own.toml", defer_mlflow=True, **NOWHERE).frame
    assert frame[["total", "metric.nodes"]].to_numpy().tolist() == [[11, 7], [12, 7]]


def test_exports_are_the_same_to_the_letter(expected):
    names = "sweep", "settings", "tuning", "interrupted"
    frames = {name: tracking.list_runs(name).drop(columns="run") for name in names}
    frames |= {
        "baselines": tracking.list_baselines(),
        "history": tracking.list_studies().drop(columns="date"),
    }
    for name, frame in frames.items():
        assert as_released(frame) == (expected / f"{name}.csv").read_text(), name


@pytest.mark.parametrize("name", ["sweep", "settings", "tuning"])
def test_reports_say_the_same_but_for_the_allowance_for_shared_seeds(expected, name):
    def answer(page):
        return re.search(
            r'<p class="answer">.*?(?=</p>| may be | is significant| \((95%|all inst))', page.read_text()
        )[0]

    page = studies.report(name, defer_mlflow=True)
    assert answer(page) == answer(expected / name / "index.html")
    for table in (expected / name).glob("*.csv"):
        then, now = pd.read_csv(table), pd.read_csv(page.parent / "tables" / table.name)
        if "p given seeds" in now:
            assert not (now["p"] < then["p"]).any() and not (now["low %"] > then["low %"]).any()
            now, then = now.assign(p=now["p given seeds"]), then.drop(columns=["low %", "high %", "p Holm"])
        pd.testing.assert_frame_equal(now[then.columns], then)


def test_mlflow_gets_the_same(expected, empty_mlflow):
    def logged(database):
        client, found = MlflowClient(f"sqlite:///{Path(database).resolve()}"), {}
        for name in ("sweep", "settings", "tuning"):
            for run in client.search_runs([client.get_experiment_by_name(name).experiment_id]):
                tags = {key: text for key, text in run.data.tags.items() if text and key != "mlflow.user"}
                tags.pop("termination", None)  # which came later
                if tags.pop("best", None):  # of equally good runs, it may be another
                    found[name, "best", run.data.params["instance"]] = run.data.metrics["total"]
                metrics = {
                    key: value for key, value in run.data.metrics.items() if not key.startswith("run.")
                }
                found[name, tags["srptw.entry"]] = run.info.status, run.data.params, metrics, tags
        return found

    shutil.copy(empty_mlflow, "new.db")
    assert tracking.sync("sweep", "settings", "tuning", tracking_uri="sqlite:///new.db") == 0
    then = logged("results/mlflow.db")
    assert len(then) > 80 and logged("new.db") == then


def test_stored_runs_are_reused_until_a_file_that_was_not_watched_changes(expected, caplog):
    options = {"defer_mlflow": True, "keep_failed": True}
    assert studies.run("sweep.toml", **options, **NOWHERE).executed == 0
    assert "program: files inside its arguments" in caplog.text
    assert studies.run("sweep.toml", **options, **NOWHERE).executed == 0
    Path("cfg.txt").write_text("depth = 2")
    assert rehearsed("sweep.toml") == {"program": 6}


def rehearsed(study):
    _, cells, _ = rehearse(study, None, keep_failed=True)
    return (
        pd.Series([cell.configuration.algorithm.name for cell in cells for _ in cell.seeds])
        .value_counts()
        .to_dict()
    )


def goes_on(name, **options):
    """Run a stored tuning to its end, check that all its runs count and none ran again, and return it."""
    stored = tracking.list_runs(name).query("stage in ('train', 'final')")
    result = studies.tune(f"{name}.toml", defer_mlflow=True, cpus=1, **options)
    training = result.frame.query("stage in ('train', 'final')")
    assert set(zip(stored["run"], stored["seconds"], strict=True)) < set(
        zip(training["run"], training["seconds"], strict=True)
    )
    assert len(training) == training["run"].nunique() == result.runs
    assert training["configuration"].nunique() == result.trials
    assert result.test.instances and result.report.exists()
    return result


def test_an_interrupted_race_goes_on_with_all_its_runs(expected):
    assert goes_on("interrupted").runs == 60


def test_tunings_with_a_trial_for_each_cap_keep_their_winner_or_go_on(tmp_path, monkeypatch):
    unpack("5-capped", tmp_path, monkeypatch)
    shutil.copytree("results", "backup")
    for name in ("finished", "raced"):
        again = studies.tune(f"{name}.toml", defer_mlflow=True, **NOWHERE)
        assert again.best == json.loads(Path(f"{name}.json").read_text())["best"]
        assert as_released(again.frame) == Path(f"{name}.csv").read_text()
    with pytest.raises(InputError, match="kept no log of its asks"):
        studies.tune("finished.toml", replay=True, defer_mlflow=True, **NOWHERE)
    with connected(1, None):
        assert goes_on("interrupted").runs == goes_on("finished", runs=60).runs == 60
        assert goes_on("raced", runs=50).runs == 50
    frame = tracking.list_runs("interrupted")
    shutil.copytree("results", "later")
    for source, target in (("backup", "results"), ("later", "backup")):
        studies.merge(source, workspace=target, defer_mlflow=True)
        pd.testing.assert_frame_equal(tracking.list_runs("interrupted", workspace=target), frame)


def test_a_stored_tuning_keeps_its_seeds_and_says_that_its_verdict_was_corrected(
    tmp_path, monkeypatch, caplog
):
    unpack("5-corrected", tmp_path, monkeypatch)
    stored, withdrawn = tracking.list_runs("lucky"), "The gain that was claimed is not proven"
    studies.show("lucky")
    assert withdrawn in caplog.text and "importances of lucky may be chance" in caplog.text
    assert withdrawn in studies.report("lucky", defer_mlflow=True).read_text()
    again = studies.tune("lucky.toml", defer_mlflow=True, **NOWHERE)
    pd.testing.assert_frame_equal(again.frame, stored)
    assert not again.test.gain and again.test.low < 0 < again.test.high and again.importance_intervals
    assert withdrawn in (said := " ".join(again.warnings)) and "seeds above 2,000,000,000" in said


def test_stored_runs_that_may_be_wrong_are_reused_with_a_warning(tmp_path, monkeypatch, caplog):
    unpack("5-corrected", tmp_path, monkeypatch)
    assert "as solved that took all of budget.seconds" in studies.compare("late").warnings[0]
    assert studies.run("named.toml", defer_mlflow=True, **NOWHERE).reused == 1
    assert "the files that their tables name were not watched" in caplog.text
    Path("data.txt").write_text("2")
    assert rehearsed("named.toml") == {"named": 1}


@pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="such a function is known by its compiled code")
def test_functions_from_a_notebook_keep_their_runs_and_can_be_reproduced(tmp_path, monkeypatch):
    unpack("5-notebook", tmp_path, monkeypatch)
    with connected(1, None):
        assert [studies.reproduce(name).same for name in ("routing", "own")] == [2, 1]
    printed = subprocess.check_output([sys.executable, "notebook.py", NOWHERE["address"]], text=True)
    assert printed.splitlines() == ["0 2 0", "0 1 0"]  # executed, reused and failed
