"""What a report claims, on runs whose gaps are made up."""

from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from studies.analysis.comparison import Comparison
from studies.analysis.power import has_power, outlook, still_needed
from studies.analysis.profiles import by_size, performance_ratios
from studies.analysis.ranks import mean_ranks, undivided_groups
from studies.problems.routing.plans import OBJECTIVE
from studies.reporting.comparison_figures import critical_differences
from tracking.ledger.objective import Objective


def runs(name, gaps, over="instance", **columns):
    units = {"instance": "only", "seed": range(len(gaps)), "takes_seed": True, "stage": ""} | {
        over: range(len(gaps))
    }
    usual = {"status": "ok", "baseline": 1.0, "baseline_kind": "optimal", "algorithm": "ga", "family": "ga"}
    frame = pd.DataFrame(
        {"gap_pct": gaps, "configuration": name, "budget": "{}", "evaluations": 9} | units | usual | columns
    ).assign(is_impossible=False, is_imported=False, termination="normal")
    return frame.assign(base=frame["instance"], digest=frame["instance"], total=1 + frame["gap_pct"] / 100)


def compare(*frames):
    return Comparison(pd.concat(frames, ignore_index=True), OBJECTIVE, ("lns", "milp"))


def test_the_best_must_beat_every_rival():
    a, b = runs("a", [5.0] * 20), runs("b", [5.1 + n / 100 for n in range(20)])
    assert compare(a, b).answer().startswith("a is best")
    answer = compare(a, b, runs("c", [1.0] * 19 + [200.0])).answer()
    assert answer.startswith("a comes first") and answer.endswith("not shown to beat c.")


def test_on_one_instance_only_common_seeds_count():
    comparison = compare(runs("old", [2.0] * 10, "seed"), runs("new", [3.0] * 10 + [0.0] * 20, "seed"))
    assert comparison.answer().startswith("old is best") and "lead of 1.00" in comparison.answer()


@pytest.mark.parametrize(
    "other",
    [{"algorithm": "milp", "seed": None, "budget": "{}"}, {"algorithm": "lns"}, {"evaluations": 99}],
)
def test_unequal_budgets_are_pointed_out(other):
    budget = {"budget": '{"evaluations": 100, "seconds": 60}'}
    comparison = compare(runs("a", [1.0] * 8, **budget), runs("b", [2.0] * 8, **budget | other))
    assert any("budgets differ" in warning for warning in comparison.warnings())


def replicated(name, table):
    """The runs of a table of gaps, with a row for each instance and a column for each of its seeds."""
    columns = enumerate(np.transpose(table))
    return pd.concat(runs(name, gaps, seed=range(99 * n, 99 * n + len(gaps))) for n, gaps in columns)


def test_effect_sizes_stand_beside_each_test():
    one, other = [[1, 2], [5, 5], [9, 9]], [[2, 9], [6, 6], [7, 7]]
    pair = compare(replicated("one", one), replicated("other", other)).pairs.iloc[0]
    assert pair["r"] == pytest.approx((3 + 1 - 2) / 6)  # the ranks of differences of 4, 1 and -2
    assert pair["A12"] == pytest.approx((3.5 / 4 + 1 + 0) / 3)


@pytest.mark.parametrize("seed", range(4))
def test_two_configurations_share_a_bar_exactly_if_their_test_shows_no_difference(seed):
    rng = np.random.default_rng(seed)
    gaps = [9 + number / 3 + rng.normal(0, rng.choice([0.1, 2]), 20) for number in range(7)]
    comparison = compare(*(runs(f"c{number}", each) for number, each in enumerate(gaps)))
    ranks = mean_ranks(comparison)
    lines = critical_differences(ranks, groups := undivided_groups(comparison)).axes[0].lines
    bars = [sorted(line.get_xdata()) for line in lines if line.get_marker() == "o"]
    assert bars == [sorted(ranks[list(group)]) for group in groups]
    joined = {frozenset(pair) for group in groups for pair in combinations(group, 2)}
    alike = comparison.pairs.loc[comparison.pairs["p Holm"] >= 0.05, ["one", "other"]]
    assert joined == set(map(frozenset, alike.to_numpy())) and 0 < len(joined) < 21
    assert ranks.sort_index().tolist() == pytest.approx(stats.rankdata(gaps, axis=0).mean(axis=1))


def test_a_profile_holds_ratios_to_the_best_and_never_reaches_a_cut_off():
    frames = runs("a", [0, 300, 100]), runs("b", [100, 0, 100])
    assert performance_ratios(compare(*frames)).to_dict("list") == {"a": [1, 4, 1], "b": [2, 1, 1]}
    both = pd.concat(frames, ignore_index=True)
    most = Comparison(both, Objective(problem="own", name="", goal="max"))
    assert performance_ratios(most).to_dict("list") == {"a": [2, 1, 1], "b": [1, 4, 1]}
    timed = Objective(problem="own", name="", timed=True)
    cut_off = Comparison(both.assign(**{"metric.cut_off": [0, 1, 1, 0, 0, 1]}), timed)
    assert performance_ratios(cut_off).to_dict("list") == {"a": [1, np.inf, np.inf], "b": [2, 1, np.inf]}
    assert performance_ratios(compare(runs("a", [-100, 0, 0]), frames[1])).empty


def test_many_sizes_are_pooled():
    sizes = {n: {"nodes": 10 * n, "arcs": n * n, "days": 1} for n in range(12)}
    table = by_size(compare(runs("a", np.arange(12.0))), sizes)
    assert table[["feature", "size", "instances", "mean"]].to_numpy().tolist() == [
        ["nodes", 10 * middle, 3, middle] for middle in (1, 4, 7, 10)
    ]


@pytest.mark.parametrize(("effect", "level"), [(0.3, 0.05), (0.9, 0.05), (1.5, 0.005)])
def test_so_many_instances_settle_a_comparison_about_four_times_in_five(effect, level):
    needed = next(units for units in range(999) if has_power(units, effect, level))
    differences = np.random.default_rng(0).normal(effect, 1, (1000, needed))
    assert 0.7 < (stats.wilcoxon(differences, axis=1).pvalue < level).mean() < 0.9


def test_more_seeds_help_against_noise_but_not_where_instances_disagree():
    rng = np.random.default_rng(0)
    noise = rng.normal(0, 3, (12, 4))
    noise -= noise.mean(axis=1, keepdims=True) / 3  # so that it is sure to explain the instances' spread
    level = replicated("a", np.full((12, 4), 20.0))
    noisy = still_needed(compare(level, replicated("b", 20.3 + noise - noise.mean())))
    assert 4 < noisy.loc[0, "more_seeds"] < 400 and "more instances or" in outlook(noisy)
    split = still_needed(compare(level, replicated("b", 20.5 + np.repeat([[-3], [3]], 6, 0) + noise / 99)))
    assert pd.isna(split.loc[0, "more_seeds"]) and split.loc[0, "more_instances"] > 200
    assert still_needed(compare(level, replicated("b", 30 + noise))).empty
