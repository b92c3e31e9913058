"""What a finished search has found, as the ledger keeps it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from studies.definitions.space import Params
from studies.definitions.tuning import Tuning
from studies.tuning import hindsight, insights, specialists
from studies.tuning.evidence import Evidence
from studies.tuning.importances import importances
from tracking.ledger.records import BY_CLASS, BY_RULE, Findings


def portfolios(search: Evidence, winner: int, tuning: Tuning) -> dict[str, dict[str, Any]]:
    """Return the parameters for each class, and those of a rule if numeric features give one."""

    def whole(parts: Mapping[str, Params]) -> dict[str, Params]:
        return {name: dict(search.space.configure(params).params) for name, params in parts.items()}

    by_class = specialists.class_winners(search, common := search.trials[winner])
    numbers = (
        {name for name, v in each.features.items() if type(v) in (int, float)} for each in tuning.instances
    )
    rule = specialists.rule(search, common, list(by_class.values()), set.intersection(*numbers))
    found = {BY_CLASS: {"classes": tuning.classes, "parts": whole(by_class)}} if by_class else {}
    if rule or not by_class:
        parts = whole(rule)
        found[BY_RULE] = {"classes": {condition: condition for condition in parts}, "parts": parts}
    return found


def training_findings(search: Evidence, winner: int, stored: Findings | None) -> Findings:
    """Return what the training says of the winner. What is `stored` stands, but gets missing intervals."""
    if stored and (stored.importance_intervals or not stored.importances):
        return stored
    shares = {} if search.state.front else importances(search)
    findings = stored or Findings(
        winner=search.label(winner),
        best={},
        block="",
        training_gain_pct=search.training_gain_pct(),
        importances={},
        warnings=[
            *search.space.edges(search.trials[winner], is_sparse=search.cube.is_large),
            *insights.warnings(search),
            *hindsight.seen_in_history(search),
        ],
        learnt=hindsight.help_from_history(search),
        test={},
        estimates=insights.estimates(search, list(shares)).model_dump(),
    )
    return replace(
        findings,
        importances={name: each.share for name, each in shares.items()},
        importance_intervals={name: [each.low, each.high] for name, each in shares.items()},
    )
