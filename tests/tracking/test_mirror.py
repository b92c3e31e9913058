import os
import shutil
import sqlite3
from contextlib import closing

import psutil
import pytest
import sqlalchemy
from mlflow import MlflowClient

import tracking
from srptw import read_plan, score
from srptw.routing.cost import PARTS
from tests.lab import deliver, free_port, is_running, mlflow_runs, sweep_text, wait_for
from tracking.workspace import Workspace

pytestmark = pytest.mark.usefixtures("warm_ray")


def test_each_run_is_logged_with_its_figures(lab, table2):
    result = lab.run(sweep_text('{ name = "ga" }, { name = "edd" }', evaluations=900), defer_mlflow=False)
    runs = {(run.data.params["algorithm"], run.data.params["seed"]): run for run in lab.mlflow()}
    assert result.waiting == 0
    assert sorted(runs) == [("edd", "none"), ("ga", "1"), ("ga", "2")]

    run, row = runs["ga", "2"], result.frame.iloc[1]
    for metric in ("total", *PARTS, "shared", "evaluations", "seconds", "baseline", "gap_pct"):
        assert run.data.metrics[metric] == pytest.approx(row[metric])
    assert run.info.status == "FINISHED"
    assert run.data.params.items() >= {"instance": "table2", "population_size": "50"}.items()
    assert run.data.tags.items() >= {"baseline_kind": "best-seen", "instance_hash": table2.digest}.items()
    assert run.data.tags.keys() >= {"host", "code", "version.numba"}

    client = MlflowClient(lab.uri)
    curve = sorted((m.step, m.value) for m in client.get_metric_history(run.info.run_id, "best_cost"))
    assert (curve[0][0], curve[-1]) == (50, (900, row["total"]))
    [best] = [run for run in runs.values() if run.data.tags.get("best")]
    plan = read_plan(client.download_artifacts(best.info.run_id, "plan.json", str(lab.folder)))
    assert score(table2, plan).total == result.frame["total"].min()


def test_gaps_follow_a_better_baseline(lab):
    lab.run(sweep_text('{ name = "fcfs" }'))
    deliver(lab)
    assert lab.mlflow()[0].data.metrics["gap_pct"] == 0
    frame = lab.run(sweep_text('{ name = "fcfs" }, { name = "ga" }')).frame
    deliver(lab)
    [fcfs] = [run for run in lab.mlflow() if run.data.params["algorithm"] == "fcfs"]
    assert fcfs.data.metrics["gap_pct"] == pytest.approx(frame["gap_pct"][0])
    assert frame["gap_pct"][0] > 10
    assert len(MlflowClient(lab.uri).get_metric_history(fcfs.info.run_id, "best_cost")) == 1


def test_a_shared_run_is_computed_once_and_logged_in_each_study(lab):
    lab.run(sweep_text())
    assert lab.run(sweep_text(seeds=3).replace('"study"', '"other"')).executed == 1
    assert tracking.sync(workspace=lab.workspace) == 0
    assert (len(lab.mlflow("study")), len(lab.mlflow("other"))) == (2, 3)


@pytest.mark.parametrize("call", ["create_run", "log_batch", "set_terminated"])
@pytest.mark.parametrize("then_client", ["1", ""], ids=["client", "bulk"])
def test_a_delivery_cut_short_is_finished_exactly_once(lab, monkeypatch, call, then_client):
    lab.run(sweep_text(seeds=3))
    real = getattr(MlflowClient, call)

    def succeed_then_die(*arguments, **options):
        real(*arguments, **options)
        raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setenv("SRPTW_MLFLOW_CLIENT", "1")
        patch.setattr(MlflowClient, call, succeed_then_die)
        deliver(lab)
    monkeypatch.setenv("SRPTW_MLFLOW_CLIENT", then_client)
    deliver(lab)
    assert sorted((r.data.params["seed"], r.info.status) for r in lab.mlflow()) == [
        (s, "FINISHED") for s in "123"
    ]


def test_a_deleted_experiment_and_a_deleted_run(lab):
    lab.run(sweep_text())
    deliver(lab)
    client, first = MlflowClient(lab.uri), lab.mlflow()[0]
    client.delete_experiment(first.info.experiment_id)
    lab.run(sweep_text(seeds=3))
    deliver(lab)
    assert len(lab.mlflow()) == 3
    client.delete_run(first.info.run_id)
    lab.run(sweep_text('{ name = "ga", label = "renamed" }', seeds=3))
    deliver(lab)
    assert [run.data.tags["configuration"] for run in lab.mlflow()] == ["renamed"] * 2


def test_a_new_uri_gets_everything(lab, empty_mlflow):
    lab.run(sweep_text())
    deliver(lab)
    shutil.copy(empty_mlflow, "elsewhere.db")
    deliver(lab, uri="sqlite:///elsewhere.db")
    assert len(mlflow_runs(f"sqlite:///{lab.folder}/elsewhere.db")) == 2


