"""What each run costs by a goal. The tuner and the ledger's readers share this, and so cannot disagree."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import NDArray

from tracking.ledger.formulas import MEASURED, formulas_of
from tracking.ledger.objective import PRIMAL_INTEGRAL, Objective
from tracking.ledger.records import Outcome

if TYPE_CHECKING:  # actors import this package, and should not pay for pandas
    import pandas as pd

Floats = NDArray[np.float64]


def with_formulas(
    runs: "pd.DataFrame", metrics: list[dict[str, Any]], objective: Objective
) -> "pd.DataFrame":
    """Return runs with a column for each formula: `derived.NAME`, `goal.NAME`, `constraint.N`, `unsolved`."""
    formulas = formulas_of(objective)
    columns: dict[str, Callable[[Outcome], float]] = {
        **{f"derived.{name}": formula for name, formula in formulas.derived.items()},
        **{f"goal.{name}": formula for name, formula in formulas.goals.items() if name != "total"},
        **{f"constraint.{number}": each.value for number, each in enumerate(formulas.constraints)},
        **({"unsolved": formulas.unsolved} if formulas.unsolved else {}),
    }
    if not columns:
        return runs
    rows = runs[[*MEASURED, "termination"]].astype(dict.fromkeys(MEASURED, float)).to_dict("records")
    outcomes = [Outcome(metrics=own, **row) for row, own in zip(rows, metrics, strict=True)]
    return runs.assign(**{name: np.array(list(map(each, outcomes)), float) for name, each in columns.items()})


def goal_values(runs: "pd.DataFrame", goal: str) -> "pd.Series":
    """Return the runs' values of a goal. A run without a total has none, as it has not done its job."""
    if goal == PRIMAL_INTEGRAL:
        return runs["integral"]
    return runs["total"] if goal == "total" else runs[f"goal.{goal}"].where(runs["total"].notna())


def with_unsolved(
    costs: Floats, instances: NDArray[Any], is_unsolved: NDArray[np.bool_], left: Floats
) -> Floats:
    """Return costs in which the unsolved runs come last on their instance, in the order of what is `left`.

    Such a run costs the instance's worst, and more by up to as much again: by half if it has the median left
    of its instance, and in full if that is unknown. An instance without any cost has a worst of 1.
    """
    costs = costs.copy()
    for instance in np.unique(instances[is_unsolved]):
        own = instances == instance
        known, gaps = costs[own & np.isfinite(costs)], left[own & is_unsolved]
        gaps = gaps - np.min(gaps[np.isfinite(gaps)], initial=0.0)
        usual = float(np.median(gaps[gaps > 0])) if (gaps > 0).any() else 1.0
        worst = known.max() if len(known) else 1.0
        costs[own & is_unsolved] = worst + (abs(worst) or 1.0) * np.nan_to_num(gaps / (gaps + usual), nan=1.0)
    return costs
