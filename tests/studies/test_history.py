"""Looking back: status, a run's record, questions across studies, and traces."""

import json
import signal
import sqlite3
import zipfile
from contextlib import closing
from datetime import date, timedelta

import pytest

import srptw
import studies
import tracking
from srptw import InputError
from tests.lab import deliver, sweep_text, wait_for
from tracking.ledger.ledger import Ledger
from tracking.redaction import without_credentials, without_homes

pytestmark = pytest.mark.usefixtures("warm_ray")


def line(run):
    for step in (1, 5, 9):
        run.report(step, run.instance["n"] + run.params["a"] * run.seed + 9 - step)
    return run.trace[-1].cost


def own(name="own", a=(1.0, 2.0), n=(10, 20), seeds=2, **problem):
    entry = {"name": "line", "function": line, "parameters": {"a": 1.0}, "params": {"a": a}}
    return {"name": name, "problem": problem, "instances": {"n": n}, "seeds": seeds, "algorithms": [entry]}


def test_status_counts_what_is_done_failed_left_and_not_in_mlflow(lab):
    failing = "{ name = 'no', program = ['false', '{instance}', '{plan}'] }"
    lab.run(sweep_text(f'{{ name = "ga" }}, {failing}', seeds=3, extra="limits.retries = 0"))
    [status] = studies.status()
    assert (status.state, status.done, status.failed, status.left, status.waiting) == ("finished", 3, 1, 0, 4)
    deliver(lab)
    with closing(sqlite3.connect(lab.workspace / "ledger.db")) as ledger, ledger:
        ledger.execute("UPDATE studies SET planned = 10")
    assert (
        lab.command("status", "study").stdout == "study: stopped. 3 done, 1 failed, 6 left; MLflow has all.\n"
    )


@pytest.mark.parametrize("disk", ["local", "local-locks"])
def test_status_follows_a_study_that_another_process_runs(lab, monkeypatch, disk):
    monkeypatch.setenv("SRPTW_FILE_SYSTEM", disk)
    lab.write("import time\ndef slow(run):\n    time.sleep(0.1)\n    return run.seed\n", "slow.py")
    lab.write("seeds = 5000\nproblem = {}\nalgorithms = [{ name = 'slow', function = 'slow.py:slow' }]")
    command = lab.start("run", "study.toml", "--cpus", 1, "--defer-mlflow")
    try:
        wait_for(lambda: list(lab.workspace.glob("locks/running/[!.]*")))
        with monkeypatch.context() as patch:
            if disk != "local":  # there, opening the ledger would hold the study up
                patch.setattr(Ledger, "__init__", None)
            status = wait_for(lambda: next((s for s in studies.status("study") if s.seconds_left), None))
        assert (status.state, status.done + status.left, status.waiting) == ("running", 5000, status.done)
        assert 0 < status.rate < 20 and status.seconds_left > 200
    finally:
        command.send_signal(signal.SIGKILL if disk == "local" else signal.SIGINT)
        command.communicate()
    [after] = studies.status()
    assert (after.state, after.rate, after.done) == ("stopped", None, len(lab.results()))


def test_show_gives_a_runs_whole_record_and_its_plan(lab, table2):
    run = lab.run(sweep_text()).frame.iloc[1]
    deliver(lab)
    record = lab.json("show", run["run"][:6].upper(), "-o", "plan.json")
    assert (record["run"], record["seed"], record["gap_pct"]) == (run["run"], 2, run["gap_pct"])
    assert (
        record["metrics"]["late"] == run["late"]
        and record["params"]["population_size"] == run["param.population_size"]
    )
    assert srptw.score(table2, srptw.read_plan("plan.json")).total == record["total"] == run["total"]
    [logged] = [each for each in lab.mlflow() if each.data.tags["run_key"] == run["run"]]
    assert record["mlflow"][0].endswith(f"/experiments/{logged.info.experiment_id}/runs/{logged.info.run_id}")
    assert record["trace"][-1]["total"] == pytest.approx(run["total"]) and record["provenance"]["code"]
    assert studies.reproduce(record["command"].split()[2]).frame["verdict"].tolist() == ["same"]
    assert f"Repeat it    {record['command']}" in lab.command("show", run["run"]).stdout


