"""Runs from elsewhere: read as they were meant, stored once, and never taken for ours."""

import math
from datetime import datetime

import optuna
import pandas as pd
import pytest

import srptw
from srptw import InputError, import_runs, list_runs
from tests.lab import sweep_text
from tests.studies.scenarios import in_r
from tracking.ledger.imports import namesakes

TABLE = """instance,solver,alpha,seed,cost,time,nodes
a.txt,ga,0.5,1,1010.5,0.25,17
a.txt,ga,0.5,2,1012,0.5,18
a.txt,ga,0.9,1,1020,0.25,19
a.txt,ga,0.9,2,1021,0.25,20
b.txt,ga,0.5,1,2010,1.5,21
b.txt,ga,0.5,2,2012,1.5,22
b.txt,ga,0.9,1,2030,1.5,23
b.txt,ga,0.9,2,2031,1.5,24
"""
FIGURES = ["instance", "configuration", "seed", "total", "seconds", "metric.nodes", "param.alpha"]
OWN_SWEEP = """
name = "mine"
instances = [{ size = [1, 2, 3] }]
seeds = [0, 4000000000]
limits.retries = 0
problem.goal = "max"
algorithms = [{ name = "=solver", function = "mine.py:solve", parameters = { k = 1 }, params.k = [1, 2] }]
"""
OWN_SOLVER = """
def solve(run):
    size, k = run.instance["size"], run.params["k"]
    if (size, k, run.seed) == (3, 2, 0):
        raise ValueError("no luck")
    return {"total": -1e-7 * size / k + 1e-9 * run.rng.random(), "word": "-" * k + "x"}
"""


def imported(lab, text, name="old", **options):
    import_runs(lab.write(text, "runs.csv"), name=name, **options)
    return list_runs(name)


def test_a_table_is_marked_and_gets_nothing_that_it_does_not_say(lab):
    runs = imported(lab, TABLE)
    assert runs.loc[0, FIGURES].tolist() == ["a.txt", "ga alpha=0.5", 1, 1010.5, 0.25, 17, 0.5]
    assert set(runs["note"]) == {"imported from runs.csv"} and runs["cpu_seconds"].isna().all()
    assert list_runs()["date"].isna().all() and list_runs(since="2000-01-01").empty
    record = srptw.show(runs["run"][0])
    assert record["finished"] is record["command"] is None and not record["host"]
    assert srptw.list_studies().loc[0, ["kind", "best"]].tolist() == ["import", "ga alpha=0.5"]
    assert srptw.status("old")[0].waiting == 0
    with pytest.raises(InputError, match="imported"):
        srptw.reproduce("old")


@pytest.mark.parametrize("form", ["semicolons", "utf-16", "title", "workbook"])
def test_a_table_as_people_save_it(lab, form):
    expected, path = imported(lab, TABLE)[FIGURES], lab.folder / "saved.csv"
    if form == "semicolons":
        text = TABLE.replace(",", ";").replace(".", ",").replace(",txt", ".txt").replace("1010,5", "1.010,5")
        path.write_bytes(text.replace("\n", "\r\n").encode("cp1252"))
    elif form == "utf-16":
        path.write_text(TABLE.replace(",", "\t"), "utf-16")
    elif form == "title":
        path.write_text(f"Results of March\n\n{TABLE.replace('cost', ' Cost ')},,,\n")
    else:
        pd.read_csv(lab.folder / "runs.csv").to_excel(
            path := path.with_suffix(".xlsx"), index=False, startrow=2
        )
    import_runs(path, name="saved")
    pd.testing.assert_frame_equal(list_runs("saved")[FIGURES], expected)


def test_importing_again_adds_only_what_is_new_in_any_order_and_without_seeds(lab):
    path = lab.write("instance,total\na,1\na,1\na,2\nb,3\n", "runs.csv")
    assert [import_runs(path, name="old").new for _ in range(2)] == [4, 0]
    updated = srptw.show("old")["updated"]
    assert import_runs(path, name="old").new == 0 and srptw.show("old")["updated"] == updated
    runs = imported(lab, "instance,total\nb,3\na,2\na,1\na,1\na,1\n")
    assert sorted(runs["total"]) == [1, 1, 1, 2, 3] and runs["seed"].isna().all()
    with pytest.raises(InputError, match="row 3: has no seed to tell whether it corrects"):
        imported(lab, "instance,total\nc,4\nb,5\n")


