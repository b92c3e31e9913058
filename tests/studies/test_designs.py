"""Which configurations a design gives."""

from itertools import combinations, product

import numpy as np
import pandas as pd
import pytest

from srptw import InputError
from studies.definitions.designs import arrays, fractions
from tests.studies.made_up import UNIT, planned, values


def table(*arguments, **options):
    return values(planned(*arguments, **options))


def is_orthogonal(frame):
    """Whether each pair of levels occurs in proportion to how often each of the two does."""
    pairs = (pd.crosstab(frame[one], frame[other]).to_numpy() for one, other in combinations(frame, 2))
    return all((counts * len(frame) == np.outer(counts.sum(1), counts.sum(0))).all() for counts in pairs)


def test_every_array_has_each_pair_of_levels_equally_often():
    names = set(map(arrays.name_of, arrays.catalogue()))
    assert {"L4 (2³)", "L9 (3⁴)", "L16 (4⁵)", "L18 (2¹ 3⁷)", "L25 (5⁶)", "L36 (2¹¹ 3¹²)"} < names
    for array in arrays.catalogue():
        for one, other in combinations(array.T, 2):
            pairs = (one.max() + 1) * (other.max() + 1)
            counts = np.bincount(one * (other.max() + 1) + other, minlength=pairs)
            assert (counts == len(array) / pairs).all(), arrays.name_of(array)


