"""Budgets that grow with the instance."""

import pytest

import tracking
from srptw import InputError
from studies.api.sweep import rehearse
from tests.lab import sweep_text

pytestmark = pytest.mark.usefixtures("warm_ray")


def spend(run):
    return {"total": run.params["x"] ** 2 + run.rng.random(), "given": run.budget.evaluations}


SPEND = {"function": spend, "parameters": {"x": {"default": 1.0, "tune": [-1.0, 1.0]}}}


def test_each_instance_gets_its_own_budget_and_equal_runs_are_shared(lab):
    entries = '{ name = "ga" }, { name = "ga", label = "fixed", budget = { evaluations = 500 } }'
    text = sweep_text(entries, '"table2.json", "paper:small/1"', 1, '"50 * customers"')
    frame = lab.run(text, defer_mlflow=False).frame
    assert frame.groupby("configuration")["evaluations"].agg(list).to_dict() == {
        "ga": [500, 1000],
        "fixed": [500, 500],
    }
    logged = [(run.data.params["budget.evaluations"], run.data.tags["run_key"]) for run in lab.mlflow()]
    assert sorted(budget for budget, _ in logged) == ["1000", "500", "500", "500"] and len(set(logged)) == 3
    assert lab.run(text.replace("50 * customers", "customers*50")).executed == 0
    assert lab.run(sweep_text(instances='"paper:small/1"', seeds=1, evaluations=1000)).executed == 0
    assert len(tracking.list_runs("study", superseded=True)) == 7


def test_a_tuning_takes_a_formula_of_a_tables_keys(lab):
    tune = {"algorithm": "spend", "train": {"n": [2, 3]}, "test": {"n": 7}, "runs": 20, "test_seeds": 2}
    study = {"problem": {}, "budget": {"evaluations": "2.5 * n"}, "tune": tune | SPEND}
    result = lab.tune(study)
    given = result.frame.groupby("instance.n")["metric.given"].agg(set)
    assert given.to_dict() == {2: {5}, 3: {8}, 7: {18}}
    assert 'budget = { evaluations = "2.5 * n" }' in result.block
    assert lab.tune(study, address="127.0.0.1:9").best == result.best
    with pytest.raises(InputError, match=r"budget.evaluations changed from 2.5 \* n to 3 \* n"):
        lab.tune(study | {"budget": {"evaluations": "3 * n"}})
    with pytest.raises(InputError, match="one cut-off for all instances"):
        lab.tune(study | {"problem": {"measure": "seconds"}, "budget": {"seconds": "n"}})


@pytest.mark.parametrize(
    ("formula", "message"),
    [
        ("50 * customer", "on table2: .*unknown feature 'customer'; did you mean 'customers'"),
        ("customers - 10", "on table2: 'customers - 10' should be from 1 up to 1e\\+12, but is 0"),
        ("sqrt(-days)", "but is undefined"),
    ],
)
def test_a_formula_that_gives_no_budget_is_refused(lab, formula, message):
    with pytest.raises(InputError, match=f"budget.evaluations: .*{message}"):
        rehearse(lab.write(sweep_text(evaluations=f'"{formula}"')), lab.workspace, keep_failed=False)
