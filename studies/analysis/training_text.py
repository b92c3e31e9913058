"""What a tuning's training has found, in words. Only its test can prove a gain."""

import math

import pandas as pd

from studies.analysis.effects import MOST_NAMED, listing
from studies.analysis.estimates import Estimates
from tracking.ledger.objective import Objective
from tracking.ledger.records import BUDGET_SHARE, TRAINING, Findings


def training_gain(findings: Findings, objective: Objective) -> str:
    """Return how the winner did in training, as the end of a sentence about it."""
    if (gain_pct := findings.training_gain_pct) is None:
        if findings.estimates and findings.estimates["default"] is None:
            return Estimates.model_validate(findings.estimates).winner_text(objective.judged.noun)
        return "cannot be compared in percent, as the default's totals are 0"
    if findings.estimates:
        return (
            f"was an estimated {abs(gain_pct):.2f}% {'worse' if gain_pct < 0 else 'better'} than the default"
        )
    return (
        f"cost {gain_pct:.2f}% less than the default"
        if objective.positive
        else f"was {gain_pct:.2f}% better than the default on the median instance"
    )


def importance_text(findings: Findings) -> str:
    """Say which parameters a tuning shows to matter, and of which its runs cannot tell."""
    intervals = findings.importance_intervals
    shown = {name: ends for name, ends in intervals.items() if ends[0] > 0}
    if not shown:
        return "Importance: the runs cannot tell which parameters matter."
    shares = []
    for name, (low, high) in shown.items():
        least = f"{low:.0%}" if low >= 0.005 else "under 1%"
        shares.append(f"{name} {findings.importances[name]:.0%} ({least} to {high:.0%})")
    text = f"Importance, with 95% intervals: {listing(shares, MOST_NAMED)}."
    if others := [name for name in intervals if name not in shown]:
        text += (
            f" The runs cannot tell whether {listing(others, MOST_NAMED)} matter{'' if others[1:] else 's'}."
        )
    return text


def budget_shares(runs: pd.DataFrame) -> pd.Series:
    """Return the part of its budget that each run has had."""
    return pd.to_numeric(runs.reindex(columns=[f"metric.{BUDGET_SHARE}"]).iloc[:, 0], "coerce").fillna(1.0)


def training_runs(runs: pd.DataFrame) -> str:
    """Return the words for the runs that a training has taken."""
    shares = budget_shares(runs[runs["stage"].isin(TRAINING)])
    full = math.ceil(float(shares.sum()) - 1e-9)
    return f"{len(shares):,} runs" + f" (together as long as {full:,} full ones)" * (full < len(shares))
