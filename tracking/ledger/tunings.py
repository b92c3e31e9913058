"""What the ledger keeps of a tuning beside its runs."""

import json
from dataclasses import asdict

from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import Findings, StoredTuning


def stored_tuning(ledger: Ledger, name: str) -> StoredTuning | None:
    """Return the state of the tuning of that name, or None if there is no such tuning."""
    sql = "SELECT identity, race, findings FROM tunings JOIN studies ON id = study WHERE name = ?"
    for identity, search, findings in ledger.rows(sql, name):
        return StoredTuning(
            json.loads(identity), json.loads(search), findings and Findings(**json.loads(findings))
        )
    return None


def stored_findings(ledger: Ledger, name: str) -> Findings | None:
    """Return what the tuning of that name has found, or None unless it is a finished tuning."""
    text = ledger.value("SELECT findings FROM tunings JOIN studies ON id = study WHERE name = ?", name)
    return Findings(**json.loads(text)) if text else None


def record_tuning(ledger: Ledger, study: Study, tuning: StoredTuning, planned: int) -> None:
    """Store a tuning's state in place of the earlier one, with the training runs that it may spend."""
    findings = json.dumps(asdict(tuning.findings)) if tuning.findings else None
    row = study.id, json.dumps(tuning.identity), json.dumps(tuning.search), findings
    ledger.rows("INSERT OR REPLACE INTO tunings VALUES (?, ?, ?, ?)", *row)
    ledger.rows("UPDATE studies SET planned = ? WHERE id = ?", planned, study.id)
