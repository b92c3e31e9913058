"""How fast runs reach MLflow on SQLite, and how fast its web interface then answers.

usage: python -m benchmarks.mirror [sync] [sweep]
"""

import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from statistics import median

import requests

from benchmarks.commands import COMMAND, logged_totals, medians, runs_of, srptw, write_sweep

RUN = ("run", "study.toml", "--no-report")
SEARCHES = {
    "the UI's first page, s": {"order_by": ["attributes.start_time DESC"]},
    "sorted by total, s": {"order_by": ["metrics.`total` ASC"]},
    "filtered and sorted, s": {"filter": "tags.kind = 'replication'", "order_by": ["metrics.`gap_pct` ASC"]},
}


def sync(runs=5000):
    """srptw sync of runs with their curves, its start included"""
    with tempfile.TemporaryDirectory() as name:
        rates = {}
        for size in (runs, 4 * runs):
            write_sweep(folder := Path(name), "paper:small/1", size, evaluations=5000)
            srptw(folder, *RUN, "--defer-mlflow")
            if size == runs:
                client = rate(folder, SRPTW_MLFLOW_CLIENT="1")
            rates[size] = median(rate(folder) for _ in range(3))
    figures = {f"the client, {runs:,} runs, a second": client}
    for size, bulk in rates.items():
        figures |= {f"in bulk, {size:,} runs, a second": bulk, f"times faster at {size:,}": bulk / client}
    return figures


def rate(folder, **variables):
    shutil.copytree(folder / "results", copy := folder / "copy")
    seconds, totals = (
        srptw(folder, "sync", "--workspace", copy, **variables).seconds,
        runs_of(folder)["total"],
    )
    assert logged_totals(copy / "mlflow.db") == sorted(totals)
    shutil.rmtree(copy)
    return len(totals) / seconds


def sweep(runs=100_000):
    """A sweep of 100,000 runs of 50 evaluations"""
    with tempfile.TemporaryDirectory() as name:
        write_sweep(folder := Path(name), "paper:small/1", runs, evaluations=50)
        deferred = srptw(folder, *RUN, "--defer-mlflow", "--workspace", "deferred").seconds
        mirrored = srptw(folder, *RUN).seconds
        database = folder / "results/mlflow.db"
        assert len(logged_totals(database)) == runs
        figures = {
            "deferred, s": deferred,
            "all in MLflow, s": mirrored,
            "times as long": mirrored / deferred,
        }
        with served(folder) as url:
            figures |= {what: search(url, database, terms) for what, terms in SEARCHES.items()}
        return figures | {"mlflow.db, KB a run": database.stat().st_size / 1024 / runs}


def search(url, database, terms):
    """The time of the request with which the web interface fills its table."""
    with closing(sqlite3.connect(database)) as mlflow:
        (experiment,) = mlflow.execute(
            "SELECT experiment_id FROM experiments WHERE name = 'study'"
        ).fetchone()
    question = {"experiment_ids": [str(experiment)], "run_view_type": "ACTIVE_ONLY", "max_results": 100}
    began = time.perf_counter()
    answer = requests.post(f"{url}/ajax-api/2.0/mlflow/runs/search", json=question | terms, timeout=600)
    assert len(answer.json()["runs"]) == 100
    return time.perf_counter() - began


@contextmanager
def served(folder):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    with subprocess.Popen([*COMMAND, "ui", "--port", str(port)], cwd=folder, stderr=subprocess.DEVNULL) as ui:
        try:
            while ui.poll() is None:
                with suppress(requests.ConnectionError):  # the interface, too, begins with the experiments
                    requests.get(f"{url}/ajax-api/2.0/mlflow/experiments/search?max_results=25", timeout=600)
                    break
                time.sleep(0.2)
            yield url
        finally:
            ui.send_signal(signal.SIGINT)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("sync", "sweep"):
        measure = {"sync": sync, "sweep": sweep}[name]
        medians(measure.__doc__, measure)
