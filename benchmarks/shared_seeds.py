"""How often each kind of claim is made under luck with instances and seeds, with and without an effect.

usage: python -m benchmarks.shared_seeds [--studies N] [--seeds N]

The results are made up, and go through the code that a report uses. Every run has noise of deviation 1. Each
configuration may also be lucky with a seed, alike on all instances, or with an instance, alike for all seeds.
Half of that luck is its own, and half follows its parameters' levels. A real effect adds SHIFT to the runs at
one end of the first parameter.
"""

import argparse
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial

import numpy as np
from threadpoolctl import threadpool_limits

from studies.analysis.ranks import undivided_groups
from studies.analysis.statistics import LEVEL
from tests.studies.made_up import UNIT, analysed, compared, judged, planned, values

INSTANCES, SHIFT = 12, 2.0
LUCK = {  # its deviation with the seed and with the instance, and whether all that is random has heavy tails
    "none": (0, 0, False),
    "seed, slight": (0.3, 0, False),
    "seed": (1, 0, False),
    "instance": (0, 1, False),
    "both": (1, 1, False),
    "both, heavy tails": (1, 1, True),
}


def totals(sweep, rng, luck, seeds, shared, shift):
    frame, (by_seed, by_instance, is_heavy) = (
        values(sweep)[sweep.layouts[0].names].to_numpy(float),
        LUCK[luck],
    )
    places = (frame - frame.min(axis=0)) / np.ptp(frame, axis=0)
    slopes = (places - places.mean(axis=0)) / places.std(axis=0) / np.sqrt(frame.shape[1])

    def draw(*shape):
        return rng.lognormal(0, 1.5, shape) / 3 if is_heavy else rng.normal(0, 1, shape)

    def lucky(*shape):
        return (draw(*shape, len(frame)) + rng.normal(0, 1, (*shape, frame.shape[1])) @ slopes.T) / np.sqrt(2)

    chance = by_seed * lucky(1 if shared else INSTANCES, seeds) + by_instance * lucky(INSTANCES, 1)
    level = 150 + rng.normal(0, 3, (INSTANCES, 1, 1))
    return level + chance + draw(INSTANCES, seeds, len(frame)) + shift * (places[:, 0] < 0.5)


def claims(rng, luck, seeds, shared, shift):
    """Yield each kind of claim, and whether one study makes it."""
    two, six, grid, sobol = planned_sweeps()
    made_up = partial(totals, rng=rng, luck=luck, seeds=seeds, shared=shared, shift=shift)
    text = judged(made_up(two), shared).text
    yield "verdict", text.startswith("A proven gain") or "keep the default" in text
    pair = compared(two, made_up(two), shared=shared)
    yield "pair", " is best" in pair.answer()
    yield "pair, without the allowance", pair.pairs["p given seeds"][0] < LEVEL
    yield "interval", pair.pairs["high %"][0] < 0
    ranking = compared(six, made_up(six), shared=shared)
    yield "Friedman", "they differ" in ranking.overall_test()
    yield "ranking", undivided_groups(ranking) != [set(ranking.order)]
    yield "effect, grid", bool(analysed(grid, made_up(grid), shared=shared).significant)
    yield (
        "effect, Sobol",
        bool((analysed(sobol, made_up(sobol), shared=shared).indices["total_low"] > 0).any()),
    )


@cache
def planned_sweeps():
    return (
        planned({"a": [0, 1]}),
        planned({"a": list(range(6))}),
        planned({"a": [0.0, 0.5, 1.0], "b": [0.0, 0.5, 1.0], "c": [0, 1]}),
        planned(dict.fromkeys("abc", UNIT | {"levels": 32}), "sobol", points=32),
    )


def study(setting, number):
    with threadpool_limits(1):
        return {kind: int(is_made) for kind, is_made in claims(np.random.default_rng(number), *setting)}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=400)
    parser.add_argument("--seeds", type=int, default=5)
    options = parser.parse_args()
    cases = [(luck, options.seeds, True) for luck in LUCK]
    cases += [("both", 2, True), ("both", options.seeds, False), ("both", 1, False)]
    with ProcessPoolExecutor() as cores:
        for luck, seeds, shared in cases:
            false, found = Counter(), Counter()
            for counts, shift, studies in ((false, 0, options.studies), (found, SHIFT, options.studies // 4)):
                for made in cores.map(
                    partial(study, (luck, seeds, shared, shift)), range(studies), chunksize=10
                ):
                    counts.update({kind: is_made / studies for kind, is_made in made.items()})
            cells = (f"{kind} {false[kind]:.1%} ({found[kind]:.0%})" for kind in false)
            print(f"{luck}; {seeds} {'shared' if shared else 'independent'}: {' | '.join(cells)}", flush=True)


if __name__ == "__main__":
    main()
