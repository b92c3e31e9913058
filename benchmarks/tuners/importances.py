"""How often a tuning says that an idle parameter matters, and how well its intervals agree with another's.

usage: python -m benchmarks.tuners.importances [--tunings N]

Each tuning spends 80 runs on six parameters and five instances. The costs are made up, with a noise of 10%.
"""

import argparse
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import combinations
from statistics import fmean

from srptw import Parameter
from srptw.algorithm import Algorithm
from studies.definitions.space import Space
from studies.tuning.importances import importances
from tests.studies.landscapes import BUDGET, searched

SOLVER = Algorithm("six", "", None, tuple(Parameter(name, 0.5, tune=(0.0, 1.0)) for name in "abcdef"))
WEIGHTS = {"none matters": {}, "two matter": {"a": 1.0, "b": 0.5}}


def tuning(weights, seed):
    def cost(params, instance, rng):
        truth = 1 + sum(weight * (params[name] - 0.9) ** 2 for name, weight in weights.items())
        return (1 + instance) * truth * rng.lognormvariate(0, 0.1)

    return importances(searched(cost, 80, Space(SOLVER, {}, None, BUDGET), seed=seed))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tunings", type=int, default=200)
    seeds = range(1, parser.parse_args().tunings + 1)
    with ProcessPoolExecutor() as cores:
        for title, weights in WEIGHTS.items():
            found = list(cores.map(partial(tuning, weights), seeds))
            named = [{name for name, each in one.items() if each.low > 0} for one in found]
            print(
                f"{title}: an idle one is named in {fmean(bool(each - set(weights)) for each in named):.1%}"
            )
            for name in weights:
                usual = fmean(one[name].share for one in found)
                pairs = combinations((one[name] for one in found), 2)
                print(
                    f"  {name}: named in {fmean(name in each for each in named):.0%}; "
                    f"its mean share of {usual:.0%} lies in "
                    f"{fmean(one[name].low <= usual <= one[name].high for one in found):.0%} of intervals; "
                    f"two are apart in {fmean(p.high < q.low or q.high < p.low for p, q in pairs):.1%}"
                )


if __name__ == "__main__":
    main()
