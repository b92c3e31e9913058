"""Each component of GA and DPSO does what its name says. test_algorithms mixes them on odd instances."""

import pickle
from collections import Counter

import numpy as np
import pytest

from srptw import generate, solve
from srptw.algorithm import Budget
from srptw.routing import algorithms
from srptw.routing.algorithms import evolution
from srptw.routing.algorithms.assessment import new_state
from srptw.routing.algorithms.components import crossover, mutation, selection, survival, swarm
from srptw.routing.kernels.moves import MOST_TRIALS
from tests.compiled import from_python

MEDIUM = generate(workers=4, customers=60, days=3).changed(share_limit=1)
DAYS = np.array([int(customer.day) for customer in MEDIUM.customers])


def random_population(rows, seed=1):
    problem, _, population = new_state(MEDIUM, rows, sharing=True, timing="exact")
    rng = np.random.default_rng(seed)
    population.keys[:] = rng.integers(2**32, size=population.keys.shape)
    anyone = rng.integers(4, size=population.workers.shape)
    population.workers[:] = np.where(population.pinned < 0, anyone, population.pinned)
    return problem, population, rng


def routes_of(population, row):
    routes = {}
    for customer in np.argsort(population.keys[row]).tolist():
        if not population.loose[row, customer]:
            routes.setdefault((population.workers[row, customer], DAYS[customer]), []).append(customer)
    return routes


def changes(name):
    """Each way to leave the default in one component, with what switches that component on."""
    algorithm = algorithms.built_in(name)
    for p in algorithm.parameters:
        if p.name in algorithm.components or p.name in ("selection", "replacement"):
            values = p.choices or ([2] if p.name == "restart_after" else p.tune[:1] if p.numeric else [True])
            yield from ((name, dict(p.when), {p.name: value}) for value in values if value != p.default)


@pytest.mark.parametrize(("name", "base", "change"), [*changes("ga"), *changes("dpso")], ids=str)
def test_each_component_changes_the_search_and_repeats_itself(name, base, change):
    def trace(params):
        result = solve(MEDIUM, name, params={"population_size": 9} | params, evaluations=12_000)
        return [(point.evaluations, point.cost) for point in result.trace]

    assert trace(base) != trace(base | change) == trace(base | change)


@pytest.mark.parametrize("name", ["ga", "dpso"])
@pytest.mark.parametrize("evaluations", [None, 7777])
def test_the_length_of_a_chunk_changes_no_result(monkeypatch, name, evaluations):
    params = {"population_size": 8, "restart_after": 5} | ({"inertia": "falling"} if name == "dpso" else {})
    results = set()
    for seconds in (0, 10):
        monkeypatch.setattr(evolution, "CHUNK_SECONDS", seconds)
        result = solve(MEDIUM, name, params=params, evaluations=evaluations)
        results.add((result.cost.total, result.evaluations))
    assert len(results) == 1


def test_a_start_by_the_rules_begins_with_their_plans():
    totals = [solve(MEDIUM, rule).cost.total for rule in ("edd", "fcfs", "spt")]
    for count in (1, 2, 3):
        result = solve(MEDIUM, params={"first_population": "rules"}, evaluations=count)
        assert result.cost.total == min(totals[:count])


def test_each_position_that_an_insertion_costs_is_an_evaluation():
    first = {"population_size": 2, "generations": 0, "first_population": "insertion"}
    result = solve(MEDIUM, params=first)
    assert 2 * (2 + 60) < result.evaluations <= 2 * (2 + 60 * MOST_TRIALS)
    assert result.cost.total < solve(MEDIUM, "edd").cost.total


@pytest.mark.parametrize("name", ["ga", "dpso"])
def test_local_search_is_counted_by_its_rate_and_depth(name):
    def spent(rate, depth):
        params = {"local_search": True, "local_search_rate": rate, "local_search_depth": depth}
        return (
            solve(MEDIUM, name, params=params | {"population_size": 20, "generations": 9}).evaluations - 200
        )

    assert spent(0, 50) == 0
    assert spent(1, 50) > 200 * 50 * 4  # a move counts for itself, and for the positions of several customers
    assert spent(0.5, 50) / spent(1, 50) == pytest.approx(0.5, abs=0.12)
    assert spent(1, 25) / spent(1, 50) == pytest.approx(0.5, abs=0.12)


@pytest.mark.parametrize("budget", [{"seconds": 0.05}, {"evaluations": 5000}])
def test_the_budget_ends_an_endless_local_search(budget):
    result = solve(MEDIUM, params={"local_search": True, "local_search_depth": 10**15}, **budget)
    assert result.evaluations == budget.get("evaluations", result.evaluations)
    assert result.cost.total < result.trace[0].cost


def test_a_restart_costs_a_population_and_does_not_put_the_papers_stop_off(table2):
    params = {"generations": 10**6, "stall_generations": 20, "restart_after": 6}
    result = solve(table2, params=params)
    assert result.evaluations == result.trace[-2].evaluations + (20 + 3) * 50


@pytest.mark.parametrize(
    ("name", "shares"),
    [
        ("roulette", [1 / 7, 4 / 7, 2 / 7]),
        ("tournament", [1 / 27, 19 / 27, 7 / 27]),
        ("rank", [1 / 6, 3 / 6, 2 / 6]),
    ],
)
def test_each_selection_draws_with_its_chances(name, shares):
    costs, rng, select = np.array([4.0, 1.0, 2.0]), np.random.default_rng(1), from_python(selection.select)
    mating, position = (
        selection.Mating(costs, np.cumsum(1 / costs), 3),
        list(selection.SELECTIONS).index(name),
    )
    draws = Counter(select(position, mating, rng) for _ in range(4000))
    assert [draws[parent] / 4000 for parent in range(3)] == pytest.approx(shares, abs=0.025)


