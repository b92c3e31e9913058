"""Tunings that seek the mean, keep constraints, find a front, or learn from unsolved runs."""

import math
import random
from dataclasses import replace
from statistics import fmean

import moocore
import optuna
import pytest

import srptw
from srptw import InputError
from studies.definitions.study import ObjectiveRecord
from studies.execution.requests import Observation
from studies.tuning.model.expectation import Aggregate, Expectation
from studies.tuning.state import AMOUNTS
from tests.studies.hazards import (
    CONSTRAINED,
    DEFAULTS,
    TAILS,
    TRADES,
    Hazard,
    least,
    noise,
    space_of,
    tuned,
    usual,
)
from tests.studies.landscapes import resumed, search_of, winner
from tracking.ledger.records import Outcome, Termination

SOLVER = """
from srptw import Parameter, declare

@declare(Parameter("bold", 0.1, tune=(0.0, 1.0)), Parameter("a", 0.9, tune=(0.0, 1.0)))
def solve(run):
    bold, size = run.params["bold"], run.instance["size"]
    total = size * (2 - bold) * (1 + (run.params["a"] - 0.3) ** 2) * (1 + run.rng.random() / 50)
    return {"total": total, "nodes": 100 * (1 + 4 * bold**2) * (1 + run.rng.random() / 50)}
"""
STUDY = """
name = "tuning"
problem = {{ goal = "min" }}
[tune]
algorithm = "s"
function = "solver.py:solve"
train = [{{ size = [1, 10, 100] }}]
test = [{{ size = [2, 3, 4, 5, 6, 7, 8, 9] }}]
runs = 60
seed = 2
test_seeds = 2
[objective]
{objective}
"""
SWEEP = """
name = "study"
problem = {{ goal = "min" }}
instances = [{{ size = 1 }}]
seeds = 1
algorithms = [{{ name = "s", function = "solver.py:solve", tuned = "{name}" }}]
"""


@pytest.fixture
def tune(lab, warm_ray):
    lab.write(SOLVER, "solver.py")
    return lambda table, **options: lab.tune(lab.write(STUDY.format(objective=table), "tune.toml"), **options)


@pytest.mark.parametrize("name", ["Timeouts", "Log-normal"])
def test_rare_disasters_count_at_their_weight(name):
    hazard = TAILS[name]
    assert fmean(hazard.mean(winner(tuned(hazard, 200, seed))) for seed in (101, 102)) < 4.2


def test_the_median_takes_the_risk_that_the_mean_and_the_worst_shun():
    bold = {
        aggregate: winner(tuned(TAILS["Timeouts"], 100, 101, {"aggregate": aggregate}))["bold"]
        for aggregate in ("median", "mean", "worst")
    }
    assert bold["median"] > 0.7 and bold["mean"] < 0.4 and bold["worst"] < 0.4


def test_a_penalty_for_infeasible_runs_keeps_the_winner_from_them():
    def run(p, rng):
        return Outcome(total=1e6 if rng.random() < 0.6 * max(p["bold"] - 0.5, 0) else usual(p) * noise(rng))

    assert winner(tuned(Hazard(run, None), 150, 101))["bold"] < 0.52


@pytest.mark.parametrize("name", ["Mean memory", "A steep share", "A gentle share"])
def test_the_winner_keeps_a_constraint_that_binds(name):
    hazard = CONSTRAINED[name]
    best = winner(tuned(hazard, 150, 101))
    assert hazard.limited(best) <= hazard.limit and hazard.mean(best) < 1.2 * least(hazard)


def test_one_outlier_far_beyond_a_limit_does_not_keep_the_winner_from_it():
    hazard, outliers = CONSTRAINED["Mean memory"], [3000]

    def run(p, rng):
        outcome = hazard.run(p, rng)
        return outcome._replace(memory_mib=outliers.pop()) if p["bold"] > 0.8 and outliers else outcome

    best = winner(tuned(hazard._replace(run=run), 150, 101))
    assert not outliers and 400 < hazard.limited(best) <= 500


