"""The search by a model, on objectives whose truth is known."""

import math
import random
from collections import Counter
from dataclasses import replace
from itertools import islice

import numpy as np
import pytest
from scipy.optimize import approx_fprime
from scipy.spatial.distance import pdist

from srptw import Parameter
from srptw.algorithm import Algorithm
from studies.analysis.verdict import judge
from studies.definitions.space import Space
from studies.tuning import insights
from studies.tuning.importances import importances
from studies.tuning.model import acquisition, glimpses, kernel, likelihood
from studies.tuning.model.cube import SpaceCube
from studies.tuning.model.expectation import Aggregate, Expectation
from studies.tuning.model.population import Population
from studies.tuning.model.prospects import Prospects
from studies.tuning.model.scores import Scores
from studies.tuning.model.surrogate import Surrogate
from studies.tuning.state import DEFAULT
from tests.studies.landscapes import ANY_SIGN, BUDGET, TOY, bowl, noisy, searched, sized, tried, winner


def reals(count):
    parameters = tuple(Parameter(f"x{index}", 0.5, tune=(0.0, 1.0)) for index in range(count))
    return Space(Algorithm("reals", "", None, parameters), {}, None, BUDGET)


TOTALS = {
    "of many sizes": sized(bowl),
    "negative": lambda p, i, rng: -(10**i) / noisy(bowl, p, rng.random()),
    "of both signs": lambda p, i, rng: noisy(bowl, p, rng.random()) - 1.3 + 5 * (i - 2),
    "far from zero": lambda p, i, rng: 1e9 + noisy(bowl, p, rng.random()),
    "tiny": lambda p, i, rng: 1e-30 * noisy(bowl, p, rng.random()),
    "often zero": lambda p, i, rng: max(round(50 * (noisy(bowl, p, rng.random()) - 1.05)), 0),
    "heavy-tailed": lambda p, i, rng: noisy(bowl, p, rng.random()) * (1e6 if rng.random() < 0.05 else 1),
    "with a penalty": lambda p, i, rng: 1e100 if p["n"] > 300 else noisy(bowl, p, rng.random()),
    "tied on most instances": lambda p, i, rng: 100 * noisy(bowl, p, rng.random()) if i in (1, 4) else 7,
    "spread unequally": lambda p, i, rng: 100**i * (noisy(bowl, p, rng.random()) - 1.2),
}


@pytest.mark.parametrize("totals", TOTALS)
def test_it_finds_the_known_best_whatever_the_totals(totals):
    objective = replace(ANY_SIGN, aggregate="median" if totals == "heavy-tailed" else "mean")
    for seed in (1, 2):
        assert bowl(winner(searched(TOTALS[totals], runs=80, seed=seed, objective=objective))) < 1.06


@pytest.mark.parametrize("total", [0.0, 7.0, -7.0])
def test_the_default_wins_when_all_totals_are_equal(total):
    search = searched(lambda *_: total, runs=30, objective=ANY_SIGN)
    assert search.state.winner == DEFAULT
    assert "all runs gave the same total" in insights.warnings(search)[0]
    assert all(
        math.isfinite(standing.relative_cost) for standing in search.standings(list(search.trials)).values()
    )


def test_a_default_that_is_best_wins_from_outside_the_space():
    space = Space(TOY, {"n": 10}, {"x": {"low": 0.5, "high": 1}}, BUDGET)
    assert searched(sized(lambda params: 1 + params["x"]), space=space).state.winner == DEFAULT


def test_a_search_resumed_after_every_step_is_the_same_search():
    resumed, unbroken = (searched(runs=130, forgetful=flag) for flag in (True, False))
    assert (resumed.state, resumed.log) == (unbroken.state, unbroken.log)


