"""Finds the runs of exact solvers whose proof another run's solution shows to be wrong.

A run takes part if it has the metric `sense`, which is `min` or `max`. Its `objective` is that of a solution,
and so can be trusted. Its `best_bound`, or its claim that the instance is infeasible, may be wrong.
"""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import TYPE_CHECKING, Any

from tracking.ledger.records import Termination

if TYPE_CHECKING:  # actors import this package, and should not pay for pandas
    import pandas as pd

OBJECTIVE, BOUND, SENSE = "objective", "best_bound", "sense"
CONTRADICTED = "Contradicted by another run"  # how the error of such a run begins
RELATIVE, ABSOLUTE = 2e-4, 2e-4  # by which a solution may pass a bound: twice the solvers' usual gap
SIGNS = {"min": 1, "max": -1}


def contradicted(runs: Iterable[tuple[Hashable, Hashable, str, Mapping[str, Any] | None]]) -> dict[Any, str]:
    """Return the error of each such run by its key. Runs come as key, instance, termination and metrics."""
    best, claims = dict[Hashable, float](), []
    for key, instance, termination, metrics in runs:
        if metrics and (sign := SIGNS.get(metrics.get(SENSE, ""))):
            if isinstance(value := metrics.get(OBJECTIVE), int | float):
                best[instance] = min(best.get(instance, math.inf), sign * value)
            bound = sign * math.inf if termination == Termination.INFEASIBLE else metrics.get(BOUND)
            if isinstance(bound, int | float):
                claims.append((key, instance, sign, bound))
    errors = {}
    for key, instance, sign, bound in (each for each in claims if each[1] in best):
        if sign * bound > best[instance] + RELATIVE * abs(best[instance]) + ABSOLUTE:
            claim = "there is no solution" if math.isinf(bound) else f"no solution beats {bound:.10g}"
            errors[key] = f"{CONTRADICTED}: it claims that {claim}, but one has {sign * best[instance]:.10g}"
    return errors


def are_contradicted(runs: "pd.DataFrame") -> "pd.Series":
    """Tell which runs have a proof that another run's solution shows to be wrong."""
    return runs["is_impossible"] & runs["error"].astype("string").str.startswith(CONTRADICTED, na=False)
