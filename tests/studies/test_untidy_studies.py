"""Studies whose runs time out, find nothing or crash now and then, from the ledger to the report."""

import json
import math
import shutil
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import studies
import tracking
from srptw import InputError
from studies.api.sweep import rehearse
from tests.lab import deliver
from tests.studies.landscapes import bowl, observed, search_of, searched, winner
from tests.studies.made_up import judged
from tests.studies.test_own_runs import shell
from tracking.ledger.records import Outcome, Termination

pytestmark = pytest.mark.usefixtures("warm_ray")
SIZES = [{"n": [1, 2, 3, 4, 5, 6, 7]}]


def heuristic(run):
    n, kind = run.instance["n"], run.params["kind"]
    if kind == "bold" and (n, run.seed) in ((1, 1), (4, 2)):
        return math.inf
    if kind == "shaky" and (n, run.seed) == (2, 3):
        raise RuntimeError("once")
    if kind == "broken" and n > 4:
        raise RuntimeError("often")
    return 100 * n * {"bold": 1.0, "shaky": 1.2, "plain": 1.5, "broken": 1.1}[kind] + run.seed


def table(page, name):
    return pd.read_csv(page.parent / "tables" / f"{name}.csv").set_index("configuration")


def test_a_heuristic_that_is_sometimes_infeasible_gets_a_rate_and_a_rank(lab):
    kinds = ["bold", "shaky", "plain", "broken"]
    entries = [{"name": k, "function": heuristic, "parameters": {"kind": k}} for k in kinds]
    study = {"name": "study", "problem": {}, "instances": SIZES, "seeds": 4, "limits": {"retries": 0}}
    assert lab.run(study | {"algorithms": entries[:1]}).failed == 0
    result = lab.run(study | {"algorithms": entries}, report=True)
    assert (result.reused, result.failed) == (28, 13)
    lacking = result.frame.query("termination == 'infeasible'")
    assert set(lacking["status"]) == {"ok"} and lacking[["total", "error"]].isna().all(axis=None)
    assert len(lacking) == 2 and result.frame[["cpu_seconds", "memory_mib"]].notna().all(axis=None)

    ranking = table(result.report, "ranking")
    assert list(ranking.index) == ["bold", "shaky", "plain", "broken"]
    assert ranking["feasible %"].tolist()[:3] == pytest.approx([2600 / 28, 2700 / 28, 100], abs=0.01)
    assert ranking.iloc[:3].notna().all(axis=None) and pd.isna(ranking.loc["broken", "mean gap %"])
    gaps = result.frame.query("configuration == 'bold'")["gap_pct"]
    assert ranking.loc["bold", "mean gap %"] == pytest.approx((gaps.sum() + 2 * 100) / 28, abs=0.3)
    assert table(result.report, "terminations").loc["bold", "infeasible"] == 2
    assert "too often for broken to be ranked" in result.report.read_text()

    deliver(lab)
    logged = [run for run in lab.mlflow() if run.data.tags["termination"] == "infeasible"]
    assert len(logged) == 2 and {run.info.status for run in logged} == {"FINISHED"}
    assert all("total" not in run.data.metrics and "cpu_seconds" in run.data.metrics for run in logged)
    again = studies.reproduce(lacking["run"].iloc[0], cpus=1)
    assert (again.same, again.skipped) == (1, 0)


def test_a_false_proof_of_infeasibility_does_not_win_by_its_speed(lab):
    script = 'test "$1" = hasty -o "$2" = 3 && exit 20; i=0; while [ $i -lt 9000 ]; do i=$((i+1)); done'
    entry = shell(script, "{param.mode}", "{instance.n}", terminations={"infeasible": [20]})
    entry |= {"name": "sat", "parameters": {"mode": "sound"}, "params": {"mode": ["hasty", "sound"]}}
    study = {"problem": {"measure": "seconds"}, "instances": [{"n": [1, 2, 3]}], "budget": {"seconds": 30}}
    result = lab.run(study | {"name": "study", "algorithms": [entry]}, report=True)
    assert result.frame.groupby("param.mode")["total"].count().to_dict() == {"hasty": 1, "sound": 3}
    ranking = table(result.report, "ranking")
    assert ranking.index[0] == "sat mode=sound" and ranking["mean distance"].iloc[1] == pytest.approx(
        200, abs=1
    )
    assert "that the same algorithm has solved" in result.report.read_text()