@pytest.mark.parametrize(("runs", "width"), [(20, 8), (21, 1), (57, 3), (60, 500)])
def test_the_limit_is_spent_to_the_run_and_the_default_comes_first(runs, width):
    search = searched(runs=runs, width=width)
    assert (len(search.orders), search.orders[0].trial, search.orders[0].instance) == (runs, DEFAULT, 0)
    assert bowl(winner(search)) < 1.3


def test_raising_the_limit_goes_on():
    before = tried(first := searched(runs=30))
    assert tried(searched(runs=60, search=first))[:30] == before


def test_it_steers_away_from_crashes():
    search = searched(sized(lambda params: math.inf if params["x"] > 0.5 else bowl(params)), runs=100)
    assert 0.3 < winner(search)["x"] <= 0.5
    assert sum(params["x"] > 0.5 for params in tried(search)[50:]) < 0.35 * 50  # half, by chance


def test_a_leader_that_crashes_on_one_instance_does_not_win():
    def cost(params, instance, rng):
        return math.inf if params["kind"] == "b" and instance == 1 else sized(bowl)(params, instance, rng)

    assert all(winner(searched(cost, runs=100, seed=seed))["kind"] != "b" for seed in (1, 2, 3))


def test_when_all_else_crashes_the_default_wins():
    default = Space(TOY, {}, None, BUDGET).default_params()
    assert winner(searched(lambda params, *_: 1.0 if params == default else math.inf, runs=40)) == default


def test_it_tunes_for_all_instances_and_not_for_one():
    def cost(params, instance, rng):
        return 1 + (params["x0"] - (0.2, 0.9, 0.9, 0.9, 0.6)[instance]) ** 2 + rng.gauss(0, 0.01)

    winners = [winner(searched(cost, runs=120, space=reals(1), seed=seed))["x0"] for seed in (1, 2, 3)]
    assert np.mean(winners) == pytest.approx(0.7, abs=0.06)


def test_among_thousands_of_instances_each_that_is_used_gets_several_runs():
    search = searched(lambda p, i, rng: (1 + i % 7) ** 3 * noisy(bowl, p, i), runs=100, instances=5000)
    assert np.median(list(Counter(order.instance for order in search.orders).values())) > 8
    assert bowl(winner(search)) < 1.03


def test_a_noisy_instance_counts_for_less():
    search = searched(lambda p, i, rng: bowl(p) * rng.lognormvariate(0, 0.1 if i else 0.01), 120, instances=2)
    assert search.state.fit.noises[1] > 3 * search.state.fit.noises[0]


def test_without_randomness_no_run_is_repeated_and_a_small_space_ends_early():
    space = Space(replace(TOY, seeded=False), {}, {"kind": ["a", "b", "c"]}, BUDGET)
    search = searched(lambda params, instance, _: (1 + instance) * bowl(params), space=space)
    assert (len({(o.trial, o.instance) for o in search.orders}), len(search.orders), winner(search)) == (
        15,
        15,
        {"kind": "b"},
    )


def test_without_randomness_on_one_instance_the_best_run_wins():
    search = searched(
        lambda p, *_: noisy(bowl, p), space=Space(replace(TOY, seeded=False), {}, None, BUDGET), instances=1
    )
    assert noisy(bowl, winner(search)) == min(search.runs().costs)


@pytest.mark.parametrize("instances", [1, 2])
def test_exact_means_outrank_the_model(instances):
    def rugged(params, instance, _):
        return (1 + instance) * (90 if (n := params["n"]) == 4 else 130 - n + (7 * n * n) % 23)

    algorithm = Algorithm("rugged", "", None, (Parameter("n", 12, tune=(1, 24)),), seeded=False)
    space = Space(algorithm, {}, None, BUDGET)
    search = searched(rugged, space=space, instances=instances, runs=60)
    assert winner(search) == {"n": 4}
    assert Counter(standing.fate for standing in search.standings(list(search.trials)).values()) == {
        "winner": 1,
        "beaten": 23,
    }
    assert search.training_gain_pct() == pytest.approx(100 * (137 - 90) / 137)
    mean = 90 if instances == 1 else 135
    assert insights.estimates(search, []).winner_text("cost").startswith(f"had a mean cost of {mean},")


