"""Whether a tuning's winner beats the default in runs that the search never saw."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import pandas as pd

from srptw.errors import counted
from studies.analysis.constraints import ConstraintCheck, constraint_checks
from studies.analysis.effects import MOST_NAMED, listing
from studies.analysis.front import Front
from studies.analysis.luck import NO_LUCK, Luck, SharedSeeds
from studies.analysis.statistics import (
    FEWEST_UNITS,
    LEVEL,
    aggregated,
    estimate,
    p_text,
    paired,
    sign_flips,
)
from tracking.ledger.aggregates import breaking, instance_scores, unit_scores
from tracking.ledger.contradictions import are_contradicted
from tracking.ledger.objective import Objective
from tracking.ledger.records import NAMELESS
from tracking.ledger.scores import (
    DISTANCE,
    GAP,
    Scale,
    charges,
    disqualified,
    number_text,
    scored,
)


@dataclass(frozen=True, kw_only=True)
class Verdict:
    """The test of a tuning's winner against the default. A figure that cannot be had is None.

    Attributes:
        text: The verdict in a sentence, with its figures or the reason why there are none.
        gain: Whether the winner is shown to be better, at the 5% level.
        instances: The test instances that count.
        default_gap_pct: The default's gap over them, by the aggregate, unless gaps have no meaning there.
        tuned_gap_pct: The winner's.
        difference: The winner's mean score minus the default's, so that a gain is negative. It is in points
            of the gap where there are gaps, and else on the scale that `text` names.
        low: The lower end of its 95% interval.
        high: The upper end.
        p_value: That of Wilcoxon's two-sided test. It decides where the aggregate is the median or the worst,
            which must then favour the winner too.
        default_total: The default's mean total in the test, over its runs that have one.
        tuned_total: The winner's.
        p_mean: That of the two-sided permutation test of the mean, which decides otherwise.
        constraints: What the test shows of each constraint, for the winner.
        feasible: Whether it shows that the winner keeps them all. It is None without constraints.
        keep_default: Whether the default is recommended: nothing shows that the winner is better, or its
            test runs break a constraint that the default's keep.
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
    p_mean: float | None = None
    constraints: tuple[ConstraintCheck, ...] = ()
    feasible: bool | None = None
    keep_default: bool = False


def judge_runs(runs: pd.DataFrame, winner: str, objective: Objective, *, is_unseen: bool = True) -> Verdict:
    """Judge from a tuning's runs, of which only the test of the default and the `winner` counts.

    Unless that `is_unseen`, the search has learnt from earlier runs on its instances.
    """
    runs = runs[runs["current"]]
    tested = runs[(runs["stage"] == "test") & runs["configuration"].isin(["default", winner])]
    if tested.empty:
        return Verdict(
            text="No verdict: there are no test instances. How the winner does on instances that it was not "
            "chosen on is unknown, and the figures from training flatter it."
        )
    if are_contradicted(runs[runs["stage"] == "test"]).any() and winner == "default":
        text = (
            "No gain: a solution in the test has shown another run's proof to be wrong, so keep the default."
        )
        return Verdict(text=text, keep_default=True)
    if disqualified(tested):
        failed = (tested["status"] == "failed").sum()
        return Verdict(
            text=f"No verdict: {failed} of the test runs failed. The same command tries them again."
        )
    if tested["total"].isna().all() and not objective.unsolved:
        verdict = Verdict(text="No verdict: none of the test runs has a total.")
    else:
        judge_by = _judge_front if objective.goal_names[1:] else _judge_test
        verdict = judge_by(without_lost_pairs(tested, winner), runs, winner, objective)
        verdict = replace(verdict, text=verdict.text + _mishaps(tested, winner, objective))
    if not is_unseen:
        text = verdict.text.replace("unseen instance", "test instance")
        verdict = replace(verdict, text=f"{text} The search has learnt from earlier runs on test instances.")
    return _with_advice(verdict, tested, winner, objective)