@pytest.mark.parametrize(
    ("row", "fault"),
    [
        ("c.txt,ga,0.5,1,lots,1,1", r"row 10, cell E10 \(cost\): 'lots' is not a number"),
        ("c.txt,ga,0.5,1.5,7,1,1", "row 10.*whole number"),
        ("c.txt,ga,0.5,1,7,-1,1", "row 10.*below 0"),
        ("c.txt,ga,0.5,1,,1,1", "row 10.*is empty"),
        (",ga,0.5,1,7,1,1", r"row 10, cell A10 \(instance\): is empty"),
        ("c.txt,ga,0.5,1,7,5,1,1", "row 10: has more cells"),
        ("a.txt,ga,0.5,1,7,1,1", "row 10: has the instance, configuration and seed of row 2"),
    ],
)
def test_a_bad_row_is_named_and_nothing_is_imported(lab, row, fault):
    imported(lab, "total\n1\n", "other")
    with pytest.raises(InputError, match=f"runs.csv: {fault}"):
        imported(lab, TABLE + row)
    assert srptw.list_studies()["study"].tolist() == ["other"] and len(list_runs()) == 1


def test_a_changed_result_and_a_taken_name_are_refused(lab):
    imported(lab, TABLE)
    with pytest.raises(InputError, match="row 2: has another result than when it was imported"):
        imported(lab, TABLE.replace("1010.5", "9") + "c.txt,ga,0.5,1,7,1,1")
    assert len(list_runs("old")) == 8
    with pytest.raises(InputError, match="unknown heading 'cots'; did you mean 'cost'"):
        imported(lab, TABLE, columns={"total": "cots"})
    with pytest.raises(InputError, match="--column total=HEADING"):
        imported(lab, "instance,length\na,1\n")


def test_how_runs_have_ended_and_when(lab):
    rows = [
        "ok,1,2024-03-01 14:00",
        "Time limit,2,",
        "failed,3,",
        ",timeout,",
        ",inf,",
        ",nan,",
        "optimal,4,",
        "PRUNED,0,",
        "infeasible,0,",
        ",-,",
    ]
    imported(lab, "status,total,date\n" + "\n".join(rows))
    runs = list_runs().sort_values(["termination", "total"])
    ends = [
        (ended, None if math.isnan(total) else total)
        for ended, total in runs[["termination", "total"]].to_numpy()
    ]
    assert ends == [
        *[("crash", None)] * 2,
        *[("infeasible", None)] * 2,
        ("normal", 1),
        ("normal", 4),
        ("timeout", 2),
        ("timeout", None),
    ]
    assert runs["date"].dropna().tolist() == [datetime(2024, 3, 1, 14)]


def test_an_unknown_status_is_not_guessed_and_a_repeated_heading_goes_by_its_column(lab):
    with pytest.raises(InputError, match=r"row 2, cell B2 \(status\): 'dubious' is none of"):
        imported(lab, "total,status\n1,dubious")
    runs = imported(
        lab, ",GA,,SA,\nInstance,Best,Avg,Best,Avg\na,1,2,3,4", columns={"total": ["Avg (C)", "Avg (E)"]}
    )
    assert runs.set_index("configuration")["total"].to_dict() == {"Avg (C)": 2, "Avg (E)": 4}


def test_an_imported_timeout_counts_as_ours_do_where_time_is_the_cost(lab):
    tune = {
        "algorithm": "a",
        "parameters": {"x": {"default": 0.5, "tune": [0.0, 1.0]}},
        "runs": 20,
        "test_seeds": 1,
    }
    tune |= {"train": [{"n": 0}], "test": [{"n": [1, 2, 3]}]}
    study = {"name": "ours", "problem": {"measure": "seconds"}, "budget": {"seconds": 3}, "tune": tune}
    tuner = srptw.Tuner(study, report=False, defer_mlflow=True)
    while request := tuner.ask():
        tuner.tell(request, max(request.instance["n"], 0.5))
    imported(lab, "instance,time,status\nn=1,1,ok\nn=2,2,ok\nn=3,3,timeout", columns={"total": "time"})
    changes = srptw.gate("ours", against="old").changes
    assert changes.loc[0, ["change_pct", "failed", "old_failed"]].tolist() == [0, 1, 1]
    assert srptw.compare("ours", "old").ranking["mean"].nunique() == 1
    assert srptw.status("old")[0].state == "finished"


