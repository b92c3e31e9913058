"""What a report claims, on runs whose gaps are made up."""

import pandas as pd
import pytest

from studies.analysis.comparison import Comparison
from studies.problems.routing.plans import OBJECTIVE
from studies.reporting.effects import parameters


def runs(name, gaps, over="instance", **columns):
    units = {"instance": "only", "seed": 1} | {over: range(len(gaps))}
    usual = {"status": "ok", "baseline": 1.0, "baseline_kind": "optimal", "algorithm": "ga", "family": "ga"}
    frame = pd.DataFrame(
        {"gap_pct": gaps, "configuration": name, "budget": "{}", "evaluations": 9} | units | usual | columns
    )
    return frame.assign(base=frame["instance"])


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


def test_a_failure_does_not_lend_one_parameters_effect_to_another():
    cells = [
        runs(f"{size}{rate}", [size] * 3, **{"param.size": size, "param.rate": rate}, status=status)
        for size, rate, status in ((1.0, "a", "ok"), (1.0, "b", "ok"), (9.0, "a", "ok"), (9.0, "b", "failed"))
    ]
    [section] = parameters(compare(*cells))
    assert [list(axes.lines[0].get_ydata()) for axes in section.parts[0].figure.axes] == [[1, 9], [1, 1]]


def test_close_values_keep_distinct_labels():
    rates = (0.99991, 0.99995, 0.99999)
    [section] = parameters(compare(*(runs(str(rate), [rate] * 3, **{"param.rate": rate}) for rate in rates)))
    [axes] = section.parts[0].figure.axes
    assert [label.get_text() for label in axes.get_xticklabels()] == ["0.99991", "0.99995", "0.99999"]