def test_one_crash_in_the_test_leaves_a_verdict_and_never_helps_the_winner():
    totals = np.tile([120.0, 110.0], (8, 3, 1)) + np.arange(8)[:, None, None] * [0.1, 0]
    whole = judged(totals).difference
    totals[0, 0, 0] = np.nan
    assert (verdict := judged(totals)).gain and verdict.difference == pytest.approx(whole)
    totals[1, 0, 1] = np.nan
    assert (verdict := judged(totals)).difference > whole and "the winner in 23 of 24 runs" in verdict.text
    totals[2:5, 0, 1] = np.nan
    assert judged(totals).text.startswith("No verdict")


def sometimes_infeasible(run):
    x = run.params["x"]
    if run.instance["n"] == 1 or x > 0.8 or run.rng.random() < 0.02:
        return math.inf
    return 10 + 10 * (x - 0.7) ** 2 + 0.01 * run.rng.random()


def test_a_tuning_with_infeasible_runs_and_a_hopeless_instance_has_a_verdict(lab):
    tune = {"algorithm": "a", "function": sometimes_infeasible, "runs": 48, "test_seeds": 12}
    tune |= {"parameters": {"x": {"default": 0.1, "tune": [0.0, 1.0]}}, "ablation_runs": 0}
    tune |= {"train": [{"n": [1, 2, 3]}], "test": [{"n": list(range(4, 14))}]}
    result = lab.tune({"name": "study", "problem": {}, "tune": tune})
    assert result.failed == 0 and 0.5 < result.best["x"] <= 0.8
    assert result.test.gain and "There is a total for" in result.test.text


def test_one_crash_does_not_bar_a_trial_that_has_many_runs():
    search = searched(lambda params, instance, rng: bowl(params), runs=24)
    best = search.state.winner
    search.state.limit = 100

    def repeat(outcome):
        search._order(iter([winner(search)]), 1)
        search.tell(
            observed(search, search.request(len(search.orders) - 1), lambda *_: 1)._replace(outcome=outcome)
        )
        return best in search.barred

    ends = [Outcome(total=bowl(winner(search)))] * 3 + [
        Outcome.crash("once"),
        Outcome(termination=Termination.MEMOUT),
    ]
    assert [repeat(outcome) for outcome in ends] == [False, False, False, False, True]


def test_the_search_takes_no_false_proof_for_a_quick_run():
    search = search_of(runs=24, instances=1, cutoff=100)
    first, second, *_ = search.ask(8)
    proof = Outcome(total=0.01, metrics={"cut_off": 0.0}, termination=Termination.INFEASIBLE)
    search.tell(observed(search, second, lambda *_: 1)._replace(outcome=proof))
    assert search.runs().costs.tolist() == [0.01]
    search.tell(observed(search, first, lambda *_: 5))
    assert search.runs().costs.tolist() == [5, math.inf]


@pytest.mark.parametrize("budget", [{"seconds": 20}, {"evaluations": 5}])
def test_traced_programs_get_curves_by_time_and_a_primal_integral(lab, budget):
    entry = shell("echo o 40; sleep $1; echo o 10", "{param.nap}", trace=r"^o (\S+)")
    entry |= {"name": "a", "parameters": {"nap": 0.0}, "params": {"nap": [0.0, 1.0]}}
    result = lab.run({"name": "study", "problem": {}, "budget": budget, "algorithms": [entry]}, report=True)
    first, second, _ = tracking.list_traces("study").query("configuration == 'a nap=1.0'")["seconds"]
    assert result.frame["metric.primal_integral"].iloc[1] == pytest.approx(first + 0.75 * (second - first))
    assert {path.stem for path in result.report.parent.glob("figures/conv*")} == {"convergence-seconds"}
    assert set(table(result.report, "primal-integrals").index) == {"a nap=0.0", "a nap=1.0"}
    if "seconds" in budget:
        deliver(lab)
        logged = sorted(run.data.metrics["primal_integral"] for run in lab.mlflow())
        assert logged == pytest.approx(sorted(result.frame["metric.primal_integral"]))


