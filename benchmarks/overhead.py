"""What a study costs beside a perfect split of its work over the cores, and beside the last release.

The release is taken from the repository's history, and runs on the libraries that are installed now.

usage: python -m benchmarks.overhead [efficiency] [paper] [start] [sweeps]
"""

import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path

import tracking
from benchmarks.commands import (
    INSTANCE,
    evaluations_for,
    logged_totals,
    medians,
    runs_of,
    srptw,
    write_sweep,
)
from studies.execution.cluster import local_cpus

RELEASE = "3541818"
THREE_ALGORITHMS = """instances = ["paper:small/1"]
seeds = 2
budget.evaluations = 50
algorithms = [{ name = "ga" }, { name = "dpso" }, { name = "lns" }]
"""
TRIVIAL = {
    "20,000 GA runs of 50 evaluations": """instances = ["paper:small/1"]
        seeds = 20_000
        budget.evaluations = 50
        algorithms = [{ name = "ga" }]""",
    "20,000 calls of a trivial function": """problem = {}
        seeds = 20_000
        algorithms = [{ name = "trivial", function = "trivial.py:solve" }]""",
    "1,000 runs of a trivial program": """problem = {}
        seeds = 1000
        algorithms = [{ name = "echo", program = ["echo", "{seed}"] }]""",
}


@cache
def release():
    """A checkout of the release, with its bytecode and its kernels compiled."""
    checkout = tempfile.TemporaryDirectory()
    archive = subprocess.check_output(["git", "archive", RELEASE], cwd=Path(__file__).parents[1])
    subprocess.run(["tar", "-x", "-C", checkout.name], input=archive, check=True)
    subprocess.run([sys.executable, "-m", "compileall", "-q", checkout.name], check=True)
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "study.toml").write_text(THREE_ALGORITHMS)
        srptw(folder, "run", "study.toml", PYTHONPATH=checkout.name)
    return checkout


def efficiency():
    """1,000 runs of about 0.4 s, with their report and all in MLflow"""
    evaluations, _ = evaluations_for(0.4)
    with tempfile.TemporaryDirectory() as folder:
        write_sweep(Path(folder), INSTANCE, 1000, evaluations)
        wall = srptw(folder, "run", "study.toml").seconds
        solving = runs_of(folder)["seconds"].sum()
    return {"command, s": wall, "solving, s": solving, "efficiency, %": 100 * solving / local_cpus() / wall}


def paper():
    """srptw run paper, with its report and all runs in MLflow"""
    with tempfile.TemporaryDirectory() as folder:
        then = srptw(folder, "run", "paper", "--workspace", "then", PYTHONPATH=release().name).seconds
        now = srptw(folder, "run", "paper").seconds
        earlier = tracking.list_runs("paper", workspace=Path(folder, "then"))["seconds"].sum()
        runs = runs_of(folder, "paper")
        for workspace in ("results", "then"):
            assert logged_totals(Path(folder, workspace, "mlflow.db")) == sorted(runs["total"])
    figures = {"command, s": now, "solving, s": runs["seconds"].sum(), "the release, s": then}
    return figures | {"its solving, s": earlier, "times faster": then / now}


def start():
    """Six runs of next to no time, of GA, DPSO and LNS, all in MLflow"""
    figures = {}
    for name, variables in {"now": {}, "the release": {"PYTHONPATH": release().name}}.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "study.toml").write_text(THREE_ALGORITHMS)
            for attempt in ("first", "later"):
                command = ("run", "study.toml", "--no-report", "--workspace", attempt)
                taken = srptw(folder, *command, SRPTW_CACHE=f"{folder}/cache", **variables).seconds
                figures[f"{name}, a {attempt} study, s"] = taken
    return figures


def sweeps():
    """Sweeps of next to no solving, and then their mirroring, as multiples of the release's time"""
    figures = {}
    for title, study in TRIVIAL.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "study.toml").write_text(study)
            Path(folder, "trivial.py").write_text("def solve(run):\n    return run.seed")
            for part, command in (
                (title, ("run", "study.toml", "--no-report", "--defer-mlflow")),
                (f"  the mirror of the {title.split(' ', 1)[1]}"[:34], ("sync",)),
            ):
                now = srptw(folder, *command).seconds
                then = srptw(folder, *command, "--workspace", "then", PYTHONPATH=release().name).seconds
                figures[part] = now / then
    return figures


if __name__ == "__main__":
    for name in sys.argv[1:] or ("efficiency", "paper", "start", "sweeps"):
        measure = {"efficiency": efficiency, "paper": paper, "start": start, "sweeps": sweeps}[name]
        medians(measure.__doc__, measure)
