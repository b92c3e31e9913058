"""What `[objective]` makes of a sweep's runs, and what it refuses."""

import math

import numpy as np
import pandas as pd
import pytest
from scipy.stats import gmean

import srptw
from srptw import InputError
from studies.analysis.constraints import constraint_checks
from studies.analysis.statistics import sign_flips
from studies.definitions.study import ObjectiveRecord
from studies.tuning.state import AMOUNTS
from tracking.ledger.formulas import formulas_of
from tracking.ledger.goals import with_unsolved
from tracking.ledger.records import Outcome, Termination

SOLVER = """
from srptw import Parameter, declare

@declare(Parameter("style", "steady"))
def solve(run):
    size, style, luck = run.instance["size"], run.params["style"], 1 + run.rng.random() / 100
    if style == "bold":  # usually the best, but one seed in five is a disaster
        return {"total": size * luck * (30 if run.seed == 1 else 1), "nodes": 10 * size, "restarts": 1}
    if style == "frail" and run.seed <= 2:
        return float("inf")
    total, nodes = {"steady": (2, 50), "frail": (1.5, 20), "slow": (3, 90), "cheap": (9, 1)}[style]
    return {"total": size * total * luck, "nodes": nodes * size * luck, "restarts": 2}
"""
STUDY = """
name = "study"
instances = [{{ size = [1, 2, 3, 5, 8, 13, 21, 34, 55, 89, 144, 233] }}]
seeds = 5
problem = {{ goal = "min" }}
algorithms = [{{ name = "s", function = "solver.py:solve", params = {{ style = {styles} }} }}]
[objective]
{objective}
"""


def sought(**table):
    return ObjectiveRecord.parse(table).of(AMOUNTS)


@pytest.fixture
def sweep(lab, warm_ray):
    def run(objective="", styles=("bold", "steady", "frail", "slow", "cheap"), **options):
        lab.write(SOLVER, "solver.py")
        result = lab.run(STUDY.format(styles=list(styles), objective=objective), **options)
        return result, srptw.compare("study", workspace=lab.workspace)

    return run


def order(standings):
    return [name.removeprefix("s style=") for name in standings.ranking["configuration"]]


@pytest.mark.long
def test_each_aggregate_has_its_own_best_and_none_runs_anything(sweep):
    result, by_mean = sweep(styles=("bold", "steady", "cheap"))
    assert result.executed == 180 and order(by_mean) == ["steady", "bold", "cheap"]
    expected = {
        "median": (["bold", "steady", "cheap"], 0),
        "worst": (["steady", "cheap", "bold"], 100),
        "geometric": (["bold", "steady", "cheap"], 100 * math.log(30) / 5),
    }
    for aggregate, (names, score) in expected.items():
        result, standings = sweep(f'aggregate = "{aggregate}"', ("bold", "steady", "cheap"), report=True)
        assert (result.executed, order(standings)) == (0, names)
        assert standings.ranking["mean"][0] == pytest.approx(score, abs=2)
        assert f"a {aggregate.replace('geometric', 'mean log')} gap" in result.report.read_text()


def test_a_derived_goal_counts_against_each_instances_level_unless_told_otherwise(sweep):
    table = 'derived = { effort = "nodes + 10 * restarts" }\ngoals = { effort = "min" }\n'
    _, relative = sweep(table, ("steady", "slow"))
    assert relative.score == "effort excess %" and order(relative) == ["steady", "slow"]
    result, absolute = sweep(table + "relative = false", ("steady", "slow"))
    steady = result.frame.query("configuration == 's style=steady'")
    assert absolute.ranking["mean"][0] == pytest.approx(steady["metric.nodes"].mean() + 20)
    assert order(sweep(table.replace('"min"', '"max"'), ("steady", "slow"))[1]) == ["slow", "steady"]


