"""Puts the runs of different instances on one scale, on which lower is better and 0 is the baseline."""

import json
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from srptw.errors import counted
from tracking.ledger.formulas import formulas_of
from tracking.ledger.goals import goal_values, with_unsolved
from tracking.ledger.objective import PRIMAL_INTEGRAL, Objective
from tracking.ledger.records import Termination

if TYPE_CHECKING:  # actors import this package, and should not pay for pandas
    import pandas as pd

WORST_TIMES = 2
FORGIVEN_SHARE = 0.1  # of a configuration's runs
LARGEST_USUAL_GAP_PCT = 10_000  # beyond it a baseline is as good as 0, and would outweigh all other instances


def number_text(value: float) -> str:
    """Return a total of any size with about six digits."""
    return f"{value + 0.0:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{value + 0.0:,.6g}"


class Scale(NamedTuple):
    """How far a run ends from its baseline. `meaning` is empty for the gap, which needs no explaining."""

    name: str
    unit: str
    meaning: str = ""
    against: str = "from the baselines"

    @property
    def heading(self) -> str:
        """Its name with its unit, for a table."""
        return f"{self.name} {self.unit}".strip()

    @property
    def plural(self) -> str:
        """Its name for several scores."""
        return f"{self.name}s" if self.has_baselines else f"values of {self.name}"

    @property
    def has_baselines(self) -> bool:
        """Whether it is measured `against` the baselines."""
        return self.against.endswith("baselines")

    def label(self, words: str) -> str:
        """Return `words` with the unit, for an axis."""
        return f"{words}, {self.unit}" if self.unit else words

    def number(self, value: float, *, signed: bool = False) -> str:
        """Return a score without its unit."""
        if self.unit:
            return f"{value:+.2f}" if signed else f"{value:.2f}"
        return f"+{number_text(value)}" if signed and value > 0 else number_text(value)


GAP = Scale("gap", "%", against="to the baselines")
LOG_GAP = Scale(
    "log gap",
    "%",
    "The score is 100 times the logarithm of a ratio, so its mean stands for the geometric mean. If a "
    "value is 0, all are first moved from 0 by the least other one, or by 1 if that is less.",
    against="to the baselines",
)
DISTANCE = Scale("distance", "", "A distance is by how much a total is worse than its baseline.")
SCALED = Scale(
    "scaled distance",
    "%",
    "Gaps have no meaning where a baseline is at or near 0. So each run is placed between its instance's "
    "baseline, at 0%, and the run farthest from that, at 100%.",
)
INTEGRAL = Scale(
    "primal integral",
    "",
    "A primal integral sums, over a run's seconds, a gap that is 1 without a solution and 0 at the baseline.",
    against="against the baselines",
)


def scored(runs: "pd.DataFrame", objective: Objective) -> tuple["pd.DataFrame", Scale]:
    """Return the runs with their `score` by the criterion, and its scale.

    A run without a value `is_charged` a score that is worse than any other on its instance, as leaving it out
    would flatter its configuration. If a constraint limits such runs, they are left without a score. But if
    a configuration has no others on an instance, they get the worst there, lest that instance be lost to all.
    """
    runs, scale = on_a_scale(runs, objective)
    sign = objective.judged.sign
    costs = sign * goal_values(runs, objective.criterion)
    if objective.timed and objective.is_by_total:
        filled = costs.fillna(penalties(runs, objective))
    else:
        filled = costs.copy()
    is_lacking = costs.isna()
    if objective.unsolved:
        is_unsolved = runs["termination"] == Termination.TIMEOUT
        columns = filled, runs["digest"], is_unsolved, runs["unsolved"]
        filled[:], is_lacking = (
            with_unsolved(*(each.to_numpy() for each in columns)),
            is_lacking & ~is_unsolved,
        )
    is_spared = is_lacking & runs["termination"].isin(formulas_of(objective).tolerated)
    scores, scale, least = _scores(runs, scale, filled.mask(is_spared), objective)
    has_scale = scores.groupby(runs["digest"]).transform("count") > 0
    if objective.is_by_total:
        has_scale |= runs["baseline"] > 0 if objective.positive else runs["baseline"].notna()
    is_charged = is_lacking & ~is_spared & has_scale
    worst = scores.mask(is_lacking).groupby(runs["digest"]).transform("max")
    scores = scores.mask(is_charged & scores.isna(), (WORST_TIMES * worst.fillna(0)).clip(lower=least))
    if is_spared.any():
        scores = scores.mask(
            is_spared.groupby([runs["instance"], runs["configuration"]]).transform("all"), worst
        )
    return runs.assign(score=scores, is_charged=is_charged), scale


