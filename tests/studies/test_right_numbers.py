"""Whole studies in which a number or a claim once went wrong without a word."""

import optuna
import pandas as pd
import pytest

import studies
import tracking
from srptw import InputError
from studies.definitions.seeds import TuningSeeds
from tests.lab import deliver, faulty, is_running, sweep_text
from tests.studies.scenarios import Scenario

pytestmark = pytest.mark.usefixtures("warm_ray")

X = {"x": {"default": 0.9, "tune": [0.0, 1.0]}}


def sweep(function, name="study", **keys):
    return {"name": name, "problem": {}, "algorithms": [{"name": "mine", "function": function}], **keys}


def tuning(function, **keys):
    instances = {"train": [{"n": [1, 2]}], "test": [{"n": list(range(3, 11))}]}
    tune = {"algorithm": "mine", "function": function, "parameters": X, "runs": 20, "test_seeds": 2}
    return {"name": "tuned", "problem": {}, "tune": tune | instances | {"ablation_runs": 0} | keys}


def bowl(run):
    return 1 + (run.params["x"] - 0.3) ** 2


def noisy_bowl(run):
    return bowl(run) + run.rng.random() / 100


@pytest.mark.parametrize("seed", [0, 1, 18, 19, 20, 42, 20261225, 2**53 - 1])
def test_any_seed_gives_distinct_seeds_that_solvers_take(seed):
    seeds, other = TuningSeeds(seed, 2), TuningSeeds(seed + 20, 2)
    drawn = [seeds.training(phase, pair) for phase in (0, 1, 50) for pair in (0, 1, 99_999)]
    drawn += [
        seeds.test(replication, instance, 500) for replication in (0, 1, 9_999) for instance in (0, 499)
    ]
    assert len(set(drawn)) == len(drawn) and all(1 <= each <= 2_000_000_000 for each in drawn)
    assert other.training(0, 0) not in drawn


def test_each_test_instance_has_its_own_seeds_on_which_winner_and_default_meet(lab):
    result = lab.tune(tuning(bowl, seed=20261225))
    assert result.frame["seed"].between(1, 2_000_000_000).all() and result.test.gain
    met = result.frame.query("stage == 'test'").groupby("seed")
    assert len(met) == 16 and (met["instance"].nunique() == 1).all() and (met.size() == 2).all()
    low, high = result.importance_intervals["x"]
    assert 0 < low <= result.importances["x"] <= high


def test_a_sweeps_instances_may_have_their_own_seeds(lab):
    entry = {"name": "mine", "function": noisy_bowl, "parameters": X, "params": {"x": [0.3, 0.9]}}
    study = sweep(bowl, instances=[{"n": list(range(8))}], algorithms=[entry])
    lab.run(study)
    assert "may be luck with the one seed" in studies.compare("study").answer
    result = lab.run(study | {"independent_seeds": True})
    assert result.frame.groupby("seed")["instance"].agg(list).map(len).tolist() == [2] * 8
    assert " is best" in studies.compare("study").answer
    assert lab.run(study | {"independent_seeds": True, "seeds": 2}).reused == 16


def test_a_function_that_never_looks_at_its_seed_has_no_luck_with_it(lab):
    entry = {"name": "mine", "function": bowl, "parameters": X, "params": {"x": [0.3, 0.9]}}
    lab.run(sweep(bowl, instances=[{"n": list(range(8))}], algorithms=[entry]))
    assert " is best" in studies.compare("study").answer


def test_a_timed_program_that_takes_no_seed_has_no_luck_with_one(lab):
    program = ["sh", "-c", "i=0; while [ $i -lt $1 ]; do i=$((i+1)); done", "{instance}", "{param.loops}"]
    entry = {"name": "mine", "program": program, "parameters": {"loops": 1}, "params": {"loops": [1, 30_000]}}
    lab.run(
        sweep(bowl, problem={"measure": "seconds"}, instances=[{"n": list(range(6))}], algorithms=[entry])
    )
    assert studies.compare("study").pairs["p"].notna().all()


def test_an_instance_that_is_listed_thrice_counts_once_in_the_verdict(lab):
    keys = 'maxExperiments = 24\ntestInstancesFile = "test.txt"\nconfigurationsFile = "first.txt"\n'
    scenario = Scenario(lab.folder / "s", keys)
    scenario.write("first.txt", 'algorithm seed step.size mode\nplain 1 1 ""\n')
    scenario.write("test.txt", "a\nb\n" * 3)
    verdict = lab.tune(scenario.path).test
    assert (verdict.instances, verdict.gain) == (2, False) and verdict.difference < 0


def overfits(run):
    return 2 + run.params["x"] * (1 if run.instance["n"] < 3 else -1)


def test_a_sweep_says_so_if_it_takes_a_winner_that_failed_its_test(lab, caplog):
    assert not lab.tune(tuning(overfits)).test.gain
    entry = {"name": "mine", "function": overfits, "parameters": X, "tuned": "tuned"}
    lab.run(sweep(overfits, instances=[{"n": 1}], algorithms=[entry]))
    assert "is not shown to beat the default. No proven gain; keep the default" in caplog.text


def test_the_gap_rises_when_the_solver_gets_worse_and_an_archive_agrees(lab):
    lab.run(sweep(lambda run: 100))
    assert lab.run(sweep(lambda run: 120)).frame["gap_pct"].tolist() == [20]
    assert any("no longer asks for" in warning for warning in studies.compare("study").warnings)
    studies.archive("study", output="study.zip")
    with pytest.raises(InputError, match="--trust"):
        studies.reproduce("study.zip")
    [unpacked] = (path.parent for path in lab.workspace.glob("archives/**/ledger.db"))
    assert tracking.list_runs("study", workspace=unpacked)["gap_pct"].tolist() == [20]


