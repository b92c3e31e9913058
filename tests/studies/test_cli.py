import csv
import json
import signal
import subprocess
import sys
import threading
import tomllib
from pathlib import Path

import openpyxl
import pytest

from srptw import Search, load_instance, read_plan, score
from srptw.routing.algorithms.contract import prepare
from srptw.routing.solver import named
from studies.cli import app
from tests.known import CASES
from tests.lab import sweep_text

COST = ["total", "travel", "early", "late", "overtime", "shortfall", "shared"]


def test_help_loads_no_heavy_library():
    command = [sys.executable, "-X", "importtime", "-m", "studies", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    loaded = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in loaded and "<bool>" not in done.stdout
    assert not loaded & {"ray", "mlflow", "numba", "optuna", "pandas", "matplotlib", "scipy"}


def test_help_puts_each_command_under_a_task():
    assert all(isinstance(command.rich_help_panel, str) for command in app.registered_commands)
    assert len({command.rich_help_panel for command in app.registered_commands}) == 5


def test_generate_solve_and_score(lab):
    lab.command("generate", "--workers", 2, "--customers", 12, "--days", 2, "--seed", 5, "-o", "new.json")
    options = ["--set", "timing=grid", "--set", "w=1", "--evaluations", 500, "-o", "plan.json"]
    solved = lab.json("solve", "new.json", "-a", "dpso", *options)
    assert list(solved) == [*COST, "evaluations", "seconds", "status", "bound"]
    assert (solved["evaluations"], solved["status"], solved["bound"]) == (500, "feasible", None)
    assert lab.json("score", "new.json", "plan.json") == {key: solved[key] for key in COST}
    assert lab.json("score", "new.json", "plan.json", "--retime")["total"] < solved["total"]


def test_solve_help_lists_the_parameters(lab):
    assert "mutation_genes=2.0" in lab.command("solve", "--help").stdout


def test_a_plan_that_breaks_a_rule_exits_with_1(lab):
    lab.write((CASES / "plans" / "table2.json").read_text().replace(', "C5"', ""), "plan.json")
    assert "plan.json: C5 is not visited" in lab.command("score", "table2.json", "plan.json", status=1).stderr


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "quikstart"], "did you mean 'quickstart'"),
        (["run", "quickstart", "--tracking-uri", "./mlruns"], "no longer takes a folder"),
        (["run", "quickstart", "--workspace", "table2.json"], "cannot be used as a workspace"),
        (["solve", "absent.json"], "absent.json: cannot be read"),
        (["solve", "table2.json", "-a", "edd", "--set", "timing"], "should be KEY=VALUE"),
        (["solve", "table2.json", "-o", "./table2.json"], "is one of the files to read"),
        (["solve", "x" * 300], "File name too long"),
        (["solve", "table2.json", "-a", "edd", "--timetable", "plan.xls"], "should end in .csv or .xlsx"),
        (["export", "study"], "no study has run here"),
        (["init", "-o", "table2.json"], "exists already"),
    ],
)
def test_bad_input_exits_with_2(lab, arguments, message):
    assert message in lab.command(*arguments, status=2).stderr


def test_init_and_a_dry_run(lab):
    lab.command("init")
    assert lab.json("run", "quickstart.toml", "--dry-run", "--no-pilot")["missing"] == 156
    assert not (lab.workspace / "ledger.db").exists()
    lab.command("init", "tune-ga", "-o", "mine.toml")
    assert tomllib.loads((lab.folder / "mine.toml").read_text())["name"] == "mine"


def test_a_crash_shows_only_the_users_own_frames(lab):
    lab.write("def search(run):\n    return 1 / 0\n", "mine.py")
    printed = lab.command("solve", "table2.json", "-a", "mine.py:search", status=1).stderr
    assert printed.count("File") == 1 and 'File "mine.py", line 2' in printed


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('[[algorithms]]\nname = "ga"\nseeds = 5', "seeds belongs at the top"),
        ('[algorithms]\nname = "ga"', "in double brackets"),
        ('[[algorithms]]\nname = "ga"\nlable = "x"', "did you mean 'label'"),
    ],
)
def test_a_slip_in_a_study_file_gets_one_message(lab, text, message):
    lab.write(f'instances = ["table2.json"]\n{text}')
    [line] = lab.command("run", "study.toml", status=2).stderr.splitlines()
    assert message in line


def test_run_export_and_history(lab):
    lab.write(sweep_text('{ name = "ga", label = "=1+1 [red]" }, { name = "fcfs" }'))
    printed = lab.command("run", "study.toml", "--defer-mlflow", "--no-report").stdout
    assert "=1+1 [red]" in printed and "3 executed" in printed

    nowhere = ["--address", "127.0.0.1:9"]  # would be refused if Ray were needed
    again = lab.json("run", "study.toml", "--defer-mlflow", "--no-report", *nowhere)
    assert [again[key] for key in ("runs", "executed", "reused", "failed")] == [3, 0, 3, 0]

    lab.command("export", "study", "-o", "runs.csv")
    rows = list(csv.DictReader((lab.folder / "runs.csv").read_text().splitlines()))
    assert " ".join(rows[0]).startswith(
        "study instance configuration algorithm seed status total travel early late overtime shortfall "
        "shared evaluations seconds baseline baseline_kind gap_pct param.population_size"
    )
    assert [(row["configuration"], row["seed"], row["param.population_size"]) for row in rows] == [
        ("'=1+1 [red]", "1", "50"),
        ("'=1+1 [red]", "2", "50"),
        ("fcfs", "", ""),
    ]
    lab.command("export", "study", "-o", "runs.xlsx")
    cell = openpyxl.load_workbook(lab.folder / "runs.xlsx").active["C2"]
    assert (cell.value, cell.data_type) == ("=1+1 [red]", "s")

    [study] = lab.json("history")["studies"]
    assert (study["study"], study["runs"], study["planned"], study["best"]) == ("study", 3, 3, "=1+1 [red]")


@pytest.mark.parametrize(
    "options",
    [
        ["-a", "ga", "--seconds", 600],
        ["-a", "lns", "--seconds", 600],
        ["-a", "milp", "--set", "solver=highs", "--set", "first_plan=edd"],
        ["-a", "milp", "--set", "formulation=routes", "--set", "first_plan=edd"],
        ["-a", f"{Path(__file__).parents[2]}/examples/routing/climber.py:climb", "--seconds", 600],
    ],
    ids=["ga", "lns", "arcs", "routes", "own"],
)
def test_ctrl_c_keeps_the_best_plan(lab, monkeypatch, capsys, options):
    source = str(CASES / ("w8-c200-d5-s1.json" if "formulation=routes" in options else "w3-c40-d2-s1.json"))
    prepare(named(options[1]))
    report, timer = Search.report, threading.Timer(0.5, signal.raise_signal, [signal.SIGINT])

    def reporting(run, *figures):
        if timer.ident is None:
            timer.start()
        report(run, *figures)

    monkeypatch.setattr(Search, "report", reporting)
    handlers = {number: signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)}
    try:
        status = app(
            ["solve", source, *map(str, options), "-o", "plan.json", "--json"], standalone_mode=False
        )
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
    assert status == 130
    assert (
        json.loads(capsys.readouterr().out)["total"]
        == score(load_instance(source), read_plan("plan.json")).total
    )


def test_the_command_starts_without_the_slow_libraries():
    code = "import sys, studies.cli; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "pandas", "numba", "ray", "mlflow", "optuna", "matplotlib", "sklearn"} & set(loaded)