def penalties(runs: "pd.DataFrame", objective: Objective) -> "pd.Series":
    """Return what each timed run would count as if it were unsolved, where its budget tells."""
    budgets = {text: json.loads(text).get("seconds") for text in runs["budget"].unique()}
    totals = {text: objective.unsolved_total(s) for text, s in budgets.items() if type(s) is not str}
    return runs["budget"].map(totals).astype(float)


def _scores(
    runs: "pd.DataFrame", scale: Scale, costs: "pd.Series", objective: Objective
) -> tuple["pd.Series", Scale, "pd.Series | float"]:
    """Return the scores of these costs, their scale, and the least that a run without any is charged.

    The `runs` are on the `scale` of their totals, which stands if the costs are just those.
    """
    instances, judged = runs["digest"], objective.judged
    if objective.is_by_total:
        levels = (objective.sign * runs["baseline"]).fillna(costs.groupby(instances).transform("min"))
    else:
        levels = costs.groupby(instances).transform("median")
    both = np.concatenate([costs.dropna(), levels.dropna()])
    if objective.aggregate == "geometric" and not ((both < 0).any() and (both > 0).any()):
        shift = np.abs(both[both != 0]).min(initial=1.0) if (both == 0).any() else 0.0
        logs = np.log((costs.abs() + shift) / (levels.abs() + shift))
        scale = LOG_GAP if objective.is_by_total else _excess(f"log {judged.noun}", LOG_GAP.meaning)
        return (-100 if (both < 0).any() else 100) * logs, scale, 100.0
    if objective.is_by_total:
        totals = runs.assign(total=objective.sign * costs, baseline=objective.sign * levels)
        if not (totals["total"].equals(runs["total"]) and totals["baseline"].equals(runs["baseline"])):
            gaps = map(objective.gap_pct, totals["total"].tolist(), totals["baseline"].tolist())
            totals["gap_pct"] = np.array(list(gaps), float)
            totals, scale = on_a_scale(totals, objective)
        if (runs["baseline"].isna() & costs.notna()).any() and not objective.timed:
            scale = Scale("score", scale.unit, "Without a baseline, the best run stands for it.", against="")
        return totals["score"], scale, 100.0 if scale.unit else levels.abs().replace(0, 1)
    sizes = costs.abs().groupby(instances)
    sizes = sizes.transform("median").where(lambda size: size > 0, sizes.transform("mean")).replace(0, 1)
    if objective.is_relative and instances.nunique() > 1:
        meaning = f"It is by how much a run's {judged.noun} is worse than that of its instance's median run."
        return 100 * (costs - levels) / sizes, _excess(judged.noun, meaning), 100.0
    if objective.criterion == PRIMAL_INTEGRAL:
        return costs, INTEGRAL, 0.0
    name = judged.noun if judged.sign > 0 else f"negated {judged.noun}"
    return costs, Scale(name, "", "", against=""), costs.groupby(instances).transform("max") + sizes


def _excess(noun: str, meaning: str) -> Scale:
    return Scale(f"{noun} excess", "%", meaning, against="over the median runs")


