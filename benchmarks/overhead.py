"""What a study costs beside a perfect split of its work over the cores.

usage: python -m benchmarks.overhead [efficiency] [paper]
"""

import sys
import tempfile
import time
from contextlib import chdir
from pathlib import Path
from statistics import fmean

from benchmarks.commands import INSTANCE, apart, evaluations_for, medians, runs_of, srptw, write_sweep
from studies.execution.cluster import local_cpus
from tracking.mirror.store import preload


def efficiency():
    """1,000 runs of about 0.4 s, with their report and with MLflow deferred"""
    evaluations, _ = evaluations_for(0.4)
    with tempfile.TemporaryDirectory() as folder:
        write_sweep(Path(folder), INSTANCE, 1000, evaluations)
        wall = srptw(folder, "run", "study.toml", "--defer-mlflow").seconds
        solving = runs_of(folder)["seconds"].sum()
    return {"command, s": wall, "solving, s": solving, "efficiency, %": 100 * solving / local_cpus() / wall}


def paper():
    """srptw run paper, with its report and all runs in MLflow"""
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        wall = srptw(folder, "run", "paper").seconds
        seconds = runs_of(folder, "paper")["seconds"]
        solving, logging = seconds.sum(), len(seconds) * apart(mlflow_seconds, folder, 200)
    return {"command, s": wall, "solving, s": solving, "MLflow's own, s": logging} | {
        "times their share of the cores": wall * local_cpus() / (solving + logging)
    }


def mlflow_seconds(folder, sample):
    """MLflow's own time for a run: the three calls of its client that copy one, on an idle machine."""
    preload()  # as the mirror does
    from mlflow import MlflowClient
    from mlflow.entities import Param

    client, times = MlflowClient(f"sqlite:///{folder}/results/mlflow.db"), []
    source, target = client.get_experiment_by_name("paper").experiment_id, client.create_experiment("copy")
    for run in client.search_runs(
        [source], "tags.kind = 'replication'", max_results=sample, order_by=["tags.run_key"]
    ):
        metrics = [
            point for name in run.data.metrics for point in client.get_metric_history(run.info.run_id, name)
        ]
        began = time.perf_counter()
        id = client.create_run(target, tags=run.data.tags).info.run_id
        client.log_batch(id, metrics, [Param(*pair) for pair in run.data.params.items()])
        client.set_terminated(id)
        times.append(time.perf_counter() - began)
    return fmean(times)


if __name__ == "__main__":
    for name in sys.argv[1:] or ("efficiency", "paper"):
        measure = {"efficiency": efficiency, "paper": paper}[name]
        medians(measure.__doc__, measure)
