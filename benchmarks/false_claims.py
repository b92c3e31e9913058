"""How often an analysis claims a difference where there is none.

usage: python -m benchmarks.false_claims [--studies N]

The results are made up, and go through the code that a report uses. The noise is skewed, and of another size
on each instance. Each instance also has preferences of its own among the levels, which average out.
"""

import argparse
import sys
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import cache

import numpy as np
from scipy.stats import binomtest
from threadpoolctl import threadpool_limits

from studies.analysis.ranks import undivided_groups
from tests.studies.made_up import UNIT, analysed, compared, planned, values

INSTANCES = 12
THREE = [0.0, 0.5, 1.0]


def null(sweep, rng, instances=INSTANCES):
    frame = values(sweep)
    tastes = sum(
        rng.normal(0, 1, (instances, column.nunique()))[:, column.factorize()[0]]
        for _, column in frame[sweep.layouts[0].names].items()
    )
    noise = rng.gamma(2, 1, (instances, len(frame))) + tastes * (instances > 1)
    return 110 + rng.normal(0, 3, (instances, 1)) + rng.lognormal(0, 0.5, (instances, 1)) * noise


def claims(sweeps, rng):
    """Yields each kind of claim, and whether one study makes it."""
    two, six, grid, array, fraction, sobol = sweeps
    yield "one of 2 configurations is best", " is best" in compared(two, null(two, rng)).answer()
    comparison = compared(six, null(six, rng, 20))
    yield "one of 6 leads significantly", "is significant" in comparison.answer()
    yield "Friedman: the 6 differ", "they differ" in comparison.overall_test()
    yield "the critical-difference plot splits the 6", undivided_groups(comparison) != [set(comparison.order)]
    for name, sweep in (("3 x 3 x 2 grid", grid), ("L18", array), ("fraction", fraction)):
        effects = analysed(sweep, null(sweep, rng))
        is_claimed = bool(effects.significant) or (effects.indices["total_low"] > 0).any()
        yield f"a term matters, {name}", is_claimed
    yield "a term matters, L18 with one run each", bool(analysed(array, null(array, rng, 1)).significant)
    real = values(array).eval("10 * a + 12 * (a - 0.5) * (b - 0.5)").to_numpy()
    found = analysed(array, null(array, rng) + real).significant
    yield "an idle parameter matters, L18 in which two others interact", any(t[0] in "cde" for t in found)
    yield "a surrogate ranks the parameters", bool(analysed(sobol, null(sobol, rng)).ranked)
    answer = analysed(sobol, null(sobol, rng) + 8 * values(sobol)["a"].to_numpy()).answer()
    yield "an idle parameter matters, by a surrogate beside one that does", "are shown" in answer


@cache
def planned_sweeps():
    return (
        planned({"a": [0, 1]}),
        planned({"a": list(range(6))}),
        planned({"a": THREE, "b": THREE, "c": [0, 1]}),
        planned(dict.fromkeys("abcde", THREE), "taguchi"),
        planned(dict.fromkeys("abcdefg", UNIT), "fractional"),
        planned(dict.fromkeys("abc", UNIT), "sobol", points=32),
    )


def study(seed):
    with threadpool_limits(1):
        return {kind: int(is_made) for kind, is_made in claims(planned_sweeps(), np.random.default_rng(seed))}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=1000)
    studies, counts = parser.parse_args().studies, Counter()
    with ProcessPoolExecutor() as cores:
        for done, made in enumerate(cores.map(study, range(studies)), 1):
            counts.update(made)
            if done % 50 == 0:
                print(f"{done} studies: {list(counts.values())}", file=sys.stderr)
    for kind, count in counts.items():
        low, high = binomtest(count, studies).proportion_ci()
        print(f"{count / studies:6.1%} ({low:.1%} to {high:.1%})  {kind}")


if __name__ == "__main__":
    main()
