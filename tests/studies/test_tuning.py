import shutil
import tomllib
from pathlib import Path
from unittest.mock import Mock

import optuna
import pytest
from mlflow import MlflowClient

import studies
from srptw import InputError
from studies.api.sweep import rehearse
from studies.definitions.files import read_study
from studies.definitions.stored import Stored
from studies.definitions.tuning import parse_tuning
from studies.problems import problem_of
from studies.tuning.result import sweep_entry
from studies.tuning.stages import Stages
from tests.lab import RESULT_COLUMNS, recorded, sweep_text, wait_for

TUNING = """
name = "study"
budget = { evaluations = 3000 }
baseline = { seconds = 0 }
[tune]
algorithm = "dpso"
train = [{ workers = 3, customers = 60, days = 2, seed = [1, 2, 3] }]
test = [{ workers = 3, customers = 60, days = 2, seed = [11, 12, 13, 14, 15, 16] }]
runs = 80
test_seeds = 2
ablation_runs = 0
[tune.space]
population_size = { low = 4, high = 200, log = true }
c2 = { low = 0.0, high = 1.0 }
"""


def parsed(study):
    return parse_tuning(file := read_study(study), problem_of(file), Stored())


def tune(lab, text=TUNING, **options):
    return lab.tune(lab.write(text), **options)


def test_a_tuning_from_end_to_end(lab, warm_ray):
    result = tune(lab, TUNING.replace("ablation_runs = 0", ""), defer_mlflow=False, report=True)
    runs = result.frame
    assert result.test.gain and result.test.low < result.test.difference < result.test.high < 0
    assert result.runs == runs["stage"].isin(["train", "final"]).sum() <= 80
    assert set(runs["evaluations"]) == {3000}
    assert runs.query("stage != 'ablation'").groupby("seed")["stage"].nunique().max() == 1  # fresh seeds
    default = runs.query("stage == 'test' and configuration == 'default'")
    assert (len(default), default["gap_pct"].mean()) == (12, pytest.approx(result.test.default_gap_pct))
    assert sum(result.importances.values()) == pytest.approx(1)
    assert tomllib.loads(result.block)["algorithms"][0]["params"] == result.best
    assert result.test.text[:30] in result.report.read_text()

    stored = optuna.load_study(study_name="study", storage=f"sqlite:///{lab.workspace}/optuna.db")
    assert (best := stored.best_trial).user_attrs["winner"]
    assert len(stored.trials) == result.trials and best.params.items() <= result.best.items()

    trials = {run.info.run_name: run for run in lab.mlflow(kind="trial")}
    own = runs.query("stage == 'train' and configuration == 'default'")
    steps = MlflowClient(lab.uri).get_metric_history(trials["default"].info.run_id, "run.gap_pct")
    assert len(trials) == result.trials
    assert sorted(step.value for step in steps) == pytest.approx(sorted(own["gap_pct"]))
    assert trials["default"].data.metrics["late"] == pytest.approx(own["late"].mean())
    assert len(lab.mlflow()) == (runs["stage"] != "train").sum()


@pytest.mark.long
def test_one_core_two_cores_and_a_kill_give_the_same_tuning(lab, warm_ray):
    lab.write(TUNING)
    driver = lab.start("tune", "study.toml", "--cpus", 1, "--defer-mlflow")
    wait_for(lambda: recorded(lab.workspace) >= 15)
    driver.kill()
    driver.communicate()
    assert recorded(lab.workspace) < 100
    resumed, unbroken = tune(lab, cpus=1), tune(lab, cpus=2, workspace="other")
    assert (resumed.best, resumed.test) == (unbroken.best, unbroken.test)
    assert resumed.frame[RESULT_COLUMNS].equals(unbroken.frame[RESULT_COLUMNS])

    printed = lab.json("tune", "study.toml", "--defer-mlflow", "--no-report")
    assert (printed["best"], printed["runs"]) == (resumed.best, resumed.runs)
    assert printed["test"]["p_value"] == resumed.test.p_value


def test_more_runs_go_on_and_other_changes_are_refused(lab, warm_ray):
    first = tune(lab, TUNING.replace("80", "30"))
    assert first.runs <= 30 < tune(lab).runs <= 80
    for old, new, message in (
        ("high = 200", "high = 100", "space.population_size.high changed from 200 to 100"),
        ("[1, 2, 3]", "[1, 2]", "train.w3-c60-d2-s3 was removed"),
        ("runs = 80", "runs = 40", "runs was lowered"),
    ):
        with pytest.raises(InputError, match=message):
            tune(lab, TUNING.replace(old, new))


