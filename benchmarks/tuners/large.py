"""How near 500 runs come to the best of 200 parameters, of which 8 matter.

usage: python -m benchmarks.tuners.large [--results FILE] [--seeds FIRST LAST] [--scenarios NAME...]
"""

import argparse
from pathlib import Path

import numpy as np

from benchmarks.tuners.results import collected, with_interval
from tests.studies.haystacks import Haystack
from tests.studies.landscapes import searched, winner

RUNS, INSTANCES = 500, 10
SCENARIOS = {
    "reals": {"kinds": 1},
    "mixed": {},
    "harmful": {"harm": 0.005, "noise": 0.1},
    "coupled": {"is_coupled": True, "kinds": 2},
    # These two were first tuned after the design was fixed.
    "sharp": {"is_sharp": True},
    "traps": {"traps": 6, "noise": 0.1},
}


def measure(scenario, _, seed):
    solver = Haystack(seed, **SCENARIOS[scenario])
    default = solver.space.default_params()
    best = winner(searched(solver, RUNS, solver.space, instances=INSTANCES, seed=seed))
    changed = {name for name in best if best[name] != default[name]}
    return {
        "default": 100 * (solver.mean(default) - 1),
        "winner": 100 * (solver.mean(best) - 1),
        "needed": len(changed & solver.needles),
        "needless": len(changed - solver.needles),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results/large.jsonl"))
    parser.add_argument("--seeds", nargs=2, type=int, default=(1, 10))
    parser.add_argument("--scenarios", nargs="*", choices=SCENARIOS, default=SCENARIOS)
    options = parser.parse_args()
    seeds = range(options.seeds[0], options.seeds[1] + 1)
    rows = collected(options.results, measure, [(n, "srptw", s) for n in options.scenarios for s in seeds])
    print(
        "| Scenario | Default | Winners | The worst | Changed, of the 8 | Of the others |\n"
        + "|---" * 6
        + "|"
    )
    for name in options.scenarios:
        own = [row for row in rows if row["scenario"] == name]
        default, found, *changed = ([row[key] for row in own] for key in list(own[0])[3:])
        cells = [f"{np.mean(default):.0f}", with_interval(found, 1), f"{max(found):.1f}"]
        print("|", " | ".join([name, *cells, *(f"{np.mean(each):.1f}" for each in changed)]), "|")


if __name__ == "__main__":
    main()