def charges(runs: "pd.DataFrame", scale: Scale, objective: Objective) -> str:
    """Return the sentences on what the `scored` runs count as, where that is not their own value."""
    noun, sentences = "total" if objective.is_by_total else objective.judged.noun, []
    if count := int(runs["is_charged"].sum()):
        kinds = runs.loc[runs["is_charged"], "termination"].value_counts()
        amount = f"twice the worst {scale.name} on its instance"
        if scale.unit or objective.is_by_total:
            amount += f", and at least {'100%' if scale.unit else 'the size of its baseline'}"
        elif scale != INTEGRAL:
            amount += ", or more"
        sentences += [
            f"{counted(count, 'run')} had no {noun} ({', '.join(f'{n:,} {k}' for k, n in kinds.items())}).",
            f"Each counts as {'unsolved' if objective.judged.timed and objective.penalty else amount}.",
            "Mean totals leave such runs out.",
        ]
    is_spared = runs["total"].isna() & runs["termination"].isin(formulas_of(objective).tolerated)
    if count := int(is_spared.sum()):
        sentences += [
            f"{counted(count, 'run')} without a total, which a constraint limits, count only there."
        ]
        if runs.loc[is_spared, "score"].notna().any():
            sentences += [
                f"An instance on which a configuration has no others gives it its worst {scale.name}."
            ]
    if objective.unsolved and (count := int((runs["termination"] == Termination.TIMEOUT).sum())):
        sentences += [
            f"{counted(count, 'run')} timed out. Each counts as the worst {noun} on its instance, and by its "
            f"{objective.unsolved} as up to twice that."
        ]
    if objective.aggregate == "geometric" and scale.meaning != LOG_GAP.meaning:
        sentences += [f"The {noun} takes both signs, so it has no geometric mean, and the plain one is used."]
    return " ".join(sentences)


def are_solved(runs: "pd.DataFrame", objective: Objective) -> "pd.Series":
    """Tell which runs have a solution."""
    return runs["total"].notna() & (runs.get("metric.cut_off", 0) != 1 if objective.timed else True)


def solved_shares(runs: "pd.DataFrame", objective: Objective) -> "pd.Series":
    """Return the percentage of each configuration's runs that have a solution, named for a table's column."""
    shares = 100 * are_solved(runs, objective).groupby(runs["configuration"], sort=False).mean()
    return shares.rename("solved %" if objective.timed else "feasible %")


def is_forgivable(mishaps: int, runs: int) -> bool:
    """Tell whether a configuration can still be judged after so many of its runs have gone wrong."""
    return mishaps < runs and mishaps <= max(1, FORGIVEN_SHARE * runs)


def disqualified(runs: "pd.DataFrame") -> list[str]:
    """Return the configurations that crash too often to be ranked, or that have beaten a proved value."""
    failed = runs[runs["status"] == "failed"]
    counts, sizes = failed["configuration"].value_counts(sort=False), runs["configuration"].value_counts()
    wrong = set(failed.loc[failed["is_impossible"], "configuration"])
    return [name for name, count in counts.items() if name in wrong or not is_forgivable(count, sizes[name])]


def on_a_scale(runs: "pd.DataFrame", objective: Objective) -> tuple["pd.DataFrame", Scale]:
    """Return the runs with the `score` of their totals, and its scale. `weight` is that of one unit.

    The score is the gap wherever that has a meaning. With positive totals, the rare instance on which it has
    none is left without a score. Otherwise all instances are put on a scale that they can share.
    """
    size, is_relative = runs["baseline"].abs(), objective.by("total").is_relative
    if objective.positive and is_relative:
        return runs.assign(score=runs["gap_pct"].where(size > 0), weight=100 / size), GAP
    usual_gaps = runs.groupby("digest")["gap_pct"].median()
    if is_relative and not ((size == 0).any() or (usual_gaps > LARGEST_USUAL_GAP_PCT).any()):
        return runs.assign(score=runs["gap_pct"], weight=100 * objective.sign / size), GAP
    distance = objective.sign * (runs["total"] - runs["baseline"])
    if not is_relative or (size.dropna() == 0).all() or runs["digest"].nunique() == 1:
        return runs.assign(score=distance, weight=float(objective.sign)), DISTANCE
    farthest = distance.abs().groupby(runs["digest"]).transform("max").replace(0, 1)
    return runs.assign(score=100 * distance / farthest, weight=100 * objective.sign / farthest), SCALED


def baseline_kinds(runs: "pd.DataFrame") -> str:
    """Count the instances' baselines by kind, as in "12 optimal, 3 best-known"."""
    kinds = runs.drop_duplicates("instance")["baseline_kind"].value_counts()
    return ", ".join(f"{count} {kind}" for kind, count in kinds.items()) or "none"
