"""What the ledger keeps of a tuning beside its runs."""

import json
from collections.abc import Iterable, Sequence
from dataclasses import asdict

from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import Findings, Run, StoredTuning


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


def logged_asks(ledger: Ledger, study: Study) -> list[str]:
    """Return the text of each ask in a tuning's log."""
    return [ask for (ask,) in ledger.rows("SELECT ask FROM asks WHERE study = ? ORDER BY position", study.id)]


def ask_count(ledger: Ledger, study: Study) -> int:
    """Return the length of a tuning's log."""
    return int(ledger.value("SELECT count(*) FROM asks WHERE study = ?", study.id))


def record_asks(ledger: Ledger, study: Study, asks: Sequence[str], first: int) -> None:
    """Log asks from the position `first`, in place of any that were there."""
    ledger.rows("DELETE FROM asks WHERE study = ? AND position >= ?", study.id, first)
    ledger.each("INSERT INTO asks VALUES (?, ?, ?)", ((study.id, *each) for each in enumerate(asks, first)))


def regroup_runs(ledger: Ledger, study: Study, runs: Iterable[Run]) -> None:
    """Count runs toward the configurations that they stand for, where their own were listed as trials."""
    for run in (run for run in runs if run.configuration.stands_for):
        sql = """UPDATE OR REPLACE study_runs SET stands_for = ? WHERE study = ?
            AND run = (SELECT id FROM runs WHERE digest = ? AND configuration = ? AND seed = ?)"""
        ledger.rows(sql, run.configuration.stands_for, study.id, *run.identity)
        sql = "DELETE FROM study_configurations WHERE study = ? AND configuration = ?"
        ledger.rows(sql, study.id, run.configuration.key)


def retire_portfolio(ledger: Ledger, study: Study, label: str) -> None:
    """Mark the portfolio with this label as superseded with its runs, until they are listed again."""
    keys = "SELECT configuration FROM study_configurations WHERE study = ?1 AND label = ?2"
    ledger.rows(
        f"UPDATE study_runs SET current = 0 WHERE study = ?1 AND stands_for IN ({keys})", study.id, label
    )
    ledger.rows("UPDATE study_configurations SET current = 0 WHERE study = ? AND label = ?", study.id, label)
