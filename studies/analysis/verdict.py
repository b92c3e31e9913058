"""Whether a tuning's winner beats the default on instances that the race never saw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import fmean

import pandas as pd

from studies.analysis.statistics import FEWEST_UNITS, LEVEL, p_text, paired
from tracking.ledger.frames import instance_gaps


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """Mean gaps over the test instances, in percent. `difference` is tuned minus default, with its 95%
    interval from `low` to `high`. A figure that cannot be had is None, and `text` says why."""

    text: str
    gain: bool = False
    instances: int = 0
    default_gap_pct: float | None = None
    tuned_gap_pct: float | None = None
    difference: float | None = None
    low: float | None = None
    high: float | None = None
    p_value: float | None = None


def judge_runs(runs: pd.DataFrame, winner: str) -> Verdict:
    """From a tuning's runs, of which only the test of the default and the `winner` counts."""
    tested = runs[(runs["stage"] == "test") & runs["configuration"].isin(["default", winner])]
    if failed := (tested["status"] == "failed").sum():
        return Verdict(
            text=f"No verdict: {failed} of the test runs failed. The same command tries them again."
        )
    gaps = instance_gaps(tested).reindex(columns=list({"default", winner}))
    return judge(gaps["default"].tolist(), gaps[winner].tolist(), same=winner == "default")


def judge(default: Sequence[float], tuned: Sequence[float], *, same: bool = False) -> Verdict:
    """From each test instance's mean gap. `same` means that the default itself has won."""
    if not default:
        return Verdict(text="No verdict: the baselines of all test instances are 0, so gaps are undefined.")
    test, means = paired(tuned, default), (fmean(default), fmean(tuned))
    difference, low, high = (None if math.isnan(value) else value for value in test.difference)
    gain = test.p < LEVEL and test.difference.mean < 0 and test.wins > test.losses
    interval = "" if low is None else f"95% interval {low:+.2f} to {high:+.2f}; "
    figures = (
        f"on {test.units} unseen instance{'s' * (test.units > 1)} the winner's mean gap is {means[1]:.2f}% "
        f"against the default's {means[0]:.2f}%, a difference of {difference:+.2f} points "
        f"({interval}Wilcoxon {p_text(test.p)})."
    )
    if same:
        text = f"No proven gain: the default won the race. Its mean test gap is {means[0]:.2f}%."
    elif test.units < FEWEST_UNITS:
        text = f"Too few test instances to tell, as it takes {FEWEST_UNITS}: {figures}"
    elif test.p < LEVEL and test.difference.mean > 0:
        text = f"No proven gain; keep the default, which did better: {figures}"
    else:
        text = f"{'A proven gain' if gain else 'No proven gain'}: {figures}"
    return Verdict(
        text=text,
        gain=gain,
        instances=test.units,
        default_gap_pct=means[0],
        tuned_gap_pct=means[1],
        difference=difference,
        low=low,
        high=high,
        p_value=test.p,
    )
