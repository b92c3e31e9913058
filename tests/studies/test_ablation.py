"""What the ablation says, from runs whose means are known."""

import pandas as pd
import pytest

from studies.analysis.ablation import Ablation
from studies.problems.routing.plans import OBJECTIVE

WOBBLE = [1, -1, 0.5, -0.5, 0, 0]


def answer(gaps, noise=0.01, status="ok", shared=False):
    labels = ["default", *"abc"[: len(gaps) - 1]]
    rows = [
        {"configuration": label, "instance": str(index), "gap_pct": gap + noise * wobble * (-1) ** step}
        for step, (label, gap) in enumerate(zip(labels, gaps, strict=True))
        for index, wobble in enumerate(WOBBLE)
    ]
    runs = pd.DataFrame(rows).assign(stage="ablation", status=status, baseline=100.0, takes_seed=True)
    runs = runs.assign(digest=runs["instance"], termination="normal")
    runs = runs.assign(base=runs["instance"], seed=1 if shared else runs["instance"].astype(int))
    steps = [{"label": label, "changes": {label: 1}} for label in labels[1:]]
    return Ablation(runs.assign(total=100 + runs["gap_pct"]), steps, OBJECTIVE).answer()


@pytest.mark.parametrize(
    ("gaps", "noise", "words"),
    [
        ([20, 10, 10, 10], 0.01, ["Changing a brings all", "b and c as well", "can be left out"]),
        ([20, 15, 10.5, 10], 0.01, ["Changing a and b brings 95%", "little but real"]),
        ([20, 12, 12, 10], 0.01, ["No shorter way", "Changing a is the largest step"]),
        ([20, 12, 10], 3, ["Changing a brings 80%", "too few runs to be sure"]),
        ([20, 10], 0.01, ["changes a, in a single step", "6 runs"]),
        ([20, 10, 21], 0.01, ["no better than the default"]),
    ],
)
def test_it_says_no_more_than_the_runs_show(gaps, noise, words):
    text = answer(gaps, noise)
    assert [each for each in words if each not in text] == [], text


def test_a_step_whose_runs_fail_is_joined_to_the_next():
    text = answer([20, 15, 10, 10], status=["ok"] * 6 + ["failed"] + ["ok"] * 17)
    assert text.startswith("Changing a and b brings all") and "Runs failed once a had changed" in text


def test_failed_runs_of_the_test_leave_no_result():
    assert "has no result" in answer([20, 10], status=["failed"] + ["ok"] * 11)


def test_one_shared_seed_gives_no_interval():
    assert "95% interval" in answer([20, 10, 9.5]) and "too few runs to be sure" in answer(
        [20, 10, 9.5], shared=True
    )
