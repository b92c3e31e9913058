"""Renaming, deleting and merging, in the ledger, in MLflow and in Optuna, and with kills in between."""

import hashlib
import json
import shutil
import sqlite3
import subprocess
from contextlib import closing

import optuna
import pandas as pd
import pytest
from mlflow import MlflowClient

import studies
import tracking
from srptw import InputError
from studies.history import chores
from tests.lab import deliver, mlflow_runs, sweep_text
from tracking.ledger.database import Database
from tracking.ledger.ledger import Ledger
from tracking.mirror.tidying import HOLDERS
from tracking.workspace import Workspace

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("warm_ray")]

PAIR = '{ name = "ga", params = { population_size = [10, 20] } }, { name = "fcfs" }'


def bowl(run):
    run.solution.write_bytes(run.rng.bytes(3000))
    return (run.params["x"] - 0.3) ** 2 + run.seed % 7 / 100


BOWL = {"function": bowl, "parameters": {"x": {"default": 0.9, "tune": [0.0, 1.0]}}}


def sweep(name="own", seeds=2, x=(0.1, 0.2)):
    return {
        "name": name,
        "problem": {},
        "seeds": seeds,
        "algorithms": [{"name": "bowl", **BOWL, "params": {"x": x}}],
    }


def tuning(runs=20, seed=1):
    tune = {"algorithm": "bowl", **BOWL, "runs": runs, "seed": seed, "test_seeds": 2, "ablation_runs": 0}
    return {"name": "tuned", "problem": {}, "tune": tune}


def trials(workspace):
    storage = f"sqlite:///{workspace}/optuna.db"
    names = optuna.get_all_study_names(storage)
    return {
        n: [(t.params, t.value) for t in optuna.load_study(study_name=n, storage=storage).trials]
        for n in names
    }


def content(workspace):
    with closing(sqlite3.connect(workspace / "ledger.db")) as ledger:
        assert not ledger.execute("PRAGMA foreign_key_check").fetchall()
        return list(ledger.iterdump())


MEASURED = ("seconds", "cpu_seconds", "memory_mib", "primal_integral")


def logged(workspace, name="study"):
    """What MLflow holds of each run, but for what tells two computations apart."""
    runs = (
        run
        for kind in ("replication", "baseline")
        for run in mlflow_runs(f"sqlite:///{workspace}/mlflow.db", name, kind)
    )
    return {
        run.info.run_name: (
            run.data.params,
            {key: value for key, value in run.data.metrics.items() if key not in MEASURED},
            {key: text for key, text in run.data.tags.items() if text and key != "srptw.workspace"},
        )
        for run in runs
    }


def test_a_study_split_by_seeds_and_merged_equals_one_run_whole(lab):
    whole, other = lab.folder / "whole", lab.folder / "other"
    for workspace, seeds in ((whole, 4), (other, [1, 3]), (lab.workspace, [2, 4])):
        lab.run(
            sweep_text(PAIR, '"table2.json", "paper:small/1"', seeds), workspace=workspace, defer_mlflow=False
        )
    files = {path: hashlib.sha256(path.read_bytes()).digest() for path in other.rglob("*") if path.is_file()}

    merged = lab.json("merge", other)
    assert (merged["new"], merged["known"], merged["studies"]) == (8, 2, {"study": ["study", "extended"]})
    export = tracking.list_runs("study", workspace=whole)
    measured = [*MEASURED[:-1], "metric.primal_integral"]
    pd.testing.assert_frame_equal(lab.results().drop(columns=measured), export.drop(columns=measured))
    assert logged(lab.workspace) == logged(whole) and len(logged(whole)) == 19
    assert studies.show("study")["definition"] == studies.show("study", workspace=whole)["definition"]
    assert studies.status() == studies.status(workspace=whole)
    [repeat] = studies.show(export.query("algorithm == 'fcfs'")["run"].iloc[0])["repeats"]
    assert repeat["provenance"]["code"] and repeat["host"]

    before = content(lab.workspace)
    assert (
        studies.merge(other).studies == {"study": ("study", "unchanged")} and content(lab.workspace) == before
    )
    assert files == {
        path: hashlib.sha256(path.read_bytes()).digest() for path in other.rglob("*") if path.is_file()
    }