def _with_advice(verdict: Verdict, tested: pd.DataFrame, winner: str, objective: Objective) -> Verdict:
    """Add what the test shows of the constraints, and whether the default should be kept."""
    own, default = (tested[tested["configuration"] == name] for name in (winner, "default"))
    checks, sentences = constraint_checks(own, objective), [verdict.text]
    sentences += [f"For the winner, {check.text}" for check in checks]
    can_stay = len(default) > 0 and not breaking(default, objective)
    if len(default) and not can_stay and winner != "default":
        sentences.append("The default breaks a constraint, so it is no alternative.")
    is_broken = bool(breaking(own, objective))
    is_trade = len(objective.goal_names) > 1 and not is_broken
    keep = can_stay and (winner == "default" or is_broken or not (verdict.gain or is_trade))
    if keep and winner != "default" and "keep the default" not in verdict.text:
        sentences.append("On this evidence, keep the default.")
    feasible = all(check.holds for check in checks) if checks else None
    text = " ".join(sentences)
    return replace(verdict, text=text, constraints=tuple(checks), feasible=feasible, keep_default=keep)


def _judge_front(tested: pd.DataFrame, runs: pd.DataFrame, winner: str, objective: Objective) -> Verdict:
    """Judge a compromise, which the test itself has chosen. So a gain must stand out among all its points."""
    front = Front.of_test(runs, objective)
    verdicts = [_judge_test(tested, runs, winner, objective.by(goal)) for goal in front.goals]
    if winner not in front.names:
        return replace(verdicts[0], gain=False)
    text = (
        f"The test on {front.comparisons[front.goals[0]].units} leaves a front of "
        f"{counted(len(front.points), 'point')}. "
        f"As a compromise, {winner} has {front.values_text(winner)}."
    )
    if winner == "default" or "default" not in front.names:
        return replace(verdicts[0], text=text, gain=False)
    level, better = LEVEL / (len(front.goals) * (len(front.names) - 1)), []
    for (goal, each), verdict in zip(front.comparisons.items(), verdicts, strict=True):
        lead = estimate(each.scores["default"] - each.scores[winner], level=level)
        better += [goal] if verdict.gain and lead.low > 0 else []
    worse = [goal for goal in front.goals if front.scores.at[winner, goal] > front.scores.at["default", goal]]
    text += f" The default has {front.values_text('default')}."
    if better:
        text += f" The compromise is shown to be better in {listing(better, MOST_NAMED)}"
        text += (
            f", and looks worse in {listing(worse, MOST_NAMED)}." if worse else ", and looks no worse in any."
        )
    else:
        text += " The compromise is not shown to be better in any goal."
    return replace(verdicts[0], text=text, gain=bool(better) and not worse)


def without_lost_pairs(tested: pd.DataFrame, winner: str) -> pd.DataFrame:
    """Leave out both runs wherever only the winner's rival has crashed, as that must not pass for a gain."""
    is_failed = tested["status"] == "failed"
    if not is_failed.any() or winner == "default":
        return tested
    pairs = tested.groupby(["instance", "seed"], dropna=False).ngroup()
    lost = set(pairs[is_failed]) - set(pairs[is_failed & (tested["configuration"] == winner)])
    return tested[~pairs.isin(lost)]


