"""`srptw compare`: it fails what is worse, passes what is not, and says when it cannot tell."""

import json
from dataclasses import replace

import numpy as np
import pytest

import srptw
from srptw import InputError
from studies.analysis.gate import judge
from studies.reporting.gate import gate_markdown
from tests.studies.changes import LOWER_IS_BETTER, Solver, advised_seeds
from tracking.ledger.ledger import Ledger
from tracking.ledger.versions import store_version, versions
from tracking.workspace import Workspace

SOLVER = """
def solve(run):
    size = run.instance["size"]
    if size == {breaks}:
        raise ValueError("too large")
    return size * run.params["effort"] * ({large} if size > 4 else 1) * run.rng.normal(1, 0.002)
"""
SWEEP = """
name = "ci"
instances = [{ size = [1, 2, 3, 4, 5, 6, 7, 8, 9, 10] }]
seeds = 3
independent_seeds = true
limits.retries = 0
problem.classes = { small = "size <= 4", large = "size > 4" }
[[algorithms]]
name = "mine"
function = "mine.py:solve"
parameters.effort = 1.0
params.effort = 1.0
"""


def version(lab, large=1.0, breaks=0, text=SWEEP, **options):
    lab.write(SOLVER.format(large=large, breaks=breaks), "mine.py")
    return lab.run(text, **options)


def judged(new, old, margin=1.0, objective=LOWER_IS_BETTER):
    return judge(new, old, objective, margin, [], is_whole=True)


@pytest.mark.parametrize(
    ("solver", "old_seeds"),
    [(Solver(100, instances=200), 3), (Solver(100), 1), (Solver(failing=0.03, sign=-1), 3)],
)
def test_noise_alone_seldom_fails_even_without_a_margin(solver, old_seeds):
    assert sum(solver.gate(seed, 3, 0, old_seeds=old_seeds).worse for seed in range(20)) <= 3


@pytest.mark.parametrize("solver", [Solver(2), Solver(2, sign=-1), Solver(2, instances=1)])
def test_the_advised_size_catches_twice_the_margin(solver):
    gates = [solver.gate(seed, advised_seeds(2, 1, solver.instances), 1, 2) for seed in range(15)]
    assert sum(gate.worse for gate in gates) >= 13
    assert np.mean([gate.changes["change_pct"][0] for gate in gates]) == pytest.approx(2, abs=0.25)


@pytest.mark.parametrize("aggregate", ["mean", "geometric", "median", "worst"])
@pytest.mark.parametrize("sign", [1, -1])
def test_a_loss_has_its_size_by_any_aggregate_and_is_a_gain_where_more_is_better(aggregate, sign):
    solver, objective = Solver(0.1, sign=sign), replace(LOWER_IS_BETTER, aggregate=aggregate)
    loss, gain = (solver.gate(1, 3, 1, 10, replace(objective, goal=goal)) for goal in ("min", "max"))
    assert loss.worse and not gain.worse and gain.answer.startswith("new is better")
    assert [each.changes["change_pct"][0] for each in (loss, gain)] == pytest.approx([10, -10], abs=0.2)


def test_too_few_runs_are_said_to_be_so_and_a_single_shared_seed_decides_nothing():
    few = Solver(20, instances=4).gate(1, 2, 1)
    assert few.compared and not (few.worse or few.enough_runs)
    assert "too few runs to see a change of that margin" in few.answer
    assert Solver(0.1).gate(1, 2, 1).enough_runs
    lucky = Solver(shares_seeds=True).gate(1, 1, 1, 50)
    assert not (lucky.worse or lucky.compared) and "independent_seeds" in lucky.answer


def test_more_failures_are_worse_though_the_other_runs_are_better():
    rng = np.random.default_rng(1)
    gate = judged(Solver(failing=0.2).side("new", rng, 5, -30), Solver().side("old", rng, 5))
    assert gate.worse and gate.changes["verdict"][0] == "better" and "against 0 of 100 before." in gate.answer
    assert judged(Solver(failing=1).side("new", rng, 1), Solver().side("old", rng, 1)).worse


def test_a_solver_without_chance_needs_no_second_run():
    rng = np.random.default_rng(1)
    new, old = (Solver(0, instances=1).side("", rng, 1, loss) for loss in (3, 0))
    new, old = (each._replace(runs=each.runs.assign(seed=np.nan)) for each in (new, old))
    assert judged(new, old).worse and judged(new, old, 5).compared and not judged(new, old, 5).worse
    crashed = new._replace(runs=new.runs.assign(total=np.nan, termination="crash"))
    assert judged(crashed, old, 5).worse


def exactly(totals, termination="crash"):
    """Return a side without randomness, which has these totals on as many instances."""
    side = Solver(0, instances=len(totals)).side("", np.random.default_rng(0), 1)
    ends = np.where(np.isnan(totals), termination, "normal")
    return side._replace(runs=side.runs.assign(seed=np.nan, total=totals, termination=ends))