def test_a_run_with_two_results_is_reported_each_time_and_both_are_kept(lab):
    key = lab.run(sweep()).frame["run"][0]
    shutil.copytree(lab.workspace, "other")
    with closing(sqlite3.connect("other/ledger.db")) as ledger, ledger:
        ledger.execute("UPDATE runs SET total = 7 WHERE run_key = ?", (key,))
    assert (
        f"run {key[:10]} of bowl has the total"
        in lab.command("merge", "other", "--defer-mlflow", status=1).stderr
    )
    before = content(lab.workspace)
    [conflict] = studies.merge("other", defer_mlflow=True).conflicts
    record = studies.show(key)
    assert (conflict.ours, conflict.theirs) == (record["total"], record["repeats"][0]["total"]) != (7, 7)
    assert content(lab.workspace) == before and "another total" in lab.results("own")["note"][0]


def test_the_better_baseline_is_kept_unless_it_was_withdrawn_or_is_false(lab):
    lab.run(sweep_text(seeds=1, instances='"paper:small/1"'), workspace="other")
    studies.baseline("table2.json", workspace="other", defer_mlflow=True)
    shutil.copytree("other", "forged")
    with closing(sqlite3.connect("forged/ledger.db")) as ledger, ledger:
        ledger.execute("UPDATE baselines SET total = total - 1000, bound = NULL")
    lab.run(sweep_text('{ name = "fcfs" }').replace('"study"', '"mine"'))
    assert len(studies.merge("forged", workspace="third", defer_mlflow=True).disputes) == 2
    assert studies.merge("other", defer_mlflow=True).baselines == 2
    assert lab.results("mine")["baseline_kind"].tolist() == ["optimal"]
    studies.baseline("table2.json", withdraw="bound", defer_mlflow=True)
    assert studies.merge("other", defer_mlflow=True).baselines == 0
    assert lab.results("mine")["baseline_kind"].tolist() == ["best-known"]


@pytest.mark.parametrize(
    ("theirs", "fate", "runs"),
    [
        (sweep(seeds=1), "unchanged", 4),
        (sweep(seeds=3, x=(0.1, 0.2, 0.3)), "extended", 9),
        (sweep(x=(0.3, 0.4)), "extended", 8),
        (sweep(seeds=[3], x=(0.3, 0.4)), "added", 4),
        (tuning() | {"name": "own"}, "added", 4),
    ],
    ids=["part", "more", "other values", "no product", "a tuning"],
)
def test_namesakes_are_joined_only_into_a_whole_sweep(lab, theirs, fate, runs):
    lab.run(sweep())
    (lab.tune if "tune" in theirs else lab.run)(theirs, workspace="other")
    [(here, found)] = studies.merge("other", defer_mlflow=True).studies.values()
    [status] = studies.status("own")
    assert (found, here != "own", status.done, status.left) == (fate, fate == "added", runs, 0)
    before = content(lab.workspace)
    assert studies.merge("other", defer_mlflow=True).studies == {"own": (here, "unchanged")}
    assert content(lab.workspace) == before


def test_an_older_copy_brings_back_nothing_that_was_dropped_since(lab):
    lab.run(sweep(x=(0.1, 0.2, 0.3)))
    shutil.copytree(lab.workspace, "backup")
    lab.run(sweep())
    assert studies.merge("backup", defer_mlflow=True).studies == {"own": ("own", "unchanged")}
    assert set(lab.results("own")["param.x"]) == {0.1, 0.2}


def test_a_tuning_that_went_on_elsewhere_comes_back_with_its_trials(lab):
    lab.tune(tuning())
    shutil.copytree(lab.workspace, "other")
    further = lab.tune(tuning(30), workspace="other")
    assert studies.merge("other", defer_mlflow=True).studies == {"tuned": ("tuned", "extended")}
    pd.testing.assert_frame_equal(lab.results("tuned"), further.frame)
    assert trials(lab.workspace) == trials(lab.folder / "other")
    assert lab.tune(tuning(30), address="127.0.0.1:9").best == further.best


