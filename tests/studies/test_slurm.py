import io
import json
import os
import shlex
import signal
import time

import pandas as pd
import psutil
import pytest

from srptw.errors import InputError
from studies.execution.options import RunOptions
from studies.execution.requests import Observation
from studies.execution.slurm import ending
from studies.execution.slurm.allocation import cores_of
from studies.execution.slurm.script import BatchScript
from tests.lab import RESULT_COLUMNS, SRPTW, Lab, faulty, sweep_text, wait_for
from tests.studies.hosts import needs_hosts, slurm_cluster
from tracking.ledger.records import Outcome

with_slurm = needs_hosts("slurmctld", "slurmd", "sbatch", "munged", "bindfs")


def test_a_dry_run_shows_the_script_and_stores_nothing(lab):
    lab.write(sweep_text(), name := "it's $(a study).toml")
    uri = "https://me:s3cret@mlflow.invalid"
    options = ["--slurm", "-N 2 --comment 'a b'", "--workspace", "100% new", "--tracking-uri", uri]
    script = lab.command("run", name, "--keep-failed", *options, "--dry-run").stdout
    lines = script.splitlines()
    assert [line for line in lines if line.startswith("#SBATCH")][-1] == "#SBATCH -N 2 --comment 'a b'"
    assert f"#SBATCH '--output={lab.folder}/100%% new/slurm/study-%j.log'" in lines
    assert shlex.split(lines[-1])[5:] == [
        *("run", name, "--keep-failed", "--address=slurm", f"--workspace={lab.folder}/100% new")
    ]
    assert "s3cret" not in script and "MLFLOW_TRACKING_URI:?" in script
    assert not (lab.folder / "100% new").exists()


def test_a_tuning_is_checked_before_it_is_submitted(lab):
    script = lab.json("tune", "tune-ga", "--runs", 60, "--slurm", "", "--dry-run")["script"]
    assert " tune tune-ga --runs=60 --address=slurm " in script
    lab.write(sweep_text(extra="[tune]"))
    assert "unknown key 'algorithms'" in lab.command("tune", "study.toml", "--slurm", "-N 2", status=2).stderr


@pytest.mark.parametrize(
    ("options", "address", "complaint"),
    [
        ("--comment 'open", None, "cannot be split"),
        ("nodes=2", None, "takes options of sbatch"),
        ("--comment 'a\nrm -r ~'", None, "control character"),
        ("-N 2", "auto", "leave --address"),
    ],
)
def test_bad_options_are_refused(tmp_path, options, address, complaint):
    with pytest.raises(InputError, match=complaint):
        BatchScript.of("study", ["run", "study.toml"], RunOptions(tmp_path, address=address), options)


def test_the_address_slurm_needs_a_job(lab, monkeypatch):
    monkeypatch.delenv("SLURM_JOB_NODELIST", raising=False)
    with pytest.raises(InputError, match="inside a Slurm job"):
        lab.run(sweep_text(), address="slurm")
    assert cores_of("32(x2),16,4(x3)") == [32, 32, 16, 4, 4, 4]


def test_a_solver_that_dies_with_its_job_is_not_recorded(monkeypatch):
    good, dead = Observation("one", Outcome(total=1.0)), Observation("two", Outcome.crash("the process died"))
    assert (held := ending.HeldCrashes()).sift([good, dead]) == [good] and held.sift([]) == []
    monkeypatch.setattr(ending, "DOUBT_SECONDS", 0.05)
    assert (held := ending.HeldCrashes()).sift([dead]) == []
    assert wait_for(lambda: held.sift([])) == [dead]


def test_what_was_typed_goes_on_sbatchs_command_line_where_it_beats_the_variables(lab, monkeypatch):
    lab.write('#!/bin/sh\nprintf "%s\\n" "$@" >arguments; echo 7', "sbatch").chmod(0o755)
    monkeypatch.setenv("PATH", f"{lab.folder}:{os.environ['PATH']}")
    job = BatchScript.of("study", ["run", "study.toml"], RunOptions(lab.workspace), "-p 'long jobs' --time=9")
    assert job.submit() == "7"
    arguments = (lab.folder / "arguments").read_text().splitlines()
    assert arguments[-5:] == ["--signal=B:USR1@60", "-p", "long jobs", "--time=9", str(job.path)]


@pytest.fixture(params=[signal.default_int_handler, signal.SIG_IGN], ids=["foreground", "background"])
def ctrl_c(request):
    before = signal.signal(signal.SIGINT, request.param)
    yield
    signal.signal(signal.SIGINT, before)


@pytest.mark.parametrize("has_advanced", [True, False])
def test_only_a_job_that_has_advanced_is_requeued(monkeypatch, caplog, ctrl_c, has_advanced):
    calls = []
    monkeypatch.setenv("SLURM_JOB_ID", "7")
    monkeypatch.setattr(ending, "call", lambda *words: calls.append(words))
    with pytest.raises(KeyboardInterrupt), ending.requeued_when_warned(lambda: has_advanced):
        os.kill(os.getpid(), signal.SIGUSR1)
        time.sleep(10)
    signal.signal(signal.SIGUSR1, signal.SIG_DFL)
    assert calls == [("scontrol", "requeue", "7")] * has_advanced
    assert ("needs a longer --time" in caplog.text) != has_advanced