def anytime(run):
    """The more patient it is, the later it finds anything, and the better it ends."""
    patience, size = run.params["patience"], run.instance["n"]
    run.report(1, 2 * size, seconds=0.1 + 3 * patience + run.rng.random() / 20)
    run.report(2, total := size * (1.1 - 0.1 * patience), seconds=1 + 6 * patience)
    return total


def test_the_primal_integral_can_be_the_goal(lab):
    solver = {"function": anytime, "parameters": {"patience": {"default": 0.6, "tune": [0.0, 1.0]}}}
    study = {"name": "study", "problem": {}, "budget": {"seconds": 10}}
    early = {"objective": {"goals": {"primal_integral": "min"}}}
    sweep = study | {
        "instances": SIZES,
        "algorithms": [solver | {"name": "a", "params": {"patience": [0.0, 1.0]}}],
    }
    lab.run(sweep := sweep | {"independent_seeds": True})
    assert studies.compare("study").answer.startswith("a patience=1.0 is best")
    assert lab.run(sweep | early).executed == 0
    assert studies.compare("study").answer.startswith("a patience=0.0 is best, with a mean primal integral")

    tune = solver | {"algorithm": "a", "runs": 24, "test_seeds": 1, "train": [{"n": [8, 9]}], "test": SIZES}
    result = lab.tune(study | early | {"name": "tuning", "tune": tune}, report=True)
    assert result.best["patience"] < 0.1 and result.test.gain and "mean primal integral" in result.test.text
    assert result.test.tuned_total > result.test.default_total and result.training_gain_pct > 20
    with pytest.raises(InputError, match="goals changed from primal_integral"):
        lab.tune(study | {"name": "tuning", "tune": tune})


def counting(script, **keys):
    """An entry that notes each of its calls in a file."""
    calls = str(Path("calls").absolute())
    return shell(f"echo >>{calls}; {script}", "{seed}", name="a", unwatched=[calls]) | keys


def calls():
    return len(Path("calls").read_text())


def test_other_patterns_read_the_stored_output_and_run_nothing(lab):
    def run(**keys):
        entry = counting('echo "first 1 best 1$1 nodes 7"; echo o 1$1; echo Time limit', **keys)
        study = {"name": "study", "problem": {}, "seeds": 3, "limits": {"retries": 0}}
        return lab.run(study | {"algorithms": [entry]})

    assert run(total=r"bset (\S+)").failed == 3
    assert run(total=r"first (\S+)").frame["total"].tolist() == [1, 1, 1]
    right = run(total=r"best (\S+)", metrics={"nodes": r"nodes (\d+)"})
    assert (right.executed, right.reused, right.frame["metric.nodes"].tolist()) == (0, 3, [7] * 3)
    assert right.frame["gap_pct"].min() == 0  # the misread totals are no baseline
    later = run(trace=r"^o (\S+)", terminations={"timeout": "Time limit"}).frame
    assert (later["total"].tolist(), set(later["termination"])) == ([11, 12, 13], {"timeout"})
    assert later["cpu_seconds"].tolist() == right.frame["cpu_seconds"].tolist() and calls() == 3
    assert "nodes 7" in studies.show(later["run"].iloc[0])["output"]


def test_output_is_bounded_and_what_its_gap_may_hide_is_run_again(lab):
    def run(**metrics):
        entry = counting("echo a=1; seq 200000; echo a=2; seq 400000; echo b=3; echo 5", metrics=metrics)
        return lab.run({"name": "study", "problem": {}, "algorithms": [entry]}).frame.iloc[0]

    assert len(studies.show(run()["run"])["output"]) < 1.2 * 2**20
    assert (run(b=r"b=(\d)")["metric.b"], calls()) == (3, 1)
    assert (run(a=r"a=(\d)")["metric.a"], calls()) == (2, 2)
    assert (run(a=r"a=(\d)", b=r"b=(\d)")["metric.a"], calls()) == (2, 2)


@pytest.mark.parametrize("solver", [shell("sleep 60"), {"function": lambda run: {"termination": "timeout"}}])
def test_another_penalty_runs_nothing(lab, solver):
    def run(penalty):
        study = {"name": "study", "problem": {"measure": "seconds", "penalty": penalty}}
        result = lab.run(study | {"budget": {"seconds": 0.25}, "algorithms": [solver | {"name": "a"}]})
        return result.executed, result.frame["total"].tolist()

    assert [run(10), run(2)] == [(1, [2.5]), (0, [0.5])]


