"""A false proof is the worst fault there is, so both models are held against exhaustive search."""

import math
import subprocess
import sys
from itertools import count, permutations

import highspy
import numpy as np
import pytest

from srptw import InputError, generate, load_instance, score, solve
from srptw.routing.algorithms.milp import write_lp
from srptw.routing.exact import routes, shifts
from srptw.routing.exact.arcs import ArcModel, count_arcs
from srptw.routing.exact.routes import Tree
from srptw.routing.exact.selection import select
from srptw.routing.exact.solvers import optimise
from tests.known import CASES, CORNERS, TWENTY, case, known_total, public
from tests.oracles import exhaustive_optimum, random_instance, with_positive_steps

POOR_START = {"first_plan": "edd"}  # so that the model, not the search, has to find the optimum


def assert_proved(result, optimum, what=None):
    assert (result.status, result.cost.total) == ("optimal", pytest.approx(optimum, abs=1e-3)), what


@pytest.mark.parametrize("solver", ["cplex", "highs"])
@pytest.mark.parametrize("name", CORNERS)
def test_the_arc_model_proves_the_corner_cases(name, solver):
    assert_proved(solve(case(name), "milp", params={"solver": solver}), known_total(name))


@pytest.mark.parametrize("solver", ["cplex", "highs"])
def test_the_arc_model_agrees_with_exhaustive_search(solver):
    for seed in range(80):
        instance = random_instance(seed, most_customers=5)
        result = solve(instance, "milp", params=POOR_START | {"solver": solver})
        assert_proved(result, exhaustive_optimum(instance), seed)


def test_subtours_that_take_no_time_are_forbidden():
    assert_proved(solve(load_instance(public() / "br17.json"), "milp", params=POOR_START), 39)


@pytest.mark.parametrize("formulation", ["arcs", "routes"])
def test_a_solve_that_times_out_is_not_called_optimal(formulation):
    instance = case("w8-c200-d5-s1" if formulation == "routes" else "w2-c60-d2-s1")
    result = solve(instance, "milp", params={"formulation": formulation}, seconds=0.5)
    assert result.status == "feasible"
    assert 0 < result.bound < known_total(instance.name) <= result.cost.total * 1.01


def test_past_the_free_licence_highs_takes_over():
    instance = case("w3-c60-d3-s1")
    assert count_arcs(instance) > 1000
    arcs = ArcModel(instance, plan := solve(instance, "edd").plan)
    assert optimise(arcs.model, "auto", 0.5, arcs.arcs_of(plan)).solver == "highs"
    with pytest.raises(InputError, match="licence does not take"):
        solve(instance, "milp", params=POOR_START | {"solver": "cplex"}, seconds=1)


