"""Tunings that ask whenever a core is free, the choice of that mode, replays, and samplers from a file."""

import json
import logging
import sqlite3
from contextlib import closing

import pytest

import studies
from srptw import FaultsError, InputError
from tests.lab import RESULT_COLUMNS, recorded, wait_for
from tests.studies.test_tuning import parsed

SOLVER = """
import time

def solve(run):
    time.sleep(run.params["pause"] * run.rng.lognormal(0, 1))
    mean = 1 + 2 * (run.params["a"] - 0.9) ** 2 + (run.params["b"] - 0.8) ** 2
    return run.instance["size"] * mean * run.rng.normal(1, 0.005)
"""
STUDY = """
problem = {}
[tune]
algorithm = "mine"
function = "solver.py:solve"
train = [{ size = [1, 2, 3] }]
test = [{ size = [11, 12, 13, 14, 15, 16] }]
test_seeds = 2
runs = 40
parameters.a = { default = 0.1, tune = [0.0, 1.0] }
parameters.b = { default = 0.1, tune = [0.0, 1.0] }
parameters.pause = 0.0
"""
SAMPLER = """
import optuna

class Diagonal(optuna.samplers.RandomSampler):
    def __init__(self):
        super().__init__()
        self.asked = 0

    def before_trial(self, study, trial):
        print("asked")
        self.asked += 1

    def sample_independent(self, study, trial, name, distribution):
        return (self.asked + 0.5) / 40
"""
COLUMNS = [name for name in RESULT_COLUMNS if name not in ("travel", "late")]


@pytest.fixture
def study(lab):
    lab.write(SOLVER, "solver.py")
    return lambda keys="", top="": lab.write(f"{top}\n{STUDY}{keys}")


def asks(lab):
    with closing(sqlite3.connect(lab.workspace / "ledger.db")) as ledger:
        return [json.loads(ask) for (ask,) in ledger.execute("SELECT ask FROM asks ORDER BY position")]


@pytest.mark.parametrize(
    ("keys", "top", "cores", "is_repeatable"),
    [
        ("", "", 2, True),
        ("", "", 3, False),
        ("", "limits.cpus = 64", 2, True),
        ("width = 4", "", 64, True),
        ("hours = 1", "", 2, False),
        ("", "budget.seconds = 1", 2, False),
        ("repeatable = true", "budget.seconds = 1", 64, True),
        ("repeatable = false\nwidth = 4", "", 1, False),
    ],
)
def test_the_mode_follows_the_key_the_width_the_cores_and_the_clock(study, keys, top, cores, is_repeatable):
    identity = parsed(study(keys, top)).identity(cores=cores)
    assert identity.get("repeatable", True) == is_repeatable
    assert identity["width"] == (4 if "width" in keys else 8)


@pytest.mark.long
def test_it_keeps_its_mode_and_is_replayed_from_its_log(lab, study, warm_ray, caplog):
    caplog.set_level(logging.INFO, "srptw")
    with pytest.raises(InputError, match="only a tuning that has ended can be replayed"):
        lab.tune(study("repeatable = false"), replay=True)
    first = lab.tune(study("repeatable = false"), cpus=2, report=True)
    assert "asks whenever a core is free" in caplog.text and first.test.gain
    assert first.frame["stage"].value_counts().to_dict() == {"train": 40, "test": 24, "ablation": 12}
    assert sum(len(ask["orders"]) for ask in asks(lab)) == sum(len(ask["seen"]) for ask in asks(lab)) == 40

    again = lab.tune(study(), replay=True, address="127.0.0.1:9")
    assert "gives the same runs and the same winner" in caplog.text
    assert (again.best, again.importance_intervals) == (first.best, first.importance_intervals)
    assert again.frame.equals(first.frame)
    with pytest.raises(InputError, match="repeatable changed from False to True"):
        lab.tune(study("repeatable = true"))

    caplog.clear()
    assert lab.tune(study(), runs=60).runs == 60 and "asks whenever a core is free" in caplog.text
    studies.merge(lab.workspace, workspace="other", defer_mlflow=True)
    assert lab.tune(study(), replay=True, workspace="other").runs == 60
    with closing(sqlite3.connect(lab.workspace / "ledger.db")) as ledger, ledger:
        ledger.execute("UPDATE runs SET total = total / 100 WHERE id = 12")
    with pytest.raises(FaultsError, match="the replay departs from the log after"):
        lab.tune(study(), replay=True)


def test_a_sampler_from_a_file_proposes_the_runs_and_keeps_its_state(lab, study, warm_ray, capsys):
    lab.write(SAMPLER, "mine.py")
    lab.tune(study('sampler = "mine.py:Diagonal"'), runs=20)
    result = lab.tune(study())
    proposed = result.frame.query("stage == 'train' and configuration != 'default'")
    assert sorted(proposed["param.a"]) == pytest.approx([(step + 0.5) / 40 for step in range(1, 40)])
    assert 0.8 < result.best["a"] == result.best["b"] < 0.95 and "asked" not in capsys.readouterr().out
    with pytest.raises(InputError, match=r"sampler: unknown sampler 'tpee'.*mine.py:Sampler"):
        lab.tune(study('sampler = "tpee"'))


@pytest.mark.long
def test_a_killed_tuning_on_free_cores_loses_no_run(lab, study, warm_ray):
    study("params.pause = 0.1\nrepeatable = false")
    driver = lab.start("tune", "study.toml", "--cpus", 3, "--defer-mlflow")
    wait_for(lambda: recorded(lab.workspace) >= 15)
    driver.kill()
    driver.communicate()
    before, logged = lab.results().query("stage == 'train'"), asks(lab)
    assert len(before) < sum(len(ask["orders"]) for ask in logged)
    result = lab.tune("study.toml", cpus=2)
    training = result.frame.query("stage == 'train'")
    assert len(training) == 40 and set(before["seconds"]) < set(training["seconds"])
    assert asks(lab)[: len(logged)] == logged and lab.tune("study.toml", replay=True).best == result.best


@pytest.mark.long
def test_a_repeatable_tuning_is_the_same_on_1_2_and_8_workers(lab, study):
    study("params.pause = 0.01\nrepeatable = true")
    for cpus in (1, 2, 8):
        lab.command(
            "tune", "study.toml", "--cpus", cpus, "--workspace", cpus, "--defer-mlflow", "--no-report"
        )
    one, *others = (lab.tune("study.toml", workspace=str(cpus), replay=True) for cpus in (1, 2, 8))
    assert all(each.best == one.best and each.frame[COLUMNS].equals(one.frame[COLUMNS]) for each in others)
