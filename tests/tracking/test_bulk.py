"""Bulk SQL leaves MLflow as its own client would, and delivers each run once."""

import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing, nullcontext
from pathlib import Path

import psutil
import pytest
from mlflow import MlflowClient

import tracking
from tests.lab import deliver, free_port, mlflow_runs, mlflow_server, postgresql, sweep_text, wait_for
from tracking.mirror.bulk import BulkWriter
from tracking.mirror.deliveries import DeliveryLog
from tracking.mirror.tables import Tables
from tracking.mirror.writer import Writer

pytestmark = pytest.mark.usefixtures("warm_ray")

FAILING = """{ name = "고장 %s ?", program = ['sh', '-c', 'false', '{instance}', '{plan}'] }"""


def everything(uri, name):
    """All that the client can tell of an experiment, but for the ids."""
    client, runs = MlflowClient(uri), {}
    experiment = client.get_experiment_by_name(name)
    for run in client.search_runs([experiment.experiment_id]):
        id, info = run.info.run_id, dict(run.info)
        assert info.pop("artifact_uri") == f"{experiment.artifact_location}/{info.pop('run_id')}/artifacts"
        del info["experiment_id"]
        histories = {
            key: sorted((m.step, m.timestamp, repr(m.value)) for m in client.get_metric_history(id, key))
            for key in run.data.metrics
        }
        files = {
            f.path: Path(client.download_artifacts(id, f.path)).read_bytes()
            for f in client.list_artifacts(id)
        }
        latest = {key: repr(value) for key, value in run.data.metrics.items()}
        info["datasets"] = [dict(each.dataset) for each in run.inputs.dataset_inputs]
        runs[run.data.tags["srptw.entry"]] = info, run.data.tags, run.data.params, latest, histories, files
    return experiment.tags, experiment.artifact_location, experiment.lifecycle_stage, runs


@pytest.mark.parametrize("store", ["sqlite", "postgresql"])
def test_both_ways_give_equal_runs_before_and_after_an_update(lab, empty_mlflow, monkeypatch, store):
    shutil.copy(empty_mlflow, "client.db")
    reference = f"sqlite:///{lab.folder}/client.db"

    def both_ways(uri, name="study"):
        with monkeypatch.context() as patch:
            patch.delattr(Writer, "fill")
            deliver(lab, name, uri)
        with monkeypatch.context() as patch:
            patch.setenv("SRPTW_MLFLOW_CLIENT", "1")
            patch.delattr(BulkWriter, "write")
            deliver(lab, name, reference)
        found = everything(uri, name)
        assert found == everything(reference, name)
        return list(found[-1].values())

    with postgresql() if store == "postgresql" else nullcontext(lab.uri) as uri:
        lab.run(sweep_text(f'{{ name = "fcfs" }}, {FAILING}', extra="limits.retries = 0"))
        assert {info["status"] for info, *_ in both_ways(uri)} == {"FINISHED", "FAILED"}
        lab.run(sweep_text('{ name = "fcfs", label = "renamed" }, { name = "ga" }'))
        runs = both_ways(uri)
        assert any(len(run[4].get("gap_pct", ())) == 2 for run in runs) and any(run[5] for run in runs)

        own = {"name": "zero", "function": lambda run: run.seed - 1}
        lab.run({"name": "own", "problem": {}, "seeds": 2, "algorithms": [own]})
        assert sorted(run[3]["gap_pct"] for run in both_ways(uri, "own")) == ["0.0", "nan"]

        lab.run({"name": (name := "가" * 40), "problem": {}, "algorithms": [own]})
        deliver(lab, name, uri)
        assert len(mlflow_runs(uri, name)) == 1  # its folder's URI would be too long for PostgreSQL


@pytest.mark.parametrize("then_client", ["1", ""], ids=["client", "bulk"])
@pytest.mark.parametrize(("owner", "call", "survived"), [(Tables, "each", 3), (DeliveryLog, "put", 1)])
def test_a_chunk_cut_short_before_or_after_its_commit_arrives_once(
    lab, monkeypatch, owner, call, survived, then_client
):
    lab.run(sweep_text(seeds=3))
    real, calls = getattr(owner, call), iter(range(survived))

    def die_later(*arguments):
        if next(calls, None) is None:
            raise KeyboardInterrupt
        real(*arguments)

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(owner, call, die_later)
        deliver(lab)
    assert len(lab.mlflow()) == (3 if owner is DeliveryLog else 0)
    monkeypatch.setenv("SRPTW_MLFLOW_CLIENT", then_client)
    deliver(lab)
    assert sorted((r.data.params["seed"], r.info.status) for r in lab.mlflow()) == [
        (s, "FINISHED") for s in "123"
    ]


@pytest.mark.long
def test_a_killed_sync_goes_on_beside_an_open_ui_and_leaves_statistics(lab):
    def count(sql):
        with closing(sqlite3.connect(lab.workspace / "mlflow.db")) as database:
            return database.execute(sql).fetchone()[0]

    lab.run(
        {"problem": {}, "seeds": 4000, "algorithms": [{"name": "seed", "function": lambda run: run.seed}]}
    )
    with mlflow_server(lab.uri, free_port(), lab.folder) as served:
        command = lab.start("sync")
        wait_for(lambda: count("SELECT count(*) FROM runs"))
        psutil.Process(command.pid).children()[0].kill()
        command.communicate(timeout=60)
        assert command.returncode == 1 and count("SELECT count(*) FROM runs") < 4000
        assert tracking.sync() == 0
        client = MlflowClient(served)
        [last] = client.search_runs(["1"], "tags.kind = 'replication'", 1, 1, ["metrics.total DESC"])
    assert last.data.params["seed"] == "4000" and count("SELECT count(*) FROM runs") == 4000
    assert count("SELECT count(DISTINCT value) FROM params WHERE key = 'seed'") == 4000
    assert int(count("SELECT stat FROM sqlite_stat1 WHERE tbl = 'runs'").split()[0]) >= 2000


def test_a_local_store_is_filled_without_loading_mlflow(lab):
    lab.run(sweep_text())
    for path in lab.workspace.glob("mlflow.db*"):
        path.unlink()
    script = """if True:
        import sys; sys.modules["mlflow"] = None
        from tracking.mirror import synchroniser; synchroniser.main()"""
    orders = f'{{"workspace": "{lab.workspace}", "uri": null, "studies": ["study"], "reports_only": false}}'
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, text=True) as process:
        print(orders, "finish", sep="\n", file=process.stdin, flush=True)
        assert process.wait(60) == 0
    assert len(lab.mlflow()) == 2


def test_an_unknown_schema_is_left_to_the_client(lab, monkeypatch):
    lab.run(sweep_text())
    monkeypatch.setattr("tracking.mirror.tables.KNOWN_SCHEMAS", ())
    monkeypatch.delattr(BulkWriter, "write")
    deliver(lab)
    assert len(lab.mlflow()) == 2
