"""Sweeps of 10,000 and 100,000 short runs, and instances of 500 and 5,000 customers."""

import tempfile
from pathlib import Path
from statistics import median

from benchmarks.commands import medians, runs_of, srptw, write_sweep

SWEEP = ("run", "study.toml", "--defer-mlflow", "--no-report")


def sweep(runs):
    with tempfile.TemporaryDirectory() as name:
        write_sweep(folder := Path(name), "paper:small/1", 2, evaluations=50)
        idle = srptw(folder, *SWEEP, "--workspace", "idle")
        write_sweep(folder, "paper:small/1", runs, evaluations=50)
        whole = srptw(folder, *SWEEP)
        return {
            "starting and stopping, s": idle.seconds,
            "beyond that, results a second": runs / (whole.seconds - idle.seconds),
            "the driver's CPU for each, ms": 1e3 * (whole.cpu_seconds - idle.cpu_seconds) / runs,
            "the driver's memory, MB": whole.megabytes,
            **looking_back(folder),
            "the same command again, s": srptw(folder, *SWEEP).seconds,
            "the report, s": srptw(folder, "report", "study", "--defer-mlflow").seconds,
        }


def looking_back(folder):
    """`status` and `show` as whole commands, beside the same on a sweep of 100 runs. Medians of 5."""
    small = folder / "small"
    small.mkdir()
    write_sweep(small, "paper:small/1", 100, evaluations=50)
    srptw(small, *SWEEP)
    figures = {}
    for command in (("status", "study"), ("show", runs_of(small)["run"].iloc[-1])):
        ratios = [srptw(folder, *command).seconds / srptw(small, *command).seconds for _ in range(5)]
        figures[f"{command[0]}, over that of 100 runs"] = median(ratios)
    return figures


def instance(customers):
    with tempfile.TemporaryDirectory() as folder:
        sizes = ("--workers", customers // 50, "--customers", customers, "--days", 5)
        srptw(folder, "generate", *sizes, "-o", "big.json")
        run = srptw(folder, "solve", "big.json", "--evaluations", 25_000, "-o", "plan.json")
        load = srptw(folder, "score", "big.json", "plan.json")
    return {
        "score, s": load.seconds,
        "score, MB": load.megabytes,
        "GA, s": run.seconds,
        "GA, MB": run.megabytes,
    }


if __name__ == "__main__":
    for customers in (500, 5000):
        medians(f"{customers:,} customers", instance, customers)
    for runs in (10_000, 100_000):
        medians(f"A sweep of {runs:,} runs", sweep, runs)
