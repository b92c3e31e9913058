"""Whether a tuning's winner beats the default in runs that the search never saw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import fmean

import pandas as pd

from srptw.errors import counted
from studies.analysis.effects import MOST_NAMED, listing
from studies.analysis.estimates import Estimates
from studies.analysis.luck import NO_LUCK, Luck, SharedSeeds
from studies.analysis.statistics import FEWEST_UNITS, LEVEL, paired
from tracking.ledger.records import NAMELESS, Findings, Objective
from tracking.ledger.scores import (
    DISTANCE,
    GAP,
    Scale,
    charges,
    disqualified,
    instance_scores,
    number_text,
    scored,
    unit_scores,
)


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The test of a tuning's winner against the default. A figure that cannot be had is None.

    Attributes:
        text: The verdict in a sentence, with its figures or the reason why there are none.
        gain: Whether the winner is shown to be better, at the 5% level.
        instances: The test instances that count.
        default_gap_pct: The default's mean gap over them, unless gaps have no meaning there.
        tuned_gap_pct: The winner's.
        difference: The winner's mean score minus the default's, so that a gain is negative. It is in points
            of the gap where there are gaps, and else on the scale that `text` names.
        low: The lower end of its 95% interval.
        high: The upper end.
        p_value: That of Wilcoxon's two-sided test. A gain also needs the ranks and the mean to favour it.
        default_total: The default's mean total in the test, over its runs that have one.
        tuned_total: The winner's.
    """

    text: str
    gain: bool = False
    instances: int = 0
    default_gap_pct: float | None = None
    tuned_gap_pct: float | None = None
    difference: float | None = None
    low: float | None = None
    high: float | None = None
    p_value: float | None = None
    default_total: float | None = None
    tuned_total: float | None = None


def judge_runs(runs: pd.DataFrame, winner: str, objective: Objective) -> Verdict:
    """Judge from a tuning's runs, of which only the test of the default and the `winner` counts."""
    runs = runs[runs["current"]]
    tested = runs[(runs["stage"] == "test") & runs["configuration"].isin(["default", winner])]
    if tested.empty:
        return Verdict(
            text="No verdict: there are no test instances. How the winner does on instances that it was not "
            "chosen on is unknown, and the figures from training flatter it."
        )
    if disqualified(tested):
        failed = (tested["status"] == "failed").sum()
        return Verdict(
            text=f"No verdict: {failed} of the test runs failed. The same command tries them again."
        )
    if tested["total"].isna().all():
        return Verdict(text="No verdict: none of the test runs has a total.")
    verdict = _judge_test(_without_lost_pairs(tested, winner), runs, winner, objective)
    return replace(verdict, text=verdict.text + _mishaps(tested, winner, objective))


def _without_lost_pairs(tested: pd.DataFrame, winner: str) -> pd.DataFrame:
    """Leave out both runs wherever only the default has crashed, as that must not pass for a gain."""
    is_failed = tested["status"] == "failed"
    if not is_failed.any() or winner == "default":
        return tested
    pairs = tested.groupby(["instance", "seed"], dropna=False).ngroup()
    lost = set(pairs[is_failed]) - set(pairs[is_failed & (tested["configuration"] == winner)])
    return tested[~pairs.isin(lost)]


def _mishaps(tested: pd.DataFrame, winner: str, objective: Objective) -> str:
    """Return the sentences on the test runs without a total, if there are any."""
    if tested["total"].notna().all():
        return ""
    shares = (
        f"the {'default' if name == 'default' else 'winner'} in {own.count():,} of {counted(len(own), 'run')}"
        for name, own in tested.groupby("configuration")["total"]
    )
    text = f" There is a total for {' and for '.join(shares)}."
    if len(kept := _without_lost_pairs(tested, winner)) < len(tested):
        text += " Where the default has crashed, neither run counts."
    return f"{text} {charges(*scored(kept, objective), objective)}".rstrip()


def _judge_test(tested: pd.DataFrame, runs: pd.DataFrame, winner: str, objective: Objective) -> Verdict:
    if not (tested["configuration"] == "default").any():
        count, mean = tested["base"].nunique(), float(_mean_totals(tested).iloc[0])
        return Verdict(
            text="No gain can be claimed, as there is no default configuration to compare with. "
            f"On {counted(count, 'unseen instance')} the winner's mean total is {number_text(mean)}.",
            instances=count,
            tuned_total=mean,
        )
    tested, scale = scored(tested, objective)
    by_seed = bool((tested["instance"] == NAMELESS).all())
    is_certain = by_seed and bool(runs["seed"].isna().any())
    if is_certain and not objective.is_by_total:
        return Verdict(text="No verdict: the algorithm takes no seed, so it has had only one timed run.")
    if is_certain and (runs.groupby("configuration")["total"].nunique() > 1).any():
        return Verdict(
            text="No verdict: the algorithm takes no seed, yet a second run gave another total. "
            "Pass it the seed, so that it is run many times."
        )
    if by_seed:
        scores, luck = tested.pivot_table("score", "seed", "configuration"), NO_LUCK
    else:
        scores = unit_scores(instance_scores(tested), tested)
        luck = SharedSeeds(tested, list(scores.index)).luck([winner, "default"])
    scores, totals = scores.reindex(columns=list({"default", winner})), _mean_totals(tested)
    return judge(
        scores["default"].tolist(),
        scores[winner].tolist(),
        same=winner == "default",
        scale=scale,
        by_seed=by_seed,
        totals=(float(totals["default"]), float(totals[winner])),
        positive=objective.positive or not objective.is_by_total or bool(tested["is_charged"].any()),
        is_certain=is_certain,
        luck=luck,
    )