def test_a_configuration_that_breaks_a_constraint_is_not_ranked(sweep, lab):
    assert order(sweep()[1])[0] == "steady"
    result, tolerant = sweep('constraints = ["share(infeasible) <= 0.4"]', report=True)
    assert order(tolerant)[0] == "frail"  # its infeasible runs now count only in the constraint
    table = pd.read_csv(result.report.parent / "tables/constraints.csv", index_col=0)
    assert table.at["s style=frail", "value"] == pytest.approx(0.4)
    assert table["standing"].tolist().count("shown to hold") == 4
    assert table.at["s style=frail", "standing"] == "not shown to hold"

    _, strict = sweep('constraints = ["share(infeasible) <= 0.1", "mean(nodes) < 1000"]')
    assert order(strict) == ["bold", "cheap"]
    assert any("break a constraint: s style=steady, s style=frail" in each for each in strict.warnings)
    assert "mean(nodes)" in lab.command("run", "study.toml", "--defer-mlflow", "--no-report").stdout

    _, hopeless = sweep('constraints = ["mean(nodes) <= 0"]')
    assert len(order(hopeless)) == 5 and any("No configuration keeps" in each for each in hopeless.warnings)


def test_a_sweep_with_two_goals_shows_what_is_dominated(sweep):
    styles = ("bold", "steady", "slow", "cheap")
    result, standings = sweep('goals = { total = "min", nodes = "min" }', styles, report=True)
    front = standings.front.set_index("configuration")
    assert front["dominated by"].dropna().to_dict() == {"s style=slow": "s style=steady"}
    assert front.at["s style=slow", "shown"]
    means = result.frame.groupby("configuration")["metric.nodes"].mean()
    assert front["mean nodes"].to_dict() == pytest.approx(means.to_dict())
    assert "Dominated: s style=slow." in result.report.read_text()
    assert (result.report.parent / "figures/front.pdf").exists()


def test_a_figure_that_no_run_has_is_named(sweep):
    _, standings = sweep('goals = { node = "min" }', ("steady", "slow"))
    assert any("[objective] names" in each and "nodes" in each for each in standings.warnings)
    assert standings.ranking.empty


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"derived": {"x": "__import__('os').system('true')"}}, "derived: x"),
        ({"derived": {"x": "nodes.real"}}, "derived: x"),
        ({"derived": {"x": "y + 1", "y": "x"}}, "uses y, which must be derived before it"),
        ({"derived": {"seconds": "nodes"}}, "is a figure of every run"),
        ({"goals": {"total": "max"}}, 'should be "min"'),
        ({"aggregate": "average"}, "aggregate"),
        ({"constraints": ["memory_mib <= 500"]}, r"constraints\[0\].*write it like"),
        ({"constraints": ["mean(nodes) <= 1", "share(infeasible) <= 5"]}, r"constraints\[1\].*5% is 0.05"),
        ({"constraints": ["mean(nodes) <= 1e999"]}, "write it like"),
        ({"constraints": ["mean(primal_integral) <= 1"]}, "can only be a goal"),
    ],
)
def test_a_faulty_objective_is_refused_with_its_place(table, message):
    with pytest.raises(InputError, match=message):
        sought(**table)


def test_formulas_read_terminations_and_know_no_value_where_there_is_none():
    table = {"derived": {"rate": "nodes / seconds"}, "constraints": ["share(timeout or rate < 2) <= 0.1"]}
    formulas = formulas_of(sought(**table))
    runs = [
        Outcome(total=1, seconds=2.0, metrics={"nodes": 8}),
        Outcome(total=1, seconds=8.0, metrics={"nodes": 8}),
        Outcome(total=1, seconds=0.0, metrics={"nodes": 8}),
        Outcome(total=1, seconds=1.0, metrics={"nodes": "many"}),
        Outcome(termination=Termination.TIMEOUT),
    ]
    np.testing.assert_equal([formulas.derived["rate"](run) for run in runs], [4, 1, *[math.nan] * 3])
    np.testing.assert_equal([formulas.constraints[0].value(run) for run in runs], [0, 1, *[math.nan] * 2, 1])


def test_unsolved_runs_come_last_on_their_instance_in_the_order_of_their_gaps():
    rng = np.random.default_rng(1)
    for _ in range(200):
        instances, is_unsolved = rng.integers(3, size=30), rng.random(30) < rng.random()
        costs = np.where(is_unsolved & (rng.random(30) < 0.5), math.inf, rng.normal(0, 10, 30))
        gaps = np.where(rng.random(30) < 0.1, math.nan, rng.exponential(1, 30))
        ordered = with_unsolved(costs, instances, is_unsolved, gaps)
        assert (ordered[~is_unsolved] == costs[~is_unsolved]).all()
        for own in (instances == instance for instance in range(3)):
            last = ordered[own & is_unsolved][np.argsort(gaps[own & is_unsolved])]
            assert (np.diff([ordered[own & ~is_unsolved].max(initial=-math.inf), *last]) >= 0).all()
            assert len(set(last)) >= np.isfinite(gaps[own & is_unsolved]).sum()