@pytest.mark.parametrize("client", ["", "1"], ids=["bulk", "client"])
def test_rename_and_delete_reach_mlflow_and_optuna(lab, monkeypatch, client):
    monkeypatch.setenv("SRPTW_MLFLOW_CLIENT", client)
    lab.tune(tuning(), report=not client)
    deliver(lab, "tuned")
    ids, [held] = {run.info.run_id for run in lab.mlflow("tuned", "trial")}, trials(lab.workspace).values()
    studies.rename("tuned", "Bowl / 1")
    assert {run.info.run_id for run in lab.mlflow("Bowl / 1", "trial")} == ids and not lab.mlflow(
        "tuned", "trial"
    )
    assert trials(lab.workspace) == {"Bowl / 1": held} and len(lab.mlflow("Bowl / 1", "report")) == (
        not client
    )
    assert ["Bowl / 1" in page.read_text() for page in lab.workspace.glob("reports/*/index.html")] == [
        True
    ] * (not client)

    studies.delete("Bowl / 1")
    assert MlflowClient(lab.uri).get_experiment_by_name("Bowl / 1") is None
    assert not (trials(lab.workspace) or studies.status() or list(lab.workspace.glob("reports/*")))
    lab.run(sweep("Bowl / 1"))
    deliver(lab, "Bowl / 1")
    assert len(lab.mlflow("Bowl / 1")) == 4 and not lab.mlflow("Bowl / 1", "trial")


@pytest.mark.parametrize("client", ["", "1"], ids=["bulk", "client"])
def test_runs_that_another_workspace_logged_to_the_experiment_stay(
    lab, empty_mlflow, monkeypatch, client, caplog
):
    monkeypatch.setenv("SRPTW_MLFLOW_CLIENT", client)
    uri = f"sqlite:///{shutil.copy(empty_mlflow, lab.folder / 'shared.db')}"
    lab.run(sweep(seeds=[9]), workspace="colleague", tracking_uri=uri, defer_mlflow=False)
    lab.run(sweep())
    deliver(lab, "own", uri)
    studies.rename("own", "mine")
    assert f"`srptw sync --tracking-uri {uri}`" in caplog.text and len(mlflow_runs(uri, "own")) == 6
    tracking.sync(tracking_uri=uri)
    assert [len(mlflow_runs(uri, name)) for name in ("own", "mine")] == [2, 4]


def test_delete_asks_first_keeps_what_is_shared_and_gives_the_space_back(lab):
    def size():
        return sum(path.stat().st_size for path in lab.workspace.glob("*.db*"))

    kept = lab.run(sweep("small")).frame
    deliver(lab, "small")
    small = size()
    lab.run(sweep("large", seeds=300))
    deliver(lab, "large")
    large = size()
    refused = lab.command("delete", "large", status=2, stdin=subprocess.DEVNULL).stderr
    assert "596 runs" in refused and "4 more runs shared with small" in refused and "--yes" in refused
    assert (
        studies.delete("large", confirm=lambda deletion: False) is None and len(lab.results("large")) == 600
    )
    assert lab.json("delete", "large", "--yes")["runs"] == 596
    pd.testing.assert_frame_equal(lab.results("small"), kept)
    assert len(lab.mlflow("small")) == 4 and size() - small < (large - small) / 20 and content(lab.workspace)
    assert studies.reproduce("small").same == 4


def test_what_cannot_be_renamed_deleted_or_merged_says_why(lab):
    lab.run(sweep("a")), lab.run(sweep("b"))
    for call, fault in (
        (lambda: studies.rename("a", "b"), "is a study already"),
        (lambda: studies.rename("a", " "), "name"),
        (lambda: studies.rename("a", "baselines"), "is kept for"),
        (lambda: studies.delete("c"), "unknown study 'c'"),
        (lambda: studies.merge(lab.folder), "did you mean .*results"),
        (lambda: studies.merge("results"), "this workspace itself"),
    ):
        with pytest.raises(InputError, match=fault):
            call()
    with Workspace().lock("study a"):
        assert "another command is running it" in lab.command("delete", "a", "--yes", status=2).stderr