def _mean_totals(tested: pd.DataFrame) -> pd.Series:
    """Return each configuration's mean total, in which an instance that is listed twice counts once."""
    return tested.groupby(["configuration", "base"])["total"].mean().groupby("configuration").mean()


def judge(
    default: Sequence[float],
    tuned: Sequence[float],
    *,
    same: bool = False,
    scale: Scale = GAP,
    by_seed: bool = False,
    totals: tuple[float, float] = (math.nan, math.nan),
    positive: bool = True,
    is_certain: bool = False,
    luck: Luck = NO_LUCK,
) -> Verdict:
    """Judge from each unit's mean score.

    Args:
        default: The default's scores.
        tuned: The winner's, in the same order.
        same: Whether the default itself is the winner.
        scale: What the scores are.
        by_seed: Whether the units are seeds of the one instance, and not instances.
        totals: The mean totals of the default and of the winner.
        positive: Whether the text should quote scores and no totals, as for amounts whose gap says all.
        is_certain: Whether nothing is left to chance, with one instance and no randomness.
        luck: That of the winner and of the default, if the units share their seeds.
    """
    if not default:
        return Verdict(text="No verdict: the baselines of all test instances are 0, so gaps are undefined.")
    test, means = paired(tuned, default, luck), (fmean(default), fmean(tuned))
    difference, low, high = (None if math.isnan(value) else value for value in test.difference)
    gain = (is_certain or test.p < LEVEL) and test.favours > 0

    name, before, after = scale.name, *(f"{scale.number(mean)}{scale.unit}" for mean in means)
    change = (
        f"a difference of {scale.number(test.difference.mean, signed=True)}{' points' if scale.unit else ''}"
    )
    if not positive and (by_seed or scale == DISTANCE):
        name, before, after = "total", *map(number_text, totals)
        change += f" in {scale.name}"
    ends = [scale.number(end, signed=True) for end in (low, high) if end is not None]
    evidence = (f"95% interval {' to '.join(ends)}; " if ends else "") + test.evidence(test.p)
    if luck.is_unknown:
        evidence = "all instances had the same seed, so that may be luck with it"
    units = counted(test.units, "fresh seed" if by_seed else "unseen instance")
    figures = (
        f"on {units} the winner's mean {name} is {after} against the default's {before}, "
        f"{change} ({evidence})."
    )
    if same:
        text = f"No proven gain: the default came first in training. Its mean test {name} is {before}."
    elif is_certain:
        figures = f"the winner's {name} is {after} against the default's {before}."
        text = f"{'A gain' if gain else 'No gain'}, with one instance and no randomness: {figures}"
    elif test.units < FEWEST_UNITS:
        text = (
            f"Too few test {'seeds' if by_seed else 'instances'} to tell, "
            f"as it takes {FEWEST_UNITS}: {figures}"
        )
    elif test.p < LEVEL and test.favours < 0:
        text = f"No proven gain; keep the default, which did better: {figures}"
    else:
        text = f"{'A proven gain' if gain else 'No proven gain'}: {figures}"
    if test.is_split:
        by_rank, by_mean = ("winner", "default") if test.r > 0 else ("default", "winner")
        text += (
            f" The mean and the ranks disagree: the mean favours the {by_mean}, and the ranks the {by_rank} "
            f"(the winner is better on {test.wins}, and worse on {test.losses})."
        )
    return Verdict(
        text=text,
        gain=gain,
        instances=1 if by_seed else test.units,
        default_gap_pct=means[0] if scale == GAP else None,
        tuned_gap_pct=means[1] if scale == GAP else None,
        difference=difference,
        low=low,
        high=high,
        p_value=None if math.isnan(test.p) else test.p,
        default_total=None if math.isnan(totals[0]) else totals[0],
        tuned_total=None if math.isnan(totals[1]) else totals[1],
    )


def training_gain(findings: Findings, objective: Objective) -> str:
    """Return how the winner did in training, as the end of a sentence about it."""
    if (gain_pct := findings.training_gain_pct) is None:
        if findings.estimates and findings.estimates["default"] is None:
            return Estimates.model_validate(findings.estimates).winner_text(objective.judged.noun)
        return "cannot be compared in percent, as the default's totals are 0"
    if findings.estimates:
        return f"was an estimated {gain_pct:.2f}% better than the default"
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
