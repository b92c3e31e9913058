"""Does the chores outside MLflow: Optuna's studies, the reports and winners, and the ledger's free space."""

import logging
import shutil
from contextlib import suppress
from pathlib import Path

from srptw.errors import InputError
from srptw.formats.text import write_text
from srptw.solvers import SOLVERS, solver_named
from tracking.ledger.chores import chores, strike_out
from tracking.ledger.editing import DELETE, RENAME, SHRINK
from tracking.ledger.ledger import Ledger
from tracking.workspace import Workspace, file_name

log = logging.getLogger("srptw")

ADOPT = "adopt"  # a merged tuning's trials and its winner


def finish_chores(ledger: Ledger) -> None:
    """Complete the renaming, deleting and merging that has been recorded, by this command or a killed one."""
    workspace = ledger.workspace
    if not (chores(ledger) or workspace.pending.exists()):
        return
    with workspace.lock("chores"):
        for chore in chores(ledger):
            if chore.action != SHRINK:
                {RENAME: _rename, DELETE: _delete, ADOPT: _adopt}[chore.action](workspace, **chore.details)  # type: ignore[operator]
            elif any(workspace.is_locked(f"study {study.name}") for study in ledger.studies()):
                continue  # it would hold that study up, and can wait
            else:
                try:
                    ledger.shrink()
                except InputError as error:
                    log.warning(f"The space could not be given back, and later runs will use it: {error}")
            strike_out(ledger, chore)
        shutil.rmtree(workspace.pending, ignore_errors=True)


def winner_file(workspace: Workspace, name: str, suffix: str | None = None) -> Path:
    """Return where a tuning's winner is written for its solver, by default with the suffix that it has."""
    suffixes = [suffix] if suffix else [".txt", *(solver_named(each).suffix for each in SOLVERS)]
    paths = [workspace.winners / f"{file_name(name)}{each}" for each in suffixes]
    return next(filter(Path.exists, paths), paths[0])


def _rename(workspace: Workspace, old: str, new: str) -> None:
    if (report := workspace.reports / file_name(old)).exists():
        shutil.rmtree(workspace.reports / file_name(new), ignore_errors=True)
        report.rename(workspace.reports / file_name(new))
    with suppress(FileNotFoundError):
        (file := winner_file(workspace, old)).replace(winner_file(workspace, new, file.suffix))
    if workspace.optuna.exists():
        from tracking import optuna_file

        with workspace.lock("optuna"):
            optuna_file.rename_study(workspace.optuna, old, new)


def _delete(workspace: Workspace, name: str, reports: list[str]) -> None:
    for report in workspace.reports.glob("*"):
        if report.name in (file_name(name), *reports):
            shutil.rmtree(report)
    winner_file(workspace, name).unlink(missing_ok=True)
    if workspace.optuna.exists():
        from tracking import optuna_file

        with workspace.lock("optuna"):
            with optuna_file.opened(workspace.optuna) as storage:
                optuna_file.delete_study(storage, name)
            optuna_file.shrink(workspace.optuna)


def _adopt(workspace: Workspace, theirs: str, ours: str, winner: str | None, suffix: str = ".txt") -> None:
    if winner is not None:
        write_text(winner_file(workspace, ours, suffix), winner)
    if (source := workspace.pending / workspace.optuna.name).exists():
        from tracking import optuna_file

        with (
            workspace.lock("optuna"),
            optuna_file.opened(source) as old,
            optuna_file.opened(workspace.optuna) as new,
        ):
            optuna_file.copy_study(old, theirs, new, ours)
