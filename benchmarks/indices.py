"""How close the sensitivity indices come to the true ones, and how often their intervals hold those.

usage: python -m benchmarks.indices

Where no formula gives the truth, SciPy's `sobol_indices` does, from about a million points.
"""

import numpy as np
from scipy.stats import sobol_indices, uniform

from tests.studies.made_up import g_function, indices_of, ishigami

SEEDS = range(11, 16)


def sampled(function, dimensions):
    found = sobol_indices(func=lambda x: function(x.T), n=2**17, dists=[uniform()] * dimensions, rng=0)
    return function, found.first_order.round(4), found.total_order.round(4)


def borehole(x):
    low = np.array([0.05, 100, 63070, 990, 63.1, 700, 1120, 9855])
    high = np.array([0.15, 50000, 115600, 1110, 116, 820, 1680, 12045])
    rw, r, tu, hu, tl, hl, length, kw = (low + x * (high - low)).T
    log = np.log(r / rw)
    return 2 * np.pi * tu * (hu - hl) / log / (1 + 2 * length * tu / (log * rw**2 * kw) + tu / tl)


def functions():
    yield "g, weights 0, 1, 4.5, 9 and four of 99", g_function(0, 1, 4.5, 9, 99, 99, 99, 99)
    yield "g, 15 weights from 0 to 99", g_function(0, 0, 1, 1, 3, 3, 9, 9, *[99] * 7)
    yield "g, six weights of 0", g_function(*[0] * 6)
    yield "g, eight weights of 0", g_function(*[0] * 8)
    yield "Ishigami", ishigami()
    yield "steps", sampled(lambda x: 2 * (x[:, 0] > 0.3) + 2 * (x[:, 1] > 0.6) * (x[:, 2] > 0.5) + x[:, 3], 5)
    yield "borehole", sampled(borehole, 8)
    yield "Rosenbrock", sampled(rosenbrock, 5)
    yield "alternating products", sampled(lambda x: np.cumprod(-x, axis=1).sum(axis=1), 10)


def rosenbrock(x):
    z = 4 * x - 2
    return (100 * (z[:, 1:] - z[:, :-1] ** 2) ** 2 + (1 - z[:, :-1]) ** 2).sum(axis=1)


def main():
    for name, (function, *truth) in functions():
        for points in (128, 1024):
            errors, fits, held = [], [], []
            for seed in SEEDS:
                effects, found = indices_of(function, len(truth[0]), points=points, seed=seed)
                fits.append(effects.fit)
                for share, true in zip(("first", "total"), truth, strict=True) if effects.ranked else ():
                    errors += list(abs(found[share] - true))
                    held += list(
                        (found[f"{share}_low"] <= true + 1e-4) & (true - 1e-4 <= found[f"{share}_high"])
                    )
            ranked = len(errors) // (2 * len(truth[0]))
            figures = f"largest error {max(errors):.3f}, {np.mean(held):.0%} held" if errors else ""
            print(f"{name:40}{points:5}  R² {np.median(fits):.2f}, {ranked} ranked, {figures}", flush=True)


if __name__ == "__main__":
    main()
