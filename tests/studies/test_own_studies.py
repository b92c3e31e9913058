"""Whole studies on the user's own problem."""

import html
import re
import shutil
import subprocess
import sys
from pathlib import Path

import pandas as pd
import pytest

import studies
import tracking
from srptw import InputError, Parameter, WrongResultError, declare
from studies.definitions.files import write_start
from tests.known import public
from tests.lab import LEAN

pytestmark = pytest.mark.usefixtures("warm_ray")

ROOT = Path(__file__).parents[2]
ROUTING_WORDS = (
    r"\b(won|plans?|rout(es?|ing)|customers?|workers?|travel|overtime|"
    r"shortfall|costs?|cheaper|bound|lns|milp)\b"
)


def words(page):
    return html.unescape(re.sub(r"(?s)<style>.*</style>|<[^>]*>", " ", page.read_text(encoding="utf-8")))


def table(page, name):
    return pd.read_csv(page.parent / "tables" / f"{name}.csv")


@declare(Parameter("x", 0.0, tune=(-1.0, 1.0)), Parameter("sign", 1))
def bowl(run):
    """At x = 0.5 it is the instance's `level`, and elsewhere worse."""
    miss = run.instance.get("scale", 1) * ((run.params["x"] - 0.5) ** 2) * (1 + 0.1 * run.rng.random())
    for step in (3, 2, 1):
        run.report(4 - step, total := run.instance.get("level", 0) + run.params["sign"] * miss * step)
    return {"total": total, "miss": miss, "seconds": 5}


def sweep(levels, goal="min", problem=(), **keys):
    entry = {
        "name": "bowl",
        "function": bowl,
        "params": {"x": (0.0, 0.5), "sign": 1 if goal == "min" else -1},
    }
    instances = {"instances": [{"level": levels}]} if levels else {}
    return {
        "problem": {"goal": goal, **dict(problem)},
        "seeds": 2,
        "algorithms": [entry],
        **instances,
        **keys,
    }


@pytest.mark.parametrize("goal", ["min", "max"])
def test_negative_totals_from_the_function_to_mlflow(lab, goal):
    levels = [-8, -4, -2, 1, 2, 4]
    lab.write("instance,total,proved\n" + "".join(f"level={n},{n},{n < 0}\n" for n in levels), "best.csv")
    result = studies.run(sweep(levels, goal, {"best_known": "best.csv"}))
    frame = result.frame
    assert " ".join(frame) == (
        "study instance configuration algorithm seed status total metric.miss metric.seconds "
        "evaluations seconds "
        "baseline baseline_kind gap_pct param.x param.sign instance.level stage error note "
        "termination cpu_seconds memory_mib class metric.primal_integral run"
    )
    assert frame["gap_pct"].tolist() == pytest.approx(
        (100 * frame["metric.miss"] / frame["baseline"].abs()).tolist()
    )
    assert frame.groupby("baseline_kind")["baseline"].max().to_dict() == {"best-known": 4, "optimal": -2}
    text = words(result.report)
    assert (
        "bowl x=0.5 is best, with a mean gap of 0.00%" in text
        and "taken on trust" in text
        and "Convergence" in text
    )
    assert not re.findall(ROUTING_WORDS, text, re.IGNORECASE)

    [run] = [r.data for r in lab.mlflow() if r.info.run_name == "bowl x=0.0 on level=-4, seed 2"]
    [row] = frame.query("`instance.level` == -4 and `param.x` == 0 and seed == 2").to_dict("records")
    assert (
        run.metrics.items() >= {n: row[n] for n in ("total", "gap_pct", "seconds", "metric.seconds")}.items()
    )
    assert (run.metrics["miss"], run.params["instance.level"]) == (row["metric.miss"], "-4")
    assert {r.data.params["x"] for r in lab.mlflow() if r.data.tags.get("best")} == {"0.5"}
    assert len(lab.mlflow(kind="baseline")) == 6 and result.waiting == 0
    assert studies.run(sweep(levels, goal, seeds=3), **LEAN).executed == 12


def test_a_baseline_of_zero_still_counts(lab):
    result = studies.run(sweep([0, -1, 1, 2, 3, 4]), cpus=1, defer_mlflow=True)
    assert result.frame["gap_pct"].isna().sum() == 2
    assert table(result.report, "tests").loc[0, ["one", "wins"]].tolist() == ["bowl x=0.5", 6]
    assert tracking.list_studies()["best"].tolist() == ["bowl x=0.5"]