def test_but_a_total_that_was_never_checked_is_no_baseline_for_checked_ones(lab):
    def boasts(run):
        return {"total": 1, "solution": "abc"}

    lab.run(sweep(boasts))
    checked = sweep(boasts, problem={"check": lambda instance, solution: len(solution.read_text())})
    assert lab.run(checked).frame[["total", "baseline"]].to_numpy().tolist() == [[3, 3]]


def test_texts_and_long_whole_numbers_reach_the_export_the_report_and_mlflow(lab, caplog):
    def solver(run):
        return {"total": 2**60 + 1, "status": "=optimal" if run.seed == 1 else "limit", "hash": 2**64 + 1}

    result = lab.run(sweep(solver, seeds=2), report=True)
    assert result.frame["metric.status"].tolist() == ["=optimal", "limit"]
    assert "metric.exact_total has all digits" in caplog.text and "=optimal" in result.report.read_text()
    lab.command("export", "study", "-o", "runs.csv")
    assert f"'=optimal,{2**64 + 1},{2**60 + 1}," in (lab.folder / "runs.csv").read_text()
    lab.command("export", "study", "-o", "runs.xlsx")
    assert pd.read_excel("runs.xlsx", dtype=str)["metric.exact_total"][0] == str(2**60 + 1)
    deliver(lab)
    tags = [run.data.tags for run in lab.mlflow()]
    assert {(t["metric.status"], int(t["metric.exact_total"])) for t in tags} == {
        (status, 2**60 + 1) for status in ("=optimal", "limit")
    }


def reads(run):
    with open(run.instance["data"]) as file:  # noqa: PTH123
        return int(file.read())


def test_an_edit_to_a_file_that_a_table_names_counts(lab, caplog):
    study = sweep(reads, instances=[{"data": str(lab.write("5", "data.txt"))}])
    [first] = lab.run(study).frame["run"]
    lab.write("7", "data.txt")
    assert lab.run(study).frame["total"].tolist() == [7] and "not watched" not in caplog.text
    assert studies.reproduce(first).same == 1


def test_a_sweep_in_which_everything_fails_stops_early(lab, caplog):
    study = sweep(lambda run: 1 / 0, instances=[{"n": [1, 2]}], seeds=1000, limits={"retries": 0})
    lab.run(sweep(lambda run: 1))
    result = lab.run(study)
    assert 30 <= result.failed == result.executed < 200 and "ZeroDivisionError" in caplog.text
    assert lab.run(study | {"seeds": 60}, keep_failed=True).failed == 120


def test_but_not_one_whose_first_instance_fails(lab):
    study = sweep(
        lambda run: 1 / run.instance["n"], instances=[{"n": [0, 1]}], seeds=60, limits={"retries": 0}
    )
    assert (lab.run(study).executed, lab.results()["status"].eq("ok").sum()) == (120, 60)


def test_a_limit_that_was_raised_once_stays_and_a_refusal_names_the_edited_file(lab):
    lab.write(source := "def bowl(run):\n    return run.params['x']\n", "mine.py")
    study = tuning("mine.py:bowl", test=[])
    assert [lab.tune(study, **options).runs for options in ({"runs": 24}, {}, {})] == [24] * 3
    lab.write(source + "\n\n", "mine.py")
    assert lab.tune(study).runs == 24
    lab.write(source + "scale = 2\n", "mine.py")
    with pytest.raises(InputError, match=r"revision changed, as mine\.py did"):
        lab.tune(study)


def test_the_sampler_keeps_to_optunas_constraints():
    def objective(trial):
        trial.set_constraint("at least 5", 5 - (x := trial.suggest_float("x", 0, 10)))
        return x

    study = optuna.create_study(sampler=(sampler := studies.ModelSampler(seed=1)))
    study.optimize(objective, n_trials=40)
    assert 5 <= sampler.best_trial(study).params["x"] < 6


def test_a_function_that_keeps_a_helper_process_gets_a_new_one_for_each_run(lab):
    source = """import functools, subprocess
@functools.cache
def engine():
    return subprocess.Popen(["cat"], stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0)
def ask(run):
    engine().stdin.write(b"7")
    return {"total": int(engine().stdout.read(1)), "pid": engine().pid}
"""
    lab.write(source, "mine.py")
    frame = lab.run(sweep("mine.py:ask", seeds=2, limits={"retries": 0})).frame
    assert frame["total"].tolist() == [7, 7] and not any(is_running(int(pid)) for pid in frame["metric.pid"])


def test_a_superseded_penalty_is_no_baseline(lab):
    def solver(run):
        return {"cut_off": run.budget.seconds < 1}

    timed = {"measure": "seconds", "penalty": 1}
    lab.run(sweep(solver, problem=timed, budget={"seconds": 1e-9}))
    assert lab.run(sweep(solver, problem=timed, budget={"seconds": 60})).frame["gap_pct"].tolist() == [0]


def test_one_text_does_not_take_a_metric_out_of_the_means(lab):
    page = lab.run(sweep(lambda run: {"total": 1, "gap": run.seed - 1 or "n/a"}, seeds=3), report=True).report
    assert (page.parent / "tables/metrics.csv").read_text().split()[-1] == "mine,1.5"
    assert (page.parent / "tables/texts.csv").read_text().split()[1:] == ["mine,metric.gap,n/a,1"]


def test_reproduce_fails_if_results_stay_unconfirmed_for_want_of_trust(lab):
    lab.run(sweep_text(f'{{ name = "fcfs" }}, {faulty()}'))
    studies.archive("study", output="study.zip")
    ended = lab.command("reproduce", "study.zip", "--cpus", 1, status=1)
    assert "1 the same, 0 different" in ended.stdout and "2 runs are not confirmed" in ended.stderr
