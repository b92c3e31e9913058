"""What each parameter does, on designs whose results come from a formula."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from statsmodels.formula.api import ols
from statsmodels.stats.anova import AnovaRM, anova_lm

from studies.analysis.anova import LinearModel
from studies.analysis.designs import design_effects
from studies.analysis.statistics import holm
from studies.reporting.design_figures import main_effects
from tests.studies.made_up import UNIT, analysed, compared, g_function, indices_of, ishigami, planned, values

THREE = [0.0, 0.5, 1.0]
GRID = {"a": THREE, "b": [0.0, 1.0], "rule": ["plain", "acs", "max"]}


def noisy(sweep, formula, instances=6, noise=0.3):
    rng, truth = np.random.default_rng(0), values(sweep).eval(formula).to_numpy(float)
    return 110 + truth + rng.normal(0, 3, (instances, 1)) + rng.normal(0, noise, (instances, len(truth)))


def long(sweep, totals):
    frames = (values(sweep).assign(instance=number, gap=row - 100) for number, row in enumerate(totals))
    return pd.concat(frames, ignore_index=True)


@pytest.mark.parametrize(
    ("params", "kind", "forbid", "formula"),
    [
        (GRID, "grid", [], "(C(a) + C(b) + C(rule)) ** 2"),
        (GRID, "grid", ["a == 1 and b == 1 and rule == 'max'"], "(C(a) + C(b) + C(rule)) ** 2"),
        (GRID | {"c": THREE, "d": THREE}, "taguchi", [], "C(a) + C(b) + C(rule) + C(c) + C(d)"),
        (dict.fromkeys("abcde", UNIT), "fractional", [], "(C(a) + C(b) + C(c) + C(d) + C(e)) ** 2"),
    ],
)
def test_the_analysis_of_variance_equals_that_of_statsmodels(params, kind, forbid, formula):
    sweep = planned(params, kind, forbid)
    totals = noisy(sweep, "2 * a + a * b")
    ours = analysed(sweep, totals).anova.set_index("source")[["sum_sq", "df", "F", "p"]]
    theirs = anova_lm(ols(f"gap ~ C(instance) + {formula}", long(sweep, totals)).fit(), typ=2)
    names = theirs.index.str.replace(r"C\(|\)", "", regex=True).str.replace(":", " x ").str.lower()
    theirs.index = names.str.replace("instance", "instance (block)")
    assert set(ours.index) == set(theirs.index)
    np.testing.assert_allclose(ours.loc[theirs.index], theirs, rtol=1e-6)


def test_the_tests_across_instances_are_those_of_repeated_measures():
    sweep = planned({"a": THREE, "b": [0.0, 1.0]})
    totals = noisy(sweep, "0.2 * a + 0.1 * b")
    ours = analysed(sweep, totals).anova.set_index("source").loc[["a", "b", "a x b"]]
    theirs = AnovaRM(long(sweep, totals), "gap", "instance", ["a", "b"]).fit().anova_table
    np.testing.assert_allclose(ours["F_across"], theirs["F Value"])
    assert ours.loc["b", "p_across"] == pytest.approx(
        theirs.loc["b", "Pr > F"]
    )  # two levels need no correction


def test_effects_that_differ_between_instances_but_average_0_are_rarely_claimed():
    codes = analysed(sweep := planned(GRID), noisy(sweep, "a")).experiment.codes
    model, rng, plain, across = LinearModel(codes, is_replicated=True), np.random.default_rng(0), 0, 0
    for _ in range(1000):
        table = model.table(rng.normal(0, 2, (8, 1)) * codes[:, 0] + rng.exponential(1, (8, len(codes))))
        plain += min(holm([row.p for row in table.terms.values()])) < 0.05
        across += min(holm([row.p_across for row in table.terms.values()])) < 0.05
    assert across <= 60 and plain > 250


def test_a_grid_has_exact_shares_main_effects_and_best_levels():
    sweep = planned({"a": [-1.0, 1.0], "b": [-1.0, 1.0], "c": [-1.0, 1.0], "d": THREE})
    effects = analysed(sweep, noisy(sweep, "2 * a - b + a * b * c", noise=0), over="seed")
    shares = effects.indices.set_index("parameter")[["first", "total"]] * 6
    np.testing.assert_allclose(shares.loc[list("abcd")], [[4, 5], [1, 2], [0, 1], [0, 0]], atol=1e-9)
    assert effects.main["effect"][:4].tolist() == pytest.approx([-2, 2, 1, -1])
    assert effects.anova["source"][0] == "seed (block)"
    assert effects.answer() == (
        "For solver, a (67% of the variance between configurations) and b (17%) are shown to matter. "
        "Best on average: a = -1.0 and b = 1.0."
    )


def test_a_failure_or_a_forbidden_corner_lends_no_effect_to_another_parameter():
    sweep = planned({"a": THREE, "b": THREE}, forbid=["a + b > 1.6"])
    totals = noisy(sweep, "8 * a", noise=0)
    totals[0, 0] = np.nan
    effects = analysed(sweep, totals)
    assert effects.main["effect"].tolist() == pytest.approx([-4, 0, 4, 0, 0, 0], abs=1e-9)
    assert np.ptp(effects.main["mean"][3:]) < 1e-9 and effects.significant == [["a"]]
    assert effects.indices.loc[1, ["parameter", "first", "total"]].tolist() == ["b", *[pytest.approx(0)] * 2]
    assert "1 configuration with failed or missing runs" in " ".join(effects.notes())


def test_a_conditional_parameter_is_compared_only_where_it_applies():
    sweep = planned({"rule": ["plain", "acs"], "q0": [0.0, 1.0], "a": [0.0, 1.0]})
    frame = values(sweep)
    totals = 100 + np.where(frame["rule"] == "acs", 10 + 4 * frame["q0"], 2) + frame["a"]
    effects = analysed(sweep, [totals, totals])
    assert effects.main["mean"].tolist()[:4] == pytest.approx([2.5, 12.5, 10.5, 14.5])
    assert effects.best.levels == {"rule": "plain", "a": 0} and "design's best" in effects.best.status


def test_a_stored_sweep_without_a_layout_is_read_as_a_grid():
    sweep = planned(GRID)
    [inferred] = design_effects(compared(sweep, totals := noisy(sweep, "a + a * b")), [])
    pd.testing.assert_frame_equal(inferred.anova, analysed(sweep, totals).anova)


@pytest.mark.parametrize(("goal", "power"), [("min", 2), ("max", -2)])
def test_signal_to_noise_ratios_are_taguchis(goal, power):
    sweep = planned(dict.fromkeys("abc", THREE), "taguchi")
    totals = noisy(sweep, "9 * a - 4 * b")
    ratios = -10 * np.log10((totals**power).mean(axis=0))
    table = analysed(sweep, totals, over="seed", goal=goal).signal_to_noise
    expected = [ratios[values(sweep)[name] == level].mean() for name in "abc" for level in THREE]
    assert table["decibels"].tolist() == pytest.approx(expected) and table["rank"][::3].tolist() == [1, 2, 3]
    assert analysed(sweep, totals - 112, over="seed", goal=goal).signal_to_noise.empty


def test_an_interaction_that_an_array_cannot_separate_is_not_claimed_for_a_bystander():
    sweep = planned(dict.fromkeys("abcde", THREE), "taguchi")
    effects = analysed(sweep, noisy(sweep, "10 * a + 12 * (a - 0.5) * (b - 0.5)", noise=0.01))
    assert (effects.anova["p_holm"] < 0.05).sum() > 1 and effects.significant == [["a"]]
    assert "is doubtful" in effects.answer() and "No row of the design" in effects.best.status
    verdicts = effects.anova.query("p_holm < 0.05").set_index("source")["effect"]
    assert verdicts["a"] == "shown" and set(verdicts.drop("a")) == {"doubtful"}


@pytest.mark.parametrize("points", [18, 36])
def test_an_arrays_intervals_allow_for_the_interactions_that_it_cannot_separate(points):
    sweep = planned(dict.fromkeys("abcde", THREE), "taguchi", points=points)
    rows, rng, held = (2 * values(sweep)[list("abcde")].to_numpy()).astype(int), np.random.default_rng(0), []
    for _ in range(30):
        cube = np.zeros([3] * 5)
        for axes in (*combinations(range(5), 1), *combinations(range(5), 2)):
            cube += rng.normal(0, 2 / len(axes) ** 2, [3 if axis in axes else 1 for axis in range(5)])
        found = analysed(sweep, 130 + cube[tuple(rows.T)] + rng.normal(0, 0.05, (6, len(rows))))
        true = (
            np.array([np.moveaxis(cube, axis, 0).mean(axis=(1, 2, 3, 4)) for axis in range(5)]) - cube.mean()
        )
        indices, main = found.indices.sort_values("parameter"), found.main
        shares, effects = pd.Series(true.var(axis=1) / cube.var(), indices.index), pd.Series(true.flat)
        held.append(
            [
                shares.between(indices["first_low"], indices["first_high"]).mean(),
                effects.between(main["low"], main["high"]).mean(),
            ]
        )
    assert np.mean(held, axis=0).min() > 0.9, np.mean(held, axis=0)


def test_holes_in_a_grid_lend_no_interaction_to_a_bystander():
    sweep = planned(dict.fromkeys("abc", THREE), forbid=["a + b + c > 1.5"])
    main = analysed(sweep, noisy(sweep, "40 * (a - 0.5) * (c - 0.5)", noise=0)).main.query("parameter == 'b'")
    assert np.abs(main["effect"]).max() < 1e-9


def test_best_levels_that_are_ruled_out_together_say_so():
    sweep = planned({"a": THREE, "b": THREE}, forbid=["a + b > 1"])
    assert "Together they have no result" in analysed(sweep, noisy(sweep, "-a - 2 * b", noise=0.01)).answer()


def test_levels_that_a_narrow_range_makes_equal_all_count():
    sweep = planned({"size": [4, 10, 40], "elite": {"low": 1, "high": "size // 2", "levels": 3}})
    effects = analysed(sweep, noisy(sweep, "elite", noise=0))
    assert np.diff(effects.main["mean"][:3]) == pytest.approx([3 - 5 / 3, 31 / 3 - 3])
    assert effects.design.startswith("8 configurations") and effects.best.levels["size"] == 4


@pytest.mark.parametrize(
    ("params", "kind", "acting", "totals"),
    [
        (
            {"rule": ["plain", "acs", "max"], "q0": THREE, "a": THREE},
            "taguchi",
            "q0",
            {"q0": 1, "rule": 2 / 3},
        ),
        ({"a": THREE, "b": THREE}, "one-at-a-time", "a", {"a": 1, "b": 0}),
    ],
)
def test_an_unbalanced_design_gives_the_shares_of_the_whole_grid(params, kind, acting, totals):
    for sweep in (planned(params, kind), planned(params)):
        indices = analysed(sweep, 100 + 10 * values(sweep)[acting].fillna(0.5)).indices.set_index("parameter")
        assert indices.loc[list(totals), "total"].tolist() == pytest.approx(list(totals.values()))


def test_noise_and_what_a_fraction_cannot_see_widen_the_shares_intervals():
    sweep = planned(dict.fromkeys("abc", THREE))
    assert not analysed(sweep, noisy(sweep, "0 * a")).indices[["first_low", "total_low"]].any(axis=None)
    sweep = planned(dict.fromkeys("abcd", UNIT), "fractional")
    effects = analysed(sweep, noisy(sweep, "40 * (a - 0.5) * (b - 0.5) + c", noise=0.01))
    assert effects.indices["total_high"].min() > 0.99 and "leaves 100% of the variance" in effects.answer()


def test_other_entries_seeds_are_no_replications_of_an_algorithm_without_randomness():
    sweep = planned({"a": THREE, "b": THREE})
    comparison = compared(sweep, [100 + values(sweep).eval("a * a + b")] * 10, over="seed")
    comparison.ranked = comparison.ranked.assign(seed=None)
    [effects] = design_effects(comparison, [sweep.layouts[0].to_json()])
    assert effects.anova["p"].isna().all() and "exact for this instance" in effects.answer()


def test_parameters_that_change_only_together_get_no_figures():
    sweep = planned({"a": THREE, "b": THREE}, "zip")
    effects = analysed(sweep, noisy(sweep, "a"))
    assert "cannot tell" in effects.answer() and effects.indices["first"].isna().all() and effects.main.empty


def test_close_values_keep_distinct_labels():
    sweep = planned({"a": [0.99991, 0.99995, 0.99999]})
    [axes] = main_effects(analysed(sweep, noisy(sweep, "a")).main, "gap").axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["0.99991", "0.99995", "0.99999"]


@pytest.mark.parametrize(
    ("known", "kind", "points"),
    [(g_function(0, 1, 4.5, 9, 99, 99, 99, 99), "sobol", 1024), (ishigami(), "lhs", 256)],
)
def test_sensitivity_indices_are_the_known_ones(known, kind, points):
    function, first, total = known
    effects, found = indices_of(function, len(first), kind, points=points)
    np.testing.assert_allclose(found[["first", "total"]].T, [first, total], atol=0.02)
    assert (found["total_low"] <= total).all() and (total <= found["total_high"]).all() and effects.fit > 0.95


def test_a_surrogate_heeds_choices_conditions_and_forbid():
    params = {"a": UNIT, "b": UNIT, "rule": ["plain", "acs"], "q0": UNIT}
    sweep = planned(params, "sobol", ["a + b > 1.2"], points=40)
    frame = values(sweep)
    effects = analysed(sweep, 100 + 9 * frame["a"] + 4 * frame["q0"].fillna(0.5))
    assert effects.ranked == ["a", "q0", "rule", "b"] and effects.indices["first"][3] < 0.001
    curve = effects.main.query("parameter == 'q0'")
    assert np.polyfit(curve["level"].astype(float), curve["effect"], 1)[0] == pytest.approx(4, rel=0.03)


def test_a_surrogate_says_nothing_about_where_runs_fail():
    sweep = planned({"a": UNIT, "b": UNIT}, "sobol", points=128)
    frame = values(sweep)
    effects = analysed(sweep, (100 + 5 * frame["a"] + frame["b"]).where(frame["a"] < 0.2))
    assert effects.indices["total"].tolist() == pytest.approx([0.5, 0.5], abs=0.06)
    assert effects.main.query("parameter == 'a'")["level"].max() < 0.22


def test_a_poor_fit_gives_no_ranking():
    effects, found = indices_of(
        lambda x: np.random.default_rng(0).normal(size=len(x)), 3, "random", points=40
    )
    assert effects.fit < 0.3 and "not ranked, as the surrogate fits poorly" in effects.answer()
    assert found.isna().all(axis=None) and effects.main.empty
    assert "takes 16 points" in indices_of(lambda x: x[:, 0], 2, points=8)[0].answer()