def test_without_instances_the_seed_is_the_unit(lab):
    result = studies.run(sweep(None, seeds=7), cpus=1, defer_mlflow=True)
    assert set(result.frame["instance"]) == {""}
    assert "bowl x=0.5 is best, with a mean total of 0 " in words(result.report) and "over 7 seeds)" in words(
        result.report
    )


def test_a_total_better_than_a_proved_one_is_flagged_until_the_table_is_mended(lab, caplog):
    study = sweep([1], problem={"best_known": "best.csv"})
    lab.write("instance,total,proved\nlevel=1,1.1,yes", "best.csv")
    result = studies.run(study, cpus=1, defer_mlflow=True)
    assert (
        result.failed == 2 and "WRONG RESULT" in caplog.text and "1.0 against 1.1 in best.csv" in caplog.text
    )
    assert "Better than a proved best-known value: 2 runs of bowl x=0.5" in words(result.report)
    assert tracking.list_studies()["best"].tolist() == ["bowl x=0.0"]

    lab.write("instance,total,proved\nlevel=1,1.1,no", "best.csv")
    result = studies.run(study, cpus=1, defer_mlflow=True)
    assert (result.executed, result.failed) == (0, 0) and result.frame["gap_pct"].min() == pytest.approx(
        -100 / 11
    )
    assert "Runs beat the best-known value of level=1" in words(result.report)
    with pytest.raises(InputError, match="is a study of your own problem"):
        studies.run({"instances": ["table2.json"], "algorithms": [{"name": "edd"}]}, **LEAN)


@pytest.mark.parametrize("goal", ["min", "max"])
def test_a_tuning_on_totals_of_any_sign_and_size(lab, goal):
    train = [{"level": -1000, "scale": 0.001}, {"level": 0, "scale": 1e6}, {"level": 5}]
    tune = {"algorithm": "bowl", "function": bowl, "params": {"sign": 1 if goal == "min" else -1}, "runs": 60}
    tune |= {"train": train, "test": [{"level": [-3, -2, -1, 0, 1, 2]}], "test_seeds": 2}
    result = studies.tune(
        {"problem": {"goal": goal}, "tune": tune}, defer_mlflow=goal == "max", report=goal == "min"
    )
    assert result.best["x"] == pytest.approx(0.5, abs=0.1)
    assert (result.test.gain, result.test.instances) == (True, 6) and result.training_gain_pct > 0
    if goal == "min":
        assert not re.findall(ROUTING_WORDS, words(result.report), re.IGNORECASE)
        assert len(lab.mlflow(kind="trial")) == result.trials


@pytest.mark.parametrize(
    ("seed", "verdict"), [("{seed}", "A proven gain: on 10 fresh seeds"), ("0", "A gain, with one instance")]
)
def test_a_tuning_without_instances(lab, seed, verdict):
    program = ["awk", "BEGIN { srand(ARGV[2]); print (ARGV[1] - 3) ^ 2 - rand() / 10 }", "{param.x}", seed]
    tune = {
        "algorithm": "p",
        "program": program,
        "parameters": {"x": {"default": 0.0, "tune": [0.0, 5.0]}},
        "runs": 40,
    }
    study = {"problem": {}, "tune": tune}
    result = studies.tune(study, cpus=1, defer_mlflow=True, report=seed == "0")
    assert result.best["x"] == pytest.approx(3, abs=0.6) and result.test.text.startswith(verdict)
    assert (result.frame["stage"] != "test").sum() == result.runs
    assert studies.tune(study, **LEAN).test == result.test


def constant(name, total, problem, levels=(1, 2), **keys):
    entry = {"name": name, "program": ["sh", "-c", f"echo {total}", "{instance.level}"]}
    return {"name": name, "problem": problem, "instances": [{"level": levels}], "algorithms": [entry], **keys}