@pytest.mark.parametrize(
    ("totals", "worse"),
    [([1000] * 2 + [50] * 18, False), ([1000, 10] * 10, True), ([10**6] + [105] * 19, True)],
)
def test_the_change_is_the_mean_of_the_instances_and_a_vast_loss_hides_no_other(totals, worse):
    gate = judged(exactly(totals), exactly([100] * 20))
    assert gate.changes["change_pct"][0] == pytest.approx(np.mean(totals) - 100)
    assert gate.worse == worse and "better" not in gate.answer


def test_old_totals_of_0_and_other_instances_failing():
    assert judged(exactly([1, 2, 1, 2, 1, 2]), exactly([0, 1, 0, 1, 0, 1])).worse
    assert (
        judged(exactly([1, 1]), exactly([0, 0])).worse and not judged(exactly([0, 0]), exactly([0, 0])).worse
    )
    swapped = judged(exactly([np.nan, 5, 5, 5]), exactly([9, np.nan, 9, 9], "timeout"))
    assert (
        swapped.worse and "now always fails on 0." in swapped.answer and swapped.changes["instances"][0] == 2
    )
    assert " is better" in judged(exactly([1, 1]), exactly([np.nan] * 2)).answer


def test_a_name_stays_text_in_markdown():
    rng = np.random.default_rng(1)
    new, old = (Solver(1, instances=3).side("@all <b>", rng, 3, loss) for loss in (30, 0))
    text = gate_markdown(
        judged(*(s._replace(runs=s.runs.assign(instance=s.runs["base"] + "|*")) for s in (new, old)))
    )
    assert text.startswith(r"**\@all \<b\> is worse") and r"| 0\|\* " in text


def test_versions_of_a_real_sweep(lab, warm_ray):
    version(lab)
    with pytest.raises(InputError, match="no earlier version"):
        srptw.gate("ci")
    version(lab, text=f"# only a comment\n{SWEEP}")
    assert "which has the same runs" in srptw.gate("ci").answer

    version(lab, large=1.2)
    gate = srptw.gate("ci")
    assert gate.worse and gate.old == "its version 2" and not srptw.gate("ci", margin=15).worse
    assert gate.by_class.set_index("class")["change_pct"].to_dict() == pytest.approx(
        {"small": 0, "large": 20}
    )
    assert set(gate.by_instance.query("verdict == 'worse'")["instance"]) == {
        f"size={n}" for n in range(5, 11)
    }
    version(lab, large=1.2, text=SWEEP.replace("seeds = 3", "seeds = 4"))
    assert srptw.gate("ci").worse  # more seeds make no other solver

    version(lab, large=1.2, text=SWEEP.replace("params.effort = 1.0", "params.effort = 0.5"))
    assert srptw.gate("ci").changes["change_pct"][0] == pytest.approx(-50, abs=0.2)
    page = srptw.report("ci", defer_mlflow=True)
    course = (page.parent / "tables" / "versions.csv").read_text().splitlines()
    assert [line[0] for line in course[1:]] == ["2", "4", "5"] and (
        page.parent / "figures/versions.pdf"
    ).exists()


@pytest.mark.long
def test_versions_that_an_earlier_release_recorded_go_by_their_revisions(lab, warm_ray):
    version(lab)
    version(lab, large=1.2)
    with Ledger(Workspace(lab.workspace)) as ledger:
        for stored in versions(ledger, study := ledger.study("ci")):
            store_version(
                ledger, study, stored._replace(version=replace(stored.version, configurations=None))
            )
    assert srptw.gate("ci").worse


@pytest.mark.long
def test_in_ci_against_an_archive(lab, shared_ray):
    version(lab)
    srptw.archive("ci", output="baseline.zip")
    srptw.delete("ci")
    version(lab, large=1.001)
    assert lab.json("compare", "ci", "--against", "baseline.zip")["worse"] is False

    version(lab, breaks=10)
    found = json.loads(
        lab.command("compare", "ci", "--against", "baseline.zip:ci", "--json", status=1).stdout
    )
    assert found["worse"] and found["by_instance"][0]["instance"] == "size=10"
    assert "no solution in 3 of 30 runs" in lab.command("compare", "ci", status=1).stdout
    assert "| mine" in lab.command("compare", "ci", "--markdown", status=1).stdout

    version(lab, text=SWEEP.replace('"ci"', '"other"').replace("size = [1,", "n = 1, size = [1,"))
    assert (
        "no runs on a common instance" in lab.command("compare", "other", "--against", "ci", status=2).stderr
    )
    assert "cannot be read" in lab.command("compare", "ci", "--against", "gone.zip", status=2).stderr