@pytest.mark.parametrize("hazard", [TAILS["Timeouts"], CONSTRAINED["Mean memory"], TRADES["A concave front"]])
def test_a_search_with_an_objective_is_replayed_from_its_log(hazard):
    search = tuned(hazard, 60, 101)
    again = resumed(search).replayed()
    assert again.log == search.log and again.state == search.state


def test_a_search_learns_from_the_gaps_when_nothing_is_solved():
    def run(p, rng):
        return Outcome(
            total=600, termination=Termination.TIMEOUT, metrics={"gap": usual(p) * noise(rng, 0.05)}
        )

    assert usual(winner(tuned(Hazard(run, None, {"unsolved": "gap"}), 80, 101))) < 0.7


def test_caps_go_on_working_where_unsolved_runs_are_ordered_by_their_gap():
    def run(p, rng, seconds):
        needed = usual(p) ** 2 * noise(rng)
        unsolved = Outcome(total=200, termination=Termination.TIMEOUT, metrics={"gap": 1 - seconds / needed})
        return Outcome(total=needed) if needed <= seconds else unsolved

    sought = ObjectiveRecord.parse({"unsolved": "gap"}).of(replace(AMOUNTS, timed=True, penalty=10))
    search = search_of(space_of(DEFAULTS), 100, 3, seed=101, objective=sought, cutoff=20)
    while search.state.winner is None:
        for request in search.ask(100):
            params, rng = search.orders[request.number].params, random.Random(request.number)
            search.tell(Observation(request, run(params, rng, request.cap or 20)))
    assert any(request.cap and outcome.total == 200 for request, outcome in search.observations.values())
    assert usual(winner(search)) < 0.7


@pytest.mark.parametrize("sampler", ["tpe", "optuna.samplers:NSGAIISampler"])
def test_an_optuna_sampler_can_propose_for_a_front(sampler):
    search = tuned(trade := TRADES["Diminishing returns"], 60, 101, sampler=sampler)
    efforts = [trade.mean(search.trials[trial])[1] for trial in search.state.front]
    assert len(efforts) >= 5 and max(efforts) > 4 * min(efforts)


@pytest.mark.long
def test_the_verdict_says_whether_each_constraint_holds(tune, lab):
    result = tune('constraints = ["mean(nodes) <= 200", "share(infeasible) <= 0.01"]', report=True)
    assert 0.4 < result.best["bold"] <= 0.5 and result.test.gain
    nodes, share = result.test.constraints
    tested = result.frame.query("stage == 'test' and configuration != 'default'")
    assert nodes.holds and nodes.value == pytest.approx(tested["metric.nodes"].mean())
    assert (share.value, share.holds, result.feasible) == (0, None, False)  # 16 runs cannot show 1%
    assert "share(infeasible) &lt;= 0.01 is not shown to hold" in result.report.read_text()
    assert lab.json("tune", "tune.toml", "--defer-mlflow", "--no-report")["feasible"] is False
    with pytest.raises(InputError, match="objective"):
        tune('constraints = ["mean(nodes) <= 300"]')


def test_a_front_is_tested_and_its_points_go_by_name(tune, lab):
    result = tune('goals = { total = "min", nodes = "min" }', report=True)
    assert len(result.front) >= 5 and result.best in [point["params"] for point in result.front]
    tested = result.frame.query("stage == 'test'").groupby("configuration")[["total", "metric.nodes"]].mean()
    for point in result.front:
        means = tested.loc[point["name"].removeprefix("tuning/")].tolist()
        assert list(point["values"].values()) == pytest.approx(means)
    assert moocore.is_nondominated([list(point["values"].values()) for point in result.front]).all()
    assert (result.report.parent / "figures/front.pdf").exists()
    printed = lab.json("tune", "tune.toml", "--defer-mlflow", "--no-report", "--replay")
    assert (printed["front"], printed["best"]) == (result.front, result.best)

    last = result.front[-1]
    assert lab.run(SWEEP.format(name=last["name"])).frame["param.bold"].item() == last["params"]["bold"]
    with pytest.raises(InputError, match="unknown point"):
        lab.run(SWEEP.format(name="tuning/trial 999"))


