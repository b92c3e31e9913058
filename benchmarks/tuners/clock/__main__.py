"""Our tuner beside four others, by the test quality that each reaches in its time on 8 and on 64 workers.

usage: python -m benchmarks.tuners.clock [--results FILE] [pilot] [surrogate] [real]

It takes hours, and goes on from what its results file holds. It needs R with irace 4, and for the real runs
their solvers. The pilot chooses among the set-ups that think too long for all to be measured.
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.tuners import formulas
from benchmarks.tuners.clock import summary
from benchmarks.tuners.clock.summary import MINUTES, SEEN, TITLES
from benchmarks.tuners.clock.tunings import SET_UPS, measure
from benchmarks.tuners.results import collected
from benchmarks.tuners.scenario import FOLDER, load

PILOTED = [name for name in SET_UPS if name.startswith(("Syne Tune", "DeepHyper"))]
QUICK, SLOW = ["srptw", "irace", "irace, by time", "irace, capping", "Optuna"], ["SMAC3", "Syne Tune, from 1"]
PARTS = {  # settings, set-ups and seeds
    "pilot": [([f"{name} 8 30 surrogate" for name in SEEN], PILOTED, [101])],
    "surrogate": [
        ([f"{name} {workers} {MINUTES[workers]} surrogate" for name in TITLES for workers in MINUTES], *each)
        for each in ((QUICK, range(1, 11)), (SLOW, range(1, 5)))
    ],
    "real": [([f"{name} 8 {MINUTES[8]} real" for name in ("pyvrp", "clasp")], QUICK, range(1, 6))],
}


def tunings(part):
    return [
        (setting, set_up, seed)
        for settings, set_ups, seeds in PARTS[part]
        for seed in seeds
        for setting in settings
        for set_up in set_ups
        if "capping" not in set_up or load(setting.split()[0]).cutoff
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results/clock.jsonl"))
    parser.add_argument("parts", nargs="*", default=list(PARTS))
    options = parser.parse_args()
    formulas.write(FOLDER / "instances")
    for part in options.parts:
        rows = collected(options.results, measure, tunings(part))
        for set_up in PILOTED if part == "pilot" else ():
            print(set_up, np.array([row["gains"][-1][1] for row in rows if row["tuner"] == set_up]))
    if "surrogate" in options.parts:
        summary.summarise(options.results, options.results.with_suffix(".png"))


if __name__ == "__main__":
    main()