def test_a_tuning_names_its_winner_anew_from_output_that_is_read_again(lab):
    def tune(total, **options):
        entry = counting('echo "up $((10 + $2)) down $((100 - $2))"', total=total)
        entry["program"].append("{param.x}")
        entry |= {"algorithm": entry.pop("name"), "parameters": {"x": {"default": 3, "tune": [1, 5]}}}
        entry |= {"runs": 20, "test_seeds": 6}
        return lab.tune({"name": "study", "problem": {}, "tune": entry}, **options)

    first, before = tune(r"up (\d+)"), calls()
    assert (tune(r"up (\S+)").best, calls()) == (first.best, before) and first.best == {"x": 1}
    turned = tune(r"down (\d+)")
    assert (turned.best, turned.test.tuned_total, calls()) == ({"x": 5}, 95, before + 6)
    assert set(turned.frame["baseline"]) == {95}  # and not the 11 of the first winner's test
    with pytest.raises(InputError, match="has been read otherwise since"):
        tune(r"down (\d+)", replay=True)


def test_a_merge_reports_a_run_that_is_infeasible_in_one_workspace_only(lab):
    answer = lab.folder / "answer"
    entry = shell(f"cat {answer}", "{seed}", name="a", unwatched=[str(answer)])
    study = {
        "name": "study",
        "problem": {},
        "algorithms": [entry | {"terminations": {"infeasible": "UNSAT"}}],
    }
    for name, text in (("solved", "7"), ("denied", "UNSAT")):
        answer.write_text(text)
        lab.run(study, workspace=lab.folder / name)
        shutil.copytree(lab.folder / name, lab.folder / f"{name} too")
    for name, other, totals in (("solved", "denied", (7, None)), ("denied", "solved", (None, 7))):
        merged = studies.merge(lab.folder / f"{other} too", workspace=lab.folder / name, defer_mlflow=True)
        assert (merged.new, [(each.ours, each.theirs) for each in merged.conflicts]) == (0, [totals])


def test_a_merge_brings_the_output_that_an_archive_has_left_out(lab):
    study = {"name": "study", "problem": {}, "algorithms": [counting("echo a 1 b 2", total=r"a (\d)")]}
    lab.run(study)
    shutil.copytree(lab.workspace, lab.folder / "new")
    with closing(sqlite3.connect(lab.folder / "new/ledger.db")) as ledger, ledger:
        ledger.execute("DELETE FROM outputs")  # as in an archive
    studies.merge(lab.workspace, workspace=lab.folder / "new", defer_mlflow=True)
    study["algorithms"][0]["total"] = r"b (\d)"
    assert (lab.run(study, workspace=lab.folder / "new").frame["total"].tolist(), calls()) == ([2], 1)


SOLVER = '"""A solver."""\nfrom helper import K\ndef solve(run):\n    return K + 1\n'


@pytest.mark.parametrize("entry", [{"function": "solver.py:solve"}, {"program": ["python3", "solver.py"]}])
def test_comments_and_layout_are_no_new_revision(lab, entry):
    study = {"name": "study", "problem": {}, "algorithms": [entry | {"name": "a"}]}

    def missing(solver, helper="K = 1"):
        lab.write(f"{solver}print(solve(None))", "solver.py"), lab.write(helper, "helper.py")
        return len(rehearse(study, lab.workspace, keep_failed=False)[1])

    assert missing(SOLVER) == lab.run(study).executed == 1
    assert (
        missing(SOLVER.replace("A solver", "Other words").replace("K + 1", "(K+1)  # why\n\n"), "K=1 #") == 0
    )
    assert (lab.run(study).executed, studies.reproduce("study", cpus=1).same) == (0, 1)
    assert missing(SOLVER.replace("+ 1", "+ 2")) == missing(SOLVER, "K = 1.0") == 1
    missing(reads := SOLVER.replace("K + 1", "len(__doc__)")), lab.run(study)
    assert missing(reads.replace("A solver", "Other words")) == 1


LOADER = """import time
loads = []
def load():
    time.sleep(1.2)
    loads.append(1)
    return {"k": 4}
def solve(run):
    return {"k": run.context["k"], "loads": len(loads)}
"""