def test_show_tells_a_failure_a_studys_versions_and_what_it_cannot_find(lab):
    lab.write("echo 'out of cheese' >&2; exit 3", "solver.sh")
    text = "problem = {}\nlimits.retries = 0\n"
    text += "algorithms = [{ name = 's', program = ['sh', 'solver.sh', '{seed}'] }]"
    key = lab.run(text).frame["run"][0]
    assert "out of cheese" in studies.show(key)["error"]
    with pytest.raises(InputError, match="left no solution"):
        studies.show(key, output="solution.txt")
    lab.write("echo $1", "solver.sh")
    keys = lab.run(text := f"seeds = 17\n{text}").frame["run"]
    record = studies.show("study")
    assert record["definition"] == text and [v["changed"] for v in record["versions"]] == [
        [],
        ["seeds", "solver.sh"],
    ]
    assert "changed: seeds, solver.sh" in lab.command("show", "study").stdout
    assert studies.show(key)["studies"] == [{"study": "study", "configuration": "s", "superseded": True}]
    for wanted, fault in (
        ("stdy", "did you mean 'study'"),
        ("f" * 24, "no run's key"),
        (keys.str[0].mode()[0], "several"),
    ):
        with pytest.raises(InputError, match=fault):
            studies.show(wanted)


def test_runs_are_found_across_studies_each_once_and_against_one_baseline(lab):
    lab.run(own("first"))
    lab.run(own("second", a=[2.0, 0.5], n=[10]))
    lab.run(own("second", a=[2.0], n=[10]))
    lab.run(sweep_text(seeds=1))
    runs = tracking.list_runs(instance="n=10")
    assert len(runs) == 6 and runs["run"].is_unique and set(runs["baseline"]) == {10.5}
    assert runs.groupby("param.a")["current"].all().to_dict() == {0.5: False, 1.0: True, 2.0: True}
    assert len(tracking.list_runs()) == 11 and tracking.list_runs().columns[-1] == "run"
    assert set(tracking.list_runs("first", instance="n=*0", params={"a": lambda a: a > 1})["param.a"]) == {2}
    assert len(tracking.list_runs(algorithm="line", params={"a": [0.5, 1]}, since=date.today())) == 6
    assert tracking.list_runs(until=str(date.today() - timedelta(1))).empty

    [best] = lab.json("history", "--instance", "n=10", "--best")["runs"]
    assert (best["study"], best["total"], best["param.a"], best["seed"]) == ("second", 10.5, 0.5, 1)
    worst = lab.command(
        "history", "first", "--worst", "--param", "a>=1", "--param", "a!=1", "-o", "worst.csv"
    )
    assert worst.stdout.splitlines()[2].split()[1:3] == ["n=10", "14"] and (lab.folder / "worst.csv").exists()


@pytest.mark.parametrize(
    ("filters", "fault"),
    [
        ({"instance": "n=11"}, "unknown instance 'n=11'"),
        ({"algorithm": "lin"}, "did you mean 'line'"),
        ({"params": {"b": 1}}, "unknown parameter 'b'"),
        ({"since": "last week"}, "since: should be like 2026-01-31"),
    ],
)
def test_a_slip_in_a_filter_does_not_pass_for_no_runs(lab, filters, fault):
    lab.run(own(a=[1.0], n=[10], seeds=1))
    with pytest.raises(InputError, match=fault):
        tracking.list_runs(**filters)