def test_a_searchs_values_are_taken_for_parameters_though_none_recurs(lab):
    rows = (f"{n},i{n % 2},1,{n / 7},{10 + n}" for n in range(6))
    runs = imported(lab, "Unnamed: 0,instance,seed,x,cost\n" + "\n".join(rows))
    assert runs["configuration"].nunique() == 6 and list(runs.filter(like="param.")) == ["param.x"]


def test_names_match_across_spellings_only_where_that_is_clear():
    known = {"a1": "A", "b.cnf": "B", "x/c": "C", "y/c": "D", "n=1 m=2": "E", "r1.5": "F", "r1.6": "G"}
    names = ["data/A1.txt", "b", "c", "m=2, n=1", "r1.6", "r1.7"]
    assert namesakes(names, known) == {"data/A1.txt": "A", "b": "B", "m=2, n=1": "E", "r1.6": "G"}


@pytest.mark.parametrize("suffix", [".csv", ".xlsx"])
def test_our_own_export_comes_back_whole_with_its_goal(lab, warm_ray, suffix):
    from studies.reporting.tables import write_table

    lab.write(OWN_SOLVER, "mine.py")
    ours = lab.run(OWN_SWEEP).frame
    write_table(ours, f"export{suffix}")
    assert import_runs(f"export{suffix}", name="back").goal == "max"
    same = [name for name in ours if name not in ("study", "note", "run")]
    pd.testing.assert_frame_equal(list_runs("back")[same], ours[same], rtol=1e-9, atol=0)
    assert set(srptw.gate("mine", against="back").changes["verdict"]) == {"within the margin"}


@pytest.mark.long
def test_a_published_table_stands_beside_routing_runs_or_is_their_baseline(lab, warm_ray):
    table = lab.write("Table 4\nInstance,Tabu,Annealing\nTABLE2.json,100,900000\nelse,1,-\n", "paper.csv")
    import_runs(table, name="paper", columns={"total": ["Tabu", "Annealing"]})
    plain = lab.run(sweep_text()).frame
    ranking = srptw.compare("paper", "study").ranking["configuration"].tolist()
    assert ranking == ["paper: Tabu", "study: ga"]
    page = srptw.report("study", "paper", defer_mlflow=True).read_text()
    assert "were imported from paper.csv" in page and "The results of paper: Tabu are imported" in page

    against = lab.run(sweep_text(extra='baseline = { seconds = 0, study = "paper" }'), report=True)
    assert against.executed == 0 and set(against.frame["baseline_kind"]) == {"best-known"}
    assert against.frame["gap_pct"].tolist() == pytest.approx((plain["total"] - 100).tolist())
    with pytest.raises(InputError, match="has no result on any of these instances"):
        lab.run(sweep_text(instances='"paper:small/1"', extra='baseline.study = "paper"'))


@pytest.mark.parametrize("is_journal", [False, True])
def test_an_optuna_storage(lab, is_journal):
    def objective(trial):
        x, kind = trial.suggest_float("x", 0, 1), trial.suggest_categorical("kind", ["a", None, True])
        if trial.number == 1:
            raise optuna.TrialPruned
        return 1 / (trial.number - 2) + x + (kind == "a")

    storage = "sqlite:///theirs.db"
    if is_journal:
        storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend("theirs.db"))
    optuna.create_study(storage=storage, study_name="other")
    study = optuna.create_study(storage=storage, study_name="old", direction="maximize")
    study.optimize(objective, 8, catch=ZeroDivisionError)
    before = (lab.folder / "theirs.db").read_bytes()
    with pytest.raises(InputError, match="name one study with --part: other, old"):
        import_runs("theirs.db", name="unclear")
    assert (
        import_runs("theirs.db", name="old").goal == "max"
        and (lab.folder / "theirs.db").read_bytes() == before
    )
    runs = list_runs()
    assert runs["status"].value_counts().to_dict() == {"ok": 6, "failed": 1} and runs["date"].notna().all()
    assert runs.loc[runs["gap_pct"] == 0, ["total", "param.x"]].iloc[0].tolist() == [
        study.best_value,
        study.best_params["x"],
    ]


