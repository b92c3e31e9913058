"""Runs the `srptw` command as a user would, and measures it from outside."""

import os
import sqlite3
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing, suppress
from multiprocessing import get_context
from pathlib import Path
from statistics import median
from typing import NamedTuple

import psutil

import tracking
from srptw import load_instance, solve
from srptw.routing import algorithms
from srptw.routing.algorithms.contract import prepare

ROUNDS = int(os.environ.get("ROUNDS") or 3)
INSTANCE = "paper:large/1"
COMMAND = (sys.executable, "-P", "-m", "studies")


class Measured(NamedTuple):
    seconds: float
    megabytes: float  # the peak of the command's own process
    cpu_seconds: float  # likewise


def medians(title, measure, *arguments):
    """Prints the median and the range of each figure that `measure` returns."""
    for name in ("ga", "dpso"):
        prepare(algorithms.built_in(name))
    rounds = [measure(*arguments) for _ in range(ROUNDS)]
    print(f"{title}; medians of {ROUNDS} rounds")
    for name in rounds[0]:
        values = [figures[name] for figures in rounds]
        print(
            f"  {name:<36}{median(values):>10,.4g}   ({min(values):,.4g} to {max(values):,.4g})", flush=True
        )


def evaluations_for(seconds):
    """The budget with which a GA run on `INSTANCE` takes about so long, and how long it then takes."""
    instance, evaluations = load_instance(INSTANCE), 10_000

    def taken():
        return median(solve(instance, seed=seed, evaluations=evaluations).seconds for seed in range(7))

    for _ in range(3):
        evaluations = round(evaluations * seconds / taken())
    return evaluations, taken()


def apart(function, *arguments):
    """Calls it in a new process."""
    with ProcessPoolExecutor(1, get_context("spawn")) as process:
        return process.submit(function, *arguments).result()


def runs_of(folder, name="study"):
    return tracking.list_runs(name, workspace=Path(folder, "results"))


def logged_totals(database):
    sql = """SELECT value FROM runs JOIN latest_metrics USING (run_uuid) WHERE status = 'FINISHED'
        AND key = 'total' AND run_uuid IN (SELECT run_uuid FROM params WHERE key = 'seed') ORDER BY value"""
    with closing(sqlite3.connect(database)) as mlflow:
        return [total for (total,) in mlflow.execute(sql)]


def srptw(folder, *arguments, **variables):
    began, peak, cpu = time.perf_counter(), 0, 0.0
    command, unseen = [*COMMAND, *map(str, arguments)], subprocess.DEVNULL
    with psutil.Popen(
        command, cwd=folder, env=os.environ | variables, stdout=unseen, stderr=unseen
    ) as process:
        while process.poll() is None:
            with suppress(psutil.Error):
                peak, cpu = max(peak, process.memory_info().rss), max(cpu, sum(process.cpu_times()[:2]))
            time.sleep(0.01 if time.perf_counter() < began + 2 else 0.05)
    assert process.returncode == 0, f"srptw {arguments} failed in {folder}"
    return Measured(time.perf_counter() - began, peak / 2**20, cpu)


def write_sweep(folder, instance, seeds, evaluations):
    (folder / "study.toml").write_text(
        f'instances = ["{instance}"]\nseeds = {seeds}\nbudget.evaluations = {evaluations}\n'
        'algorithms = [{ name = "ga" }]\n'
    )
