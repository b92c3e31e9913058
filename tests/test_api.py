"""A program written against the released API, which uses all of it. It must never need a change."""

import inspect
import logging
import subprocess
import sys
from importlib import import_module
from pathlib import Path

import pytest

import srptw
import studies
import tracking
from tests.known import CASES

OWN = """
import numpy
import srptw

@srptw.declare(
    srptw.Parameter("steps", 5, "how many", low=1, high=9, tune=(1, 9), log=True),
    srptw.Parameter("kind", "a", choices=("a", "b"), tune=("a", "b")),
    srptw.Parameter("extra", 0.5, when={"kind": "b"}),
    srptw.Parameter("most", 30, own_stop=True),
    seeded=True,
)
def search(run: srptw.Search):
    assert run.instance.customers and run.rng.random() == numpy.random.default_rng(run.seed).random()
    assert 0 < run.seconds < 3600
    assert run.start is None and run.budget.seconds is None
    evaluator = srptw.Evaluator(run, sharing=True, timing="grid")
    while run.spent < 1 and run.evaluations < run.params["steps"]:
        cost = evaluator.cost(*evaluator.random())
        run.report(run.evaluations, cost)
    return evaluator.best_plan()
"""
WHERE = ["workspace", "cpus", "address", "tracking_uri", "defer_mlflow"]


def test_one_instance(tmp_path):
    instance = srptw.generate(workers=2, customers=8, days=1, seed=3)
    srptw.write_instance(instance, tmp_path / "a.json")
    assert srptw.load_instances("*.json", folder=tmp_path) == [srptw.load_instance(tmp_path / "a.json")]
    assert isinstance(instance, srptw.Instance) and instance.changed(share_limit=0).most_shared == 0
    assert (instance.days, len(instance.workers), instance.rates.wage, instance.share_limit) == (
        ("1",),
        2,
        160,
        0.6,
    )
    assert instance.customer("C1") == instance.customers[instance.place_of["C1"] - 1]
    assert instance.on_duty("1") == ["W1", "W2"] and len(instance.hours) == 2
    assert instance.legs([0], [1]).shape == (1,)

    tables = CASES / "tables"
    conversion = srptw.convert(
        tables / "customers.csv",
        workers=tables / "workers.csv",
        matrix=None,
        name="t",
        rates={"wage": 1},
        share_limit=0.5,
        speed_kmh=30,
        columns={"fee": "fee"},
        encoding="utf-8",
        decimal=".",
        times="minutes",
        dates="dmy",
    )
    assert isinstance(conversion, srptw.Conversion) and conversion.instance.name == "t" and conversion.notes

    first = srptw.solve(instance, "edd").plan
    result = srptw.solve(
        instance, "lns", seed=2, params={"removed": 3}, evaluations=200, seconds=60, start=first
    )
    assert isinstance(result, srptw.Result) and isinstance(result.cost, srptw.Cost)
    assert (result.evaluations, result.bound, result.note, result.status) == (200, None, None, "feasible")
    assert result.seconds > 0 and result.trace[-1].cost == result.cost.total
    cost = result.cost
    assert (
        cost.total == cost.travel + cost.early + cost.late + cost.overtime + cost.shortfall
        and cost.shared >= 0
    )

    srptw.write_plan(result.plan, tmp_path / "plan")
    plan = srptw.read_plan(tmp_path / "plan")
    assert srptw.score(instance, srptw.retime(instance, plan, timing="grid")).total >= cost.total
    assert srptw.plot_plan(instance, plan, most_days=1).axes and len(srptw.timetable(instance, plan)) > 8
    with pytest.raises(srptw.InfeasiblePlanError) as broken:
        srptw.score(instance, srptw.Plan(routes=(srptw.Route(worker="W1", day="1", start=0, customers=()),)))
    assert len(broken.value.faults) == 8
    assert all(issubclass(e, srptw.FaultsError) for e in (srptw.InputError, srptw.WrongResultError))


def test_studies(lab, shared_ray, caplog):
    caplog.set_level(logging.INFO, "srptw")
    where = dict(zip(WHERE, (lab.workspace, 2, None, None, True), strict=True))
    own, head = 'function = "own.py:search"', "budget.evaluations = 20\nbaseline.seconds = 0\n"
    lab.write(OWN, "own.py")
    lab.write(
        f'{head}instances = ["table2.json"]\nseeds = 2\n[[algorithms]]\nname = "own"\n{own}', "sweep.toml"
    )
    lab.write(
        f'{head}[tune]\nalgorithm = "own"\n{own}\n'
        'train = ["table2.json"]\ntest = ["paper:small/1"]\nruns = 20',
        "tuning.toml",
    )

    sweep = studies.run("sweep.toml", **where, keep_failed=False, report=False)
    assert isinstance(sweep, studies.SweepResult) and "sweep: 2 runs" in caplog.text
    assert (sweep.name, sweep.runs, sweep.executed, sweep.reused, sweep.failed) == ("sweep", 2, 2, 0, 0)
    assert (sweep.waiting, sweep.report, sweep.workspace) == (None, None, lab.workspace)
    assert sweep.frame.equals(tracking.list_runs("sweep", workspace=lab.workspace, superseded=False))

    tuning = studies.tune(Path("tuning.toml"), **where, report=False)
    assert isinstance(tuning, studies.TuningResult) and isinstance(tuning.test, studies.Verdict)
    assert (tuning.name, tuning.failed, tuning.waiting, tuning.report) == ("tuning", 0, None, None)
    assert (
        "steps" in tuning.best
        and "[[algorithms]]" in tuning.block
        and len(tuning.frame) > tuning.runs >= tuning.trials
    )
    assert tuning.training_gain_pct < 100 and tuning.importances.keys() <= {"steps", "kind"}
    assert isinstance(tuning.warnings, list) and tuning.workspace == lab.workspace
    test = tuning.test
    assert (
        (test.gain, test.instances, test.low, test.high) == (False, 1, None, None)
        and test.text
        and test.p_value > 0
    )
    assert test.difference == pytest.approx(test.tuned_gap_pct - test.default_gap_pct)

    assert len(studies.baseline("table2.json", seconds=0, plan=CASES / "plans" / "table2.json", **where)) == 1
    assert len(tracking.list_baselines(workspace=lab.workspace)) == 2
    assert tracking.list_studies(workspace=lab.workspace)["study"].tolist() == ["sweep", "tuning"]
    assert studies.report(
        "sweep", workspace=lab.workspace, superseded=False, tracking_uri=None, defer_mlflow=True
    ).exists()
    assert (
        tracking.sync("sweep", workspace=lab.workspace, tracking_uri=None, progress=lambda done, total: None)
        == 0
    )
    for function in (studies.run, studies.tune, studies.baseline):
        assert set(WHERE) <= set(inspect.signature(function).parameters)


def test_one_import_offers_all_and_loads_nothing_until_it_is_used():
    for package in (studies, tracking):
        assert all(getattr(srptw, name) is getattr(package, name) for name in package.__all__)
    script = (
        "import sys, srptw; print([m for m in sys.modules if m.startswith(('studies', 'srptw.routing'))])"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True) == "[]\n"


@pytest.mark.parametrize("name", ["cost", "algorithms.rules", "formats.native", "formats.benchmarks.tsplib"])
def test_a_module_that_has_moved_is_found_under_its_earlier_name(name):
    assert import_module(f"srptw.{name}") is import_module(f"srptw.routing.{name}")