@pytest.mark.long
def test_an_mlflow_experiment_of_anybody_and_of_ours(lab, warm_ray):
    from mlflow import MlflowClient

    lab.write(OWN_SOLVER, "mine.py")
    ours = lab.run(OWN_SWEEP, defer_mlflow=False).frame
    client = MlflowClient(lab.uri)
    parent = client.create_run(experiment := client.create_experiment("theirs")).info.run_id
    client.set_terminated(parent)
    for number, status in enumerate(["FINISHED", "FINISHED", "FAILED", "RUNNING"]):
        run = client.create_run(experiment, tags={"mlflow.parentRunId": parent}).info.run_id
        for name, value in {"rate": number / 4, "instance": "a", "seed": 7}.items():
            client.log_param(run, name, value)
        client.log_metric(run, "tour", 10 - number)
        client.update_run(run, status)
    lab.command("import", lab.uri, "--name", "theirs", "--column", "total=tour")
    runs = list_runs("theirs").sort_values("param.rate")
    assert runs[["instance", "seed", "param.rate", "status"]].to_numpy().tolist() == [
        ["a", 7, 0.0, "ok"],
        ["a", 7, 0.25, "ok"],
        ["a", 7, 0.5, "failed"],
    ]
    import_runs(lab.workspace / "mlflow.db", name="back", part="mine", goal="max")
    same = ["instance", "configuration", "seed", "total", "param.k", "termination"]
    back, ours = (each[same].sort_values(same[:3], ignore_index=True) for each in (list_runs("back"), ours))
    pd.testing.assert_frame_equal(back, ours)
    assert srptw.sync() == 0 and not lab.mlflow("back")


@pytest.mark.long
def test_the_log_of_irace_has_each_run_that_irace_made(lab):
    script = """
    run <- function(experiment, scenario) with(experiment, {
        time <- min(configuration$a + (configuration$k == "x") + seed %% 7 / 10, bound)
        cat(basename(instance), seed, configuration$a, time, time >= bound, "\\n",
            file = "made.txt", append = TRUE)
        list(cost = time, time = time)
    })
    invisible(irace(list(
        parameters = readParameters(text = 'a "" r (0.1, 1)\\nk "" c (x, y)\\nm "" o (1, 2) | k == "x"'),
        targetRunner = run, instances = paste0("/far/away/i", 1:6), seed = 1, quiet = TRUE,
        maxTime = 200, capping = TRUE, boundMax = 4, boundDigits = 2, logFile = "irace.Rdata")))
    """
    in_r(script, lab.folder)
    import_runs("irace.Rdata", name="race")
    runs = list_runs("race")
    made = pd.read_csv("made.txt", sep=" ", names=["instance", "seed", "param.a", "time", "cut", "_"])
    assert len(runs) > 50 and runs.loc[runs["param.k"] == "y", "param.m"].isna().all()
    solved = runs[runs["termination"] == "normal"].merge(made[~made["cut"]], "left")
    assert ((solved["total"] - solved["time"]).abs() < 1e-6).groupby(solved["run"]).any().all()
    assert len(capped := runs[runs["metric.cap"].notna()]) and capped["total"].isna().all()
    assert "which leaves out" in " ".join(srptw.compare("race").warnings)


@pytest.mark.long
def test_an_import_is_archived_merged_renamed_and_deleted_like_any_study(lab):
    lab.write(TABLE, "runs.csv")
    assert "old has 8 new runs" in lab.command("import", "runs.csv", "--name", "old").stdout
    assert lab.json("import", "runs.csv", "--name", "old")["new"] == 0
    assert "ga alpha=0.5" in lab.command("show", list_runs("old")["run"][0]).stdout
    assert "a.txt" in lab.command("history", "old").stdout
    srptw.archive("old", output="old.zip")
    assert not srptw.gate("old", against="old.zip").worse
    import_runs(lab.write(TABLE.replace("10", "30"), "more.csv"), name="old", workspace="there")
    assert [srptw.merge("there", defer_mlflow=True).new for _ in range(2)] == [8, 0]
    srptw.rename("old", "first")
    assert import_runs("runs.csv", name="first").new == 0
    assert srptw.delete("first").runs == 8 and len(list_runs()) == 8


def test_what_is_doubtful_is_said_and_nothing_is_lost(lab, caplog):
    rows = ["a 1,inf,1,03/04/2024", "a\xa0 1,2,2,", "A 1,2,3,", "Average,,2,"]
    runs = imported(lab, "instance,param.depth,total,date\n" + "\n".join(rows))
    assert runs["instance"].tolist() == ["a 1", "a 1", "A 1"] and runs["param.depth"].tolist() == [
        "inf",
        2,
        2,
    ]
    assert runs["metric.date"][0] == "03/04/2024" and list_runs()["date"].isna().all()
    assert "'a 1' and 'A 1' count as two" in caplog.text and "summary of others: row 5" in caplog.text