def test_one_studys_proof_and_check_are_not_lent_to_another(lab):
    lab.write("instance,total,proved\nlevel=1,10,yes\nlevel=2,10,yes", "best.csv")
    checked = {"best_known": "best.csv", "check": lambda instance, solution: float(solution.read_text())}
    for study in (
        constant("honest", 11, checked),
        constant("liar", 5, {}),
        constant("else", 5, {"name": "x"}),
    ):
        studies.run(study, **LEAN)
    text = words(studies.report("honest", "liar", defer_mlflow=True))
    assert "honest: honest has a mean gap of 10.00%" in text and "best-known value: 2 runs of liar" in text
    assert "The totals of liar: liar were taken on trust" in text
    with pytest.raises(InputError, match="differ in their problem's name"):
        studies.report("liar", "else")
    with pytest.raises(InputError, match="has another measure"):
        studies.run(constant("liar", 5, {"measure": "seconds"}), **LEAN)

    studies.run(constant("liar", 5, {"check": lambda instance, solution: 12}), **LEAN)
    text = words(studies.report("liar", superseded=True, defer_mlflow=True))
    assert "The totals of liar (earlier" in text and "srptw report liar --superseded" in text


def test_a_hit_allows_for_rounding_and_one_instance_may_not_decide_unseen(lab):
    rows = ["level=1,7.12", "level=2,7.13", "level=3,7.1200", "level=4,0.1"]
    lab.write("\n".join(["instance,total", *rows]), "best.csv")
    study = constant("a", 7.1249, {"best_known": "best.csv"}, levels=[1, 2, 3, 4])
    page = studies.run(study, cpus=1, defer_mlflow=True).report
    assert table(page, "instances")["hits"].tolist() == [1, 1, 0, 0]
    assert "best-known value of level=2, and" in words(page) and "level=4 alone makes 100%" in words(page)


def test_a_run_that_was_cut_off_is_no_hit_and_a_failure_shows_its_end(lab):
    study = constant("slow", "1; sleep 9", {"measure": "seconds"}, levels=[1], budget={"seconds": 0.1})
    study["algorithms"] += constant("loud", "1; seq 900; echo FATAL; exit 1", {})["algorithms"]
    page = studies.run(study, cpus=1, defer_mlflow=True).report
    assert table(page, "ranking")["hits"].tolist() == [0, 0]
    assert table(page, "failures").loc[0, "error"].rstrip().endswith("FATAL")


def test_a_tuning_stops_at_a_beaten_proof_and_goes_on_once_that_is_mended(lab):
    tune = {
        "algorithm": "bowl",
        "function": bowl,
        "train": [{"level": 1}],
        "test": [{"level": 2}],
        "runs": 30,
    }
    study = {"problem": {"best_known": "best.csv"}, "tune": tune | {"test_seeds": 1}}
    lab.write("instance,total,proved\nlevel=1,1.2,yes", "best.csv")
    with pytest.raises(WrongResultError, match=r"against 1\.2 in best\.csv"):
        studies.tune(study, **LEAN)
    lab.write("instance,total,proved\nlevel=1,1,yes", "best.csv")
    mended, fresh = studies.tune(study, **LEAN), studies.tune(study | {"name": "fresh"}, **LEAN)
    assert (mended.failed, mended.best) == (0, fresh.best)


def test_randomness_without_a_seed_gives_no_verdict(lab):
    tune = {
        "algorithm": "p",
        "program": ["sh", "-c", "od -An -N4 -tu4 /dev/urandom", "{param.x}"],
        "runs": 20,
    }
    tune["parameters"] = {"x": {"default": 0.0, "tune": [0.0, 5.0]}}
    verdict = studies.tune({"problem": {}, "tune": tune}, **LEAN).test
    assert not verdict.gain and "a second run gave another total" in verdict.text


def small(path, **edits):
    text = path.read_text()
    for old, new in edits.items():
        text = re.sub(rf"(?m)^{old} = .*", f"{old} = {new}", text)
    path.write_text(text)
    return path


@pytest.mark.parametrize("name", ["own-function", "own-program"])
def test_the_templates_run(lab, name):
    result = studies.run(small(write_start(name, None), seeds=1), **LEAN)
    assert result.failed == 0 and result.runs >= 27
    if name == "own-program":
        assert set(result.frame["baseline_kind"]) == {"optimal"} and result.frame["note"].isna().all()
    assert studies.tune(small(Path(name, "tune.toml"), runs=20, test_seeds=1), **LEAN).failed == 0


