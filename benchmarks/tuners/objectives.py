"""What the winners are truly worth where runs have rare disasters, or a constraint binds.

usage: python -m benchmarks.tuners.objectives [--results FILE] [--scenarios NAME...]

The solvers are made up, so that their true means are known. BBOB is the example of that name.
"""

import argparse
from pathlib import Path
from statistics import fmean

import pandas as pd

from benchmarks.tuners import ours
from benchmarks.tuners.results import SEEDS, collected, with_interval
from benchmarks.tuners.scenario import load
from tests.studies.hazards import CONSTRAINED, TAILS, least, tuned
from tests.studies.landscapes import winner

RUNS = 300
BBOB = Path(__file__).parents[2] / "examples/bbob/tune.toml"
TUNERS = {
    **dict.fromkeys(TAILS, ("mean", "typical")),
    **dict.fromkeys(CONSTRAINED, ("mean",)),
    "BBOB": ("model", "tpe"),
}


def measure(name, tuner, seed):
    if name == "BBOB":
        return {"totals": bbob_totals(tuner, seed)}
    hazard = (TAILS | CONSTRAINED)[name]
    params = winner(tuned(hazard, RUNS, seed, is_typical=tuner == "typical"))
    return {"mean": hazard.mean(params), "kept": hazard.limited(params) <= hazard.limit}


def bbob_totals(sampler, seed):
    """Return the test totals of the winner, as a list for each instance."""
    scenario = load(BBOB)
    search = ours.search_of(scenario.with_seed(seed), RUNS, sampler=sampler)
    return scenario.test_totals(ours.finish(search, scenario.solve), seed)


def tails_table(rows):
    for name, own in rows[rows["scenario"].isin(TAILS)].groupby("scenario", sort=False):
        hazard, (mean, typical) = TAILS[name], (own.loc[own["tuner"] == t, "mean"] for t in TUNERS[name])
        known = f"{least(hazard):.2f}", f"{hazard.mean(hazard.defaults):.2f}"
        print(
            "", name, *known, with_interval(mean), f"{mean.max():.2f}", with_interval(typical), "", sep=" | "
        )


def constraints_table(rows):
    for name, own in rows[rows["scenario"].isin(CONSTRAINED)].groupby("scenario", sort=False):
        excess = 100 * (own["mean"] / least(CONSTRAINED[name]) - 1)
        print("", name, f"{own['kept'].sum()} of {len(own)}", with_interval(excess, 1), "", sep=" | ")


def bbob_table(rows):
    """Print the mean gaps to each instance's best run among all, and their difference by tuning seed."""
    totals = rows[rows["scenario"] == "BBOB"].pivot(index="seed", columns="tuner", values="totals")
    best = [min(map(min, runs)) for runs in zip(*totals.to_numpy().flat, strict=True)]
    gaps = totals.map(
        lambda own: fmean(100 * (fmean(x) - b) / abs(b) for x, b in zip(own, best, strict=True))
    )
    for name, own in (*gaps.items(), ("model - tpe", gaps["model"] - gaps["tpe"])):
        print(f"{name}: {with_interval(own)}, median {own.median():.2f}, worst {own.max():.2f}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results/objectives.jsonl"))
    parser.add_argument("--scenarios", nargs="*", choices=TUNERS, default=TUNERS)
    options = parser.parse_args()
    tunings = [(name, tuner, seed) for name in options.scenarios for seed in SEEDS for tuner in TUNERS[name]]
    rows = pd.DataFrame(collected(options.results, measure, tunings))
    tails_table(rows)
    constraints_table(rows)
    if "BBOB" in options.scenarios:
        bbob_table(rows)


if __name__ == "__main__":
    main()
