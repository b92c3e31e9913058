"""A tuning that learns from earlier runs: sooner where they hold, and no worse where they do not."""

import logging
import re
import tomllib
from random import Random
from statistics import fmean

import numpy as np
import pandas as pd
import pytest

import srptw
from srptw import InputError
from studies.tuning import choosing
from studies.tuning.hindsight import help_from_history
from studies.tuning.learning import CONDENSED, OldRuns, lesson_of
from tests.studies.landscapes import resumed, search_of, searched, tried, winner
from tests.studies.revisions import KINDS, WEIGHTS, Solver, mirrored

SOLVER = """
def solve(run):
    x, y = run.params["x"], run.params["y"]
    return run.instance["size"] * ({level} + (x - 0.8) ** 2 + (y - 0.2) ** 2) * run.rng.normal(1, 0.01)
"""
TUNING = """
name = "{name}"
problem = {{}}
[tune]
algorithm = "mine"
function = "mine.py:solve"
parameters = {{ x = {{ default = 0.3, tune = [0.0, 1.0] }}, y = {{ default = 0.7, tune = [0.0, 1.0] }} }}
train = [{{ size = [1, 2, 3] }}]
test = [{{ size = [4, 5, 6, 7, 8, 9] }}]
test_seeds = 1
ablation_runs = 0
runs = 24
{more}
"""


def random_runs(solver, count, changed=dict, seed=0):
    """Return runs at random values, which are recorded as `changed` makes them."""
    rng = Random(seed)
    drawn = [{name: rng.random() for name in WEIGHTS} | {"kind": rng.choice(KINDS)} for _ in range(count)]
    costs = np.array([solver.cost(params, run % 5, rng) for run, params in enumerate(drawn)])
    return OldRuns(pd.DataFrame(map(changed, drawn)), np.arange(count) % 5, {"total": costs})


def regrets(runs, lessons_of):
    solvers = [Solver.drawn(seed) for seed in range(3)]
    searches = [solver.searched(runs, 1, lessons_of(solver)) for solver in solvers]
    return fmean(
        solver.regret_pct(winner(each)) for solver, each in zip(solvers, searches, strict=True)
    ), searches


def lesson(solver, count=150, **options):
    return lesson_of("old", random_runs(solver, count, **options), solver.space)


def test_a_good_history_saves_runs_and_is_told_from_a_misleading_one_beside_it():
    cold, _ = regrets(24, lambda _: [])
    warm, searches = regrets(24, lambda solver: [mirrored(lesson(solver, seed=1)), lesson(solver)])
    assert warm < cold / 2
    for search in searches:
        misleading, good = help_from_history(search)["sources"]
        assert good["trust"] == "held" != misleading["trust"]


@pytest.mark.long
def test_a_misleading_history_is_overcome():
    misled, searches = regrets(80, lambda solver: [mirrored(lesson(solver))])
    assert misled < 10 and all("contradicted" in help_from_history(each)["text"] for each in searches)


@pytest.mark.parametrize(
    "changed",
    [
        lambda params: {name: value for name, value in params.items() if name != "f"},
        lambda params: params | {"gone": params["g"] * 100, "word": "ab"[params["h"] > 0.5]},
        lambda params: params | {"kind": params["kind"].replace("x", "dropped").upper()},
        lambda params: params | {"g": "auto" if params["g"] > 0.5 else None, "h": 3 * params["h"] - 1},
    ],
    ids=["added", "dropped", "other choices", "other ranges"],
)
def test_history_suggests_a_good_start_though_its_space_was_another(changed):
    solver = Solver.drawn(1)
    search = search_of(solver.space, lessons=[lesson(solver, changed=changed)])
    assert solver.regret_pct(choosing.favourites(search)[0]) < solver.regret_pct(search.trials[0]) / 2


def test_a_parameter_that_is_held_now_is_predicted_at_its_value():
    solver = Solver(dict.fromkeys(WEIGHTS, 0.5), "y", tuned=("a",))
    runs = random_runs(solver, 120)
    runs.costs["total"][:] = 1 + (runs.params["a"] - runs.params["b"]) ** 2 + runs.params["b"]
    space = Solver(solver.best, "y", tuned=("a", "b")).space
    space = type(space)(space.algorithm, {"b": 0.9}, None, space.default.budget)
    assert choosing.favourites(search_of(space, lessons=[lesson_of("old", runs, space)]))[0]["a"] > 0.7


