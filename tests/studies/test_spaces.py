"""Conditions, ordered choices, dependent bounds, `forbid` and `start`, under every sampler."""

import numpy as np
import pytest

from srptw import InputError, Parameter
from srptw.algorithm import Algorithm
from srptw.routing import algorithms
from studies.definitions.domains import Range
from studies.definitions.space import Space
from studies.tuning.model.cube import SpaceCube
from tests.lab import sweep_text
from tests.studies.landscapes import BUDGET, TOY, searched, sized, tried, winner

SIZES = ["tiny", "small", "medium", "large", "huge"]
ANTS = Algorithm(
    "ants",
    "",
    None,
    (
        Parameter("ants", 10, low=1),
        Parameter("elite", 1, low=1),
        Parameter("size", "tiny", choices=tuple(SIZES)),
        Parameter("rule", "plain", choices=("plain", "acs")),
        Parameter("q0", 0.5),
        Parameter("c1", 1.0),
        Parameter("c2", 1.0),
    ),
)
GIVEN = {
    "elite": {"low": 1, "high": "ants // 2"},
    "ants": {"low": 1, "high": 100},
    "size": {"ordered": SIZES},
    "q0": {"low": 0.0, "high": 1.0, "when": "rule == 'acs'"},
    "rule": ["plain", "acs"],
    "c1": {"low": 0.0, "high": 4.0},
    "c2": {"low": 0.0, "high": 4.0},
}
START = {"ants": 30, "rule": "acs", "q0": 0.25}


def space(changes=(), forbid=("c1 + c2 > 4",), start=(START,)):
    return Space(ANTS, {}, GIVEN | dict(changes), BUDGET, forbid, start)


def cost(params):
    """2 at best among the allowed, and 4.5 at the default."""
    ruled = (params["q0"] - 0.8) ** 2 if params["rule"] == "acs" else 0.5
    apart = abs(SIZES.index(params["size"]) - 3) / 3 + 1 / params["elite"] / 2
    return 3 - (params["c1"] + params["c2"]) / 4 + ruled + apart


@pytest.mark.parametrize("sampler", ["model", "tpe", "cmaes", "random"])
def test_every_sampler_keeps_to_the_space(sampler):
    values = list((search := searched(sized(cost), 100, space(), sampler=sampler)).trials.values())
    assert len(values) > 30 and values[1].items() >= START.items()
    for params in values:
        assert 1 <= params["elite"] <= params["ants"] // 2 and params["c1"] + params["c2"] <= 4
        assert ("q0" in params) == (params["rule"] == "acs") and params["size"] in SIZES
    assert cost(winner(search)) < (2.2 if sampler == "model" else 3)


def test_more_starts_than_a_round_all_run_first():
    starts = [{"ants": ants} for ants in range(20, 32)]
    first = tried(searched(sized(cost), 30, space(start=starts)))[:13]
    assert [params["ants"] for params in first] == [10, *range(20, 32)]


def test_a_space_that_is_mostly_forbidden_is_still_searched():
    search = searched(sized(cost), 40, space(forbid=["abs(c1 - c2) > 0.02"], start=()))
    assert len(search.orders) == 40 and all(
        abs(params["c1"] - params["c2"]) <= 0.02 for params in tried(search)
    )


def test_points_and_configurations_stand_for_each_other():
    cube = SpaceCube(space())
    points = cube.snap(np.random.default_rng(0).random((200, 7)))
    assert 60 < len(points) < 140
    for point in points:
        assert cube.point(cube.params(point)) == pytest.approx(point, abs=1e-3, nan_ok=True)


@pytest.mark.parametrize(
    "domain", [Range(1, 1000, True, True), Range(-3, 4, whole=True), Range(5, 5, whole=True)]
)
def test_whole_numbers_snap_alike_one_by_one_and_together(domain):
    places = np.random.default_rng(0).random(300)
    assert domain.snapped(places) == pytest.approx([domain.place(domain.at(place)) for place in places])


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"changes": {"ants": {"low": "elite", "high": 100}}}, "space: .*in a circle"),
        ({"changes": {"elite": {"low": 1, "high": "antz"}}}, "space: elite: high: .*antz"),
        ({"changes": {"size": {"ordered": ["big"]}}}, "space: size.*big"),
        ({"forbid": ["c1 >= 0"], "start": ()}, "forbid: .*allow none"),
        ({"start": [{"c1": 3.5}]}, r"start\[0\]: is forbidden by 'c1 \+ c2 > 4'"),
        ({"start": [{"q0": 0.1}]}, r"start\[0\]: q0: does not apply"),
        ({"start": [{"elite": 6}]}, r"start\[0\]: elite: 6 is outside its space"),
        ({"start": [{"c3": 1}]}, r"start\[0\]: unknown tuned parameter 'c3'"),
    ],
)
def test_a_bad_space_names_its_place(arguments, message):
    with pytest.raises(InputError, match=message):
        space(**arguments)


def test_a_sweep_leaves_out_what_is_forbidden(lab, warm_ray):
    entry = '{ name = "dpso", params = { c1 = [0.2, 0.8], c2 = [0.2, 0.8] }, forbid = ["c1 + c2 > 1.5"] }'
    runs = lab.run(sweep_text(entry, seeds=1)).frame
    assert sorted(zip(runs["param.c1"], runs["param.c2"], strict=True)) == [
        (0.2, 0.2),
        (0.2, 0.8),
        (0.8, 0.2),
    ]


def test_a_value_at_the_edge_is_pointed_out():
    [sentence] = Space(TOY, {}, None, BUDGET).edges({"x": 0.5, "n": 900, "kind": "c"})
    assert sentence == "n = 900 is at the upper edge of its range; a wider range may do better."


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"w": [1]}, "unknown ga parameter 'w'"),
        ({"elites": [1, 2]}, "applies only with replacement=generational"),
        ({"generations": [1, 2]}, "the budget replaces it"),
        ({"timing": ["grid"]}, "also held fixed"),
        ({"mutation_rate": {"low": 0, "high": 2}}, "up to 1"),
        ({"mutation_rate": {"low": 0, "high": 1, "log": True}}, "above 0"),
        ({"mutation_rate": {"low": 1, "high": 0}}, "low should be below high"),
        ({"selection": {"low": 0, "high": 1}}, "should be a list of choices"),
    ],
)
def test_a_bad_space_is_refused(given, message):
    with pytest.raises(InputError, match=f"space: .*{message}"):
        Space(algorithms.built_in("ga"), {"timing": "grid"}, given, BUDGET)