def test_a_round_for_a_cluster_is_not_near_copies():
    search = searched(sized(lambda p: 1 + sum((x - 0.3) ** 2 for x in p.values())), 1024, reals(6), width=256)
    last = np.array([list(params.values()) for params in tried(search)[-256:]])
    assert np.quantile(pdist(last, "chebyshev"), 0.001) > 0.045
    assert np.abs(last - 0.3).mean() < 0.15  # 0.29, by chance


def test_it_finds_the_few_parameters_that_matter_among_200():
    def truth(params):
        return 1 + (params["x7"] - 0.9) ** 2 + (params["x150"] - 0.1) ** 2

    assert truth(winner(searched(sized(truth), runs=200, space=reals(200), width=16))) < 1.06  # from 1.32


def shares_of(search):
    return {name: each.share for name, each in importances(search).items()}


def test_importances_tell_the_parameters_that_matter():
    search = searched(sized(lambda p: 1 + (p["x1"] - 0.9) ** 2 + 0.4 * p["x4"] ** 2), 100, reals(6))
    shares = shares_of(search)
    assert shares["x1"] > shares["x4"] > 0.05 and shares["x1"] + shares["x4"] > 0.9


def test_a_forest_takes_over_where_the_landscape_is_all_cliffs():
    rng = np.random.default_rng(0)
    cube, points, noise = SpaceCube(reals(4)), rng.random((400, 4)), rng.normal(0, 0.02, 400)

    def modelled(costs):
        return Surrogate(cube, points, np.zeros(400, dtype=int), costs + noise, None)

    steps = 1 + (points[:, 0] < 0.6) * (1 + (points[:, 1] > 0.3)) + (points[:, 2] > 0.8)
    cliffs, smooth = modelled(steps), modelled(1 + (points**2).sum(axis=1))
    assert (cliffs.fit.forest, smooth.fit.forest) == (True, False)
    prospects = Prospects([Expectation(cliffs, steps + noise, Aggregate())], [], np.zeros(400, bool))
    proposed = np.array(list(islice(acquisition.promising(prospects, rng), 40)))
    assert np.mean((proposed[:, 0] > 0.6) & (proposed[:, 2] < 0.8)) > 0.9  # 0.32, by chance


def test_crashes_that_come_by_chance_do_not_mislead_it():
    def cost(params, instance, rng):
        return math.inf if rng.random() < 0.05 else sized(bowl)(params, instance, rng)

    assert all(bowl(winner(searched(cost, runs=100, seed=seed))) < 1.05 for seed in (1, 2, 3))


def test_timed_runs_that_cannot_win_are_cut_off():
    def seconds(params, instance, rng):
        return (1 + instance) * bowl(params) ** 10 * rng.lognormvariate(0, 0.5)

    search = searched(seconds, runs=120, cutoff=1000.0)
    runs = search.runs()
    capped = np.delete(runs.trials, runs.whole).tolist()
    assert capped and min(bowl(search.trials[trial]) for trial in capped) > 1.05
    assert bowl(winner(search)) < 1.03 and len(search.trials) == len({repr(each) for each in tried(search)})


def test_when_no_parameter_matters_a_gain_is_claimed_no_more_often_than_the_level():
    claims = lucky = 0
    for seed in range(100):
        search = searched(sized(lambda _: 1), runs=20, seed=seed)
        default, tuned = (
            [100 * noisy(lambda _: 1, params, "test", seed, instance) for instance in range(8)]
            for params in (search.trials[DEFAULT], winner(search))
        )
        lucky += search.training_gain_pct() > 0
        claims += judge(default, tuned).gain
    assert lucky > 30  # so training alone would mislead
    assert claims <= 5


