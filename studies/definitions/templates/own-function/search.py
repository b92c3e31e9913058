"""A search of your own, as a Python function. This one looks for the lowest point of a bumpy landscape."""

import numpy as np

from srptw import Parameter, Search, declare

POWERS = {"linear": 1, "cubic": 3}


@declare(
    Parameter("step", 1.0, "the size of a move", low=0.0, tune=(0.01, 3.0), log=True),
    Parameter("heat", 1.0, "by how much a move may be worse at first", low=0.0, tune=(0.01, 30.0), log=True),
    Parameter("share", 1.0, "the share of coordinates that move", low=0.0, high=1.0, tune=(0.05, 1.0)),
    Parameter("cooling", "linear", "how the heat falls", choices=tuple(POWERS), tune=tuple(POWERS)),
)
def anneal(run: Search) -> dict[str, float]:
    """Return the least height found as `total`, and any further numbers. A bare number would do, too."""
    dimension, bumps = run.instance["dimension"], run.instance["bumps"]

    def height(point: np.ndarray) -> float:
        return float(np.sum(1 + point**2 + bumps * (1 - np.cos(2 * np.pi * point))))

    point = run.rng.uniform(-5, 5, dimension)
    current = best = height(point)
    accepted = 0
    run.report(1, best)
    while run.spent < 1:
        shifted = run.rng.random(dimension) < run.params["share"]
        moved = point + shifted * run.rng.normal(0, run.params["step"], dimension)
        heat = run.params["heat"] * max(0, 1 - run.spent) ** POWERS[run.params["cooling"]]
        value = height(moved)
        if value <= current + run.rng.exponential(heat):
            point, current, accepted = moved, value, accepted + 1
        best = min(best, value)
        run.report(run.evaluations + 1, best)  # counts against the budget, and draws the convergence curves
    return {"total": best, "accepted": accepted}
