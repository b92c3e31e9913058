"""The whole record of one run or one study, as plain data."""

import json
import re
import shlex
import zlib
from datetime import datetime
from itertools import pairwise
from typing import Any

from srptw.errors import InputError, unknown
from studies.problems.own.transcript import Transcript
from tracking.ledger import lookups
from tracking.ledger.baselines import references
from tracking.ledger.database import Row
from tracking.ledger.ledger import IMPORT, Ledger, Study
from tracking.ledger.records import UNSEEDED, Termination, unpack_trace
from tracking.ledger.runs import run_details, run_output
from tracking.ledger.versions import Version, versions
from tracking.mirror.deliveries import run_links
from tracking.mirror.entries import entry_key
from tracking.workspace import Workspace

SHORT_KEY = 10  # hexadecimal digits, which tell a million runs apart but for one time in a million


def find(ledger: Ledger, wanted: str) -> Study | int:
    """Return the study of that name, or else the id of the run whose key begins so.

    Raises:
        InputError: There is neither, or there are several such runs.
    """
    studies = {study.name: study for study in ledger.studies()}
    if wanted in studies:
        return studies[wanted]
    if not re.fullmatch(r"[0-9a-f]+", start := wanted.lower()):
        raise InputError(f"{ledger.workspace.folder}: {unknown('study', wanted, studies)}")
    found = lookups.runs_beginning(ledger, start, 2)
    if not found:
        raise InputError(
            f"{ledger.workspace.folder}: {wanted!r} is no study, and no run's key begins so; "
            "the export's column `run` has the keys"
        )
    if len(found) > 1:
        raise InputError(
            f"{wanted}: several runs begin so, such as {found[0][1]} and {found[1][1]}; give more"
        )
    return int(found[0]["id"])


def _date(seconds: float) -> str:
    return datetime.fromtimestamp(seconds).astimezone().isoformat(" ", "seconds")


def run_record(ledger: Ledger, id: int) -> dict[str, Any]:
    """Return all that the ledger knows of a run. Its gap is that in the first study which has it."""
    rows = lookups.appearances(ledger, id)
    row, study, details = rows[0], ledger.study(rows[0]["name"]), run_details(ledger, id)
    baseline = references(ledger, study, superseded=not row["current"], only=row["digest"]).get(row["digest"])
    elsewhere = ["--workspace", str(ledger.workspace.folder)] * (
        Workspace().folder != ledger.workspace.folder
    )
    return {
        "run": row["run_key"],
        "studies": [
            {"study": r["name"], "configuration": r["label"], "superseded": not r["current"]} for r in rows
        ],
        "instance": row["instance"],
        "instance_hash": row["digest"],
        **{name: row[name] for name in ("algorithm", "revision")},
        **{name: json.loads(row[name]) for name in ("params", "budget")},
        "seed": None if row["seed"] == UNSEEDED else row["seed"],
        "status": "failed" if row["termination"] == Termination.CRASH else "ok",
        "termination": row["termination"],
        "total": row["total"],
        "metrics": json.loads(row["metrics"] or "{}"),
        "baseline": baseline and baseline.total,
        "baseline_kind": baseline and baseline.kind,
        "gap_pct": study.objective.gap_pct(row["total"], baseline.total if baseline else None),
        **{name: row[name] for name in ("evaluations", "seconds", "cpu_seconds", "memory_mib", "meter")},
        **{name: row[name] for name in ("bound", "error", "note")},
        **_printed(Transcript.unpacked(run_output(ledger, id))),
        **_origin(ledger, row),
        "repeats": [
            {"total": repeat["total"], "metrics": json.loads(repeat["metrics"]), **_origin(ledger, repeat)}
            for repeat in lookups.repeats(ledger, id)
        ],
        "trace": [
            dict(zip(("evaluations", "seconds", "total"), p, strict=True))
            for p in unpack_trace(details["trace"])
        ],
        "solution": study.objective.solution_file if details["solution"] else None,
        "mlflow": [link for each in rows for link in run_links(ledger, each["study"], entry_key(each))],
        "command": None
        if study.kind == IMPORT
        else shlex.join(["srptw", "reproduce", row["run_key"][:SHORT_KEY], *elsewhere]),
    }


def _printed(transcript: Transcript | None) -> dict[str, Any]:
    if transcript is None:
        return dict.fromkeys(("program", "exit_status", "output", "error_output"))
    output, errors = (stream.text() for stream in transcript.streams)
    ended = transcript.ended
    return {"program": ended.command, "exit_status": ended.status, "output": output, "error_output": errors}


def _origin(ledger: Ledger, row: Row) -> dict[str, Any]:
    return {
        "finished": _date(row["finished"]) if row["finished"] else None,
        "host": row["host"],
        "provenance": ledger.facts(row["provenance"]),
    }


def solution_of(ledger: Ledger, id: int) -> bytes:
    """Return a run's plan or solution as its file held it."""
    if not (packed := run_details(ledger, id)["solution"]):
        raise InputError("-o: this run left no solution, or one over 1 MiB, which is not kept")
    return zlib.decompress(packed)


def study_record(ledger: Ledger, study: Study) -> dict[str, Any]:
    """Return a study's definition, its versions from the first, and the set-up that it last ran under."""
    stored = versions(ledger, study)[::-1]
    changes = [[], *(_changes(old.version, new.version) for old, new in pairwise(stored))]
    return {
        "study": study.name,
        "kind": study.kind,
        "problem": study.objective.name,
        "created": _date(study.created),
        "updated": _date(study.updated),
        "command": study.command,
        "definition": study.definition,
        "versions": [
            {"last_run": _date(each.recorded), "changed": changed, "definition": each.version.definition}
            for each, changed in zip(stored, changes, strict=False)
        ],
        "provenance": ledger.facts(study.provenance),
    }


def _changes(old: Version, new: Version) -> list[str]:
    """Name the keys and the files in which two versions differ."""
    keys = [key for key in {**old.content, **new.content} if old.content.get(key) != new.content.get(key)]
    files = new.edited_since(old)
    return [*keys, *files] or ["an algorithm's revision" if old.revisions != new.revisions else "comments"]
