"""Scenarios as irace's users have them, around a runner that records its calls."""

import json
import os
import shutil
import subprocess
from functools import cache
from pathlib import Path

import pytest

from studies.definitions.files import read_study
from studies.definitions.stored import Stored
from studies.definitions.tuning import parse_tuning
from studies.problems import problem_of

PUBLIC = Path(os.environ["SRPTW_IRACE"]) if os.environ.get("SRPTW_IRACE") else None

PARAMETERS = """\
# name      switch        type   values             condition
algorithm   "--"          c      (plain, greedy)
seed        "--start "    i      (1, 9)
step.size   "--step="     r,log  (0.001, 10)
lambda      "--lambda "   i      (1, "seed * 2")  | algorithm == "greedy"   # it's rare
mode        ""            c      ("", "--fast 1")
effort      "--effort "   o      (low, mid, high) | seed %in% c(2:9)
version     "-v"          c      (3)

[forbidden]
algorithm == "plain" & seed > 7
"""

# Each call leaves a line in `calls`: its folder and its arguments, parted by tabs.
RECORD = """#!/bin/bash
printf -v line '%s\\t' "$PWD" "$@"; echo "$line" >>{calls}
"""
COST = """
cost=$((100 * $2 + $3 % 3))
case "$*" in *--greedy*) ;; *) cost=$((cost + 40));; esac
case "$*" in *--fast*) ;; *) cost=$((cost + 20));; esac
"""


class Scenario:
    """A folder with a scenario, its parameters, a runner, and four instances to train on."""

    def __init__(
        self, folder, keys="maxExperiments = 24\n", parameters=PARAMETERS, runner=COST + "echo $cost"
    ):
        self.folder, self.path = Path(folder), Path(folder, "scenario.txt")
        self.write("scenario.txt", keys)
        self.write("parameters.txt", parameters)
        self.instances("Instances", 4)
        self.runner(runner)

    def write(self, name, content):
        (path := self.folder / name).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return path

    def instances(self, folder, count):
        for number in range(count):
            self.write(f"{folder}/i{number}.txt", "")

    def runner(self, body, name="target-runner"):
        self.write(name, RECORD.format(calls=json.dumps(str(self.folder / "calls"))) + body + "\n").chmod(
            0o755
        )

    def calls(self):
        """Return the calls since the last look."""
        path = self.folder / "calls"
        lines = path.read_text().splitlines() if path.exists() else []
        path.unlink(missing_ok=True)
        return [line.split("\t")[:-1] for line in lines]

    def read(self):
        return read_study(self.path)

    def tuning(self, study=None):
        file = read_study(study or self.path)
        return parse_tuning(file, problem_of(file), Stored())


@cache
def has_irace():
    check = ["Rscript", "-e", 'stopifnot(packageVersion("irace") >= "4.4")']
    return bool(shutil.which("Rscript")) and not subprocess.run(check, capture_output=True).returncode


def in_r(script, folder):
    """Return what a script prints, with irace loaded."""
    if not has_irace():
        pytest.skip("needs R with irace 4.4")
    (path := Path(folder, "script.R")).write_text(f"library(irace)\n{script}\n")
    done = subprocess.run(["Rscript", path], cwd=folder, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done.stdout.splitlines()
