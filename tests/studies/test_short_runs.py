"""`min_budget`: training runs with a part of the budget, what traces teach, and runs that are cancelled."""

import json
import sys
from dataclasses import replace
from statistics import fmean

import pytest

import srptw
from srptw import InputError
from srptw.algorithm import Budget
from srptw.routing.algorithms import built_in, evolution
from srptw.routing.solver import execute
from studies.definitions.files import read_study
from studies.definitions.partial import Hurdle, marked, short_shares
from studies.definitions.stored import Stored
from studies.definitions.tuning import parse_tuning
from studies.execution.requests import Request
from studies.problems import problem_of
from tests.studies.anytime import SOLVERS, SPACE, Anytime
from tests.studies.landscapes import resumed, search_of, winner
from tracking.ledger.frames import runs_frame
from tracking.ledger.ledger import Ledger
from tracking.workspace import Workspace

SOLVER = """
def total(run, done):
    return run.instance["size"] * (1 + (run.params["a"] - 0.8) ** 2) * (1 + 10 / done)

def solve(run):
    luck = run.rng.normal(1, 0.01)
    for done in range(1, run.budget.evaluations + 1):
        run.report(done, luck * total(run, done))
    return {"total": luck * total(run, done), "effort": done}

def heeding(run):
    while run.spent < 1:
        run.report(run.evaluations + 1, total(run, run.evaluations + 1))
    return {"total": total(run, run.evaluations), "tidied": 1}

def late(run):
    for done in (5, 150, 200):
        run.report(done, 3 - done / 1000)
        if run.spent >= 1:
            return 3 - done / 1000

def lucky(run):
    if run.budget.evaluations < 200 and run.rng.random() < 0.2:
        raise ValueError("too short")
    return total(run, 200) * (0.1 if run.budget.evaluations < 200 else 1)

def rising(run):
    for done in range(1, run.budget.evaluations + 1):
        run.report(done, done)
    return done
"""
PROGRAM = "import time\nprint('o 9', flush=True)\ntime.sleep(float(__import__('sys').argv[1]))\nprint('o 1')"


def study(lab, function="solve", top=(), **keys):
    lab.write(SOLVER, "solver.py")
    table = {
        "algorithm": "mine",
        "function": f"{lab.folder}/solver.py:{function}",
        "train": [{"size": [1, 2, 3]}],
        "test": [{"size": [11, 12, 13, 14, 15, 16]}],
        "test_seeds": 1,
        "runs": 20,
        "min_budget": 0.1,
        "parameters": {name: {"default": 0.1, "tune": [0.0, 1.0]} for name in ("a", "idle")},
    }
    table = {key: value for key, value in (table | keys).items() if value is not None}
    return {"name": "study", "problem": {}, "budget": {"evaluations": 200}, "tune": table, **dict(top)}


def watched(content, hurdle):
    """Return what becomes of the default's run with a hurdle, in this process."""
    problem = problem_of(file := read_study(content))
    tuning = parse_tuning(file, problem, Stored())
    run = Request(min(tuning.train, key=lambda each: each.name), tuning.space.default, 1, hurdle=hurdle).run
    return marked(run, problem.solve(run, 60))


@pytest.mark.parametrize(
    ("least", "budget", "shares"),
    [
        (0.1, Budget(evaluations=1000), (0.1,)),
        (0.01, Budget(evaluations=1000), (0.01, 0.1)),
        (0.1, Budget(evaluations=4), (0.25,)),
        (0.1, Budget(evaluations=1), ()),
        (0.25, Budget(seconds=10), (0.3,)),
        (0.1, Budget(seconds=2), (0.1,)),
    ],
)
def test_shares_give_whole_evaluations_or_seconds_and_never_less_than_the_least(least, budget, shares):
    assert short_shares(least, budget) == shares


def test_short_runs_that_tell_the_truth_save_budgets():
    solver = SOLVERS["faithful"]
    short, full = ([solver.tuned(40, least, seed=seed) for seed in range(3)] for least in (0.1, 1.0))
    excess = [fmean(solver.mean(winner(search)) - 1 for search in each) for each in (short, full)]
    assert excess[0] < excess[1] / 2
    for search in short:
        assert 39 < sum(order.share for order in search.orders) <= 40 + 1e-9 < len(search.orders) / 2
        assert any(order.share == 1 for order in search.orders if order.trial == search.state.winner)


