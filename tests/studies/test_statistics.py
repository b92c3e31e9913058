import numpy as np
import pytest
from scipy import stats

from studies.analysis.luck import Spread
from studies.analysis.statistics import Sample, friedman, holm, paired, welch
from studies.analysis.verdict import judge


def test_the_papers_welch_tests():
    ga = Sample(6.44, 3.53, 720)
    assert welch(ga, Sample(10.42, 4.27, 720)).t == pytest.approx(-19.28, abs=0.02)
    sharing = welch(ga, Sample(10.44, 3.96, 720))
    assert (sharing.t, sharing.upper) == pytest.approx((-20.22, -3.536), abs=0.02)
    assert round(sharing.freedom) == 1419


def test_friedman_on_the_pulse_rates_of_sprent_and_smeeton():
    """Applied Nonparametric Statistical Methods, 3rd edition, section 6.3.2, as SciPy's manual quotes it."""
    rates = [
        (72, 120, 76),
        (96, 120, 95),
        (88, 132, 104),
        (92, 120, 96),
        (74, 101, 84),
        (76, 96, 72),
        (82, 112, 76),
    ]
    assert friedman(rates) == pytest.approx((10.571, 0.00506), rel=1e-3)
    assert friedman([[1, 1, 1], [2, 2, 2]]) == (0, 1)


def test_holm_on_the_example_in_metricgates_guide():
    """The adjusted values are those of R's p.adjust, which that guide uses."""
    assert holm([0.01, 0.04, 0.20, 0.03, 0.005, 0.07]) == pytest.approx([0.05, 0.12, 0.20, 0.12, 0.03, 0.14])


@pytest.mark.parametrize(
    "differences", [[1, 2, 3, -4, 5, 6, 7], [1, 1, -1, 2, 2, 3, 0, 4], list(range(-5, 30))]
)
def test_a_paired_comparison_is_scipys(differences):
    test, zeros = paired(differences, [0] * len(differences)), differences.count(0)
    assert test.p == pytest.approx(stats.wilcoxon([d for d in differences if d]).pvalue)
    assert test.difference[1:] == pytest.approx(
        tuple(stats.ttest_1samp(differences, 0).confidence_interval())
    )
    assert (test.ties, test.units) == (zeros, len(differences))


def test_rounding_dust_is_a_tie():
    assert paired([0.1 + 0.2] * 8, [0.3] * 8)[1:] == (1, 0, 8, 0, 0, 1)


def test_holm_for_a_part_of_a_family():
    assert (
        holm([0.01, 0.001], family=6) == holm([0.01, 0.001, 1, 1, 1, 1])[:2] == pytest.approx([0.05, 0.006])
    )


def test_the_verdict_is_plain():
    default = [10.0, 12.0, 11.0, 15.0, 9.0, 13.0]
    better = [gap - 2 - index / 10 for index, gap in enumerate(default)]
    assert judge(default, better).text.startswith("A proven gain")
    assert judge(better, default).text.startswith("No proven gain; keep the default")
    assert judge(default[:5], better[:5]).text.startswith("Too few test instances")
    assert (judge(default, default, same=True).p_value, judge(default[:1], better[:1]).low) == (1, None)


def test_a_critical_value_is_known_at_the_least_level():
    spreads = [Spread(1.0, size, dimensions) for size in range(2, 14) for dimensions in np.arange(1, 5, 0.01)]
    assert all(spread.critical(1e-80) < spread.critical(0) < np.inf for spread in spreads)
