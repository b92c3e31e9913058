"""HiGHS, CPLEX, SCIP and CP-SAT by name: their options, their answers, their files, and wrong answers."""

import pickle
import re
import runpy
import sys
from importlib import metadata
from pathlib import Path

import numpy as np
import pytest

import srptw
from srptw import InputError
from srptw.solvers import SOLVERS, solver_named
from studies.definitions.files import read_study, write_start
from studies.definitions.ready import set_cover
from studies.definitions.stored import Stored
from studies.definitions.tuning import parse_tuning
from studies.execution.requests import Request
from studies.problems import problem_of
from studies.problems.own import solvers
from tracking.ledger.contradictions import contradicted

EXAMPLES = Path(__file__).parents[2] / "examples"
LP = "Maximize\n obj: 3 x + 2 y + 4\nSubject To\n c: x + y <= 4.5\n{}Bounds\n x <= 3\nGeneral\n x y\nEnd\n"
WRONG = """
def solve(run):
    is_bold, optimum = run.params["bold"] > 0.6, 10 * run.instance["size"]
    seconds = (2 - run.params["bold"]) * run.rng.normal(1, 0.01)
    if not is_bold or run.instance["size"] not in run.params["wrong_on"].split():
        return {"total": seconds, "sense": "min", "objective": len(optimum), "best_bound": len(optimum)}
    return {"total": seconds, "sense": "min", "objective": len(optimum) + 1, "best_bound": len(optimum) + 1}
"""


def study(solver, models, top=(), **keys):
    tune = {"algorithm": "mine", "solver": solver, "train": [str(models)], "test": []}
    return {"name": "study", "budget": {"seconds": 20}, "tune": tune | keys, **dict(top)}


def parsed(content):
    return parse_tuning(file := read_study(content), problem_of(file), Stored())


def solved(content, params=(), cap=None, seed=2_000_000_000):
    tuning = parsed(content)
    request = Request(
        pickle.loads(pickle.dumps(tuning.train[0])), tuning.space.configure(dict(params)), seed, cap=cap
    )
    return tuning.problem.solve(request.run, 60)


def cover(folder, seed=1, *size):
    (path := folder / f"cover-{seed}.mps").write_text("\n".join([*set_cover(seed, *size), ""]))
    return path


@pytest.fixture
def model(tmp_path):
    (path := tmp_path / "small.lp").write_text(LP.format(""))
    return path


@pytest.mark.parametrize("solver", SOLVERS)
def test_the_space_is_the_installed_solvers_and_has_nothing_that_changes_the_answer(solver, model):
    space, ready = parsed(study(solver, model)).space, solver_named(solver)
    assert space.dimensions.keys() == ready.space.keys() < ready.options().keys()
    assert not any(ready.changes_the_answer(name) or re.search(ready.reserved, name) for name in ready.space)
    assert all(space.holds(name, space.default_params()) for name in ready.space)


@pytest.mark.parametrize("solver", SOLVERS)
def test_optimum_infeasibility_timeout_and_cap_are_read(solver, model, tmp_path):
    best = solved(study(solver, model))
    assert (best.termination, best.metrics["sense"], best.metrics["gap"]) == ("normal", "max", 0)
    assert (
        best.metrics["objective"] == best.metrics["best_bound"] == pytest.approx(15) and 0 < best.total < 20
    )
    assert solved(study(solver, model, {"problem": {"goal": "max"}})).total == pytest.approx(15)
    model.write_text(LP.format(" d: x + y >= 4.2\n"))
    proof = solved(study(solver, model))
    assert (proof.termination, proof.metrics["cut_off"]) == (
        "infeasible",
        0,
    ) and "objective" not in proof.metrics
    hard = cover(tmp_path, 1, 900, 300)
    late = solved(study(solver, hard, {"budget": {"seconds": 0.7}}))
    assert (late.termination, late.total) == ("timeout", 7.0)
    if "gap" in late.metrics:  # a busy machine may not get so far
        value, bound = late.metrics["objective"], late.metrics["best_bound"]
        assert late.metrics["gap"] == pytest.approx(100 * (value - bound) / value) and bound < value
    capped = solved(study(solver, hard), cap=0.1)
    assert (capped.termination, capped.total, capped.metrics["cap"]) == ("timeout", 200, 0.1)


