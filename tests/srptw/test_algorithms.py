"""One suite for every registered algorithm. `solve` itself checks each plan and each claimed cost."""

import random

import pytest

from srptw import InputError, WrongResultError, generate, score, solve
from srptw.algorithm import Algorithm, Budget
from srptw.routing import algorithms
from srptw.routing.algorithms.contract import Found
from srptw.routing.solver import execute
from tests.known import EXPECTED, case, stored_plan
from tests.oracles import random_instance

SEARCHES = [name for name in algorithms.MODULES if "evaluations" in algorithms.built_in(name).limits]
MEDIUM = generate(workers=4, customers=60, days=3)


def drawn_params(name, rng):
    """Any of the algorithm's choices and switches. Half the time its numbers are anywhere in their ranges."""
    algorithm, anywhere = algorithms.built_in(name), rng.random() < 0.5
    params = {p.name: rng.choice(p.choices or (True, False)) for p in algorithm.parameters if not p.numeric}
    for p in algorithm.parameters:
        if anywhere and p.numeric and p.tune:
            low, high = p.tune
            params[p.name] = type(p.default)(low + (high - low) * rng.random() ** 3)
    return algorithm.applying(params, Budget(evaluations=1))


@pytest.mark.parametrize("name", [name for name in algorithms.MODULES if name != "milp"])  # see test_milp
def test_plans_are_feasible_and_cost_what_the_search_believed(name):
    for seed in range(200):
        instance, rng = random_instance(seed, most_customers=14), random.Random(seed)
        evaluations = rng.choice([7, 300, 300, 2000])
        result = solve(instance, name, seed=seed, params=drawn_params(name, rng), evaluations=evaluations)
        assert result.evaluations == (evaluations if name in SEARCHES else 1), seed
        assert score(instance, result.plan) == result.cost, seed
        assert result.trace[-1].cost == result.cost.total
        assert min(point.cost for point in result.trace) == pytest.approx(result.cost.total, abs=1e-4)


@pytest.mark.parametrize("name", SEARCHES)
def test_a_seed_decides_the_whole_trajectory(name):
    first, again, other = (solve(MEDIUM, name, seed=seed, evaluations=2000) for seed in (1, 1, 2))
    assert first.plan == again.plan != other.plan
    assert [(p.evaluations, p.cost) for p in first.trace] == [(p.evaluations, p.cost) for p in again.trace]


@pytest.mark.parametrize("name", SEARCHES)
@pytest.mark.parametrize("evaluations", [1, 49, 50, 51, 1234])
def test_an_evaluation_budget_is_spent_exactly(name, evaluations):
    assert solve(MEDIUM, name, evaluations=evaluations).evaluations == evaluations


@pytest.mark.parametrize("name", SEARCHES)
def test_a_time_budget_ends_the_search(name):
    result = solve(MEDIUM, name, seconds=0.05, evaluations=10**11)
    assert result.seconds >= 0.05
    assert 0 < result.evaluations < 10**11


@pytest.mark.parametrize("name", ["ga", "dpso"])
def test_the_papers_stop(name, table2):
    assert solve(MEDIUM, name, params={"generations": 7}).evaluations == 50 * 8
    stalled = solve(table2, name, params={"generations": 10**6, "stall_generations": 20})
    assert stalled.evaluations == stalled.trace[-2].evaluations + 20 * 50


@pytest.mark.parametrize("name", ["ga", "dpso"])
def test_without_sharing_nobody_is_shared(name):
    assert solve(MEDIUM, name, params={"sharing": False}, evaluations=500).cost.shared == 0


@pytest.mark.parametrize(
    ("name", "timing", "total"),
    [
        ("ga", "exact", 232240.0),
        ("ga", "grid", 241320.0),
        ("dpso", "exact", 246135.0),
        ("dpso", "grid", 248800.0),
    ],
)
def test_results_change_only_with_the_revision(name, timing, total):
    assert algorithms.built_in(name).revision == "1"
    assert solve(MEDIUM, name, seed=7, params={"timing": timing}, evaluations=5000).cost.total == total


@pytest.mark.parametrize(("name", "total"), [("ga-tuned", 167000.0), ("dpso-tuned", 170820.0)])
def test_so_do_those_of_the_components(name, total):
    assert algorithms.built_in(name).revision == "1"
    assert solve(MEDIUM, name, seed=7, evaluations=30_000).cost.total == total


@pytest.mark.parametrize("rule", ["fcfs", "spt", "edd"])
def test_dispatch_rules_give_the_known_totals(rule):
    for name, row in EXPECTED.items():
        if row[rule]:
            assert solve(case(name), rule, params={"timing": "grid"}).cost.total == float(row[rule]), name


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"population": 5}, "did you mean 'population_size'"),
        ({"mutation_rate": 1.5}, "should be a number from 0 up to 1"),
        ({"population_size": 2.5}, "should be a whole number"),
        ({"population_size": True}, "should be a whole number"),
        ({"mutation_rate": float("nan")}, "should be a number"),
        ({"selection": "rulette"}, "did you mean 'roulette'"),
        ({"replacement": "generational", "elites": 50}, "below population_size"),
        ({"replacement": "diverse", "population_size": 201}, "at most 200 with replacement=diverse"),
    ],
)
def test_bad_parameters_are_refused(table2, params, message):
    with pytest.raises(InputError, match=message):
        solve(table2, "ga", params=params)


def test_configurations_that_run_alike_share_a_key():
    def key(budget=Budget(), **params):  # noqa: B008
        return algorithms.built_in("ga").configure(params, budget).key

    assert key() == key(population_size=50, mutation_genes=2, elites=3)
    assert key() == key(crossover="one_point", local_search_depth=9) != key(crossover="days")
    assert key(Budget(evaluations=9)) == key(Budget(evaluations=9), generations=3) != key()


@pytest.mark.parametrize("claim", [{"cost": 52000.0}, {"bound": 53000.0}])
def test_a_false_claim_is_caught(table2, claim):
    liar = Algorithm("liar", "", lambda run: Found(stored_plan("table2"), **claim), ())
    with pytest.raises(WrongResultError, match="liar on table2 claims"):
        execute(table2, liar.configure({}, Budget()), seed=1)