def test_short_runs_that_mislead_are_soon_given_up():
    faithful, misleading = (SOLVERS[name].tuned(50) for name in ("faithful", "all mislead"))
    assert misleading.spent_short < 0.5 * faithful.spent_short
    assert SOLVERS["all mislead"].mean(winner(misleading)) < 1.15 < Anytime().mean(SPACE.default_params())


def test_traces_teach_for_free_and_the_search_repeats_itself():
    solver = Anytime(has_trace=True)
    search = solver.tuned(20)
    glimpses, full = search.surrogate().glimpses, search.runs().numbers.tolist()
    assert set(full) <= set(glimpses.origins.tolist()) and set(glimpses.shares) == {0.1}
    assert search.replayed().log == search.log and resumed(search).spent == pytest.approx(search.spent)


def test_a_cancelled_run_costs_only_what_it_has_had():
    class Stalling(Anytime):
        def mean(self, params, share=1.0):
            return super().mean(params, share) * (3 if int(1000 * params["a"]) % 3 == 0 else 1)

    searches = [Stalling(has_trace=True).tuned(30, seed=seed) for seed in range(2)]
    for search in searches:
        assert search.spent == pytest.approx(sum(each.share for each in search.observations.values()))
        assert 29 < search.spent <= 30 + 1e-9
    cancelled = [
        (s, n) for s in searches for n, each in s.observations.items() if each.share < each.request.share
    ]
    assert cancelled and all(number not in search.runs().numbers for search, number in cancelled)


def test_an_optuna_sampler_and_a_solver_without_chance_get_short_runs_too():
    space = type(SPACE)(replace(SPACE.algorithm, seeded=False), {}, None, SPACE.default.budget)
    search = Anytime().finish(search_of(space, 20, sampler="tpe", shares=(0.1,)))
    runs = [(order.trial, order.instance, order.share) for order in search.orders]
    assert len(set(runs)) == len(runs) > 30 and Anytime().mean(winner(search)) < 1.3


@pytest.mark.parametrize("function", ["solve", "heeding"])
def test_a_function_ends_at_a_hurdle_that_it_misses(lab, function):
    content = study(lab, function)
    missed, passed = (watched(content, Hurdle(0.1, at_most=bar)) for bar in (2.0, 2.5))
    assert (missed.evaluations, missed.metrics["budget_share"]) == (20, 0.1)
    assert missed.total == pytest.approx(1.49 * 1.5, rel=0.05) and ("tidied" in missed.metrics) == (
        function == "heeding"
    )
    assert passed.evaluations == 200 and "budget_share" not in passed.metrics


def test_a_run_that_is_cancelled_late_does_not_pass_for_a_full_one(lab):
    assert watched(study(lab, "late"), Hurdle(0.1, at_most=2.0)).metrics["budget_share"] == 0.75
    assert watched(study(lab, "late"), Hurdle(0.01, at_most=2.0)).metrics["budget_share"] == 0.025


@pytest.mark.long
def test_short_runs_are_no_baselines_and_are_marked_even_if_they_crash(lab, warm_ray):
    result = lab.tune(study(lab, "lucky", {"limits": {"retries": 0}}))
    runs = result.frame.query("stage == 'train'")
    is_short = runs["metric.budget_share"].notna()
    assert (runs.loc[is_short, "status"] == "failed").any() and runs["metric.budget_share"].fillna(
        1
    ).sum() <= 20 + 1e-9
    assert (
        runs["baseline"] == runs["instance"].map(runs[~is_short].groupby("instance")["total"].min())
    ).all()
    with Ledger(Workspace(lab.workspace)) as ledger:
        stored = runs_frame(ledger, [ledger.study("study")]).query("stage == 'train'")
    assert [json.loads(text)["evaluations"] for text in stored["budget"]] == is_short.map(
        {True: 20, False: 200}
    ).tolist()


@pytest.mark.long
def test_the_built_in_algorithms_short_runs_are_marked_too(lab, warm_ray):
    tune = {"algorithm": "ga", "train": [{"workers": 2, "customers": 10, "days": 1}], "test": [], "runs": 20}
    content = {"name": "ga", "budget": {"evaluations": 2000}, "baseline": {"seconds": 0}}
    runs = lab.tune(content | {"tune": tune | {"min_budget": 0.1}}).frame
    assert (runs["metric.budget_share"].fillna(1) * 2000).tolist() == pytest.approx(
        runs["evaluations"].tolist()
    )
    assert len(runs) > 30


