"""Renames, rewrites and deletes studies in the ledger, and notes the chores that follow."""

import json
import re
from collections.abc import Callable
from typing import NamedTuple

from tracking.ledger.chores import add_chore
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.versions import versions
from tracking.workspace import file_name

RENAME, DELETE, SHRINK = "rename", "delete", "shrink"

_OWN_RUNS = """SELECT DISTINCT run FROM study_runs WHERE study = ?1
    AND run NOT IN (SELECT run FROM study_runs WHERE study != ?1)"""
_STUDY_TABLES = (
    "study_runs",
    "study_instances",
    "study_configurations",
    "designs",
    "tunings",
    "asks",
    "versions",
)
_UNUSED = (
    """DELETE FROM configurations WHERE key NOT IN
    (SELECT configuration FROM runs UNION SELECT configuration FROM study_configurations)""",
    """DELETE FROM revisions
    WHERE (algorithm, revision) NOT IN (SELECT algorithm, revision FROM configurations)""",
    """DELETE FROM instances WHERE digest NOT IN
    (SELECT digest FROM runs UNION SELECT digest FROM study_instances
    UNION SELECT digest FROM baselines UNION SELECT digest FROM withdrawals)""",
    """DELETE FROM provenances WHERE id NOT IN (SELECT provenance FROM runs
    UNION SELECT provenance FROM repeats UNION SELECT provenance FROM studies)""",
)


class Share(NamedTuple):
    """A study's `own` runs with their `seconds`, and those that it has `shared` with the `others`."""

    own: int
    seconds: float
    shared: int
    others: list[str]


def share_of(ledger: Ledger, study: Study) -> Share:
    """Count what would go with a study and what would stay. Superseded runs count, too."""
    [(own, seconds)] = ledger.rows(
        f"SELECT count(*), total(seconds) FROM runs WHERE id IN ({_OWN_RUNS})", study.id
    )
    every = ledger.value("SELECT count(DISTINCT run) FROM study_runs WHERE study = ?", study.id)
    sql = """SELECT name FROM studies WHERE id IN (SELECT study FROM study_runs
        WHERE study != ?1 AND run IN (SELECT run FROM study_runs WHERE study = ?1)) ORDER BY created"""
    return Share(own, seconds, every - own, [name for (name,) in ledger.rows(sql, study.id)])


def experiments(ledger: Ledger, study: Study) -> list[tuple[str, str]]:
    """Return the URI of each MLflow store that has a study, with what identifies its experiment there."""
    sql = "SELECT uri, experiment FROM addresses a JOIN destinations ON id = destination WHERE a.study = ?"
    return [(uri, experiment) for uri, experiment in ledger.rows(sql, study.id)]


def rename_study(ledger: Ledger, study: Study, name: str) -> None:
    """Give a study a name that no other has, also in the stored definitions."""
    old, new = file_name(study.name), file_name(name)
    reports = {new if folder == old else folder: stamp for folder, stamp in study.reports.items()}
    with ledger.transaction():
        ledger.rows(
            "UPDATE studies SET name = ?, reports = ? WHERE id = ?", name, json.dumps(reports), study.id
        )
        ledger.rows("UPDATE study_configurations SET tuning = ? WHERE tuning = ?", name, study.name)
        for each in ledger.studies():
            if (text := _renamed(each, study.name, name, is_own=each.id == study.id)) != each.definition:
                ledger.rows("UPDATE studies SET definition = ? WHERE id = ?", text, each.id)
        ledger.rows(
            """UPDATE OR REPLACE deliveries SET entry = ?, stamp = '' WHERE entry = ?
            AND destination IN (SELECT id FROM destinations WHERE study = ?)""",
            *(f"report {new}", f"report {old}", study.id),
        )
        add_chore(ledger, RENAME, old=study.name, new=name)
        for uri, experiment in experiments(ledger, study):
            add_chore(ledger, RENAME, uri, experiment=experiment, new=name)


def _renamed(study: Study, old: str, new: str, *, is_own: bool) -> str:
    """Return a definition with the new name: as its `name` if it `is_own`, and else for a `tuned` entry."""
    value, text = rf"""(["']){re.escape(old)}\2""", json.dumps(new, ensure_ascii=False)
    if not is_own:
        return re.sub(rf"(\btuned\s*=\s*){value}", lambda found: found[1] + text, study.definition)
    if "name" not in study.content:
        return f"name = {text}\n{study.definition}"
    return re.sub(
        rf"(?m)^([ \t]*name\s*=\s*){value}", lambda found: found[1] + text, study.definition, count=1
    )


def delete_study(ledger: Ledger, study: Study) -> None:
    """Delete a study with all that no other study has. Baselines stay, as any later study can use them."""
    with ledger.transaction():
        add_chore(ledger, DELETE, name=study.name, reports=list(study.reports))
        add_chore(ledger, SHRINK)
        for uri, experiment in experiments(ledger, study):
            add_chore(ledger, DELETE, uri, experiment=experiment)
        for table, column in (("details", "run"), ("outputs", "run"), ("repeats", "run"), ("runs", "id")):
            ledger.rows(f"DELETE FROM {table} WHERE {column} IN ({_OWN_RUNS})", study.id)
        sql = "DELETE FROM deliveries WHERE destination IN (SELECT id FROM destinations WHERE study = ?)"
        ledger.rows(sql, study.id)
        for table in (*_STUDY_TABLES, "addresses", "destinations"):
            ledger.rows(f"DELETE FROM {table} WHERE study = ?", study.id)
        ledger.rows("DELETE FROM studies WHERE id = ?", study.id)
        for statement in _UNUSED:
            ledger.rows(statement)
        left = (stored.version for other in ledger.studies() for stored in versions(ledger, other))
        used = {file.sha256 for version in left for file in version.files}
        kept = [sha256 for (sha256,) in ledger.rows("SELECT sha256 FROM files")]
        ledger.each(
            "DELETE FROM files WHERE sha256 = ?", [(sha256,) for sha256 in kept if sha256 not in used]
        )


def redefine_study(ledger: Ledger, study: Study, definition: str, command: str) -> None:
    """Give a study another text of its file, and another command that runs it."""
    ledger.rows("UPDATE studies SET definition = ?, command = ? WHERE id = ?", definition, command, study.id)


def rewrite_params(ledger: Ledger, change: Callable[[str], str]) -> None:
    """Pass the JSON of each configuration's parameters through `change`. Their keys stay as they are."""
    rows = [(change(params), key) for key, params in ledger.rows("SELECT key, params FROM configurations")]
    ledger.each("UPDATE configurations SET params = ? WHERE key = ?", rows)


def disown(ledger: Ledger) -> None:
    """Mark all of a ledger as a stranger's, whose code is not trusted and whose reports are not here."""
    ledger.rows("UPDATE versions SET is_trusted = 0")
    ledger.rows("UPDATE studies SET reports = '{}'")