def test_a_moved_workspace_keeps_its_runs_and_artifacts(lab):
    lab.run(sweep_text(), defer_mlflow=False)
    lab.workspace = lab.workspace.rename(lab.folder / "moved here 100%")
    lab.run(sweep_text(seeds=3), defer_mlflow=False)
    client = MlflowClient(lab.uri.replace("%", "%25"))
    runs = client.search_runs([client.get_experiment_by_name("study").experiment_id])
    assert len(runs) == 3
    assert any(client.list_artifacts(run.info.run_id) for run in runs if run.data.params["seed"] != "3")
    assert not (lab.folder / "results").exists()


def test_a_server_that_is_down_stops_nothing_and_its_password_stays_secret(lab, caplog):
    result = lab.run(sweep_text(), defer_mlflow=False, tracking_uri="http://user:s3cr%40t@127.0.0.1:9")
    assert (result.failed, result.waiting) == (0, 2)
    assert "2 runs wait for MLflow at http://127.0.0.1:9" in caplog.text
    stored = b"".join(path.read_bytes() for path in lab.workspace.glob("ledger*"))
    assert "s3cr" not in caplog.text and b"s3cr" not in stored


def test_one_store_under_two_uris_gets_each_run_once(lab):
    lab.run(sweep_text())
    deliver(lab)
    deliver(lab, uri=f"{lab.uri}?timeout=30")
    assert len(lab.mlflow()) == 2


def test_sync_does_not_wait_for_a_study_that_is_running(lab):
    lab.run(sweep_text())
    with Workspace(lab.workspace).lock("mirror study"):
        assert "left to the command" in lab.command("sync", status=1).stderr


@pytest.mark.parametrize(("victim", "status"), [("synchroniser", 1), ("writer", 0)])
def test_a_mirror_killed_midway_leaves_no_writer_and_no_double(lab, victim, status):
    lab.run(sweep_text(seeds=100))
    command = lab.start("sync", env=os.environ | {"SRPTW_MLFLOW_CLIENT": "1"})
    wait_for(lambda: len(lab.mlflow()) > 5)
    [synchroniser] = psutil.Process(command.pid).children()
    writers = synchroniser.children()
    {"synchroniser": synchroniser, "writer": writers[0]}[victim].kill()
    command.communicate(timeout=60)
    assert command.returncode == status
    wait_for(lambda: not any(is_running(writer.pid) for writer in writers), 10)
    assert tracking.sync(workspace=lab.workspace) == 0
    runs = sorted((int(run.data.params["seed"]), run.info.status) for run in lab.mlflow())
    assert runs == [(seed, "FINISHED") for seed in range(1, 101)]


def test_no_entry_of_ours_is_one_that_mlflow_refuses(lab):
    long, script = "p" * 300, r"printf 'a\\0b' >&2; exit 1"
    program = f'["sh", "-c", "{script}", "{{instance}}", "{{plan}}", "{{params}}"]'
    declared = f"parameters = {{ {long}a = 1, {long}b = 1 }}, params.{long}a = [1, 2]"
    entry = f'{{ name = "x", program = {program}, {declared} }}'
    assert lab.run(sweep_text(entry, extra="limits.retries = 0"), defer_mlflow=False).waiting == 0
    for run in (runs := lab.mlflow()):
        assert len(run.info.run_name) == 250 and run.info.run_name.endswith(" on table2")
        assert sum(name.startswith("ppp") for name in run.data.params) == 2
        assert r"a\x00b" in run.data.tags["error"]
    assert len(runs) == 2


@pytest.mark.parametrize(("steps_back", "done"), [(1, "upgraded"), (0, "rebuilt")], ids=["older", "newer"])
def test_a_database_of_another_mlflow_keeps_what_the_user_added(lab, caplog, steps_back, done):
    lab.run(sweep_text())
    deliver(lab)
    client, run = MlflowClient(lab.uri), lab.mlflow()[0].info
    client.set_tag(run.run_id, "mlflow.note.content", "the outlier")
    client.set_experiment_tag(run.experiment_id, "paper", "table 3")
    if steps_back:
        from alembic import command
        from mlflow.store.db.utils import _get_alembic_config

        with sqlalchemy.create_engine(lab.uri).begin() as connection:
            (config := _get_alembic_config(lab.uri)).attributes["connection"] = connection
            command.downgrade(config, f"-{steps_back}")
    else:
        with closing(sqlite3.connect(lab.workspace / "mlflow.db")) as database:
            database.executescript(
                "UPDATE alembic_version SET version_num = 'future'; ALTER TABLE runs ADD more"
            )
    lab.run(sweep_text(seeds=3), defer_mlflow=False)
    assert f"has been {done}" in caplog.text and (lab.workspace / "mlflow-before-1.db").exists()
    assert len(lab.mlflow()) == 3
    assert client.get_run(run.run_id).data.tags["mlflow.note.content"] == "the outlier"
    assert client.get_experiment(run.experiment_id).tags["paper"] == "table 3"


def test_a_damaged_database_is_not_called_up_to_date(lab):
    lab.run(sweep_text(), defer_mlflow=False)
    for path in lab.workspace.glob("mlflow.db*"):
        path.write_text("damaged " * 100)
    said = lab.command("sync", status=1).stderr
    assert "no usable MLflow database" in said and "MLflow is up to date" not in said
    assert "no usable MLflow database" in lab.command("ui", "--port", free_port(), status=2).stderr