def test_the_test_of_the_mean_counts_a_disaster_at_its_size_and_keeps_its_level():
    assert sign_flips([1] * 6, [2] * 6) == pytest.approx(2 / 2**6)
    assert sign_flips([1] * 19 + [50], [2] * 20) > 0.5
    rng = np.random.default_rng(2)
    claims = sum(sign_flips(*rng.lognormal(0, 2, (2, 9))) < 0.05 for _ in range(600))
    assert 10 <= claims <= 42


PATCHY = """
from srptw import Parameter, declare

@declare(Parameter("style", "steady"))
def solve(run):
    size, style, luck = run.instance["size"], run.params["style"], 1 + run.rng.random() / 100
    if style == "frail" and size > 1:
        return float("inf")
    total = {"steady": 2, "uneven": 1 if size == 1 else 4, "frail": 1.5, "mute": 2}[style]
    return {"total": size * total * luck} | ({} if style == "mute" and size > 8 else {"nodes": size * luck})
"""


@pytest.fixture
def patchy(lab, warm_ray):
    def run(objective, *styles):
        lab.write(PATCHY, "solver.py")
        result = lab.run(STUDY.format(styles=list(styles), objective=objective))
        return result, srptw.compare("study", workspace=lab.workspace)

    return run


def test_runs_that_a_constraint_bears_take_no_instance_from_the_ranking(patchy):
    _, standings = patchy('constraints = ["share(infeasible) <= 0.95"]', "steady", "uneven", "frail")
    assert order(standings) == ["steady", "uneven", "frail"] and len(standings.ratios) == 12


def test_runs_without_a_figure_prove_no_constraint_and_flatter_no_point(patchy):
    table = 'goals = { total = "min", nodes = "min" }\nconstraints = ["mean(nodes) <= 500"]'
    result, standings = patchy(table, "steady", "mute")
    assert any("35 runs of 120 gave no finite number for mean(nodes)" in each for each in standings.warnings)
    mute = standings.front.set_index("configuration").loc["s style=mute"]
    assert math.isnan(mute["mean nodes"]) and mute["runs without a value"] == 35
    runs = result.frame.query("configuration == 's style=mute'")
    runs = runs.assign(base=runs["instance"], takes_seed=True, **{"constraint.0": runs["metric.nodes"]})
    [check] = constraint_checks(runs, sought(constraints=["mean(nodes) <= 500"]))
    assert check.high < 500 and (check.holds, check.unknown) == (None, 35)


@pytest.mark.parametrize(
    ("constraint", "tolerated"),
    [
        ("share(infeasible or timeout) <= 0.1", {"infeasible", "timeout"}),
        ("share(not infeasible) >= 0.9", {"infeasible"}),
        ("share(infeasible) >= 0.1", set()),
        ("share(infeasible and size < 3) <= 0.1", set()),
        ("mean(total + 1000 * infeasible) <= 1e6", set()),
    ],
)
def test_only_a_constraint_that_counts_all_runs_of_a_termination_spares_them(constraint, tolerated):
    assert formulas_of(sought(constraints=[constraint])).tolerated == tolerated


@pytest.mark.parametrize("aggregate", ["median", "worst", "geometric"])
def test_a_fronts_values_go_by_the_aggregate(sweep, aggregate):
    table = f'goals = {{ total = "min", nodes = "max" }}\naggregate = "{aggregate}"'
    result, standings = sweep(table, ("bold", "steady"))
    runs = result.frame.query("configuration == 's style=bold'")
    total, nodes = {"median": ("median",) * 2, "worst": ("max", "min"), "geometric": (gmean,) * 2}[aggregate]
    expected = [
        runs.groupby("instance")[goal].agg(by).agg(by)
        for goal, by in (("total", total), ("metric.nodes", nodes))
    ]
    assert standings.front.set_index("configuration").loc["s style=bold"].iloc[:2].tolist() == pytest.approx(
        expected
    )
