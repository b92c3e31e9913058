"""How long a large table takes to import, and a tuning that learns from it to ask for its first run.

usage: python -m benchmarks.importing

Each is a new process, as for a user. Beside them stands a tuning that learns nothing.
"""

import csv
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from random import Random

import pandas as pd

from benchmarks.tuners.results import with_interval
from tests.studies.revisions import KINDS, WEIGHTS, Solver

ROWS, INSTANCES, REPEATS = 100_000, 50, 3
SHAPES = {
    "200 configurations": (200, "csv"),
    "Each row its own": (ROWS, "csv"),
    "The same as a workbook": (ROWS, "xlsx"),
}
FIRST_ASK = """
import srptw
parameters = {{name: {{"default": 0.5, "tune": [0.0, 1.0]}} for name in {names}}}
parameters["kind"] = {{"default": "x", "tune": {kinds}}}
tune = {{"algorithm": "mine", "parameters": parameters, "runs": 30, "learn_from": {sources}}}
assert srptw.Tuner({{"name": "{name}", "tune": tune}}).ask()
"""


def write_rows(path, count):
    rng, solver = Random(1), Solver.drawn(1)
    drawn = [
        {name: round(rng.random(), 4) for name in WEIGHTS} | {"kind": rng.choice(KINDS)} for _ in range(count)
    ]
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(
            ["instance", "seed", *(f"param.{name}" for name in drawn[0]), "total", "seconds", "nodes"]
        )
        for row in range(ROWS):
            params, instance = drawn[row * count // ROWS], row % INSTANCES
            total = solver.cost(params, instance, rng)
            writer.writerow(
                [f"i{instance}", row, *params.values(), total, rng.random(), rng.randrange(10**6)]
            )


def seconds(folder, *arguments):
    began = time.perf_counter()
    subprocess.run([sys.executable, *arguments], cwd=folder, check=True, capture_output=True)
    return time.perf_counter() - began


def measure(count, suffix):
    with tempfile.TemporaryDirectory() as folder:
        write_rows(Path(folder, "runs.csv"), count)
        if suffix == "xlsx":
            pd.read_csv(Path(folder, "runs.csv")).to_excel(Path(folder, "runs.xlsx"), index=False)
        imports = [
            seconds(folder, "-m", "srptw", "import", f"runs.{suffix}", "--name", "old") for _ in range(2)
        ]
        scripts = (
            FIRST_ASK.format(names=list(WEIGHTS), kinds=list(KINDS), sources=sources, name=name)
            for name, sources in (("warm", ["old"]), ("cold", []))
        )
        return *imports, *(seconds(folder, "-c", script) for script in scripts)


def main():
    print("| Seconds | Import | The same again | First ask, warm | First ask, cold |\n" + "|---" * 5 + "|")
    for name, shape in SHAPES.items():
        columns = zip(*(measure(*shape) for _ in range(REPEATS)), strict=True)
        print(f"| {name} | {' | '.join(with_interval(each, 1) for each in columns)} |", flush=True)


if __name__ == "__main__":
    main()
