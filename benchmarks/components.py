"""The tuned GA and DPSO against the shipped best-known plans, and what each loses without a component.

Every run has SECONDS on one core; as many run side by side as there are cores. No tuning saw these instances.
"""

from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context

import numpy as np
from scipy import stats

from srptw import load_instance, solve
from srptw.algorithm import Budget
from srptw.routing.algorithms import built_in
from srptw.routing.algorithms.contract import prepare
from studies.execution.cluster import local_cpus
from studies.problems.routing.best_known import shipped

SECONDS = 10
EVERY = range(1, 25)
HALF = [number for number in EVERY if number % 4 < 2]  # each size, with 5 and with 7 days


def gap(number, algorithm, params):
    instance = load_instance(f"paper:large/{number}")
    total = solve(instance, algorithm, seed=number, params=params, seconds=SECONDS).cost.total
    return 100 * (total / shipped()[instance.digest]["total"] - 1)


def gaps(pool, numbers, algorithm, params):
    return np.array(list(pool.map(gap, numbers, [algorithm] * len(numbers), [params] * len(numbers))))


def with_interval(values):
    return f"{values.mean():6.2f} ± {stats.t.ppf(0.975, len(values) - 1) * stats.sem(values):.2f}"


def taken_back(name):
    """Each component of the tuned algorithm with the paper's value, and then all of the paper's numbers."""
    papers, tuned = built_in(name), built_in(f"{name}-tuned").applying({}, Budget(seconds=SECONDS))
    changed = [p for p in papers.parameters if tuned.get(p.name, p.default) != p.default and not p.when]
    numbers = {p.name: p.default for p in changed if p.numeric and p.name not in papers.components}
    return [*({p.name: p.default} for p in changed if p.name not in numbers), numbers]


if __name__ == "__main__":
    with ProcessPoolExecutor(local_cpus(), get_context("spawn")) as pool:
        for name in ("ga", "dpso"):
            tuned = f"{name}-tuned"
            for algorithm in (name, tuned):
                prepare(built_in(algorithm))
            whole = gaps(pool, EVERY, tuned, {})
            print(f"{tuned}: {with_interval(whole)}% above, from {whole.min():.2f} to {whole.max():.2f}")
            half = whole[np.array(HALF) - 1]
            print(f"  on the half: {half.mean():.2f}%, and so many points more with", flush=True)
            for algorithm, params in (
                *((tuned, params) for params in taken_back(name)),
                (name, {"local_search": True}),
                (name, {}),
            ):
                loss = gaps(pool, HALF, algorithm, params) - half
                print(f"  {with_interval(loss)}  {algorithm} {params}", flush=True)
