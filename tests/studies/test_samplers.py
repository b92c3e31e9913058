"""Optuna's samplers in the search, on objectives whose truth is known."""

import math
from dataclasses import replace
from importlib.util import find_spec

import cmaes
import optuna
import pytest
from optuna.trial import TrialState

from srptw import FaultsError, InputError, Parameter
from srptw.algorithm import Algorithm
from srptw.routing import algorithms
from studies.definitions.space import Space
from studies.tuning.search import TuningSearch
from studies.tuning.state import DEFAULT, Rules, SearchState
from tests.studies.landscapes import BUDGET, TOY, bowl, search_of, searched, sized, tried, winner


def driven_by(maker, space=None, width=8):
    rules = Rules(range(5), width=width, sampler=lambda seed: maker())
    return TuningSearch(space or Space(TOY, {}, None, BUDGET), rules, SearchState(limit=1))


@pytest.mark.parametrize("workers", [None, 8], ids=["in rounds", "on free cores"])
@pytest.mark.parametrize(("sampler", "within"), [("tpe", 1.02), ("cmaes", 1.03), ("random", 1.08)])
def test_it_finds_the_known_best(sampler, within, workers):
    assert bowl(winner(searched(runs=150, sampler=sampler, workers=workers))) < within


@pytest.mark.parametrize("sampler", ["tpe", "cmaes", "optuna.samplers:NSGAIISampler"])
def test_a_search_resumed_after_every_ask_is_the_same_search(sampler):
    resumed, unbroken = (searched(runs=40, sampler=sampler, forgetful=flag) for flag in (True, False))
    assert (resumed.log, winner(resumed)) == (unbroken.log, winner(unbroken))


def test_a_sampler_without_a_seed_goes_on_with_all_runs():
    search = searched(runs=30, search=driven_by(optuna.samplers.TPESampler), forgetful=True)
    assert len(search.orders) == 30 and len(search.replayed().log) < len(search.log)


def test_a_sampler_sees_what_is_pending_and_costs_without_the_instances_levels():
    running, ended = [], {}

    class Watching(optuna.samplers.RandomSampler):
        def before_trial(self, study, trial):
            running.append(len(study.get_trials(states=[TrialState.RUNNING])))
            ended.update({each.number: each for each in study.get_trials(states=[TrialState.COMPLETE])})
            assert not ended or study.best_value == min(each.value for each in ended.values())

    searched(runs=100, search=driven_by(lambda: Watching(1), width=None), workers=6)
    assert max(running) == 6 and len(ended) > 90
    ratios = [each.value / bowl(each.params) for each in ended.values()]
    assert max(ratios) / min(ratios) < 1.4  # the instances differ by 5


def test_a_grid_runs_every_point_and_then_goes_on():
    grid = {"x": [0.2, 0.7], "n": [10, 500], "kind": ["b", "c"]}
    search = searched(runs=30, search=driven_by(lambda: optuna.samplers.GridSampler(grid, seed=1)))
    assert (len(search.trials), winner(search)) == (9, {"x": 0.7, "n": 10, "kind": "b"})


def test_a_samplers_fault_is_named():
    class Broken(optuna.samplers.RandomSampler):
        def sample_independent(self, *_):
            raise KeyError("oops")

    with pytest.raises(FaultsError, match="the sampler failed: KeyError: 'oops'"):
        searched(search=driven_by(Broken))


@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("nowhere:Sampler", "nowhere:Sampler: cannot be imported"),
        ("missing.py:Sampler", "missing.py"),
        ("optuna.samplers:GridSampler", "cannot be made: TypeError"),
        ("fractions:Fraction", "should give an Optuna sampler, but gives a Fraction"),
    ],
)
def test_a_bad_sampler_is_refused(name, message):
    with pytest.raises(InputError, match=f"tune: sampler: .*{message}"):
        search_of(sampler=name)


def test_gp_searches_or_says_what_it_needs():
    if find_spec("torch"):
        assert bowl(winner(searched(runs=40, sampler="gp", workers=4))) < 1.1
    else:
        with pytest.raises(InputError, match="pip install torch"):
            search_of(sampler="gp")


def test_it_steers_away_from_crashes():
    cost = sized(lambda params: math.inf if params["x"] > 0.5 else bowl(params))
    search = searched(cost, runs=120, sampler="tpe")
    assert winner(search)["x"] <= 0.5
    assert sum(params["x"] > 0.5 for params in tried(search)[50:100]) < 0.35 * 50  # half, by chance


def test_a_default_that_is_best_wins_from_outside_the_space():
    space = Space(TOY, {"n": 10}, {"x": {"low": 0.5, "high": 1}}, BUDGET)
    assert searched(sized(lambda params: 1 + params["x"]), space=space, sampler="tpe").state.winner == DEFAULT


def test_without_randomness_no_run_is_repeated_and_a_small_space_ends_early():
    space = Space(replace(TOY, seeded=False), {}, {"kind": ["a", "b", "c"]}, BUDGET)
    search = searched(lambda params, instance, _: (1 + instance) * bowl(params), space=space, sampler="tpe")
    assert (len(search.orders), winner(search)) == (15, {"kind": "b"})


def test_a_parameter_that_does_not_apply_is_not_sampled():
    space = Space(algorithms.built_in("ga"), {}, None, BUDGET)
    sampled = tried(searched(lambda *_: 1.0, space=space, sampler="random"))
    assert {(p["replacement"], "elites" in p) for p in sampled} == {("plus", False), ("generational", True)}
    assert "elites" not in Space(algorithms.built_in("ga"), {"replacement": "plus"}, None, BUDGET).dimensions


@pytest.mark.parametrize(
    ("low", "high", "log"),
    [(0.9999, 0.99999, False), (0.9999, 0.99999, True), (1e6, 1e6 + 1, False), (-5.00002, -5.00001, False)],
)
def test_a_narrow_range_is_searched_inside(low, high, log):
    algorithm = Algorithm("narrow", "", None, (Parameter("rate", low, tune=(low, high), log=log),))
    best, width = low + 0.55 * (high - low), high - low
    cost = sized(lambda params: 1 + 20 * ((params["rate"] - best) / width) ** 2)
    search = searched(cost, 40, Space(algorithm, {}, None, BUDGET), sampler="tpe")
    assert len(search.trials) > 30 and abs(winner(search)["rate"] - best) < 0.1 * width


def test_a_usual_range_keeps_four_digits():
    assert all(each["x"] == float(f"{each['x']:.4g}") for each in tried(searched(runs=40, sampler="tpe")))


@pytest.mark.parametrize("width", [3, 8, 16])
def test_cmaes_learns_in_each_round_although_a_conditional_parameter_drops_out(monkeypatch, width):
    observed, tell = set(), cmaes.CMA.tell

    def listening(optimizer, solutions):
        observed.update((optimizer.generation, *point) for point, _ in solutions)
        tell(optimizer, solutions)

    monkeypatch.setattr(cmaes.CMA, "tell", listening)
    conditional = Parameter("y", 0.5, tune=(0.0, 1.0), when={"kind": "a"})
    space = Space(replace(TOY, parameters=(*TOY.parameters, conditional)), {}, None, BUDGET)
    searched(runs=96, space=space, sampler="cmaes", width=width)
    assert len(observed) >= 96 - 2 * max(width, 8)


def test_a_sampler_that_cannot_be_replayed_does_not_repeat_itself_after_each_kill():
    search = searched(runs=24, sampler="random")
    search.log[0].count = None  # as in a tuning that an earlier release began
    assert len(searched(runs=48, search=search, forgetful=True).trials) == 48
