"""Whether runs show that a configuration keeps the objective's constraints."""

import math
from dataclasses import dataclass, replace

import pandas as pd
from scipy.stats import binomtest

from srptw.errors import counted
from studies.analysis.luck import NO_LUCK, SharedSeeds
from studies.analysis.statistics import LEVEL, Estimate, estimate
from tracking.ledger.aggregates import is_unknown
from tracking.ledger.formulas import formulas_of
from tracking.ledger.objective import Objective
from tracking.ledger.scores import number_text


@dataclass(frozen=True, kw_only=True)
class ConstraintCheck:
    """What runs show of one constraint. A figure that cannot be had is None.

    Attributes:
        constraint: The constraint, as the study's file has it.
        value: The mean or the share that it limits.
        low: What that is above, with 95% confidence.
        high: What it is below, likewise.
        holds: True if it is shown to hold, False if it is shown to be broken, and else None.
        unknown: The runs that gave no value for it. With any, it cannot be shown to hold.
    """

    constraint: str
    value: float | None
    low: float | None = None
    high: float | None = None
    holds: bool | None = None
    unknown: int = 0

    @property
    def standing(self) -> str:
        """`holds` in words."""
        return {True: "is shown to hold", False: "is broken", None: "is not shown to hold"}[self.holds]

    @property
    def text(self) -> str:
        """The same as a sentence, with the figures."""
        if self.value is None:
            return f"{self.constraint} {self.standing}, as no run has a value for it."
        value, *ends = (
            number_text(float(f"{x:.4g}")) for x in (self.value, self.low, self.high) if x is not None
        )
        interval = f" (90% interval {ends[0]} to {ends[1]})" if ends and self.low != self.high else ""
        without = f", without {counted(self.unknown, 'run')} that gave no value" if self.unknown else ""
        return f"{self.constraint} {self.standing}: it is {value}{interval}{without}."


def constraint_checks(runs: pd.DataFrame, objective: Objective) -> list[ConstraintCheck]:
    """Hold one configuration's runs against each constraint, by a one-sided test at 5%."""
    return [_check(runs, number, objective) for number in range(len(objective.constraints))]


def _check(runs: pd.DataFrame, number: int, objective: Objective) -> ConstraintCheck:
    constraint, unknown = formulas_of(objective).constraints[number], is_unknown(runs, number, objective)
    known = runs.assign(score=runs[f"constraint.{number}"]).dropna(subset="score")
    check = ConstraintCheck(constraint=constraint.text, value=None, unknown=int(unknown.sum()))
    if known.empty:
        return check
    mean, low, high = _bounds(known, is_share=constraint.is_share or known["score"].isin([0, 1]).all())
    is_measured = objective.timed or constraint.formula.names & {"seconds", "cpu_seconds", "memory_mib"}
    is_single = runs["base"].nunique() == known["score"].nunique() == 1
    if is_single and not (is_measured or runs["takes_seed"].any()):  # nothing is left to chance
        low = high = mean
    if math.isnan(low):
        return replace(check, value=mean)
    kept = {constraint.allows(low), constraint.allows(high)}
    holds = kept.pop() if len(kept) == 1 and not (check.unknown and True in kept) else None
    return replace(check, value=mean, low=low, high=high, holds=holds)


def _bounds(runs: pd.DataFrame, *, is_share: bool) -> Estimate:
    """Return a mean with t bounds over the instances, or over the runs of the only one.

    A share's bounds are no closer than Clopper and Pearson's over the runs. So a few runs without a mishap do
    not pass for a proof that there is none.
    """
    units = runs.groupby("base", sort=False)["score"].mean()
    if len(units) > 1:
        luck = SharedSeeds(runs, list(units.index)).luck(runs["configuration"].iloc[:1])
    else:
        units, luck = runs["score"], NO_LUCK
    mean, low, high = estimate(units, luck, 2 * LEVEL)
    if is_share and not math.isnan(low):
        exact = binomtest(int(runs["score"].sum()), len(runs)).proportion_ci(1 - 2 * LEVEL)
        low, high = max(min(low, exact.low), 0.0), min(max(high, exact.high), 1.0)
    return Estimate(mean, float(low), float(high))