def test_a_setup_runs_once_and_is_not_timed(lab):
    lab.write(LOADER, "mine.py")
    entry = {"name": "a", "function": "mine.py:solve", "setup": "mine.py:load"}
    study = {"problem": {"measure": "seconds"}, "seeds": 4, "budget": {"seconds": 1}, "algorithms": [entry]}
    frame = lab.run(study | {"name": "study", "limits": {"retries": 0}}).frame
    assert set(frame["termination"]) == {"normal"} and set(frame["metric.loads"] * frame["metric.k"]) == {4}
    lab.write(LOADER.replace("time.sleep(1.2)", "open('none')"), "mine.py")
    assert (
        "its setup, mine:load, has failed: FileNotFound"
        in lab.run(study | {"name": "study"}).frame["error"][0]
    )


def test_an_instance_may_be_a_folder(lab):
    for number in (1, 2):
        (task := Path("tasks", f"p{number}.v1", "more")).mkdir(parents=True)
        (task / "problem.pddl").write_text(str(number))
        (task.parent / "domain.pddl").symlink_to(lab.folder / "domain.pddl")
    lab.write("10", "domain.pddl")
    entry = shell(
        'echo $(($(cat "$1") + $(cat "$2"/more/*)))', "{instance}/domain.pddl", "{instance}", name="a"
    )
    study = {"name": "study", "problem": {}, "instances": "tasks/*", "algorithms": [entry]}
    assert lab.run(study).frame[["instance", "total"]].to_numpy().tolist() == [["p1.v1", 11], ["p2.v1", 12]]
    Path("tasks/p1.v1/.DS_Store").touch(), Path("tasks/p2.v1/more/problem.pddl").write_text("5")
    assert (result := lab.run(study)).executed == 1 and result.frame["total"].tolist() == [11, 15]
    Path("tasks/p1.v1/loop").symlink_to(lab.folder / "tasks/p1.v1")
    with pytest.raises(InputError, match="loop: is a link to a folder that holds it"):
        lab.run(study)
    Path("tasks/p1.v1/loop").unlink()
    studies.archive("study", output="study.zip")
    shutil.rmtree("tasks")
    assert [studies.reproduce(what, trust=True, cpus=1).same for what in ("study", "study.zip")] == [2, 2]


TUNING = """
[problem]
[budget]
seconds = 4
[tune]
algorithm = "a"
program = [
    "sh", "-c", "echo o $1; echo careful >&2; echo $OMP_NUM_THREADS threads",
    "{instance}", "{param.x}", "{seed}",
]
parameters.x = { default = 3, tune = [1, 9] }
trace = '^o (\\S+)'
train = [{ n = [1, 2] }]
test = [{ n = 3 }]
runs = 30
"""


def test_check_shows_one_run_and_keeps_nothing(lab):
    lab.write(TUNING)
    shown = lab.command("check", "study.toml", "--instance", "n=3", "--seed", "8").stdout
    assert "instance.json 3 8" in shown and "1 threads" in shown and "careful" in shown
    assert "Termination  normal\nTotal        3" in shown
    lab.write(TUNING.replace("^o ", "^O "))
    failed = json.loads(lab.command("check", "study.toml", "--json", status=1).stdout)
    assert "printed nothing that matches" in failed["error"] and failed["output"].startswith("o 3")
    assert not (lab.workspace / "ledger.db").exists()


@pytest.mark.long
def test_a_tunings_dry_run_counts_its_stages_and_keeps_nothing(lab):
    lab.write(TUNING)
    plan = lab.json("tune", "study.toml", "--dry-run", "--no-pilot", "--cpus", "1")
    assert plan["stages"] == {"training": 30, "test": 20, "ablation": 20} and plan["missing"] == 70
    assert plan["forecast"]["wall_seconds"] == 70 * 4 and not (lab.workspace / "ledger.db").exists()
    short = lab.write(TUNING.replace("[tune]", "[tune]\nhours = 0.01"), "short.toml")
    assert "about 9 runs fit" in lab.command("tune", str(short), "--dry-run", "--no-pilot").stderr
    lab.tune(lab.folder / "study.toml")
    assert "Up to 0 runs" in lab.command("tune", "study.toml", "--dry-run").stdout
