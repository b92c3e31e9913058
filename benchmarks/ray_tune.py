"""400 runs, all in MLflow at the end: `srptw run` beside Ray Tune with its MLflow callback.

Tune reuses its actors, gets the instance once, and has our quiet start of Ray and our ready-made database.
It is given the same parameters and the export's numbers to log; ours logs curves and provenance besides.
Short runs are also measured tenfold. Tune's time is then scaled from 400, with its start counted once.

usage: python -m benchmarks.ray_tune [SECONDS_A_RUN]...
"""

import json
import os
import shutil
import sqlite3
import sys
import tempfile
import time
from contextlib import closing
from pathlib import Path

from benchmarks.commands import (
    INSTANCE,
    apart,
    evaluations_for,
    logged_totals,
    medians,
    runs_of,
    srptw,
    write_sweep,
)
from srptw import load_instance, solve
from studies.execution.cluster import connected, local_cpus
from studies.problems.routing.plans import OBJECTIVE
from tracking.mirror.destination import SETTINGS
from tracking.mirror.store import empty_database

RUNS = 400
SHORT = 0.1  # seconds


def ray_tune(folder, evaluations, params, baseline):
    # With a runtime environment named, our Ray keeps the agent for those, which Tune needs.
    os.environ.update(SETTINGS, RAY_JOB_CONFIG_JSON_ENV_VAR='{"runtime_env": {}}')
    os.chdir(folder)
    sys.stdout = sys.stderr = Path(folder, "log").open("w")  # noqa: SIM115
    with connected(None, None):
        from ray import tune
        from ray.air.integrations.mlflow import MLflowLoggerCallback

        def trainable(config, instance):
            run = solve(
                instance, config["algorithm"], seed=config["seed"], params=params, evaluations=evaluations
            )
            spent = {"evaluations": run.evaluations, "seconds": run.seconds}
            return (
                run.cost.as_dict()
                | spent
                | {"baseline": baseline, "gap_pct": OBJECTIVE.gap_pct(run.cost.total, baseline)}
            )

        fixed = {"instance": INSTANCE, "algorithm": "ga", "budget.evaluations": evaluations, **params}
        mlflow = MLflowLoggerCallback(f"sqlite:///{folder}/mlflow.db", experiment_name="study")
        tuner = tune.Tuner(
            tune.with_parameters(trainable, instance=load_instance(INSTANCE)),
            param_space=fixed | {"seed": tune.grid_search(list(range(1, RUNS + 1)))},
            tune_config=tune.TuneConfig(reuse_actors=True),
            run_config=tune.RunConfig(storage_path=folder, callbacks=[mlflow], verbose=0),
        )
        began = time.perf_counter()
        tuner.fit()
        return time.perf_counter() - began


def side_by_side(length):
    evaluations, alone = evaluations_for(length)
    with tempfile.TemporaryDirectory() as folder:
        write_sweep(Path(folder), INSTANCE, RUNS, evaluations)
        ours, runs = srptw(folder, "run", "study.toml", "--no-report").seconds, runs_of(folder)
        first = json.loads(runs.filter(like="param.").iloc[0].to_json())
        params = {name.removeprefix("param."): value for name, value in first.items()}
        shutil.copy(empty_database(), Path(folder, "mlflow.db"))
        with closing(sqlite3.connect(Path(folder, "mlflow.db"))) as database:
            database.execute("PRAGMA journal_mode = WAL")
        began = time.perf_counter()
        fitting = apart(ray_tune, folder, evaluations, params, float(runs["baseline"][0]))
        theirs = time.perf_counter() - began
        for database in ("mlflow.db", "results/mlflow.db"):
            assert logged_totals(Path(folder, database)) == sorted(runs["total"])
    floor = RUNS * alone / local_cpus()
    figures = {"a run alone, s": alone, "srptw, s": ours, "Ray Tune, s": theirs}
    figures |= {"times faster": theirs / ours, "the same with no overhead at all": theirs / floor}
    if length < SHORT:
        scaled, ours = theirs + 9 * fitting, tenfold(evaluations)
        figures |= {"tenfold: srptw, s": ours, "Ray Tune, scaled, s": scaled, "faster by": scaled / ours}
    return figures


def tenfold(evaluations):
    with tempfile.TemporaryDirectory() as folder:
        write_sweep(Path(folder), INSTANCE, 10 * RUNS, evaluations)
        seconds = srptw(folder, "run", "study.toml", "--no-report").seconds
        assert len(logged_totals(Path(folder, "results/mlflow.db"))) == 10 * RUNS
    return seconds


if __name__ == "__main__":
    for length in map(float, sys.argv[1:] or (0.02, 0.4)):
        medians(f"{RUNS} runs of about {length} s", side_by_side, length)