def test_a_misspelt_goal_stops_a_tuning_early_and_can_be_mended(tune):
    with pytest.raises(InputError, match=r"none of the first 8 runs has what it names.*nodes"):
        tune('goals = { node = "min" }')
    assert tune('goals = { nodes = "min" }').best["bold"] < 0.15


def test_the_sampler_finds_a_front_within_a_constraint():
    def objective(trial):
        rng, x, y = (
            random.Random(trial.number),
            trial.suggest_float("x", 0, 1),
            trial.suggest_float("y", 0, 1),
        )
        trial.set_user_attr("instance", size := 10 ** (trial.number % 3))
        trial.set_constraint("x", x - 0.7 + rng.gauss(0, 0.02))
        return size * (1 + x) * noise(rng, 0.02), math.sqrt(x + 0.1) / (1 + 3 * (y - 0.3) ** 2)

    sampler = srptw.ModelSampler(seed=1)
    study = optuna.create_study(directions=["minimize", "maximize"], sampler=sampler)
    study.optimize(objective, n_trials=90)
    xs, ys = zip(*(trial.params.values() for trial in sampler.best_trials(study)), strict=True)
    assert min(xs) < 0.1 and 0.55 < max(xs) <= 0.7 and len(xs) >= 6
    assert fmean(abs(y - 0.3) for y in ys) < 0.08


def test_the_sampler_warns_if_only_luck_keeps_a_constraint():
    def objective(trial):
        trial.set_constraint("lost", (random.Random(trial.number).random() < 0.5) - 0.05)
        return trial.suggest_float("x", 0, 1)

    study = optuna.create_study(sampler=(sampler := srptw.ModelSampler(seed=1)))
    study.optimize(objective, n_trials=40)
    with pytest.warns(UserWarning, match="no trial's parameters keep the constraints"):
        sampler.best_trial(study)


def test_without_randomness_one_run_shows_a_constraint(lab, warm_ray):
    solver = SOLVER.replace("run.rng.random()", "0").replace('run.instance["size"]', "1")
    lab.write(solver.replace(")))\n", ")), seeded=False)\n"), "solver.py")
    study = STUDY.format(objective='constraints = ["mean(nodes) <= 200"]').splitlines()
    text = "\n".join(line for line in study if not line.startswith(("train", "test")))
    result = lab.tune(lab.write(text, "tune.toml"))
    assert result.feasible and result.test.gain and 0.4 < result.best["bold"] <= 0.5
    assert not any("safely" in warning for warning in result.warnings)


def test_a_point_that_breaks_a_constraint_is_marked_and_used_with_a_warning(tune, lab, caplog):
    result = tune('goals = { total = "min", nodes = "min" }\nconstraints = ["mean(nodes) <= 50"]')
    assert {point["feasible"] for point in result.front} == {False}
    lab.run(SWEEP.format(name=result.front[0]["name"]))
    assert "is not shown to keep its constraints" in caplog.text


def test_the_allowance_for_unseen_runs_steers_the_search_but_is_in_no_estimate():
    search = tuned(TAILS["Pareto"], 100, 101)
    surrogate, costs = search.surrogate(), search.runs().costs
    wary, plain = (Expectation(surrogate, costs, Aggregate(), is_wary=each) for each in (True, False))
    assert (wary.mean(surrogate.points) > plain.mean(surrogate.points)).all()
    assert wary.cost(surrogate.points) == pytest.approx(plain.cost(surrogate.points))