@with_slurm
def test_a_job_on_two_nodes_is_cancelled_and_requeued_and_equals_a_local_run(lab, monkeypatch):
    monkeypatch.setenv("SBATCH_PARTITION", "none")  # what is typed must win
    entries, seeds = f'{faulty(nap=0.6)}, {{ name = "ga" }}', 200
    text = sweep_text(entries, seeds=seeds, extra="limits.retries = 0")
    here = lab.run(text, cpus=8).frame
    with slurm_cluster(lab.folder) as login:
        home = Lab(lab.folder / "disk")
        home.write(text)
        home.write(sweep_text(faulty(nap=0.5), seeds=150), "other.toml")

        def submit(study, options, *more):
            options += " --partition=all"
            return json.loads(login(*SRPTW, "run", study, "--slurm", options, "--json", *more))["job"]

        def exported(*more):
            return pd.read_csv(io.StringIO(login(*SRPTW, "export", "study", *more)))

        def log(job):
            return "".join(file.read_text() for file in home.folder.glob(f"*/slurm/*-{job}.log"))

        def state(job):
            return login("squeue", "--noheader", "--states=all", f"--job={job}", "--format=%T").strip()

        def advance(job, beyond):
            wait_for(lambda: "Runs: " in log(job))
            return wait_for(lambda: (count := len(exported())) > beyond and count)

        assert "Invalid partition" in login(*SRPTW, "run", "study.toml", "--slurm", "-p none", status=2)
        first = submit("study.toml", "--nodes=2 --cpus-per-task=2")
        neighbour = submit("other.toml", "--nodes=2", "--workspace", "other", "--no-report")
        seen = advance(first, seeds // 2)
        assert "TRES=cpu=2," in login("scontrol", "show", "step", f"{first}.0")
        assert state(neighbour) == "RUNNING"
        login("scancel", first)
        wait_for(lambda: state(first) == "CANCELLED")
        kept = len(exported())
        assert seen <= kept < 2 * seeds

        second = submit("study.toml", "--ntasks=5")  # three cores on one node and two on the other
        advance(second, kept)
        login("scancel", "--batch", "--signal=USR1", second)  # as Slurm does before the time limit
        wait_for(lambda: state(second) == "PENDING")
        wait_for(lambda: not login("squeue", "--noheader"), 400)
        assert state(second) == state(neighbour) == "COMPLETED"
        assert f"{2 * seeds - kept} of them to do" in log(second) and "Traceback" not in log(first) + log(
            second
        )
        there = exported()
        assert set(exported("--workspace", "other")["status"]) == {"ok"}
        inside = [each.name() for each in psutil.Process().children(recursive=True)]
        assert "slurmd" in inside and not [name for name in inside if name.startswith(("ray", "gcs"))]

    assert not list(home.workspace.glob("*-wal")) and (home.workspace / "reports/study/index.html").exists()
    assert {run.data.tags["host"] for run in home.mlflow()} == {"node1", "node2"}
    assert len(home.mlflow()) == 2 * seeds
    pd.testing.assert_frame_equal(there[RESULT_COLUMNS], here[RESULT_COLUMNS], check_dtype=False)


WIDE = """
seeds = 40
[problem]
[[algorithms]]
name = "wide"
program = ["sh", "-c", "echo from `date +%s.%N` on `hostname`; sleep 0.5; echo to `date +%s.%N`", "{seed}"]
total = 'from (\\S+)'
metrics = { to = 'to (.*)', host = 'on (.*)' }
threads = 2
"""


@with_slurm
def test_a_job_reserves_threads_and_refuses_more_than_a_node_has(lab):
    with slurm_cluster(lab.folder) as login:
        home = Lab(lab.folder / "disk")
        home.write(WIDE), home.write(WIDE.replace("threads = 2", "threads = 4"), "wider.toml")
        for study in ("wider.toml", "study.toml"):
            login(
                *SRPTW,
                "run",
                study,
                "--slurm",
                "--nodes=2 --cpus-per-task=3",
                "--defer-mlflow",
                "--no-report",
            )
        wait_for(lambda: not login("squeue", "--noheader"), 300)
        frame = pd.read_csv(io.StringIO(login(*SRPTW, "export", "study"))).sort_values("total")
        [refused] = home.folder.glob("results/slurm/wider-*.log")
        assert "needs 4 cores, which no node has" in refused.read_text()
    assert len(frame) == 40 and set(frame["metric.host"]) == {"node1", "node2"}
    assert not (frame["total"] < frame.groupby("metric.host")["metric.to"].shift()).any()
