"""A user's own `studies` or `tracking` beside ours."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

SOLVER = """
from tracking import FACTOR

def solve(run):
    return FACTOR * run.seed
"""
STUDY = """
seeds = 2
problem = {}
algorithms = [{ name = "mine", function = "studies/solver.py:solve" }]
"""
SCRIPT = """
import srptw, tracking
result = srptw.run("study.toml", cpus=1, report=False, defer_mlflow=True)
from studies.notes import WORD
print(result.reused, result.executed, srptw.list_runs("study")["total"].sum(), tracking.FACTOR, WORD)
"""


@pytest.mark.long
def test_they_break_neither_the_command_nor_a_script_and_stay_the_users(lab):
    (lab.folder / "studies").mkdir()
    files = {"__init__": "", "solver": SOLVER, "notes": "WORD = 'mine'"}
    for name, text in files.items():
        lab.write(text, f"studies/{name}.py")
    lab.write("FACTOR = 10", "tracking.py")
    lab.write(STUDY)
    command = [
        Path(sys.executable).with_name("srptw"),
        "run",
        "study.toml",
        "--cpus=1",
        "--no-report",
        "--json",
    ]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(lab.folder)})
    assert json.loads(printed).items() >= {"executed": 2, "failed": 0, "waiting": 0}.items()

    lab.write("FACTOR = 100", "tracking.py")
    printed = subprocess.check_output([sys.executable, lab.write(SCRIPT, "script.py")], text=True)
    assert printed.split() == ["0", "2", "300.0", "100", "mine"]


def test_a_module_of_ours_runs_under_its_own_name(tmp_path):
    (tmp_path / "studies.py").write_text("raise SystemExit('the wrong one')")
    for words in (["srptw"], ["srptw.siblings", "studies.__main__"]):
        printed = subprocess.check_output(
            [sys.executable, "-m", *words, "--version"], cwd=tmp_path, text=True
        )
        assert printed.startswith("srptw ")