@pytest.mark.parametrize(
    ("counts", "rows"),
    [
        *[([2] * 3, 4), ([2] * 7, 8), ([4, 2, 2, 2], 8), ([3] * 4, 9), ([2] * 11, 12), ([2, 3], 6)],
        *[([4] * 5, 16), ([4, 4, 2, 2], 16), ([2, *[3] * 7], 18), ([6, 3, 3], 18), ([5] * 5, 25)],
        *[([3] * 13, 27), ([2] * 31, 32), ([2, *[4] * 9], 32), ([2, 2, 2, 3, 3], 36), ([2, 2, 3, 3], 36)],
    ],
)
def test_the_smallest_array_is_chosen_and_has_no_row_twice(counts, rows):
    levels = arrays.smallest_array(counts).levels
    assert len(levels) == len(np.unique(levels, axis=0)) == rows
    assert [np.bincount(column).tolist() for column in levels.T] == [[rows // n] * n for n in counts]


def test_taguchi_takes_ranges_choices_and_dummy_levels():
    params = {
        "size": {"low": 10, "high": 1000, "log": True},
        "a": UNIT,
        "b": [1, 2, 3],
        "fast": [True, False],
    }
    frame = table(params, "taguchi")[list(params)]
    assert len(frame) == 18 and is_orthogonal(frame)
    assert set(frame["size"]) == {10, 100, 1000} and set(frame["a"]) == {0, 0.5, 1}
    assert len(table(dict.fromkeys("abcd", UNIT), "taguchi", points=20)) == 27

    params = {"a": UNIT | {"levels": 4}, "b": UNIT, "c": UNIT, "fast": [True, False]}
    assert planned(params, "taguchi").layouts[0].title.endswith("with dummy levels for b and c")
    assert is_orthogonal(table(params, "taguchi")[list(params)])


def test_an_array_avoids_forbidden_rows_or_says_that_it_could_not(caplog):
    params = dict.fromkeys("abcd", UNIT)
    frame = table(params, "taguchi", ["a + b + c == 0"])
    assert len(frame) == 9 and is_orthogonal(frame[list(params)]) and not caplog.text
    assert planned(params, "taguchi", ["a + b == 0"]).layouts[0].title.endswith("less 1 forbidden row")
    assert "no longer orthogonal" in caplog.text


@pytest.mark.parametrize(
    ("factors", "asked", "rows", "resolution"),
    [(7, 3, 8, 3), (4, 4, 8, 4), (5, 4, 16, 5), (8, 4, 16, 4), (9, 4, 32, 4), (8, 5, 64, 5), (11, 5, 128, 5)],
)
def test_a_fraction_is_the_smallest_and_has_the_resolution_that_it_states(factors, asked, rows, resolution):
    fraction = fractions.smallest_fraction(factors, asked)
    signs = 2 * fraction.levels - 1
    words = (set_ for size in range(1, factors + 1) for set_ in combinations(range(factors), size))
    shortest = next(len(word) for word in words if signs[:, word].prod(axis=1).sum())
    assert (len(signs), fraction.resolution, shortest) == (rows, resolution, resolution)


def test_a_fraction_runs_the_ends_of_its_ranges():
    sweep = planned(dict.fromkeys("abcdefg", UNIT), "fractional")
    assert sweep.layouts[0].title == "a 2^(7-3) fractional factorial of resolution IV"
    assert {value for row in sweep.layouts[0].values for value in row} == {0, 1}


def test_a_grid_cuts_ranges_by_step_or_levels():
    frame = table({"a": {"low": 0.0, "high": 0.35, "step": 0.1}, "size": {"low": 1, "high": 3, "levels": 9}})
    assert list(zip(frame["a"], frame["size"], strict=True)) == list(product([0, 0.1, 0.2, 0.3], [1, 2, 3]))
    frame = table({"elite": {"low": 1, "high": "size // 2"}, "size": [10, 50]}, levels=3)
    assert frame.groupby("size")["elite"].agg(list).tolist() == [[1, 3, 5], [1, 13, 25]]


def test_zip_pairs_the_lists():
    frame = table({"a": [1, 1, 2], "b": UNIT, "rule": "max"}, "zip")
    assert frame[["a", "b", "rule"]].to_numpy().tolist() == [[1, 0, "max"], [1, 0.5, "max"], [2, 1, "max"]]


def test_one_at_a_time_departs_from_the_defaults():
    frame = table({"q0": [0.1, 0.9], "a": [0, 1], "rule": ["plain", "acs"]}, "one-at-a-time")
    assert frame[["a", "rule", "q0"]].fillna(-1).to_numpy().tolist() == [
        *([a, "plain", -1] for a in (0.5, 0, 1)),
        *([0.5, "acs", q0] for q0 in (0.9, 0.1)),
    ]


MIXED = {
    "a": UNIT,
    "b": UNIT | {"when": "a > 0.5"},
    "size": {"low": 10, "high": 1000, "log": True},
    "elite": {"low": 1, "high": "size // 2"},
    "rule": ["plain", "acs"],
    "q0": {"low": 0.0, "high": 0.5, "step": 0.25},
}


@pytest.mark.parametrize("kind", ["random", "lhs", "sobol"])
def test_space_filling_points_heed_scales_conditions_and_forbid(kind):
    frame = table(MIXED, kind, ["a > 0.9 and rule == 'acs'"], points=200)
    assert len(frame) == 200 and frame.query("a > 0.9 and rule == 'acs'").empty
    assert frame["size"].dtype == int and 70 < frame["size"].median() < 140
    assert (frame["elite"] <= frame["size"] // 2).all() and frame["elite"].max() > 100
    assert set(frame.query("a <= 0.5")["b"]) == {0.5} and frame["b"].nunique() > 70
    assert set(frame["q0"].dropna()) == {0, 0.25, 0.5}
    assert (frame["q0"].notna() == (frame["rule"] == "acs")).all()
    assert not frame.equals(table(MIXED, kind, ["a > 0.9 and rule == 'acs'"], points=200, seed=2))


@pytest.mark.parametrize("kind", ["lhs", "sobol"])
def test_each_slice_of_a_range_gets_one_point(kind):
    frame = table({"a": UNIT, "b": UNIT}, kind, points=32)
    assert all(sorted((frame[name] * 32).astype(int)) == list(range(32)) for name in "ab")


@pytest.mark.parametrize("kind", ["random", "sobol"])
def test_more_points_keep_the_earlier_ones(kind):
    few, many = (planned(MIXED, kind, ["a < 0.2"], points=points).layouts[0].keys for points in (50, 300))
    assert many[:50] == few


def test_a_small_space_gives_each_configuration_once(caplog):
    assert len(table({"rule": ["plain", "acs"], "q0": [0.1, 0.2]}, "sobol", points=64)) == 3
    assert "found only 3 distinct configurations for points = 64" in caplog.text


@pytest.mark.parametrize(
    ("params", "design", "message"),
    [
        ({"a": UNIT}, {}, "params: a: a range in a grid needs step or levels"),
        ({"a": UNIT}, {"kind": "sobel"}, "design: kind: .* did you mean 'sobol'"),
        ({"a": UNIT}, {"kind": "lhs"}, "points: is missing"),
        ({"a": UNIT}, {"kind": "grid", "points": 4}, "points: does not go with grid"),
        ({"a": 1}, {"kind": "taguchi"}, "taguchi has nothing to vary"),
        ({"a": UNIT | {"step": 0.1, "levels": 3}}, {}, "a: give step or levels"),
        ({"a": UNIT | {"step": 2}}, {}, "a: step: 2 should cut the range"),
        ({"a": UNIT | {"level": 2}}, {}, "did you mean 'levels'"),
        ({"size": {"low": 1, "high": 9, "step": 0.5}}, {}, "size: step: should be a whole number"),
        ({"size": {"low": 1, "high": 9, "step": 2, "log": True}}, {}, "give levels instead"),
        ({"size": {"low": 0, "high": 9, "levels": 2}}, {}, "size: should be a whole number from 1"),
        ({"a": [1, 2], "b": [1, 2, 3]}, {"kind": "zip"}, "a has 2, b has 3"),
        ({"a": [1, 2, 3]}, {"kind": "fractional"}, "takes two levels, but a has 3"),
        (dict.fromkeys("abc", UNIT), {"kind": "taguchi", "levels": 7}, "no orthogonal array up to L36"),
        (dict.fromkeys("abcdefg", UNIT), {"levels": 10}, "10,000,000 configurations"),
        ({"a": UNIT}, {"kind": "random", "points": 5, "forbid": ["a >= 0"]}, "rules out every"),
    ],
)
def test_a_bad_design_is_refused_with_its_place(params, design, message):
    with pytest.raises(InputError, match=message):
        planned(params, **design)