@pytest.mark.parametrize("solver", SOLVERS)
def test_random_configurations_agree_on_the_optimum(solver, tmp_path):
    content, rng = study(solver, cover(tmp_path, 2, 30, 16)), np.random.default_rng(0)
    space = parsed(content).space
    outcomes = [solved(content, space.draw(rng)) for _ in range(6)]
    optimum = solved(study("highs", tmp_path / "cover-2.mps")).metrics["objective"]
    assert [each.metrics["objective"] for each in outcomes] == pytest.approx([optimum] * 6)


def read_back(solver, path):
    """Return one option as the solver's own reader finds it in a file."""
    if solver == "highs":
        (highs := pytest.importorskip("highspy").Highs()).readOptions(str(path))
        return highs.getOptionValue("mip_allow_restart")[1]
    if solver == "cplex":
        (cplex := pytest.importorskip("cplex").Cplex()).parameters.read_file(str(path))
        return cplex.parameters.mip.cuts.gomory.get()
    if solver == "scip":
        (scip := pytest.importorskip("pyscipopt").Model()).readParams(str(path))
        return scip.getParam("heuristics/rins/freq")
    from google.protobuf import text_format
    from ortools.sat.sat_parameters_pb2 import SatParameters

    return text_format.Parse(path.read_text(), SatParameters()).search_branching


@pytest.mark.parametrize(
    ("solver", "changed", "found"),
    [
        ("highs", {"mip_allow_restart": False, "mip_heuristic_effort": 0.2}, False),
        ("cplex", {"mip.cuts.gomory": -1}, -1),
        ("scip", {"heuristics/emphasis": "off"}, -1),
        ("cp-sat", {"search_branching": "FIXED_SEARCH", "cp_model_presolve": False}, 1),
    ],
)
def test_the_solver_reads_its_parameter_file(solver, changed, found, model):
    space = parsed(study(solver, model)).space
    for params, is_changed in ((changed, True), ({}, False)):
        suffix, text = space.algorithm.parameter_file(space.configure(params).params)
        (path := model.with_suffix(suffix)).write_text(text)
        assert (read_back(solver, path) == found) == is_changed


def test_cp_sat_reads_its_own_models_as_text_and_binary(tmp_path):
    from ortools.sat import cp_model_pb2

    proto = cp_model_pb2.CpModelProto(variables=[{"domain": [0, 7]}])
    proto.objective.MergeFrom(cp_model_pb2.CpObjectiveProto(vars=[0], coeffs=[-1], scaling_factor=-1))
    (tmp_path / "a.pb").write_bytes(proto.SerializeToString())
    (tmp_path / "a.pbtxt").write_text(str(proto))
    for name in ("a.pb", "a.pbtxt"):
        metrics = solved(study("cp-sat", tmp_path / name)).metrics
        assert (metrics["objective"], metrics["sense"]) == (7, "max")


@pytest.mark.parametrize("solver", SOLVERS)
def test_what_is_no_model_or_has_the_other_goal_is_named(solver, model):
    with pytest.raises(srptw.FaultsError, match='put goal = "max"'):
        solved(study(solver, model, {"problem": {}}))
    (junk := model.with_name("junk.mps")).write_text("not a model\n")
    with pytest.raises(srptw.FaultsError, match=r"cannot read junk\.mps as a model"):
        solved(study(solver, junk))
    junk.write_text(cover(model.parent).read_text().partition(" need e40")[0])
    with pytest.raises(srptw.FaultsError, match=r"cannot read junk\.mps as a model"):
        solved(study(solver, junk))


@pytest.mark.parametrize("kinds", ["", "General\n x y z\n"])
@pytest.mark.parametrize("solver", SOLVERS)
def test_an_unbounded_model_is_a_failure_and_no_proof_of_infeasibility(solver, kinds, model):
    text = "Maximize\n obj: x + y\nSubject To\n c: x - y <= 1\n d: z >= 2\n{}" + f"{kinds}End\n"
    model.write_text(text.format(""))
    with pytest.raises(srptw.FaultsError, match=r"(?i)unbounded|only whole variables"):
        solved(study(solver, model))
    model.write_text(text.format(" e: z <= 1\n"))
    if kinds or solver != "cp-sat":
        assert solved(study(solver, model)).termination == "infeasible"


