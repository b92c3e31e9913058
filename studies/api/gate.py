"""`srptw compare`."""

import math
import os
from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from srptw.errors import InputError, first_few
from srptw.formats.text import PathLike
from studies.analysis.course import stages
from studies.analysis.gate import Gate, Side, judge
from studies.analysis.selection import comparable, compared, unfinished
from studies.history.unpacking import studies_named
from tracking.ledger.frames import runs_frame
from tracking.ledger.imports import namesakes
from tracking.ledger.ledger import BASELINES, IMPORT, Ledger, Study
from tracking.ledger.tunings import stored_findings
from tracking.workspace import Workspace


def gate(
    new: str, *, against: PathLike | None = None, margin: float = 1.0, workspace: PathLike | None = None
) -> Gate:
    """Tell whether a study is worse than another by more than a margin, and what has changed where.

    Each configuration is held against that with its label. Of a tuning, the test of its winner counts.

    Args:
        new: The study that is judged, by its own objective.
        against: Another study, or an archive as `old.zip` or `old.zip:NAME`. By default, the last version of
            `new` that had other configurations, as an edit to its solver makes them.
        margin: The loss that is tolerated, in percent.
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.

    Raises:
        InputError: A side is unknown, or the two have nothing in common.
    """
    if not 0 <= margin < math.inf:
        raise InputError(f"--margin: should be a percentage of 0 or more, but is {margin}")
    with Ledger(Workspace(workspace), reading=True) as ledger, ledger.transaction("DEFERRED"):
        if (study := ledger.study(new)).kind == BASELINES:
            raise InputError("name a sweep, a tuning or an import; `srptw history` lists them")
        ours, lacking = _side(ledger, study, new)
        if against is None:
            theirs, notes, objective = _previous(ledger, study), list[str](), study.objective
        else:
            with studies_named(ledger, title := os.fspath(against), Path()) as (holder, found):
                study, other = comparable([study, _only(found, new, title)])
                objective = study.objective
                theirs, notes = _side(holder, other._replace(objective=objective), title)
            if IMPORT in (study.kind, other.kind):
                theirs = theirs._replace(runs=_by_name(theirs.runs, ours.runs))
    return judge(ours, theirs, objective, margin, [*lacking, *notes], is_whole=not lacking)


def _only(studies: Sequence[Study], name: str, title: str) -> Study:
    """Return the study of this name among an archive's, or its only one."""
    if len(named := [each for each in studies if each.name == name] or studies) > 1:
        names = first_few([each.name for each in studies])
        raise InputError(f"{title}: name one of its studies, as in {title}:NAME: {names}")
    return named[0]


def _side(ledger: Ledger, study: Study, title: str) -> tuple[Side, list[str]]:
    """Return a study's runs that count, and a warning if it is unfinished."""
    every, findings = runs_frame(ledger, [study]), stored_findings(ledger, study.name)
    winners = {study.name: findings.winner} if findings else {}
    lacking = list(unfinished(study, every, winners))
    if (runs := compared([study], every, winners)).empty:
        raise InputError(*(lacking or [f"{title}: has no runs to compare; of a tuning, that takes a test"]))
    return Side(title, runs, winners.get(study.name)), lacking


def _previous(ledger: Ledger, study: Study) -> Side:
    every = stages(ledger, study) if study.kind == "sweep" else []
    runs = runs_frame(ledger, [study], superseded=True)
    for stage in [*(each for each in every if every[0].replaces(each)), *every[1:2]]:
        if len(own := runs[runs["key"].isin(stage.keys)]):
            remark = "" if every[0].replaces(stage) else " (which has the same runs)"
            return Side(f"its version {stage.number}{remark}", own)
    raise InputError(
        f"{study.name}: has no earlier version with runs; name a study or an archive with --against"
    )


def _by_name(runs: pd.DataFrame, others: pd.DataFrame) -> pd.DataFrame:
    """Give each instance the digest of its namesake among some other runs."""
    known = namesakes(
        runs["instance"].unique().tolist(), dict(zip(others["instance"], others["digest"], strict=True))
    )
    return runs.assign(digest=runs["instance"].map(known).fillna(runs["digest"]))
