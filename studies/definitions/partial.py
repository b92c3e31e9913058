"""Training runs that have a part of their budget, or lose the rest of it on the way."""

import math
from typing import NamedTuple

import numpy as np

from srptw.algorithm import Budget, PartialBudget, share_spent
from tracking.ledger.records import BUDGET_SHARE, Outcome, Run, unpack_trace

GROWTH = 10.001  # at most, from one share to the next. Each share has levels to learn, so few do best


class Hurdle(NamedTuple):
    """The total that a run must have reached by some `share` of its own budget, or else be cancelled."""

    share: float
    at_most: float | None = None
    at_least: float | None = None


def shortened(full: Budget, share: float, hurdle: Hurdle | None) -> PartialBudget:
    """Return a share of a budget."""
    return PartialBudget(
        evaluations=full.evaluations and math.ceil(full.evaluations * share * (1 - 1e-9)),
        seconds=full.seconds and float(f"{full.seconds * share:.9g}"),
        share=share,
        **dict(zip(("hurdle", "at_most", "at_least"), hurdle or (), strict=False)),
    )


def reached(outcome: Outcome, budget: Budget, share: float) -> float | None:
    """Return the total that a run's trace shows at a share of a budget, if it tells."""
    points = [
        (share_spent(budget, count, seconds), total) for count, seconds, total in unpack_trace(outcome.trace)
    ]
    totals = [total for spent, total in points if spent <= share]
    return totals[-1] if totals and points[-1][0] > 0 else None


def short_shares(least: float, budget: Budget) -> tuple[float, ...]:
    """Return the shares from the `least` on that a run may have, beside the whole.

    Each gives whole evaluations, or else whole seconds where it can, since many solvers take no others.
    """
    steps = math.ceil(math.log(1 / least, GROWTH))
    shares = [max(float(f"{each:.2g}"), least) for each in np.geomspace(least, 1, steps + 1)[1:-1]]
    whole = budget.evaluations or budget.seconds or 1
    if budget.evaluations or (float(whole).is_integer() and least * whole >= 1 - 1e-9):
        return tuple(sorted({math.ceil(each * whole - 1e-9) / whole for each in (least, *shares)} - {1.0}))
    return tuple(sorted({least, *shares} - {1.0}))


def marked(run: Run, outcome: Outcome) -> Outcome:
    """Return an outcome with the share of the study's budget as a metric, if it has had less than all."""
    if not isinstance(budget := run.configuration.budget, PartialBudget) or outcome.has_crashed:
        return outcome
    share = budget.share
    if budget.hurdle and (trace := unpack_trace(outcome.trace)):
        spent = share_spent(budget, outcome.evaluations or 0, outcome.seconds or 0.0)
        total = reached(outcome, budget, budget.hurdle)
        was_hopeless = budget.is_missed(budget.hurdle, trace[0].cost if total is None else total)
        share *= spent if was_hopeless and budget.hurdle <= spent < 1 else 1
    return (
        outcome._replace(metrics={**(outcome.metrics or {}), BUDGET_SHARE: share}) if share < 1 else outcome
    )