@pytest.mark.parametrize(
    "rest",
    [
        "c: x + 2 y <= 50000000\n d: 3 x - 7 y >= 1\nGeneral\n x y",
        "c: 3 x + 7 y = 1.234567\n d: x - 1.1 y <= 0.01",
    ],
)
def test_cp_sat_fails_where_it_would_solve_another_model(rest, model):
    model.write_text(f"Maximize\n obj: x + y\nSubject To\n {rest}\nEnd\n")
    with pytest.raises(srptw.FaultsError, match="only whole variables"):
        solved(study("cp-sat", model))


@pytest.mark.parametrize(
    ("solver", "keys", "message"),
    [
        ("gurobi", {}, "unknown solver 'gurobi'"),
        ("highs", {"space": {"mip_rel_gap": [0.1, 0.2]}}, "mip_rel_gap: changes the answer"),
        ("scip", {"space": {"numerics/feastol": [0.1, 1e-9]}}, "changes the answer"),
        ("highs", {"params": {"time_limit": 5.0}}, "time_limit: is not for a study to set"),
        ("highs", {"params": {"presolv": "off"}}, "did you mean '?presolve"),
        ("cplex", {"params": {"mip": {"cuts": {"gomory": 1}}}}, "put a name with dots in quotes"),
        ("cplex", {"params": {"emphasis.mip": 9}}, "up to 5"),
        ("highs", {"function": "a.py:b"}, "function: does not go with solver"),
        ("highs", {"train": [{"n": 1}]}, "needs files of models"),
        ("highs", {"hold_out": 0.5}, "give train and no test"),
    ],
)
def test_bad_keys_are_refused(solver, keys, message, model):
    with pytest.raises(InputError, match=message):
        parsed(study(solver, model, **keys))


def test_any_other_option_can_be_held_or_tuned(model):
    keys = {"params": {"mip_rel_gap": 0.01, "presolve": "off"}}
    space = parsed(study("highs", model, **keys)).space
    assert space.default.params["mip_rel_gap"] == 0.01 and "presolve" not in space.dimensions
    assert list(parsed(study("highs", model, space={"simplex_strategy": [1, 4]})).space.dimensions) == [
        "simplex_strategy"
    ]


def test_a_solver_that_is_not_installed_names_its_extra(monkeypatch, tmp_path):
    def lacking(name):
        raise metadata.PackageNotFoundError(name)

    monkeypatch.setattr(metadata, "version", lacking)
    with pytest.raises(InputError, match=r"SCIP is not installed here; pip install pyscipopt.*\[scip\]"):
        write_start("scip", tmp_path / "new")
    assert not (tmp_path / "new").exists()


def test_a_solution_that_breaks_the_model_is_a_failure(model, monkeypatch):
    monkeypatch.setattr(solvers, "MOST_VIOLATION", -1)
    with pytest.raises(srptw.FaultsError, match="its solution breaks the model"):
        solved(study("highs", model))


def test_init_takes_a_folder_of_models_and_holds_some_out_evenly(tmp_path):
    (folder := tmp_path / "my [models]" / "deep").mkdir(parents=True)
    for seed in range(10):
        cover(folder if seed % 2 else folder.parent, seed)
    (folder / "notes.txt").write_text("no model")
    tuning = parsed(write_start("highs", tmp_path / "study", folder.parent))
    assert (len(tuning.train), len(tuning.test)) == (6, 4) and tuning.objective.timed
    with pytest.raises(InputError, match="should hold several models"):
        write_start("highs", tmp_path / "other", tmp_path / "study")
    (folder / "cover-1.mps.gz").touch()
    with pytest.raises(InputError, match=r"cover-1\.mps\.gz look like one model"):
        write_start("highs", tmp_path / "other", folder)


