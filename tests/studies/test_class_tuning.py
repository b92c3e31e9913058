"""Tunings on instances of several classes, with one winner or with one for each."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest

import studies
from srptw import InputError
from studies.tuning.model.population import Population
from studies.tuning.specialists import class_winners, roundest, rule
from tests.studies.landscapes import tried, winner
from tests.studies.mixtures import MIXTURES

SOLVER = """
from srptw import Parameter, declare

@declare(Parameter("size", 0.5, tune=(0.0, 1.0)), Parameter("rate", 0.1, tune=(0.0, 1.0)))
def solve(run):
    wanted = 0.15 if run.instance["n"] < 120 else 0.85
    cost = 1 + 3 * (run.params["size"] - wanted) ** 2 + (run.params["rate"] - 0.6) ** 2
    return run.instance["n"] * cost * (1 + run.rng.random() / 50)
"""
CLASSES = 'classes = { small = "n < 120", large = "n >= 120" }'
TUNING = f"""
name = "sized"
budget.evaluations = 7
[problem]
name = "sizes"
{CLASSES}
[tune]
algorithm = "s"
function = "solver.py:solve"
train = [{{ n = [20, 40, 60, 100, 140, 160, 180, 200] }}]
test = [{{ n = [30, 50, 70, 90, 150, 170, 190, 210] }}]
runs = 80
test_seeds = 2
ablation_runs = 0
per_class = true
"""


@pytest.mark.parametrize(
    ("name", "known"), [("two against one", "classes"), ("unequal classes", "feature"), ("even", "nothing")]
)
def test_one_winner_serves_classes_that_want_different_values(name, known):
    search = MIXTURES[name].searched(1, known)
    assert search.is_mixed and len({order.instance for order in search.orders}) > 35
    assert MIXTURES[name].regret_pct(winner(search)) < 3


def test_classes_are_drawn_evenly_and_a_kill_changes_nothing():
    mixture = MIXTURES["unequal classes"]
    search, again = (mixture.searched(2, "classes", runs=60, forgetful=each) for each in (False, True))
    assert search.is_mixed and tried(again) == tried(search) and len(search.replayed().log) == len(search.log)
    counts = Counter(mixture.classes(2)[order.instance] for order in search.orders)
    assert set(counts.values()) == {20}


def test_instances_that_are_alike_are_not_taken_for_a_mix():
    search = MIXTURES["alike"].searched(1, "both", runs=120, per_class=True)
    found = class_winners(search, winner(search))
    assert not search.state.fit.groups and all(abs(own["x"] - 0.5) < 0.15 for own in found.values())


def test_each_class_gets_its_value_and_keeps_what_they_share():
    mixture = MIXTURES["two against one"]
    search = mixture.searched(1, "both", per_class=True)
    found = class_winners(search, common := winner(search))
    assert [own["x"] for own in found.values()] == pytest.approx(mixture.wanted, abs=0.07)
    assert all((own["u"], own["v"]) == (common["u"], common["v"]) for own in found.values())
    assert "n >= 200" in rule(search, common, list(found.values()), {"n", "other"})
    assert not rule(search, common, list(found.values()), {"other"})


def test_a_feature_alone_gives_a_rule():
    search = MIXTURES["two against one"].searched(1, "feature", per_class=True)
    (low, few), (high, many) = rule(search, winner(search), [], {"n", "other"}).items()
    assert low.startswith("n < ") and high.startswith("n >= ") and few["x"] < 0.25 and many["x"] > 0.8


@pytest.mark.parametrize(
    ("ends", "threshold"), [((100, 140), 120), ((60, 200), 100), ((0.31, 0.34), 0.32), ((-1, 1), 0)]
)
def test_a_threshold_is_round(ends, threshold):
    assert roundest(*ends) == pytest.approx(threshold, abs=0.011)


@pytest.mark.parametrize("count", range(2, 10))
def test_any_number_of_classes_is_drawn_evenly(count):
    population = Population([{}] * 5 * count, [str(number % count) for number in range(5 * count)])
    drawn = [population.at(population.turn(run, run // 4)) for run in range(20 * count)]
    assert set(np.bincount(population.classes[drawn])) == {20}


def test_the_first_instances_are_a_fair_sample_by_their_features():
    sizes = np.random.default_rng(0).permutation(500)
    population = Population([{"n": int(size)} for size in sizes])
    assert np.bincount(sizes[[population.at(turn) for turn in range(20)]] // 100).min() >= 3


@pytest.fixture(scope="module")
def tuned(tmp_path_factory, warm_ray):
    folder = tmp_path_factory.mktemp("sized")
    (folder / "solver.py").write_text(SOLVER)
    (folder / "tune.toml").write_text(TUNING)
    return studies.tune(folder / "tune.toml", workspace=folder / "results", cpus=1, defer_mlflow=True)


@pytest.fixture
def copy(lab, tuned):
    """The workspace of that tuning, in another folder than its file's."""
    shutil.copy(tuned.workspace / "ledger.db", lab.workspace)
    return lab