def test_a_hurdle_goes_by_the_goal(lab):
    content = study(lab, "rising", {"problem": {"goal": "max"}})
    assert [watched(content, Hurdle(0.1, at_least=bar)).total for bar in (15, 25)] == [200, 20]


def test_a_program_ends_at_a_hurdle_that_it_misses(lab):
    lab.write(PROGRAM, "anytime.py")

    def ran(seconds, bar):
        program = [sys.executable, "anytime.py", str(seconds), "{instance}", "{param.a}", "{param.idle}"]
        content = study(lab, top={"budget": {"seconds": 100}}, program=program, trace=r"o (\d+)")
        del content["tune"]["function"]
        return watched(content, Hurdle(0.01, at_most=bar))

    missed, passed = ran(90, 5), ran(1.2, 10)
    assert (missed.total, missed.termination) == (9, "timeout") and missed.metrics["budget_share"] < 0.5
    assert (passed.total, passed.termination, passed.metrics) == (1, "normal", {})


def test_where_the_ga_is_cancelled_does_not_depend_on_the_clock(monkeypatch):
    instance = srptw.generate(workers=2, customers=12, days=2)
    configuration = built_in("ga").configure({"population_size": 30}, Budget(evaluations=5000))
    run, ends = Request(instance, configuration, 1, hurdle=Hurdle(0.1, at_most=0.0)).run, set()
    for seconds in (1e-9, 10.0):
        monkeypatch.setattr(evolution, "CHUNK_SECONDS", seconds)
        ends.add(execute(*run).evaluations)
    assert ends == {510}


@pytest.mark.long
def test_runs_count_in_full_budgets_and_the_test_has_the_full_one(lab, warm_ray):
    result = lab.tune(content := study(lab), report=True)
    runs = result.frame
    training = runs[runs["stage"] == "train"]
    assert set(runs.loc[runs["stage"] != "train", "evaluations"]) == {200}
    assert set(training["evaluations"]) == {20, 200} and 19 * 200 < training["evaluations"].sum() <= 20 * 200
    assert (training["metric.budget_share"].fillna(1) * 200 == training["evaluations"]).all()
    assert result.runs == 20 < result.trials and result.test.gain
    assert "together as long as 20 full ones" in result.report.read_text()
    [status] = srptw.status("study", workspace=result.workspace)
    assert (status.done, status.left) == (len(runs), 0)
    assert lab.tune(content, replay=True).frame.equals(runs)
    more = lab.tune(content, runs=25).frame
    assert 24 * 200 < more.loc[more["stage"] == "train", "evaluations"].sum() <= 25 * 200
    with pytest.raises(InputError, match=r"min_budget changed from 0\.1 to 0\.2"):
        lab.tune(study(lab, min_budget=0.2), runs=25)
    warm = lab.tune(study(lab, top={"name": "warm"}, learn_from="study", min_budget=None))
    assert warm.learnt["sources"][0]["runs"] == (more.query("stage == 'train'")["evaluations"] == 200).sum()


@pytest.mark.long
def test_a_constraint_goes_by_full_runs_alone(lab, warm_ray):
    result = lab.tune(study(lab, top={"objective": {"constraints": ["mean(effort) >= 150"]}}))
    assert (
        result.feasible
        and result.best["a"] > 0.5
        and not any("constraints" in each for each in result.warnings)
    )


@pytest.mark.long
def test_ask_and_tell_gets_the_shorter_budgets(lab):
    content = study(lab, test=[])
    del content["tune"]["function"]
    tuner, budgets = srptw.Tuner(content, report=False, defer_mlflow=True), []
    while request := tuner.ask():
        budgets.append(request.budget)
        tuner.tell(request, 1 + (request.params["a"] - 0.8) ** 2)
    assert set(map(json.dumps, budgets)) == {'{"evaluations": 20}', '{"evaluations": 200}'}
    assert sum(each["evaluations"] for each in budgets) <= 20 * 200


@pytest.mark.parametrize(
    ("least", "top", "message"),
    [
        (0.1, {"budget": {}}, r"min_budget: needs a \[budget\]"),
        (0, {}, "min_budget"),
        (1.5, {}, "min_budget"),
    ],
)
def test_a_share_needs_a_budget_and_lies_within_it(lab, least, top, message):
    with pytest.raises(InputError, match=message):
        lab.tune(study(lab, top=top, min_budget=least))