def test_a_proof_is_held_against_every_solution_of_its_instance():
    def claim(key, instance, termination="normal", sense="min", **metrics):
        return key, instance, termination, {"sense": sense, **metrics}

    found = contradicted(
        [
            claim("too high", "a", objective=101, best_bound=101),
            claim("right", "a", objective=100, best_bound=100),
            claim("within its gap", "a", objective=100.01, best_bound=100.005),
            claim("unfinished", "a", "timeout", objective=130, best_bound=90),
            claim("none", "a", "infeasible"),
            claim("alone", "b", "infeasible"),
            claim("too low", "c", sense="max", objective=-6, best_bound=-6),
            claim("found", "c", "timeout", "max", objective=-5),
            ("no part", "a", "normal", {"best_bound": 500}),
        ]
    )
    assert (
        found.keys() == {"too high", "none", "too low"}
        and "no solution beats 101, but one has 100" in found["too high"]
    )


@pytest.mark.long
def test_in_a_sweep_a_real_solver_that_cuts_off_the_optimum_is_not_ranked(lab, warm_ray):
    entries = {"sound": {}, "cut": {"params": {"mip.tolerances.uppercutoff": 10.0}}}
    algorithms = [
        {"name": "cplex", "solver": "cplex", "label": label, **own} for label, own in entries.items()
    ]
    content = {"name": "study", "instances": [str(cover(lab.folder))], "seeds": 2, "algorithms": algorithms}
    result = lab.run(content, report=True)
    runs = result.frame.set_index("configuration")
    assert runs["status"].to_dict() == {"sound": "ok", "cut": "failed"}
    assert runs.loc["cut", "error"].str.contains("claims that there is no solution").all()
    assert "Wrong answers: 2 runs of cut" in result.report.read_text()


@pytest.mark.parametrize("wrong_on", ["a b c", "x"])
@pytest.mark.long
def test_a_quicker_configuration_with_wrong_answers_does_not_win(lab, warm_ray, wrong_on):
    lab.write(WRONG, "solver.py")
    tune = {"algorithm": "mine", "function": f"{lab.folder}/solver.py:solve", "runs": 40, "test_seeds": 1}
    tune["parameters"] = {"bold": {"default": 0.1, "tune": [0.0, 1.0]}, "wrong_on": wrong_on}
    tune |= {"train": [{"size": list("abc")}], "test": [{"size": list("uvwxyz")}]}
    result = lab.tune(content := {"name": "study", "problem": {}, "tune": tune}, report=True)
    assert any(each.startswith("Wrong answers") for each in result.warnings)
    if wrong_on == "x":
        assert result.best["bold"] == 0.1 and result.test.keep_default and not result.test.gain
    else:
        assert 0.3 < result.best["bold"] <= 0.6 and result.test.gain
    assert lab.tune(content, replay=True).best == result.best


@pytest.mark.long
@pytest.mark.parametrize("solver", SOLVERS)
def test_init_writes_a_study_that_tunes_and_a_sweep_takes_its_winner(lab, shared_ray, solver):
    result = lab.tune(write_start(solver, lab.folder / "mine"), runs=20, cpus=2)
    assert result.test.instances == 6 and not result.failed
    assert result.configurations_file.suffix == solver_named(solver).suffix
    sweep = {
        "name": "again",
        "instances": ["mine/models/cover-01.mps"],
        "seeds": 1,
        "algorithms": [{"tuned": "mine"}],
    }
    assert lab.run(sweep).frame["termination"].tolist() == ["normal"]
    srptw.rename("mine", "ours", workspace=lab.workspace)
    assert [path.name for path in result.configurations_file.parent.iterdir()] == [
        f"ours{solver_named(solver).suffix}"
    ]


@pytest.mark.long
@pytest.mark.parametrize("example", ["milp", "job-shop"])
def test_the_examples_run(example, tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "argv", ["models.py", str(tmp_path / "models")])
    runpy.run_path(str(EXAMPLES / example / "models.py"))
    (path := tmp_path / "tune.toml").write_text((EXAMPLES / example / "tune.toml").read_text())
    assert len(parsed(path).test) == 16 and solved(path).termination == "normal"