def test_a_winner_for_each_class_is_tested_against_one_for_all(tuned):
    sizes = {name: own["size"] for name, own in tuned.best_by_class.items()}
    assert sizes == pytest.approx({"small": 0.15, "large": 0.85}, abs=0.1)
    assert list(tuned.rule) == ["n < 120", "n >= 120"]
    assert tuned.class_test["gain"] and "beats one configuration for all" in tuned.class_test["text"]
    test = tuned.frame.query("stage == 'test' and configuration == 'by class'")
    assert len(test) == 16 and (test["param.size"] == test["class"].map(sizes)).all()
    assert "if n &lt; 120; else size = " in tuned.report.read_text()


def test_a_finished_one_runs_nothing_again_and_prints_its_classes(copy, tuned):
    printed = copy.json(
        "tune", tuned.workspace.parent / "tune.toml", "--no-report", "--defer-mlflow", "--replay"
    )
    assert printed["best_by_class"] == tuned.best_by_class and printed["rule_test"] == tuned.rule_test
    assert len(copy.results("sized")) == len(tuned.frame)


def test_with_more_runs_only_the_new_winners_count(copy, tuned):
    result = copy.tune(tuned.workspace.parent / "tune.toml", runs=120)
    sizes = {name: own["size"] for name, own in result.best_by_class.items()}
    test = result.frame.query("configuration == 'by class'")
    assert result.best_by_class != tuned.best_by_class
    assert len(test) == 16 and (test["param.size"] == test["class"].map(sizes)).all()


@pytest.mark.parametrize("name", ["sized", "sized/rule"])
def test_a_sweep_needs_nothing_but_the_tunings_name(copy, tuned, name):
    frame = copy.run(f'instances = [{{ n = [25, 500] }}]\nalgorithms = [{{ tuned = "{name}" }}]').frame
    assert frame["param.size"].tolist() == [tuned.best_by_class[each]["size"] for each in ("small", "large")]
    assert frame["class"].tolist() == ["small", "large"] and frame["evaluations"].isna().all()
    assert studies.show(frame["run"][1], workspace=copy.workspace)["budget"] == {"evaluations": 7}
    assert studies.reproduce("study", workspace=copy.workspace).same == 2


def test_a_sweep_may_take_the_one_winner_and_is_warned_of_training_instances(copy, tuned, caplog):
    sweep = 'instances = [{ n = [20, 500] }]\nalgorithms = [{ tuned = "sized/all", params = { rate = 0.5 } }]'
    frame = copy.run(sweep).frame
    assert set(frame["param.size"]) == {tuned.best["size"]} and set(frame["param.rate"]) == {0.5}
    assert "was trained on 1 instance of this sweep" in caplog.text


def test_instances_that_fit_no_part_are_refused(copy):
    sweep = 'instances = [{ m = 1 }]\nproblem.classes = "m"\nalgorithms = [{ tuned = "sized" }]'
    with pytest.raises(InputError, match=r"unknown feature 'n'.*With /all"):
        copy.run(sweep)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "runs = 80",
            "runs = 20\n[objective]\ngoals = { total = 'min', seconds = 'min' }\n#",
            "several goals",
        ),
        (CLASSES, 'classes = "n"', None),
        ("[20, 40, 60, 100, 140, 160, 180, 200]", "20", "needs training instances of two classes"),
    ],
)
def test_per_class_is_refused_where_it_cannot_work(lab, old, new, message):
    Path("solver.py").write_text(SOLVER)
    text = TUNING.replace("per_class = true", "").replace("[tune]", "[tune]\nper_class = true")
    text = text.replace("test_seeds = 2\nablation_runs = 0", "").replace(old, new)
    with pytest.raises(InputError, match=f"per_class: .*{message or '8 classes need runs = 80'}"):
        studies.tune(lab.write(text), runs=40)
