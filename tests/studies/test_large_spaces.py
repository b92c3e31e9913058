"""Among many parameters the search finds the few that matter, and leaves the others at their defaults."""

from statistics import median

import numpy as np
import pytest

from srptw import Parameter
from srptw.algorithm import Algorithm
from studies.definitions.space import Space
from studies.tuning.insights import estimates
from studies.tuning.model.cube import SpaceCube
from tests.studies.haystacks import Haystack
from tests.studies.landscapes import BUDGET, observed, search_of, searched, tried, winner


def changed(space, params):
    return {name for name, value in params.items() if value != space.usual(name)}


def space_of(*own, seeded=True, **rules):
    idle = (Parameter(f"idle{n}", 0.123456789, tune=(0.0, 1.0)) for n in range(24))
    return Space(Algorithm("wide", "", None, (*own, *idle), seeded=seeded), {}, None, BUDGET, **rules)


@pytest.mark.parametrize("workers", [None, 8])
def test_the_winner_changes_what_matters_and_little_else(workers):
    solver = Haystack(seed=3, count=40, mattering=3, noise=0.02)
    search = searched(solver, 130, solver.space, workers=workers)
    found = changed(solver.space, winner(search))
    assert solver.mean(solver.default) > 1.2 and solver.mean(winner(search)) < 1.03
    assert found >= solver.needles and len(found - solver.needles) <= 1
    assert median(len(changed(solver.space, each)) for each in tried(search)[:20]) < 15
    assert len(search.orders) == 130 and search.replayed().state.winner == search.state.winner


def test_where_nothing_matters_the_default_stays():
    solver = Haystack(count=30, mattering=0)
    winners = [winner(searched(solver, 50, solver.space, seed=seed)) for seed in range(4)]
    assert sum(len(changed(solver.space, each)) for each in winners) <= 1


def test_without_chance_the_simplest_of_the_best_wins():
    space = space_of(Parameter("cuts", False, tune=(False, True)), seeded=False)
    search = searched(lambda params, *_: 2.0 - params["cuts"], 60, space, instances=1)
    assert changed(space, winner(search)) == {"cuts"}
    assert len(search.orders) < 60 and not estimates(search, []).is_exhausted


def test_a_change_stays_with_the_one_that_switches_it_on():
    space = space_of(
        Parameter("rule", "plain", tune=("plain", "greedy")),
        Parameter("depth", 0.2, tune=(0.0, 1.0), when={"rule": "greedy"}),
        Parameter("width", 0.3, tune=(0.0, 1.0), when={"rule": "greedy"}),
    )

    def cost(params, instance, rng):
        return (2 - params.get("depth", 0.2)) * rng.gauss(1, 0.01)

    best = winner(searched(cost, 80, space))
    assert changed(space, best) == {"rule", "depth"} and best["width"] == 0.3


def test_nothing_is_taken_back_to_what_is_forbidden_or_outside_the_space():
    space = space_of(
        Parameter("a", 0.1, tune=(0.0, 1.0)),
        Parameter("b", 0.1, tune=(0.0, 1.0)),
        Parameter("far", 5.0, tune=(0.0, 1.0)),
        forbid=["a > 0.5 and b < 0.3"],
    )
    cube = SpaceCube(space)
    point = cube.point(space.default_params() | {"a": 0.9, "b": 0.9, "far": 0.5})
    assert np.flatnonzero(cube.changes(point)).tolist() == [0, 1]
    assert not len(cube.restored(point, [1]))
    assert changed(space, cube.params(cube.restored(point, [0, 1])[0])) == {"far"}


def test_a_straggler_does_not_hold_the_finalists_up():
    solver = Haystack(seed=3, count=30, mattering=2, noise=0.02)
    search = search_of(solver.space, 60, width=None)
    requests = search.ask(2)
    straggler = requests.pop()
    while requests:
        for request in requests:
            search.tell(observed(search, request, solver))
        requests = search.ask(4)
    assert search.state.finalists and search.pending == {straggler.number} and not search.left
