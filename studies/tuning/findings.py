"""What a finished search has found, as the ledger keeps it."""

from dataclasses import replace

from studies.tuning import insights
from studies.tuning.evidence import Evidence
from studies.tuning.importances import importances
from tracking.ledger.records import Findings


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
        warnings=[*search.space.edges(search.trials[winner]), *insights.warnings(search)],
        test={},
        estimates=insights.estimates(search, list(shares)).model_dump(),
    )
    return replace(
        findings,
        importances={name: each.share for name, each in shares.items()},
        importance_intervals={name: [each.low, each.high] for name, each in shares.items()},
    )
