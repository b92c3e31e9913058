"""Warm starts beside cold ones, after a change to the solver or its instances, and with a misleading history.

usage: python -m benchmarks.tuners.warm [SCENARIO...] [--results FILE]

It takes about an hour and a quarter, and goes on from what its results file holds.
"""

import argparse
import math
from pathlib import Path

from benchmarks.tuners.ours import finish, search_of
from benchmarks.tuners.results import SEEDS, collected, with_interval
from benchmarks.tuners.scenario import load
from tests.studies.landscapes import winner
from tests.studies.revisions import CHANGES, Solver, lesson_from, mirrored

REAL = {"ga": ("ga", "ga-days"), "dpso": ("dpso-small", "dpso"), "lns": ("lns-small", "lns")}  # before, after
EARLIER_RUNS, EARLIER_SEEDS = 200, 1000
CLAIMS = (("warm 30", "cold 120"), ("misled 120", "cold 100"))


def tunings(tuned, old, lesson):
    """Return the winners, by what `tuned` makes of a number of runs and any lessons."""
    return {
        "old winner": old,
        **{f"cold {runs}": tuned(runs, []) for runs in (30, 100, 120)},
        "warm 30": tuned(30, [lesson]),
        "misled 120": tuned(120, [mirrored(lesson)]),
    }


def stand_in(change, seed):
    """Return by how many percent each winner's true cost is above the best."""
    solver = Solver.drawn(seed)
    earlier = CHANGES[change](solver, seed).searched(EARLIER_RUNS, EARLIER_SEEDS + seed)
    found = tunings(
        lambda runs, lessons: winner(solver.searched(runs, seed, lessons)),
        *(winner(earlier), lesson_from(earlier, solver.space)),
    )
    return {name: solver.regret_pct(params) for name, params in found.items()}


def real(name, seed):
    """Return each winner's mean total on the test instances, in percent above the default's."""
    before, after = map(load, REAL[name])
    earlier = search_of(before.with_seed(EARLIER_SEEDS + seed), EARLIER_RUNS)

    def tuned(runs, lessons):
        search = search_of(after.with_seed(seed), runs)
        search.rules = search.rules._replace(lessons=lessons)
        return finish(search, after.solve)

    found = tunings(tuned, finish(earlier, before.solve), lesson_from(earlier, after.space))
    default = after.test(after.space.default_params(), seed)
    return {name: 100 * (after.test(params, seed) / default - 1) for name, params in found.items()}


def measure(name, _, seed):
    return {"cost_pct": (real if name in REAL else stand_in)(name, seed)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("scenarios", nargs="*", default=[*CHANGES, *REAL])
    parser.add_argument("--results", type=Path, default=Path("results/warm.jsonl"))
    given = parser.parse_args()
    rows = collected(
        given.results, measure, [(name, "all", seed) for name in given.scenarios for seed in SEEDS]
    )
    headings = ["Change", *rows[0]["cost_pct"], *(f"{one} less {other}" for one, other in CLAIMS)]
    print(f"| {' | '.join(headings)} |\n{'|---' * len(headings)}|")
    for name in given.scenarios:
        own = [row["cost_pct"] for row in rows if row["scenario"] == name]
        means = [f"{math.fsum(each[key] for each in own) / len(own):.1f}" for key in own[0]]
        leads = [with_interval([each[one] - each[other] for each in own], 1) for one, other in CLAIMS]
        print(f"| {name} | {' | '.join([*means, *leads])} |")


if __name__ == "__main__":
    main()