def test_the_estimates_are_near_the_truth():
    search = searched(runs=150)
    found = insights.estimates(search, ["x", "kind"])
    assert found.winner == pytest.approx(3000 * bowl(winner(search)), rel=0.03)
    assert found.default == pytest.approx(3000 * 1.56, rel=0.1)
    for name, curve in found.curves.items():
        truths = np.array([3000 * bowl(winner(search) | {name: value}) for value in curve.values])
        assert np.mean((curve.lows <= truths) & (truths <= curve.highs)) > 0.6
    assert found.outlook(is_proven=True).startswith("More runs are unlikely to help much")


def test_scores_keep_the_order_on_each_instance_and_lead_back_to_costs():
    rng = random.Random(1)
    for sign, shift in ((1, 0), (-1, 0), (1, -3)):
        costs = np.array([sign * rng.lognormvariate(0, 2) + shift for _ in range(50)])
        scores = Scores(np.zeros(50, dtype=int), costs)
        assert scores.values.argsort().tolist() == costs.argsort().tolist()
        assert scores.cost(scores.values) == pytest.approx(costs)


@pytest.mark.parametrize(
    "features", [[{}] * 3, [{"n": 1, "kind": "a"}, {"n": 5, "kind": "b"}, {"n": 9, "kind": "a"}]]
)
@pytest.mark.parametrize("has_glimpses", [False, True])
def test_the_likelihoods_gradient_is_its_slope(features, has_glimpses):
    cube, rng = SpaceCube(Space(TOY, {}, None, BUDGET)), np.random.default_rng(0)
    seen = kernel.ScoredRuns(
        cube.snap(rng.random((20, 3))), np.arange(20) % 3, rng.normal(size=20), rng.uniform(0.5, 2, 20)
    )._replace(traits=Population(features).traits, origins=np.arange(20))
    origins, kinds = np.array([0, 0, 1, 2, 5, 8, 21, 22, 23, 24]), np.arange(10) % 2 + 1
    brief = glimpses.Glimpses(
        seen.points[origins % 20], origins % 3, rng.normal(size=10), 0.1**kinds, kinds, origins
    )
    rows, lengths = seen._replace(glimpses=brief if has_glimpses else None).rows(cube)
    inputs, same = kernel.Inputs(cube, rows.points, None), kernel.same_instance(rows.instances)

    def loss(logs):
        hyper = kernel.Hyperparameters.of(logs, cube, seen.traits)
        return likelihood._negative_likelihood(hyper, inputs, same, rows, lengths)

    brevity = glimpses.prior(3)[0] if has_glimpses else []
    logs = np.concatenate([likelihood.prior(3), likelihood.kinship_prior(seen.traits), brevity])
    logs += rng.normal(size=len(logs))
    assert loss(logs)[1] == pytest.approx(approx_fprime(logs, lambda x: loss(x)[0], 1e-6), abs=1e-3)


@pytest.mark.parametrize("workers", [None, 4])
def test_after_the_first_runs_only_the_leader_may_take_a_whole_cutoff(workers):
    def seconds(params, instance, rng):
        return (1 + instance) * bowl(params) * rng.gauss(1, 0.03)

    search = searched(seconds, 150, instances=10, cutoff=500.0, workers=workers)
    later = search.orders[16:]
    assert len({order.instance for order in later}) == 10
    free, leaders = (
        [order for order in later if order.cap is None],
        {trial for _, trial in search.state.leaders},
    )
    assert 0 < len(free) <= 10 and sum(order.trial in leaders for order in free) >= len(free) - 1


def test_caps_do_not_carry_over_to_a_harder_instance():
    def seconds(params, instance, rng):
        return (0.1 if instance < 4 else 10) * bowl(params) ** 2 * rng.gauss(1, 0.05)

    search = searched(seconds, 100, instances=8, cutoff=300.0, objective=ANY_SIGN)
    hard = [each for each in search.observations.values() if each.request.instance >= 4]
    assert sum(each.outcome.total < 300 for each in hard) > 0.9 * len(hard) > 20
    assert min(each.request.cap or 300 for each in hard) > 10 and bowl(winner(search)) < 1.02


