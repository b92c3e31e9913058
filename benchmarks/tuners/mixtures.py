"""The tuner on made-up classes that want different values, where each winner's true cost is known.

usage: python -m benchmarks.tuners.mixtures [--results FILE]

It takes about ten minutes, and goes on from what its results file holds.
"""

import argparse
from pathlib import Path

from benchmarks.tuners.results import SEEDS, collected
from studies.tuning.specialists import class_winners
from tests.studies.landscapes import winner
from tests.studies.mixtures import MIXTURES

KNOWN = {"classes": "Classes", "feature": "A feature", "nothing": "Nothing", "per_class": "`per_class`"}


def measure(name, known, seed):
    """Return by how much the winner misses the best, or with `per_class` the worst class's winner."""
    mixture = MIXTURES[name]
    if known != "per_class":
        return {"regret_pct": mixture.regret_pct(winner(mixture.searched(seed, known)))}
    search = mixture.searched(seed, "classes", per_class=True)
    found = class_winners(search, winner(search))
    return {"regret_pct": max(100 * (mixture.truth(own, int(each)) - 1) for each, own in found.items())}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--results", type=Path, default=Path("results/mixtures.jsonl"))
    tunings = [(name, known, seed) for name in MIXTURES for known in KNOWN for seed in SEEDS]
    rows = collected(parser.parse_args().results, measure, tunings)
    print(f"| Mixture | {' | '.join(KNOWN.values())} |\n{'|---' * (1 + len(KNOWN))}|")
    for name in MIXTURES:
        own = ([r["regret_pct"] for r in rows if (r["scenario"], r["tuner"]) == (name, k)] for k in KNOWN)
        print(f"| {name} | {' | '.join(f'{sum(each) / len(each):.1f} / {max(each):.1f}' for each in own)} |")


if __name__ == "__main__":
    main()
