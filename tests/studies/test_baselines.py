import logging
import math

import pytest

import studies
from srptw import InfeasiblePlanError, WrongResultError, load_instances, score, solve, write_plan
from srptw.routing.cost import PARTS
from studies.problems.routing.best_known import shipped, shipped_plan
from studies.problems.routing.plans import offer
from tests.known import CASES, known_total, stored_plan
from tests.lab import sweep_text
from tracking import list_baselines
from tracking.ledger.ledger import Ledger
from tracking.workspace import Workspace

pytestmark = pytest.mark.usefixtures("warm_ray")

OPTIMUM = known_total("table2")


def import_plan(lab, plan):
    write_plan(plan, "plan.json")
    return studies.baseline("table2.json", plan="plan.json", workspace=lab.workspace, defer_mlflow=True).iloc[
        0
    ]


def test_the_shipped_plans_are_what_they_claim():
    instances = load_instances("paper:small") + load_instances("paper:large")
    assert set(shipped()) == {instance.digest for instance in instances}
    for instance in instances:
        entry = shipped()[instance.digest]
        assert score(instance, shipped_plan(instance)).total == entry["total"]
        assert 0.9 * entry["total"] < entry["bound"] <= entry["total"]


def test_a_shipped_optimum_can_be_proved_again():
    [instance] = load_instances("paper:small/2")
    result = solve(instance, "milp", params={"formulation": "routes"})
    assert (result.status, result.cost.total) == ("optimal", shipped()[instance.digest]["total"])


def test_the_papers_suites_need_no_search(lab):
    frame = lab.run(
        sweep_text('{ name = "edd" }', '"paper:small/1", "paper:large/1"', extra="[baseline]")
    ).frame
    assert frame["baseline_kind"].tolist() == ["optimal", "best-known"]
    assert list_baselines(workspace=lab.workspace)["seconds"].sum() == 0


def test_a_sweep_gets_its_own_baselines_and_logs_them(lab):
    frame = lab.run(
        sweep_text('{ name = "edd" }', extra="[baseline]\nseconds = 60"), defer_mlflow=False
    ).frame
    assert frame.loc[0, ["baseline", "baseline_kind"]].tolist() == [OPTIMUM, "optimal"]
    [baseline], [run] = (lab.mlflow(kind=kind) for kind in ("baseline", "replication"))
    assert baseline.data.metrics["total"] == OPTIMUM
    assert run.data.metrics["bound_gap_pct"] == pytest.approx(run.data.metrics["gap_pct"], abs=1e-4)
    for part in PARTS:
        assert run.data.metrics[f"excess.{part}"] == run.data.metrics[part] - baseline.data.metrics[part]


def test_an_imported_plan_is_retimed_and_only_ever_improves(lab, table2):
    poor = solve(table2, "spt", params={"timing": "grid"})
    first = import_plan(lab, poor.plan)
    assert (first["kind"], first["origin"]) == ("best-known", "the file plan.json")
    assert first["total"] == solve(table2, "spt").cost.total < poor.cost.total
    assert import_plan(lab, stored_plan("table2"))["total"] == OPTIMUM
    assert import_plan(lab, poor.plan)["total"] == OPTIMUM
    with pytest.raises(InfeasiblePlanError, match=r"plan.json: .* not visited"):
        import_plan(lab, poor.plan.model_copy(update={"routes": poor.plan.routes[1:]}))


def test_a_run_that_beats_the_baseline_replaces_it_and_says_so(lab, table2, caplog):
    import_plan(lab, solve(table2, "spt").plan)
    with caplog.at_level(logging.INFO, "srptw"):
        frame = lab.run(sweep_text(evaluations=3000)).frame
    assert "New best-known plan for table2" in caplog.text
    assert frame["gap_pct"].min() == 0
    assert set(frame["baseline_kind"]) == {"best-known"}


def test_a_poor_baseline_never_makes_earlier_gaps_negative(lab, table2):
    best = lab.run(sweep_text(evaluations=3000)).frame["total"].min()
    assert import_plan(lab, solve(table2, "spt").plan)["total"] == best


def test_a_run_below_a_bound_is_a_loud_failure(lab, table2, caplog):
    poor = solve(table2, "spt")
    with Ledger(Workspace(lab.workspace), create=True) as ledger:
        offer(ledger, table2, poor.plan, "a false proof", bound=poor.cost.total)
    result = lab.run(sweep_text(evaluations=3000))
    assert result.failed == 2
    assert "WRONG RESULT" in caplog.text and "a false proof" in result.frame["error"][0]
    with pytest.raises(WrongResultError, match="below the bound"):
        import_plan(lab, stored_plan("table2"))


def test_the_command_imports_and_lists(lab):
    lab.command("baseline", "table2.json", "--plan", CASES / "plans" / "table2.json", "--defer-mlflow")
    [listed] = lab.json("baseline")["baselines"]
    assert (listed["instance"], listed["total"], listed["bound"]) == ("table2", OPTIMUM, None)


def test_a_proof_that_was_interrupted_is_made_up_for(lab, table2):
    with Ledger(Workspace(lab.workspace), create=True) as ledger:
        offer(ledger, table2, solve(table2, "spt").plan, "lns", seconds=1)
    assert lab.run(sweep_text('{ name = "edd" }', extra="[baseline]")).frame["baseline_kind"][0] == "optimal"


def test_a_studys_time_limit_is_not_for_its_baselines(lab):
    recipe, limits = (
        "{ workers = 8, customers = 200, days = 2 }",
        "limits.timeout = 0.5\nbaseline.seconds = 2",
    )
    assert (
        lab.run(sweep_text('{ name = "edd" }', recipe, extra=limits)).frame["baseline_kind"][0]
        == "best-known"
    )


def test_a_wrong_bound_and_a_baseline_can_be_withdrawn(lab, table2):
    poor, here = solve(table2, "spt"), {"workspace": lab.workspace, "defer_mlflow": True}
    with Ledger(Workspace(lab.workspace), create=True) as ledger:
        offer(ledger, table2, poor.plan, "a false proof", bound=poor.cost.total)
    text = sweep_text('{ name = "spt" }, { name = "ga" }', evaluations=3000)
    assert lab.run(text, defer_mlflow=False).failed == 2

    [row] = lab.json("baseline", "table2.json", "--withdraw", "bound", "--defer-mlflow")["baselines"]
    assert (row["kind"], row["bound"]) == ("best-known", None)
    assert lab.run(text).failed == 0

    assert studies.baseline("table2.json", withdraw="all", **here).empty
    assert set(lab.run(text, defer_mlflow=False).frame["baseline_kind"]) == {"best-seen"}
    [baseline], [spt] = lab.mlflow(kind="baseline"), [r for r in lab.mlflow() if "spt" in r.info.run_name]
    assert baseline.data.tags["baseline_kind"] == "withdrawn"
    assert math.isnan(baseline.data.metrics["total"]) and math.isnan(spt.data.metrics["bound"])


def test_a_shipped_bound_stays_withdrawn(lab):
    studies.baseline("paper:small/1", withdraw="bound", workspace=lab.workspace, defer_mlflow=True)
    frame = lab.run(sweep_text('{ name = "edd" }', '"paper:small/1"', extra="[baseline]")).frame
    assert frame["baseline_kind"][0] == "best-known" and frame["bound"].isna().all()
