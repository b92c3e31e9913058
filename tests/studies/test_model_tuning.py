"""What a tuning by the model adds: `hours`, caps, the ablation, live trials and the report's sections."""

from unittest.mock import Mock

import optuna
import pytest

from srptw import InputError
from studies.tuning.run_limit import RunLimit
from studies.tuning.stages import Stages

SOLVER = """
import time

def solve(run):
    mean = 1 + 2 * (run.params["a"] - 0.9) ** 2 + (run.params["b"] - 0.8) ** 2
    return run.instance["size"] * mean * run.rng.normal(1, 0.005)

def wait(run):
    run._began -= 180  # the run's clock, so that no hiccup of a busy machine matters
    return solve(run)

def burn(run):
    until = time.process_time() + (0.01 if run.params["a"] < 0.6 else 60)
    while time.process_time() < until:
        pass
"""


@pytest.fixture
def tune(lab, warm_ray):
    lab.write(SOLVER, "solver.py")

    def tuned(function="solve", top=(), report=False, **keys):
        table = {
            "algorithm": "mine",
            "function": f"{lab.folder}/solver.py:{function}",
            "train": [{"size": [1, 2, 3]}],
            "test": [{"size": [11, 12, 13, 14, 15, 16]}],
            "test_seeds": 2,
            "parameters": {name: {"default": 0.1, "tune": [0.0, 1.0]} for name in ("a", "b", "idle")},
        }
        study = {"name": "study", "problem": {}, "tune": table | keys, **dict(top)}
        return lab.tune(study, report=report)

    return tuned


def test_the_report_says_which_changes_matter_and_what_each_parameter_does(tune):
    result = tune(runs=60, report=True)
    page, runs = result.report.read_text(), result.frame
    assert "Changing a and b brings" in page and "so that can be left out" in page
    assert "Would more runs help?" in page and "What each parameter does" in page
    assert list(result.importances) == ["a", "b", "idle"]
    steps = runs.query("stage == 'ablation'").groupby("configuration")[["param.a", "param.b", "param.idle"]]
    a, b = result.best["a"], result.best["b"]
    assert steps.first().to_numpy().tolist() == [[a, 0.1, 0.1], [a, b, 0.1]]
    assert steps.size().tolist() == [12, 12]
    assert tune(runs=60).frame.equals(runs)


def test_trials_reach_optuna_while_the_tuning_runs(lab, tune, monkeypatch):
    monkeypatch.setattr(Stages, "test", Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        tune(runs=24)
    live = optuna.load_study(study_name="study", storage=f"sqlite:///{lab.workspace}/optuna.db")
    assert len(live.trials) > 16 and live.best_value < 1


def test_a_tuning_keeps_its_sampler_when_the_file_names_none(lab, tune):
    first = tune(runs=24, sampler="random")
    stored = optuna.load_study(study_name="study", storage=f"sqlite:///{lab.workspace}/optuna.db")
    assert stored.best_trial.params == first.best and sum(first.importances.values()) == pytest.approx(1)
    assert tune(runs=24).frame.equals(first.frame)
    with pytest.raises(InputError, match="sampler changed from random to model"):
        tune(runs=24, sampler="model")


def test_hours_limit_the_solvers_time_and_can_be_raised(tune):
    def spent(hours, **keys):
        result = tune("wait", hours=hours, test_seeds=1, ablation_runs=0, **keys)
        assert "ablation" not in set(result.frame["stage"])
        return result.frame.query("stage != 'test'")["seconds"].sum() / 3600

    with pytest.raises(InputError, match="the least tuning, of 20 runs, needs about"):
        spent(0.3)
    assert 2.8 < spent(3) <= 3 and 5.8 < spent(6) <= 6
    with pytest.raises(InputError, match="hours was lowered"):
        spent(4)
    with pytest.raises(InputError, match="the least tuning"):
        spent(0.3, top={"name": "counted"})
    assert tune("wait", runs=20, top={"name": "counted"}, test_seeds=1, ablation_runs=0).runs == 20
    assert 1.5 < spent(3, sampler="tpe", top={"name": "sampled"}) <= 3


def test_the_limit_goes_by_the_latest_runs_when_they_are_slower():
    limit = RunLimit(runs=1000, hours=1, unknown=20.0)
    for _ in range(80):
        limit.count(10.0)
    assert limit.limit() == 360
    for _ in range(40):
        limit.count(None)
    assert limit.limit() == 120 + (3600 - 800 - 800) // 20


def test_a_timed_run_is_cut_off_at_its_cap_and_counts_as_a_timeout(tune, monkeypatch):
    monkeypatch.setattr("studies.tuning.model.capping.Timings.caps", lambda *_: [0.1] * 3)
    monkeypatch.setattr(  # so that some slow ones are tried under a cap
        "studies.tuning.model.surrogate.Surrogate.risk", lambda _, points: -100.0 * (points[:, 0] > 0.6)
    )
    top = {"problem": {"measure": "seconds"}, "budget": {"seconds": 0.5}}
    runs = tune("burn", top, runs=20, test_seeds=1, test=[{"size": 11}], ablation_runs=0).frame
    capped = runs[runs["metric.cap"].notna()]
    assert set(capped["stage"]) == {"train"} and set(capped["total"]) == {5.0}
    assert (capped["param.a"] >= 0.6).all() and set(capped["metric.cap"]) == {0.1}
