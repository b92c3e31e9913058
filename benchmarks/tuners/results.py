"""Measures many tunings on all cores, and keeps each result, so that a benchmark can be interrupted."""

import json
import time
import warnings
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import ExitStack

from threadpoolctl import threadpool_limits

from studies.analysis.statistics import estimate

SEEDS = range(1, 21)


def collected(path, measure, tunings):
    """Return a row for each scenario, tuner and seed. Only those that the file lacks are measured."""
    path.parent.mkdir(exist_ok=True)
    path.touch()
    rows = {_key(row): row for row in map(json.loads, path.read_text().splitlines())}
    with ProcessPoolExecutor() as pool, path.open("a") as results, ExitStack() as stack:
        stack.callback(pool.shutdown, cancel_futures=True)  # after a failure, further results would be lost
        missing = [pool.submit(_row, measure, *tuning) for tuning in tunings if tuning not in rows]
        for row in (finished.result() for finished in as_completed(missing)):
            rows[_key(row)] = row
            print(json.dumps(row), file=results, flush=True)
    return [rows[tuning] for tuning in tunings]


def _key(row):
    return row["scenario"], row["tuner"], row["seed"]


def _row(measure, scenario, tuner, seed):
    began = time.monotonic()
    with threadpool_limits(1), warnings.catch_warnings(action="ignore"):
        figures = measure(scenario, tuner, seed)
    print(f"{scenario}, {tuner}, seed {seed}: {time.monotonic() - began:.0f} s", flush=True)
    return {"scenario": scenario, "tuner": tuner, "seed": seed, **figures}


def with_interval(values, digits=2):
    """Return a mean with the half-width of its 95% t interval."""
    mean, low, _ = estimate(values)
    return f"{mean:.{digits}f} ± {mean - low:.{digits}f}"
