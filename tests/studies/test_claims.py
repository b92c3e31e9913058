"""Claims hold their level under luck with shared seeds, and follow the ranks as well as the mean."""

import numpy as np
import pytest
from scipy import stats

from studies.analysis.comparison import Comparison
from studies.analysis.power import still_needed
from studies.analysis.profiles import by_size
from studies.analysis.ranks import undivided_groups
from tests.studies.made_up import UNIT, analysed, compared, frame_of, judged, planned, two, values

STUDIES, MOST_FALSE = 40, 5  # at a level of 5%, more happen about once in a hundred times


def lucky(number, configurations, seeds=5, instances=12):
    """Totals in which a configuration's luck with a seed is the same on every instance."""
    rng = np.random.default_rng(number)
    noise = rng.normal(0, 0.1, (instances, seeds, configurations))
    return 120 + rng.normal(0, 3, (instances, 1, 1)) + rng.normal(0, 1, (1, seeds, configurations)) + noise


def test_luck_with_shared_seeds_is_no_verdict_and_widens_the_interval():
    verdicts = [judged(lucky(number, 2), shared=True) for number in range(STUDIES)]
    assert sum(verdict.p_value < 0.05 for verdict in verdicts) <= MOST_FALSE
    assert sum(not verdict.low < 0 < verdict.high for verdict in verdicts) <= MOST_FALSE
    assert "after an allowance for the shared seeds" in verdicts[0].text
    assert judged(lucky(0, 2) - [0, 5], shared=True).gain


def test_nor_does_it_rank_configurations():
    sweep = planned({"a": [0, 1, 2]})
    comparisons = [compared(sweep, lucky(number, 3), shared=True) for number in range(STUDIES)]
    assert sum(undivided_groups(each) != [set(each.order)] for each in comparisons) <= MOST_FALSE
    assert sum("they differ" in each.overall_test() for each in comparisons) <= MOST_FALSE
    assert sum((each.pairs["p given seeds"] < 0.05 / 3).any() for each in comparisons) > 30
    real = compared(sweep, lucky(0, 3) + np.array([0, 10, 20]), shared=True)
    assert " is best" in real.answer() and "they differ" in real.overall_test() and not undivided_groups(real)


def test_nor_does_it_make_a_parameter_matter():
    sweep = planned({"a": [0, 1], "b": [0, 1]})
    designs = [analysed(sweep, lucky(number, 4), shared=True) for number in range(STUDIES)]
    assert sum(bool(design.significant) for design in designs) <= MOST_FALSE
    assert sum(design.main["low"][0] * design.main["high"][0] > 0 for design in designs) <= MOST_FALSE
    real = analysed(sweep, lucky(0, 4) + 6 * values(sweep)["a"].to_numpy(), shared=True)
    assert real.significant == [["a"]] and real.indices["total_low"][0] > 0.3


def test_a_surrogate_does_not_take_luck_that_follows_a_parameter_for_its_effect():
    sweep = planned(dict.fromkeys("ab", UNIT), "sobol", points=16)
    a, b = values(sweep)[["a", "b"]].to_numpy().T
    slopes = np.array([9, -4, 7, -5, 8])[:, None]
    design = analysed(sweep, 120 + 3 * a + slopes * b + lucky(0, 16) / 99, shared=True)
    assert "For solver, a (" in design.answer() and "is shown to matter" in design.answer()
    assert design.indices.set_index("parameter").loc["b", "total"] > 0.3


def test_where_instances_are_alike_the_interval_is_that_over_the_seeds():
    totals = np.repeat(lucky(0, 2, instances=1), 8, axis=0)
    comparison, differences = compared(two(), totals, shared=True), totals[0, :, 1] - totals[0, :, 0]
    verdict, exact = judged(totals, shared=True), stats.ttest_1samp(differences, 0)
    assert (verdict.low, verdict.high, verdict.p_value) == pytest.approx(
        (*exact.confidence_interval(), exact.pvalue)
    )
    classes = by_size(comparison, {number: {"n": number // 4} for number in range(8)})
    best = classes[classes["configuration"] == comparison.order[0]].iloc[0]
    assert comparison.estimate(comparison.order[0])[1:] == pytest.approx((best["low"], best["high"]))
    assert best["high"] - best["low"] > 1


def test_where_seeds_change_nothing_the_test_is_wilcoxons():
    once = 100 + np.random.default_rng(0).lognormal(0, 2, (15, 1, 2)) * [3, 1]
    verdict = judged(np.repeat(once, 3, axis=1), shared=True)
    assert verdict.p_value == pytest.approx(stats.wilcoxon(*once[:, 0].T).pvalue)
    assert "allowance" not in verdict.text


def test_one_huge_instance_does_not_silence_a_test_by_ranks():
    sizes = 10.0 ** np.arange(10)[:, None, None]
    totals = 100 + sizes * (np.array([2, 1]) + np.random.default_rng(0).normal(0, 0.1, (10, 5, 2)))
    assert judged(totals, shared=True).gain


def test_one_shared_seed_shows_nothing_and_says_what_would():
    totals = lucky(0, 2, seeds=1) + np.array([0, 9])
    comparison = compared(two(), totals, shared=True)
    assert "may be luck with the one seed" in comparison.answer()
    assert comparison.pairs[["p", "p Holm", "low %"]].isna().all(axis=None)
    assert any("independent_seeds = true" in warning for warning in comparison.warnings())
    assert not analysed(two(), totals, shared=True).significant
    assert judged(totals[..., ::-1], shared=True).p_value is None
    assert " is best" in compared(two(), totals).answer()


def test_more_instances_do_not_settle_what_luck_with_the_seeds_hides():
    totals = lucky(3, 2, instances=20)
    totals[..., 1] += 0.5 - (totals[..., 1] - totals[..., 0]).mean()
    needed = still_needed(compared(two(), totals, shared=True)).iloc[0]
    assert needed.isna()["more_instances"] and needed["more_seeds"] > 10


SPLIT = np.array(
    [*-np.linspace(0.001, 0.002, 20), *np.linspace(1, 2, 19), -90.0]
)  # the second less the first


def test_one_large_win_proves_no_gain_and_a_split_is_told():
    totals = 200 + np.column_stack([np.zeros(40), SPLIT])
    assert stats.wilcoxon(SPLIT).pvalue < 0.05 and stats.wilcoxon(SPLIT, alternative="less").pvalue > 0.95
    verdict = judged(totals)
    assert not verdict.gain and "the mean favours the winner, and the ranks the default" in verdict.text
    assert "the default, which did better" not in judged(totals[:, ::-1]).text
    answer = compared(two(), totals).answer()
    assert "comes first" in answer and "is significant" not in answer and "ranks disagree" in answer


def test_further_seeds_on_a_few_instances_say_nothing_of_the_luck_on_the_others():
    runs, objective = frame_of(two(), lucky(0, 2) + np.array([0, 3]), shared=True)
    interrupted = Comparison(runs[(runs["seed"] == 1) | (runs["instance"] < 2)], objective)
    assert "may be luck" in interrupted.answer()