def _mishaps(tested: pd.DataFrame, winner: str, objective: Objective) -> str:
    """Return the sentences on the test runs that do not count as their own total, if there are any."""
    kept = without_lost_pairs(tested, winner)
    charged = charges(*scored(kept, objective), objective)
    if tested["total"].notna().all():
        return f" {charged}".rstrip()
    shares = (
        f"the {'default' if name == 'default' else 'winner'} in {own.count():,} of {counted(len(own), 'run')}"
        for name, own in tested.groupby("configuration")["total"]
    )
    text = f" There is a total for {' and for '.join(shares)}."
    if len(kept) < len(tested):
        text += " Where the default has crashed, neither run counts."
    return f"{text} {charged}".rstrip()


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
    if is_certain and objective.is_by_clock and not objective.judged.timed:
        return Verdict(text="No verdict: the algorithm takes no seed, so it has had only one timed run.")
    if is_certain and (runs.groupby("configuration")["total"].nunique() > 1).any():
        return Verdict(
            text="No verdict: the algorithm takes no seed, yet a second run gave another total. "
            "Pass it the seed, so that it is run many times."
        )
    if by_seed:
        scores, luck = tested.pivot_table("score", "seed", "configuration"), NO_LUCK
    else:
        scores = unit_scores(instance_scores(tested, objective.average), tested, objective.average)
        luck = SharedSeeds(tested, list(scores.index), objective.average).luck([winner, "default"])
    scores, totals = scores.reindex(columns=list({"default", winner})).dropna(), _mean_totals(tested)
    is_plain = objective.is_by_total and objective.aggregate == "mean" and not objective.unsolved
    if scores.empty and not (objective.is_by_total and tested["total"].notna().all()):
        return Verdict(text=f"No verdict: nowhere do the winner and the default both have a {scale.name}.")
    return judge(
        scores["default"].tolist(),
        scores[winner].tolist(),
        same=winner == "default",
        scale=scale,
        by_seed=by_seed,
        totals=(float(totals["default"]), float(totals[winner])),
        positive=objective.positive or not is_plain or bool(tested["is_charged"].any()),
        is_certain=is_certain,
        luck=luck,
        average=objective.average,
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
    average: str = "mean",
) -> Verdict:
    """Judge from each unit's score.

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
        average: How the units' scores are aggregated.
    """
    if not default:
        return Verdict(text="No verdict: the baselines of all test instances are 0, so gaps are undefined.")
    test, means = (
        paired(tuned, default, luck, average),
        [aggregated(x, average).mean for x in (default, tuned)],
    )
    difference, low, high = (None if math.isnan(value) else value for value in test.difference)
    p_mean = sign_flips(tuned, default, luck) if average == "mean" else math.nan
    p, favours = (p_mean, -test.difference.mean) if average == "mean" else (test.p, test.favours)
    gain = (is_certain or p < LEVEL) and favours > 0

    name, before, after = scale.name, *(f"{scale.number(mean)}{scale.unit}" for mean in means)
    change = (
        f"a difference of {scale.number(test.difference.mean, signed=True)}{' points' if scale.unit else ''}"
    )
    if not positive and (by_seed or scale == DISTANCE):
        name, before, after = "total", *map(number_text, totals)
        change += f" in {scale.name}"
    ends = [scale.number(end, signed=True) for end in (low, high) if end is not None]
    evidence = (f"95% interval {' to '.join(ends)}; " if ends else "") + test.evidence(test.p)
    if average == "mean":
        evidence = evidence.replace("Wilcoxon", f"permutation {p_text(p_mean)}, Wilcoxon")
    if luck.is_unknown:
        evidence = "all instances had the same seed, so that may be luck with it"
    units = counted(test.units, "fresh seed" if by_seed else "unseen instance")
    figures = (
        f"on {units} the winner's {average} {name} is {after} against the default's {before}, "
        f"{change} ({evidence})."
    )
    if same:
        text = f"No proven gain: the default came first in training. Its {average} test {name} is {before}."
    elif is_certain:
        figures = f"the winner's {name} is {after} against the default's {before}."
        text = f"{'A gain' if gain else 'No gain'}, with one instance and no randomness: {figures}"
    elif test.units < FEWEST_UNITS:
        text = (
            f"Too few test {'seeds' if by_seed else 'instances'} to tell, "
            f"as it takes {FEWEST_UNITS}: {figures}"
        )
    elif p < LEVEL and favours < 0:
        text = f"No proven gain; keep the default, which did better: {figures}"
    else:
        text = f"{'A proven gain' if gain else 'No proven gain'}: {figures}"
    if test.is_split:
        by_rank, by_mean = ("winner", "default") if test.r > 0 else ("default", "winner")
        text += (
            f" The {average} and the ranks disagree: the {average} favours the {by_mean}, and the ranks "
            f"the {by_rank} (the winner is better on {test.wins}, and worse on {test.losses})."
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
        p_mean=None if math.isnan(p_mean) else p_mean,
        default_total=None if math.isnan(totals[0]) else totals[0],
        tuned_total=None if math.isnan(totals[1]) else totals[1],
    )
