"""Whether a winner for each class, or a rule, beats one configuration for all on unseen instances."""

import math
from collections.abc import Mapping
from typing import Any

import pandas as pd

from srptw.errors import counted
from srptw.parameters import Value, shown
from studies.analysis.comparison import Comparison
from studies.analysis.constraints import constraint_checks
from studies.analysis.statistics import FEWEST_UNITS, LEVEL, p_text
from studies.analysis.verdict import without_lost_pairs
from tracking.ledger.objective import Objective
from tracking.ledger.records import BY_CLASS, Findings

Parts = Mapping[str, Mapping[str, Value]]  # each class's or condition's parameters


def differing(parts: Parts) -> list[str]:
    """Return the parameters in which the parts differ."""
    names = dict.fromkeys(name for params in parts.values() for name in params)
    return [name for name in names if len({params.get(name) for params in parts.values()}) > 1]


def parts_text(kind: str, parts: Parts) -> str:
    """Return a portfolio in words, as in "size = 40 if n < 120; else size = 150"."""
    names, texts = differing(parts), []
    for place, (part, params) in enumerate(parts.items(), 1):
        values = ", ".join(f"{name} = {shown(params[name])}" for name in names if name in params)
        is_rest = kind != BY_CLASS and place == len(parts)
        texts.append(
            f"else {values}" if is_rest else f"{values} {'for' if kind == BY_CLASS else 'if'} {part}"
        )
    return "; ".join(texts)


def parts_table(parts: Parts, heading: str = "class") -> pd.DataFrame:
    """Return a row for each part, with the values in which they differ."""
    names = differing(parts)
    rows = [[part, *(shown(params.get(name, "")) for name in names)] for part, params in parts.items()]
    return pd.DataFrame(rows, columns=[heading + " " * (heading in names), *names])


def portfolio_verdicts(
    runs: pd.DataFrame, findings: Findings, objective: Objective
) -> dict[str, dict[str, Any]]:
    """Return the verdict on each of a tuning's portfolios: its `text`, whether it is a `gain`, and figures.

    Each is tested against the winner for all. Where there are two, either must reach half the level.
    """
    tested = runs[runs["current"] & (runs["stage"] == "test")]
    labels = {each["label"] for each in findings.portfolios.values()} - {findings.winner}
    noun = "unseen instance" if findings.is_unseen else "test instance"
    verdicts: dict[str, dict[str, Any]] = {}
    for kind, portfolio in findings.portfolios.items():
        label, what = portfolio["label"], "a winner for each class" if kind == BY_CLASS else "the rule"
        if label == findings.winner:
            part = "class" if kind == BY_CLASS else "rule on the features"
            text = f"No {part} was found that calls for other values than the winner's."
            verdicts[kind] = {"text": text, "gain": False}
        else:
            verdicts[kind] = _verdict(
                tested, label, findings.winner, what, objective, LEVEL / len(labels), noun
            )
    return verdicts


def _verdict(
    tested: pd.DataFrame, label: str, winner: str, what: str, objective: Objective, level: float, noun: str
) -> dict[str, Any]:
    if not (comparison := _pair(tested, label, winner, objective)):
        has_run = (tested["configuration"] == label).any()
        cause = "too many test runs have failed" if has_run else "there is no test instance in its classes"
        return {"text": f"No verdict on {what}: {cause}.", "gain": False}
    scale, (test, p, is_better) = comparison.scale, comparison.lead(label, winner)
    difference, low, high = test.difference
    gain, unit = p < level and is_better, scale.unit
    evidence = (
        ""
        if math.isnan(low)
        else f"95% interval {scale.number(low, signed=True)} to {scale.number(high, signed=True)}; "
    )
    evidence += f"{'permutation' if comparison.average == 'mean' else 'Wilcoxon'} {p_text(p)}"
    evidence += f", where two tests need {level:.3g} each" if level < LEVEL else ""
    if gain:
        opening = f"{what.capitalize()} beats one configuration for all"
    elif test.wins + test.losses < FEWEST_UNITS:
        opening = f"Too few test instances get other values to tell whether {what} pays"
    else:
        standing = "does worse than" if p < level else "is not shown to beat"
        opening = f"{what.capitalize()} {standing} one configuration for all"
    own, common = (scale.number(comparison.means[name]) for name in (label, winner))
    text = (
        f"{opening}: on {counted(test.units, noun)} its {comparison.average} {scale.name} is "
        f"{own}{unit} against {common}{unit}, a "
        f"difference of {scale.number(difference, signed=True)}{' points' if unit else ''} ({evidence})."
    )
    if gain and winner != "default" and (with_default := _pair(tested, label, "default", objective)):
        _, p_default, beats = with_default.lead(label, "default")
        text += f" It is {'also' if p_default < level and beats else 'not'} shown to beat the default."
    checks = constraint_checks(tested[tested["configuration"] == label], objective)
    text += "".join(f" For it, {check.text}" for check in checks)
    figures = {"difference": difference, "low": low, "high": high, "p_value": p}
    return {"text": text, "gain": gain} | {name: None if math.isnan(v) else v for name, v in figures.items()}


def _pair(tested: pd.DataFrame, label: str, other: str, objective: Objective) -> Comparison | None:
    """Return the comparison of the two over the instances, if both can be ranked."""
    both = without_lost_pairs(tested[tested["configuration"].isin([label, other])], label)
    comparison = Comparison(both, objective, ranks_all=True) if both["configuration"].nunique() == 2 else None
    return comparison if comparison and len(comparison.order) == 2 else None