def test_very_many_runs_are_condensed_and_runs_that_tell_nothing_are_no_lesson():
    solver = Solver.drawn(1)
    large = lesson(solver, 4000)
    assert (large.runs, len(large.points)) == (4000, CONDENSED)
    assert solver.regret_pct(choosing.favourites(search_of(solver.space, lessons=[large]))[0]) < 8
    assert lesson(solver, changed=lambda params: {"other": params["a"]}) is lesson(solver, 3) is None


def test_a_warm_search_with_crashes_in_its_history_goes_on_from_its_log_alone():
    solver = Solver.drawn(1)
    runs = random_runs(solver, 60)
    runs.costs["total"][runs.params["h"] > 0.8] = np.inf
    whole = searched(solver.cost, 20, solver.space, lessons=[lesson_of("old", runs, solver.space)])
    stored = resumed(whole).log[0].lessons
    assert tried(searched(solver.cost, 20, solver.space, lessons=stored, forgetful=True)) == tried(whole)
    assert tried(whole)[1]["h"] < 0.8


def tuned(lab, name, more="", level=1.0, **options):
    lab.write(SOLVER.format(level=level), "mine.py")
    return lab.tune(lab.write(TUNING.format(name=name, more=more)), **options)


def test_the_refusal_gives_the_lines_that_carry_a_tuning_on(lab, warm_ray, caplog):
    caplog.set_level(logging.INFO, "srptw")
    first = tuned(lab, "mine")
    assert first.learnt is None and "related runs" not in caplog.text
    with pytest.raises(InputError, match=r"as mine\.py did") as refusal:
        tuned(lab, "mine", level=1.1)
    name, line = re.search(r"put (name = \S+) .*: (learn_from = .*)", str(refusal.value)).groups()
    warm = tuned(lab, tomllib.loads(name)["name"], line, level=1.1, report=True)
    assert warm.name == "mine-2" and len(warm.frame.query("stage == 'train'")) == 24
    assert [(each["runs"], each["trust"]) for each in warm.learnt["sources"]] == [(24, "held")]
    assert warm.learnt["head_start_pct"] > 80 and not any("unseen" in each for each in warm.warnings)
    assert (
        "starting from 24 runs of mine" in warm.report.read_text()
        and "What history has helped" in warm.report.read_text()
    )

    srptw.delete("mine")
    assert tuned(lab, "mine-2", line, level=1.1, replay=True).best == warm.best
    tuned(lab, "third", level=1.1)
    assert 'learn_from = ["mine-2"]' in caplog.text
    with pytest.raises(InputError, match=r"learn_from.*unknown study 'thrid'; did you mean 'third'"):
        tuned(lab, "fourth", 'learn_from = "thrid"')


@pytest.mark.long
def test_imports_and_archives_teach_and_a_test_instance_that_they_have_seen_is_named(lab, warm_ray):
    rng = Random(1)
    values = [(rng.random(), rng.random()) for _ in range(40)]
    rows = [f"SIZE={3 + n % 2},{x},{y},{(x - 0.8) ** 2 + (y - 0.2) ** 2}" for n, (x, y) in enumerate(values)]
    srptw.import_runs(
        lab.write("\n".join(["instance,x,y,total", *rows]), "old.csv"), name="old", workspace="away"
    )
    srptw.archive("old", output="old.zip", workspace="away")
    warm = tuned(lab, "warm", 'learn_from = ["old.zip"]')
    assert [(each["source"], each["trust"]) for each in warm.learnt["sources"]] == [("old.zip:old", "held")]
    assert any("had runs on 1 test instance: size=4" in each for each in warm.warnings)
    assert "unseen" not in warm.test.text and warm.learnt["seen"] == ["size=4"]
    assert set(warm.frame["algorithm"]) == {"mine"} and len(warm.frame) == 24 + 2 * 6