def test_an_instance_in_both_sets_is_an_error(lab):
    with pytest.raises(InputError, match="test: w3-c60-d2-s3 is also w3-c60-d2-s3 in train"):
        tune(lab, TUNING.replace("[11,", "[3,"))


@pytest.mark.parametrize("preset", ["tune-ga", "tune-dpso", "tune-ga-components", "tune-dpso-components"])
def test_presets_are_valid(preset):
    assert "population_size" in parsed(preset).space.dimensions


@pytest.mark.long
def test_the_tutorial_from_a_function_to_a_tuned_comparison(lab, warm_ray, caplog):
    shutil.copytree(Path(__file__).parents[2] / "examples" / "routing", lab.folder, dirs_exist_ok=True)
    quick = "\n[baseline]\nseconds = 0\n"
    tuning = tune(
        lab, Path("tune-climber.toml").read_text().replace("5_000", "500").replace("150", "40") + quick
    )
    sweep = Path("compare.toml").read_text().replace("5_000", "500") + quick
    sweep += '[[algorithms]]\nname = "climber"\nfunction = "climber.py:climb"\ntuned = "tune-climber"\n'
    result = lab.run(sweep)
    assert (result.runs, result.failed) == (4 * 6 * 3, 0)
    assert set(result.frame.query("configuration == 'tune-climber'")["param.changes"]) == {
        tuning.best["changes"]
    }

    with Path("climber.py").open("a") as source:
        source.write("EDITED = True\n")
    assert "tuned another" not in caplog.text and "tuned for" not in caplog.text
    assert lab.run(sweep).executed == 2 * 6 * 3
    assert "tune-climber tuned another revision" in caplog.text
    rehearse(lab.write(sweep.replace("500", "600")), lab.workspace, keep_failed=False)
    assert "tune-climber tuned for 500 evaluations" in caplog.text


@pytest.mark.long
def test_a_winner_stands_through_a_repeat_but_not_while_the_tuning_goes_on(lab, warm_ray, monkeypatch):
    first = tune(lab, TUNING.replace("80", "30"))
    monkeypatch.setattr(Stages, "test", Mock(side_effect=KeyboardInterrupt))
    with pytest.raises(KeyboardInterrupt):
        tune(lab, TUNING.replace("80", "30"))
    page = studies.report("study", workspace=lab.workspace, defer_mlflow=True)
    assert first.test.text[:30] in page.read_text()

    with pytest.raises(KeyboardInterrupt):
        tune(lab)
    assert "is unfinished" in studies.report("study", workspace=lab.workspace, defer_mlflow=True).read_text()
    with pytest.raises(InputError, match="has no winner"):
        lab.run(sweep_text('{ name = "dpso", tuned = "study" }').replace('name = "study"', 'name = "other"'))


def test_a_new_tuning_does_not_inherit_failures(lab, warm_ray):
    source = f"""
import os, srptw
@srptw.declare(srptw.Parameter("x", 0.0, tune=(0.1, 1.0), log=True))
def search(run):
    assert run.params["x"] < 0.3 or os.path.exists("{lab.folder}/mended")
    return srptw.solve(run.instance, "edd").plan
"""
    lab.write(source, "mine.py")
    text = TUNING.partition("[tune.space]")[0].replace('"dpso"', '"mine"\nfunction = "mine.py:search"')
    text = text.replace("80", "20")
    assert tune(lab, text).failed > 0
    (lab.folder / "mended").touch()
    result = tune(lab, text.replace('"study"', '"again"'))
    assert (result.failed, result.best) == (0, {"x": 0.0})  # the default, outside its log range


@pytest.mark.parametrize(("name", "evaluations"), [("population_size", 25_000), ("generations", None)])
def test_a_tuning_of_the_own_stop_has_no_default_budget(lab, name, evaluations):
    study = f'[tune]\nalgorithm = "ga"\ntrain = ["paper:small/1"]\ntest = []\nspace.{name} = [10, 20]'
    assert parsed(lab.write(study)).space.default.budget.evaluations == evaluations


def test_the_block_for_a_program_is_toml(lab):
    program = (
        '"mine"\nprogram = ["true", "{instance}", "{plan}"]\nparameters.x = { default = 1, tune = [1, 5] }'
    )
    tuning = parsed(lab.write(TUNING.partition("[tune.space]")[0].replace('"dpso"', program)))
    [entry] = tomllib.loads(sweep_entry(tuning, {"x": 2}))["algorithms"]
    assert (entry["parameters"], entry["params"]) == ({"x": {"default": 1, "tune": [1, 5]}}, {"x": 2})