@pytest.mark.parametrize("change", ["rename", "delete", "merge"])
def test_a_kill_at_any_statement_leaves_the_workspace_as_before_or_as_after(lab, monkeypatch, change):
    def state(workspace):
        with Ledger(Workspace(workspace)) as ledger:
            chores.finish_chores(ledger)  # as the next command does
        return [line for line in content(workspace) if "versions" not in line], trials(workspace)

    def do(workspace):
        arguments = {"rename": ("tuned", "new"), "delete": ("tuned",), "merge": ("other",)}[change]
        getattr(studies, change)(
            *arguments, workspace=workspace, **{"defer_mlflow": True} if change == "merge" else {}
        )

    def dying_after(statements, workspace):
        real, left = Database._explained, iter(range(statements))

        def explained(database):
            if next(left, None) is None:
                raise KeyboardInterrupt
            return real(database)

        shutil.copytree(lab.workspace, workspace)
        with monkeypatch.context() as patch:
            patch.setattr(Database, "_explained", explained)
            try:
                do(workspace)
            except KeyboardInterrupt:
                return None
        return next(left)

    lab.tune(tuning())
    if change == "merge":
        lab.tune(tuning(seed=2), workspace="other")
    statements = dying_after(10**6, lab.folder / "whole")
    before, after, met = state(lab.workspace), state(lab.folder / "whole"), []
    for cut in sorted({*range(1, statements, statements // 5), *range(statements - 9, statements, 2)}):
        assert dying_after(cut, lab.folder / str(cut)) is None
        met.append([before, after].index(state(lab.folder / str(cut))))
    assert met == sorted(met) and set(met) == {0, 1}


def test_merge_compares_the_parts_of_a_cost_too(lab):
    lab.run(sweep_text('{ name = "fcfs" }'))
    shutil.copytree(lab.workspace, "other")
    with closing(sqlite3.connect("other/ledger.db")) as ledger, ledger:
        [(text,)] = ledger.execute("SELECT metrics FROM runs")
        parts = json.loads(text)
        moved = parts | {"travel": parts["travel"] - 10, "late": parts["late"] + 10}
        ledger.execute("UPDATE runs SET metrics = ?", [json.dumps(moved)])
    assert "but other parts of it there" in lab.command("merge", "other", "--defer-mlflow", status=1).stderr


def test_merged_sweeps_know_what_is_left_although_a_seedless_algorithm_has_not_run(lab):
    for workspace, seeds in (("other", [1, 3]), (lab.workspace, [2])):
        lab.run(sweep_text('{ name = "ga" }, { name = "fcfs" }', seeds=seeds), workspace=workspace)
        with closing(sqlite3.connect(f"{workspace}/ledger.db")) as ledger, ledger:
            ledger.execute("DELETE FROM study_runs WHERE run IN (SELECT id FROM runs WHERE seed = -1)")
    studies.merge("other", defer_mlflow=True)
    assert studies.status("study")[0].left == 1


@pytest.mark.parametrize("client", ["", "1"], ids=["bulk", "client"])
@pytest.mark.parametrize("theirs", ["model", "scorer"])
def test_an_experiment_that_holds_someones_model_or_scorer_stays(lab, monkeypatch, client, theirs):
    monkeypatch.setenv("SRPTW_MLFLOW_CLIENT", client)
    lab.run(sweep())
    deliver(lab, "own")
    mlflow = MlflowClient(lab.uri)
    id = mlflow.get_experiment_by_name("own").experiment_id
    if theirs == "model":
        mlflow.create_logged_model(id, "theirs")
    else:
        mlflow._tracking_client.store.register_scorer(id, "theirs", "{}")
    studies.delete("own")
    assert mlflow.get_experiment(id).lifecycle_stage == "active" and not lab.mlflow("own")
    with closing(sqlite3.connect(lab.workspace / "mlflow.db")) as tables:
        assert not tables.execute("PRAGMA foreign_key_check").fetchall()


def test_every_table_that_refers_to_an_experiment_is_looked_at(empty_mlflow):
    with closing(sqlite3.connect(empty_mlflow)) as tables:
        sql = (
            """SELECT name, "table" FROM sqlite_master, pragma_foreign_key_list(name) WHERE type = 'table'"""
        )
        references = tables.execute(sql).fetchall()
    direct = {table for table, parent in references if parent == "experiments"}
    hanging = {table for table, parent in references if parent in HOLDERS}
    assert direct - hanging - set(HOLDERS) == {"datasets", "experiment_tags"}


def test_a_deleted_experiment_that_is_not_ours_stays_deleted(lab, empty_mlflow, monkeypatch):
    monkeypatch.setenv("SRPTW_MLFLOW_CLIENT", "1")
    uri = f"sqlite:///{shutil.copy(empty_mlflow, lab.folder / 'shared.db')}"
    lab.run(sweep())
    deliver(lab, "own", uri)
    mlflow = MlflowClient(uri)
    mlflow.delete_experiment(id := mlflow.get_experiment_by_name("own").experiment_id)
    with closing(sqlite3.connect("shared.db")) as tables, tables:  # as if the store had been made anew
        tables.execute("UPDATE experiments SET creation_time = 1, name = 'theirs' WHERE name = 'own'")
    studies.delete("own", tracking_uri=uri)
    assert mlflow.get_experiment(id).lifecycle_stage == "deleted"