def test_the_readmes_tuning(lab):
    script = """#!/bin/sh\nawk "BEGIN { print $(cat "$1") + $2 % 3 + $3 + 9 * (\\"$4\\" != \\"flip\\") }"\n"""
    lab.write(script, "solve.sh").chmod(0o755)
    for number in range(9):
        (folder := Path("train" if number < 3 else "test")).mkdir(exist_ok=True)
        (folder / f"{number}.txt").write_text(str(100 + number))
    study = lab.write(re.search(r"(?s)```toml\n(.*?)```", (ROOT / "README.md").read_text())[1], "tune.toml")
    result = studies.tune(small(study, runs=30, test_seeds=1), **LEAN)
    assert result.failed == 0 and result.best["move"] == "flip" and result.test.p_value < 0.05


def test_the_manuals_notebook(lab):
    cell = re.search(r"(?s)```python\n(.*?)```", (ROOT / "docs" / "python.md").read_text())[1]
    names = {"__name__": "__main__", "LEAN": LEAN}
    exec(cell.replace("[entry]})", "[entry]}, **LEAN)"), names)
    low, high = names["result"].frame.groupby("param.mean")["total"].mean()
    assert high - low == pytest.approx(2)  # the seeds are common to both


def example(name):
    return Path(shutil.copytree(ROOT / "examples" / name, name))


def test_the_pyvrp_example(lab):
    frame = studies.run(small(example("pyvrp") / "study.toml", seeds=1, evaluations=20), **LEAN).frame
    assert len(frame) == 32 and frame["gap_pct"].between(0, 50).all() and frame["note"].isna().all()


def test_pyvrp_on_a_published_instance(lab):
    solver = example("pyvrp") / "solver.py"
    solver.write_text(
        solver.read_text().replace('"round"', '"dimacs"').replace("result.cost()", "result.cost() / 10")
    )
    lab.write("instance,total,proved\nC101,827.3,yes", "best.csv")
    study = {"instances": public() / "original" / "C101.vrp", "budget": {"evaluations": 1000}}
    study |= {
        "problem": {"best_known": "best.csv"},
        "algorithms": [{"name": "pyvrp", "function": f"{solver}:solve"}],
    }
    assert studies.run(study, **LEAN).frame["gap_pct"].tolist() == [0]


def test_the_bbob_example(lab):
    frame = studies.run(small(example("bbob") / "study.toml", seeds=1, evaluations=600), **LEAN).frame
    assert (frame["baseline"] < 0).all() and (frame["total"] < 0).any() and (frame["gap_pct"] > -0.01).all()
    assert len(frame) == 32 and (frame["evaluations"] <= 600).all()


@pytest.mark.long
def test_the_mip_example(lab):
    if not shutil.which("highs"):
        pytest.skip("needs the program highs")
    subprocess.run([sys.executable, example("mip") / "models.py"], check=True)
    study = small(Path("mip/study.toml"), seeds=1, seconds=5, instances='["models/*-[178].lp"]')
    frame = lab.run(study.read_text().replace("models/", "mip/models/"), cpus=2).frame.set_index("instance")
    solved, hard, infeasible = (frame.loc[f"knapsack-{number}"] for number in (1, 7, 8))
    assert set(solved["termination"]) == {"normal"} and solved["total"].nunique() == 1
    assert set(hard["termination"]) == {"timeout"} and (hard["metric.gap"] > 0).all()
    assert set(infeasible["termination"]) == {"infeasible"} and set(frame["status"]) == {"ok"}


@pytest.mark.long
def test_the_maxsat_example(lab):
    if not shutil.which("clasp"):
        pytest.skip("needs clasp")
    subprocess.run([sys.executable, example("maxsat") / "formulas.py"], check=True)
    study = small(Path("maxsat/study.toml"), seeds=1, seconds=1, instances='["formulas/*-[56].wcnf"]')
    frame = studies.run(study, **LEAN).frame
    assert set(frame["termination"]) == {"timeout"} and (frame["total"] > 0).all()
    assert frame["metric.primal_integral"].between(0, 1).all()


def test_the_sat_example(lab):
    if not all(map(shutil.which, ("minisat", "cadical"))):
        pytest.skip("needs minisat and cadical")
    subprocess.run([sys.executable, example("sat") / "formulas.py", "60"], check=True)
    result = studies.run(small(Path("sat/study.toml"), seeds=1), cpus=1, defer_mlflow=True)
    assert result.failed == 0 and result.frame["total"].between(0, 5, inclusive="neither").all()
    assert result.frame["metric.conflicts"].max() > 0 and "Times were measured" in words(result.report)