def test_a_parameter_without_effect_gets_no_importance():
    fixed = Space(TOY, {}, {"x": {"low": 0.0, "high": 1.0}, "kind": ["a"]}, BUDGET)
    assert shares_of(searched(sized(lambda p: 1 + (p["x"] - 0.1) ** 2), 40, fixed))["kind"] == 0
    assert shares_of(searched(lambda *_: 7.0, 30)) == {}


def test_a_parameter_is_not_credited_with_what_it_bounds():
    given = {"x": {"low": 0.05, "high": 1.0}, "n": {"low": 1, "high": "round(x * 20)"}}
    search = searched(sized(lambda p: 1 + (p["n"] - 12) ** 2 / 100), 100, Space(TOY, {}, given, BUDGET))
    assert shares_of(search)["n"] > 0.8
    assert round(20 * min(insights.estimates(search, ["x"]).curves["x"].values)) >= winner(search)["n"]


def test_a_curve_ends_where_runs_crash():
    search = searched(sized(lambda params: math.inf if params["x"] > 0.75 else bowl(params)), runs=100)
    assert 0.6 < max(insights.estimates(search, ["x"]).curves["x"].values) < 0.8


def test_more_runs_are_not_advised_once_all_has_been_tried():
    space = Space(replace(TOY, seeded=False), {}, {"kind": ["a", "b", "c"], "n": [1, 10, 100]}, BUDGET)
    search = searched(lambda params, *_: bowl(params), space=space, instances=1)
    assert insights.estimates(search, []).outlook(is_proven=True).startswith("More runs would not help")


def test_the_training_gain_survives_zeros_and_totals_of_both_signs():
    zeros = searched(lambda p, i, rng: i * 1000 * noisy(bowl, p, rng.random()), objective=ANY_SIGN)
    assert 20 < zeros.training_gain_pct() < 60
    shifts = [-1000, 700, -150, -600, 270]
    mixed = searched(lambda p, i, rng: 100 * noisy(bowl, p, rng.random()) + shifts[i], objective=ANY_SIGN)
    assert mixed.training_gain_pct() == pytest.approx(12.6, abs=5)


@pytest.mark.parametrize("crashes", [[20], [8, 12, 16, 20, 24]])
def test_a_configuration_that_only_its_crashes_kept_from_winning_is_named(crashes):
    runs = Counter()

    def cost(params, instance, rng):
        runs[params["kind"]] += 1
        return (
            math.inf
            if params["kind"] == "b" and runs["b"] in crashes
            else 2 - (params["kind"] == "b") + rng.random() / 99
        )

    search = searched(cost, space=Space(TOY, {}, {"kind": ["a", "b", "c"]}, BUDGET))
    assert (winner(search)["kind"] == "b") == (len(crashes) == 1)
    assert ("looks better than the winner, but had no total in" in "".join(insights.warnings(search))) == (
        len(crashes) > 1
    )
    assert insights.warnings(searched(runs=20)) == []


def test_a_limit_that_grows_frees_a_leader_that_was_being_confirmed():
    cost = sized(lambda params: math.inf if params["n"] < 5 else bowl(params))
    search = searched(cost, runs=20)
    assert search.state.confirming is not None
    search.state.limit, search.state.winner = 100, None  # as `hours` moves it
    search.ask(8)
    assert search.state.confirming is None


def test_an_importance_has_an_interval_that_reaches_0_unless_the_runs_can_tell():
    idle = importances(searched(sized(lambda p: 1), 60, reals(4)))
    assert all(each.low == 0 for each in idle.values()) and min(each.high for each in idle.values()) > 0.5
    found = importances(searched(sized(lambda p: 1 + (p["x1"] - 0.9) ** 2), 60, reals(4)))
    assert [name for name, each in found.items() if each.low > 0] == ["x1"] and found["x1"].low > 0.3