def test_traces_come_as_a_frame_and_as_iohexperimenter_writes_them(lab):
    import ioh

    runs = lab.run(own()).frame
    traces = tracking.list_traces("own")
    assert traces.groupby("run")["total"].last().to_dict() == runs.set_index("run")["total"].to_dict()
    assert tracking.export_ioh("own", "ioh.zip", instance="n=10", params={"a": 2}) == 2

    totals = iter([20.0, 16.0, 12.0, 22.0, 18.0, 14.0])
    problem = ioh.wrap_problem(lambda x: next(totals), "line", dimension=1)
    problem.attach_logger(logger := ioh.logger.Analyzer(root=str(lab.folder), folder_name="reference"))
    for _ in range(2):
        [problem([0.0]) for _ in range(3)]
        problem.reset()
    logger.close()
    theirs = json.loads(next(lab.folder.glob("reference/*.json")).read_text())
    with zipfile.ZipFile("ioh.zip") as archive:
        about, table = archive.namelist()
        ours, lines = json.loads(archive.read(about)), archive.read(table).decode().splitlines()
    [our_scenario], [their_scenario] = ours["scenarios"], theirs["scenarios"]
    assert (ours.keys(), our_scenario.keys()) == (theirs.keys(), their_scenario.keys())
    assert [run["best"]["y"] for run in our_scenario["runs"]] == [
        run["best"]["y"] for run in their_scenario["runs"]
    ]
    assert our_scenario["runs"][0]["best"].keys() == their_scenario["runs"][0]["best"].keys()
    assert table == f"{about.partition('/')[0]}/{our_scenario['path']}"
    assert lines[:4] == [
        (lab.folder / "reference" / their_scenario["path"]).read_text().split("\n")[0],
        "1 20.0",
        "5 16.0",
        "9 12.0",
    ]


def test_mlflow_opens_on_costs_and_varied_parameters_and_keeps_a_users_own_description(lab):
    from mlflow import MlflowClient

    text = sweep_text('{ name = "ga", params = { population_size = [10, 20] } }', seeds=1)
    lab.run(f"# ``` https://me:s3cret@example.org\n{text}")
    deliver(lab)
    client = MlflowClient(lab.uri)
    experiment = client.get_experiment_by_name("study")
    note, view = (
        experiment.tags["mlflow.note.content"],
        json.loads(experiment.tags["mlflow.sharedViewState.srptw"]),
    )
    assert text.strip() in note and note.count("```") == 2 and "s3cret" not in note
    run = lab.mlflow()[0]
    logged = {f"{kind}.`{key}`" for kind in ("metrics", "params") for key in getattr(run.data, kind)}
    assert {"metrics.`late`", "params.`population_size`"} < set(view["selectedColumns"][1:]) < logged
    assert [each.dataset.name for each in run.inputs.dataset_inputs] == [run.data.params["instance"]]

    lab.run(text)
    deliver(lab)
    assert "example.org" not in client.get_experiment_by_name("study").tags["mlflow.note.content"]
    client.set_experiment_tag(experiment.experiment_id, "mlflow.note.content", "mine")
    deliver(lab)
    assert client.get_experiment_by_name("study").tags["mlflow.note.content"] == "mine"


@pytest.mark.parametrize(
    ("text", "clean"),
    [
        ("postgresql://me:pw@db/x", "postgresql://db/x"),
        ('["--api-key", "abcdef12", "--token", "--verbose"]', '["--api-key", "***", "--token", "--verbose"]'),
        ("GRB_PASSWORD=hunter22 ./a --token xyzzy123", "GRB_PASSWORD=*** ./a --token ***"),
        ('token = 1000000, kinds = ["token", "letters"]', 'token = 1000000, kinds = ["token", "letters"]'),
        (
            "/srv/me/a -I/srv/me/b /srv/mean file:///home/you/c a/home/b",
            "~/a -I~/b /srv/mean file://~/c a/home/b",
        ),
    ],
)
def test_credentials_and_homes_are_taken_out_and_nothing_else(text, clean):
    assert without_credentials(without_homes(text, ["/srv/me", "/"])) == clean
