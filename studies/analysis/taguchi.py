"""Taguchi's signal-to-noise ratio, for which instances and seeds are the noise."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from tracking.ledger.objective import Objective


class Ratios(NamedTuple):
    """Each configuration's ratio in decibels, of which more is better, and the `formula` in words."""

    decibels: pd.Series
    formula: str


def signal_to_noise(runs: pd.DataFrame, objective: Objective) -> Ratios | None:
    """Return the ratios of the runs' configurations, or None if a total's sign leaves one undefined.

    Several instances are put on one scale by their baselines. The gap would not do for that: it may be 0 in
    every run, and below 0 its square would count a gain as a loss.
    """
    is_relative = runs["digest"].nunique() > 1 and (runs["baseline"] > 0).all()
    response = runs["total"] / runs["baseline"] if is_relative else runs["total"]
    with np.errstate(divide="ignore", over="ignore"):
        losses = (response ** (2.0 * objective.sign)).groupby([runs["configuration"], runs["base"]]).mean()
        decibels = -10 * np.log10(losses.groupby("configuration").mean())
    if (response < 0).any() or not np.isfinite(decibels).all():
        return None
    kind, loss = ("smaller", "y²") if objective.goal == "min" else ("larger", "1 / y²")
    meaning = f"a run's {objective.noun}" + (" over its baseline" if is_relative else "")
    return Ratios(
        decibels,
        f"Taguchi's {kind}-the-better ratio is -10 log10 of the mean of {loss}, where y is {meaning}.",
    )