def test_without_cplex():
    script = f"""
import sys; sys.modules["cplex"] = None
import srptw
instance = srptw.load_instance({str(CASES / "table2.json")!r})
print(srptw.solve(instance, "milp").bound)
srptw.solve(instance, "milp", params={{"solver": "cplex"}})
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert float(done.stdout) == pytest.approx(known_total("table2"))
    assert "CPLEX is not installed" in done.stderr


def test_a_model_too_large_is_refused_with_its_size():
    with pytest.raises(InputError, match=r"would have [\d,]+ binary variables"):
        solve(generate(workers=8, customers=2000, days=2), "milp")


def test_the_lp_file_holds_the_same_model(tmp_path, table2):
    write_lp(table2, tmp_path / "model.lp")
    highs = highspy.Highs()
    highs.setOptionValue("threads", 1)
    highs.readModel(str(tmp_path / "model.lp"))
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(known_total("table2"), rel=2e-4)
    assert all(
        f"eq{n}" in (tmp_path / "model.lp").read_text() for n in (3, 5, 7, 12, 13, 14, 15, 18, 19, 25, 28)
    )


@pytest.mark.parametrize("name", [*CORNERS, *TWENTY])
def test_the_route_model_proves_the_known_optima(name):
    assert_proved(solve(case(name), "milp", params=POOR_START | {"formulation": "routes"}), known_total(name))


def test_the_route_model_agrees_with_exhaustive_search():
    notes = set()
    for seed in range(400):
        instance = random_instance(seed, most_customers=5, whole_minutes=seed % 10 > 0)
        instance = with_positive_steps(instance) if seed % 5 else instance
        result = solve(instance, "milp", params=POOR_START | {"formulation": "routes"})
        assert_proved(result, exhaustive_optimum(instance), seed)
        notes.add(result.note and result.note.split(", as ")[1].split(";")[0])
    assert notes == {None, "its times are not whole minutes", "some visits follow each other in no time"}


def plain_completions(graph):
    """The backward pass with every next place at every minute: the two least costs by (place, minute)."""
    ways = {}
    states = [(m, p) for p in range(1, len(graph.steps)) for m in range(graph.first[p], graph.last[p] + 1)]
    for minute, place in sorted(states, reverse=True):
        home = graph.overtime_rate * max(0, minute + graph.steps[place, 0] - graph.end)
        options = [(graph.arcs[place, 0] + home, 0), (math.inf, -1)]
        for other in range(1, len(graph.steps)):
            if onward := other != place and ways.get((other, minute + graph.steps[place, other])):
                options.append((graph.arcs[place, other] + onward[onward[0][1] == place][0], other))
        miss = graph.early_rate[place] * max(0, graph.earliest[place] - minute)
        miss += graph.late_rate[place] * max(0, minute - graph.latest[place])
        ways[place, minute] = [(cost + graph.visits[place] + miss, to) for cost, to in sorted(options)[:2]]
    return {state: [cost for cost, _ in two] for state, two in ways.items()}


def test_the_backward_pass_passes_over_no_place_that_matters():
    rng, room = np.random.default_rng(1), shifts.Room()
    for seed in range(3):
        instance = generate(workers=2, customers=24, days=1, seed=seed)
        shift = routes.shifts_of(instance)[0]
        prices = shifts.Prices(rng.uniform(0, 9000, 25), 500.0, rng.random(2))
        first, size = rng.integers(500, 800, len(shift.places)), len(shift.places)
        allowed = shift.whole_scope().allowed & (rng.random((size, size)) < 0.9)
        graph, ahead, _, _ = shift._prepared(prices, shifts.Scope(allowed, first, first + 200), room)
        expected = plain_completions(graph)
        found = [[ahead.best[state], ahead.second[state]] for state in expected]
        np.testing.assert_allclose(found, list(expected.values()), atol=1e-6)


def test_a_cycle_is_forbidden_for_every_worker_who_could_drive_it():
    instance = generate(workers=2, customers=60, days=1)
    one, other = routes.shifts_of(instance)
    common = sorted(set(one.places[1:]) & set(other.places[1:]))

    def loop(shift, twice, between):
        return shift.column([shift.places.tolist().index(place) for place in (twice, between, twice)], 600)

    pair = next(p for p in permutations(common, 2) if all(s.admits(loop(s, *p)) for s in (one, other)))
    [cycle] = one.cycles(loop(one, *pair))
    other.forbid(cycle)
    assert cycle == list(pair) and not other.admits(loop(other, *pair))


def test_recombined_routes_beat_each_plan_that_they_came_from():
    instance = generate(workers=4, customers=120, days=4)
    plans = [solve(instance, "lns", seed=seed, evaluations=500) for seed in range(5)]
    tree = Tree(instance, plans[0].plan, lambda: 60.0)
    select(tree, [column for each in plans for column in tree.columns_of(each.plan)], "highs", 60)
    assert tree.cost == score(instance, tree.plan).total < min(each.cost.total for each in plans)


def test_the_two_models_agree_where_branching_is_needed():
    branched = 0
    for seed in range(1000, 1040):
        instance = with_positive_steps(random_instance(seed, most_customers=9, whole_minutes=True))
        by_routes = solve(instance, "milp", params=POOR_START | {"formulation": "routes"})
        assert_proved(solve(instance, "milp"), by_routes.cost.total, seed)
        assert by_routes.status == "optimal", seed
        branched += by_routes.evaluations > 2
    assert branched >= 3


@pytest.mark.parametrize("name", ["overtime-absorbed", "w2-c20-d3-s1"])
def test_the_bound_is_valid_whenever_the_time_runs_out(name):
    instance, bounds = case(name), []
    for looks in (0, 1, 10, 30, 100, 200, 400, 10**9):
        clock = count(looks, -1)
        tree = Tree(instance, solve(instance, "edd").plan, lambda clock=clock: float(next(clock)))
        while not tree.finished:
            tree.explore()
        bounds.append(tree.bound)
        assert tree.bound <= known_total(name) + 1e-6 <= score(instance, tree.plan).total + 1e-5
    assert bounds[0] < bounds[-1] == pytest.approx(known_total(name), abs=0.01)


@pytest.mark.parametrize(
    ("module", "limit", "value"), [(shifts, "MOST_LABELS", 60), (routes, "MOST_OPEN_BYTES", 0)]
)
def test_when_memory_runs_out_the_bound_stays_valid(monkeypatch, module, limit, value):
    monkeypatch.setattr(module, limit, value)
    result = solve(case("w2-c20-d3-s1"), "milp", params={"formulation": "routes"})
    assert result.bound < known_total("w2-c20-d3-s1")
    assert "limits of memory" in result.note


@pytest.mark.parametrize(
    ("instance", "reason"),
    [
        (generate(workers=1, customers=40, days=1), "more than 35 customers; the arc model"),
        (generate(workers=40, customers=900, days=1), "too many customers a day; the bound counts only"),
    ],
    ids=["long route", "large day"],
)
def test_an_unsuited_instance_gets_a_weaker_bound_and_says_so(instance, reason):
    result = solve(instance, "milp", params=POOR_START | {"formulation": "routes"}, seconds=0.5)
    assert reason in result.note
    assert 0 <= result.bound < result.cost.total


def test_a_huge_horizon_is_not_proved_by_rounding(table2):
    far = [c.model_copy(update={"window": (c.window[0] + 1e9, c.window[1] + 1e9)}) for c in table2.customers]
    result = solve(table2.changed(customers=far), "milp", params={"formulation": "routes"}, seconds=1)
    assert result.status == "feasible"
    assert "too large to trust" in result.note


def test_other_use_of_highs_in_the_process_disturbs_neither_side():
    def other_use():
        highs = highspy.Highs()
        highs.setOptionValue("output_flag", False)
        highs.setOptionValue("threads", 3)
        highs.minimize(highs.addVariable(0, 1))
        return highs.getModelStatus()

    assert other_use() == highspy.HighsModelStatus.kOptimal
    result = solve(load_instance("paper:small/1"), "milp", params={"formulation": "routes"})
    assert (result.bound, result.note) == (pytest.approx(100_370, abs=0.01), None)
    assert other_use() == highspy.HighsModelStatus.kOptimal