def test_the_crossover_of_days_takes_each_from_one_parent():
    problem, population, rng = random_population(3)
    parents, seen = [routes_of(population, row) for row in (0, 1)], set()
    for _ in range(60):
        from_python(crossover.whole_days)(problem, population, 2, 0, 1, 1, rng)
        days = [
            [{k: v for k, v in r.items() if k[1] == day} for r in (*parents, routes_of(population, 2))]
            for day in (1, 2, 3)
        ]
        seen.add(tuple(day.index(day[2]) for day in days))
    assert len(seen) == 8 and all(2 not in origins for origins in seen)


def test_the_crossover_of_routes_keeps_them_whole_and_loosens_only_who_lost_theirs():
    problem, population, rng = random_population(3)
    own, donor = routes_of(population, 0), routes_of(population, 1)
    counts = set()
    for cut in range(1, 60):
        population.loose[:] = False
        from_python(crossover.whole_routes)(problem, population, 2, 0, 1, cut, rng)
        child = routes_of(population, 2)
        taken = {key for key in child if child[key] == donor.get(key)}
        moved = {customer for key in taken for customer in donor[key]}
        assert cut - 1 in moved and {day for _, day in taken} == {DAYS[cut - 1]}
        assert all(child[key] == [c for c in own[key] if c not in moved] for key in child.keys() - taken)
        assert set(np.flatnonzero(population.loose[2])) == {c for key in taken for c in own[key]} - moved
        counts.add(len(taken))
    assert counts == {1, 2, 3, 4}


def test_the_mutations_loosen_customers_or_whole_routes():
    problem, population, rng = random_population(1)
    before, counts = routes_of(population, 0), []
    for _ in range(300):
        population.loose[:] = False
        from_python(mutation.relocate)(problem, population, 0, 2.5, rng)
        counts.append(population.loose.sum())
        population.loose[:] = False
        from_python(mutation.rebuild_route)(problem, population, 0, 1.0, rng)
        after = routes_of(population, 0)
        assert len(after) == len(before) - 1 and all(after[key] == before[key] for key in after)
    assert np.mean(counts) == pytest.approx(2.5, abs=0.15)


def test_diverse_survival_keeps_the_best_and_prefers_a_stranger_to_a_clone_or_a_near_copy():
    problem, population, _ = random_population(8)
    for row in (1, 4):
        population.workers[row], population.keys[row] = population.workers[0], population.keys[0]
    population.keys[1] //= 2  # other keys for the same routes
    first, second, *_ = max(routes_of(population, 0).values(), key=len)
    population.keys[4, [first, second]] = population.keys[4, [second, first]]
    population.costs[:8] = range(8)
    rows = np.arange(8)[::-1].copy()
    survival.diverse(problem, population, rows, 0)
    assert rows[0] == 0 and {1, 4}.isdisjoint(rows[:4]) and sorted(rows) == list(range(8))


@pytest.mark.parametrize(
    ("name", "leaders"),
    [("global", {9}), ("ring", {8}), ("von_neumann", {6}), ("random", {3, 4, 5, 6, 7, 8})],
)
def test_each_neighbourhood_follows_its_best(name, leaders):
    costs, rng = np.array([0.0, 9, 8, 5, 1, 2, 3, 4, 6]), np.random.default_rng(1)
    position = list(swarm.NEIGHBOURHOODS).index(name)
    followed = Counter(from_python(swarm.leader)(position, costs, 0, rng) for _ in range(300))
    assert {leader for leader, count in followed.items() if count > 8} == leaders
    assert 0 not in followed


def test_inertia_falls_from_w_to_w_end_over_the_budget(monkeypatch):
    seen = []
    monkeypatch.setitem(
        swarm.INERTIAS, "falling", lambda *given: seen.extend(w := swarm.falling(*given)) or w
    )
    solve(MEDIUM, "dpso", params={"inertia": "falling", "w": 1, "w_end": 0.5}, evaluations=500)
    assert seen == pytest.approx(np.linspace(0.95, 0.55, 9))


def test_constriction_keeps_its_share_of_a_step():
    kept = []
    for seed in range(20):
        _, population, rng = random_population(2, seed)
        from_python(swarm.constrict)(population, 0, 1, 0.7, rng)
        kept.append(np.mean(population.keys[0] != population.keys[1]))
    assert np.mean(kept) == pytest.approx(0.7, abs=0.04)


@pytest.mark.parametrize("name", ["ga", "dpso"])
def test_a_configuration_shows_the_components_only_if_it_names_one(name):
    algorithm = algorithms.built_in(name)
    plain, named = (algorithm.configure(params, Budget()) for params in ({}, {"restart_after": 0}))
    assert algorithm.components.isdisjoint(plain.params)
    assert named.params == named.complete == plain.complete and named.params["crossover"] == "one_point"
    assert named.key == plain.key


@pytest.mark.parametrize("name", ["ga", "dpso"])
def test_a_tuned_algorithm_is_the_papers_with_other_defaults_and_beats_it(name):
    tuned = algorithms.built_in(f"{name}-tuned")
    assert pickle.loads(pickle.dumps(tuned)) is tuned
    result = solve(MEDIUM, tuned.name, evaluations=100_000)
    assert result.plan == solve(MEDIUM, name, params=tuned.applying({}, Budget()), evaluations=100_000).plan
    assert result.cost.total < solve(MEDIUM, name, evaluations=100_000).cost.total
