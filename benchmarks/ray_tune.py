"""400 runs, all in MLflow at the end: `srptw run` beside Ray Tune with its MLflow callback.

Tune reuses its actors, gets the instance once, and has our quiet start of Ray and our ready-made database.
It is given the same parameters and the export's numbers to log; ours logs curves and provenance besides.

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

from benchmarks.commands import INSTANCE, apart, evaluations_for, medians, runs_of, srptw, write_sweep
from srptw import load_instance, solve
from studies.execution.cluster import connected, local_cpus
from studies.problems.routing.plans import OBJECTIVE
from tracking.mirror.destination import SETTINGS
from tracking.mirror.store import empty_database

RUNS = 400


def ray_tune(folder, evaluations, params, baseline):
    os.environ.update(SETTINGS)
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
        tune.Tuner(
            tune.with_parameters(trainable, instance=load_instance(INSTANCE)),
            param_space=fixed | {"seed": tune.grid_search(list(range(1, RUNS + 1)))},
            tune_config=tune.TuneConfig(reuse_actors=True),
            run_config=tune.RunConfig(storage_path=folder, callbacks=[mlflow], verbose=0),
        ).fit()


def logged_totals(database):
    sql = """SELECT value FROM runs JOIN latest_metrics USING (run_uuid) WHERE status = 'FINISHED'
        AND key = 'total' AND run_uuid IN (SELECT run_uuid FROM params WHERE key = 'seed') ORDER BY value"""
    with closing(sqlite3.connect(database)) as mlflow:
        return [total for (total,) in mlflow.execute(sql)]


def side_by_side(length):
    evaluations, alone = evaluations_for(length)
    with tempfile.TemporaryDirectory() as folder:
        write_sweep(Path(folder), INSTANCE, RUNS, evaluations)
        ours, runs = srptw(folder, "run", "study.toml", "--no-report").seconds, runs_of(folder)
        first = json.loads(runs.filter(like="param.").iloc[0].to_json())
        params = {name.removeprefix("param."): value for name, value in first.items()}
        shutil.copy(empty_database(), Path(folder, "mlflow.db"))
        began = time.perf_counter()
        apart(ray_tune, folder, evaluations, params, float(runs["baseline"][0]))
        theirs = time.perf_counter() - began
        for database in ("mlflow.db", "results/mlflow.db"):
            assert logged_totals(Path(folder, database)) == sorted(runs["total"])
    floor = RUNS * alone / local_cpus()
    return {"a run alone, s": alone, "srptw, s": ours, "Ray Tune, s": theirs} | {
        "times faster": theirs / ours,
        "the same with no overhead at all": theirs / floor,
    }


if __name__ == "__main__":
    for length in map(float, sys.argv[1:] or (0.02, 0.4)):
        medians(f"{RUNS} runs of about {length} s", side_by_side, length)
