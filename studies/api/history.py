"""`srptw status`, `show`, `rename`, `delete` and `merge`."""

import logging
import shlex
import shutil
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from srptw.errors import InputError, counted, first_few
from srptw.formats.text import PathLike, read_text, replacing
from studies.analysis.caveats import caveats
from studies.api.report import report_on
from studies.definitions.study import StudyRecord, check_layout
from studies.execution.machine import check_system
from studies.execution.pulse import Status
from studies.history import showing
from studies.history.chores import ADOPT, finish_chores, winner_file
from studies.history.status import statuses
from studies.problems import KINDS, problem_kind
from tracking.ledger import editing
from tracking.ledger.chores import add_chore, stores_with_chores
from tracking.ledger.copying import Conflict, Copier
from tracking.ledger.frames import runs_frame
from tracking.ledger.ledger import BASELINES, Ledger, Study
from tracking.ledger.lookups import tunings_used
from tracking.ledger.merging import UNCHANGED, merge_study
from tracking.ledger.snapshots import snapshot
from tracking.ledger.tunings import stored_tuning
from tracking.mirror.destination import Destination
from tracking.mirror.mirror import Mirror, idle
from tracking.workspace import Workspace, file_name

log = logging.getLogger("srptw")

METRICS_NAMED = 10


def status(*names: str, workspace: PathLike | None = None, tracking_uri: str | None = None) -> list[Status]:
    """Return how far studies have come, also while another process or machine runs them.

    Args:
        *names: The studies. By default, all.
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.
        tracking_uri: The MLflow store whose lag is wanted. By default, the one that a running study feeds.
    """
    return statuses(Workspace(workspace), names, tracking_uri)


def show(what: str, *, workspace: PathLike | None = None, output: PathLike | None = None) -> dict[str, Any]:
    """Return the whole record of a study or a run, as `srptw show --json` prints it.

    Args:
        what: A study's name, or the start of a run's key.
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.
        output: A file for the run's plan or solution, or for the study's definition.

    Raises:
        InputError: There is no such study or run, or nothing to write.
    """
    with Ledger(Workspace(workspace), reading=True) as ledger, ledger.transaction("DEFERRED"):
        if isinstance(found := showing.find(ledger, what), Study):
            record, content = showing.study_record(ledger, found), found.definition.encode()
            if found.kind == "tuning":
                for caveat in caveats(ledger, found, runs_frame(ledger, [found])):
                    log.warning(caveat)
        else:
            record = showing.run_record(ledger, found)
            content = showing.solution_of(ledger, found) if output else b""
    if output is not None:
        if record.get("solution") == "plan.json" and Path(output).suffix.lower() in (
            ".csv",
            ".xlsx",
            ".pdf",
            ".png",
        ):
            raise InputError(
                f"{output}: a plan is written as JSON, which `srptw score` turns into tables and figures"
            )
        with replacing(output) as draft:
            draft.write_bytes(content)
    return record


def rename(old: str, new: str, *, workspace: PathLike | None = None, tracking_uri: str | None = None) -> None:
    """Rename a study in the ledger, in MLflow and in Optuna. Its file is yours to edit.

    Args:
        old: Its name.
        new: A name that no study has.
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.
        tracking_uri: An MLflow server or database that has it, beside the workspace's own.

    Raises:
        InputError: There is no such study, it is running, or the new name cannot be used.
    """
    check_layout({"name": (new := StudyRecord.parse({"name": new}).name)})
    with _editing(workspace) as ledger:
        destination = Destination(ledger.workspace, tracking_uri)
        with _alone_with(ledger, {old, new}):
            if (study := ledger.study(old)).kind == BASELINES:
                raise InputError(f"{BASELINES}: belongs to `srptw baseline`, and keeps its name")
            if any(other.name == new for other in ledger.studies()):
                raise InputError(f"{new!r} is a study already; choose another name, or delete that one first")
            editing.rename_study(ledger, study, new)
        finish_chores(ledger)
        if file_name(old) in study.reports:
            report_on(ledger, [new]).write_to_workspace()
        _follow(ledger, destination, [ledger.study(new)])


@dataclass(frozen=True, kw_only=True)
class Deletion:
    """What goes with a study.

    Attributes:
        name: The study's name.
        runs: The runs that no other study has, superseded ones included.
        seconds: The time that it took to compute those.
        kept: The runs that stay.
        shared_with: The studies that have those, too.
        stores: The MLflow servers and databases that it was logged to.
    """

    name: str
    runs: int
    seconds: float
    kept: int
    shared_with: list[str]
    stores: list[str]


def delete(
    name: str,
    *,
    workspace: PathLike | None = None,
    tracking_uri: str | None = None,
    confirm: Callable[[Deletion], bool] = lambda deletion: True,
) -> Deletion | None:
    """Delete a study from the ledger, MLflow and Optuna for good. Baselines and shared runs stay.

    Args:
        name: The study.
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.
        tracking_uri: An MLflow server or database that has it, beside the workspace's own.
        confirm: Is shown what would go, and says whether it may. By default, nobody is asked.

    Returns:
        What has gone, or None if `confirm` said no.

    Raises:
        InputError: There is no such study, or it is running.
    """
    with _editing(workspace) as ledger:
        destination = Destination(ledger.workspace, tracking_uri)
        with _alone_with(ledger, [name]):
            own, seconds, shared, others = editing.share_of(ledger, study := ledger.study(name))
            stores = [uri or str(ledger.workspace.mlflow) for uri, _ in editing.experiments(ledger, study)]
            deletion = Deletion(
                name=name, runs=own, seconds=seconds, kept=shared, shared_with=others, stores=stores
            )
            if users := [each.name for each in ledger.studies() if name in tunings_used(ledger, each)]:
                log.warning(f"{first_few(users)} runs the winner of {name}, and will lack how that was found")
            if not confirm(deletion):
                return None
            editing.delete_study(ledger, study)
        finish_chores(ledger)
        _follow(ledger, destination, [])
        return deletion


@dataclass(frozen=True, kw_only=True)
class Merge:
    """What another workspace has brought.

    Attributes:
        studies: For each of its studies, the name that it has here, and `added`, `extended` or `unchanged`.
        new: Its runs that this workspace lacked, or had only as failures.
        known: Those that it had.
        conflicts: Those of the known ones with two totals or other parts. This workspace keeps its own.
        baselines: The instances whose baseline has improved.
        disputes: A sentence on each baseline that contradicts one here, and was not taken.
    """

    studies: dict[str, tuple[str, str]]
    new: int
    known: int
    conflicts: list[Conflict]
    baselines: int
    disputes: list[str]


def merge(
    other: PathLike,
    *,
    workspace: PathLike | None = None,
    tracking_uri: str | None = None,
    defer_mlflow: bool = False,
) -> Merge:
    """Take in another workspace's studies, runs and baselines. Doing that twice changes nothing.

    Args:
        other: The other workspace, which is only read.
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.
        tracking_uri: An MLflow server or database. By default, the workspace's own.
        defer_mlflow: Whether to leave MLflow for a later `sync`.

    Raises:
        InputError: That is no other workspace, or one of its studies is running here.
    """
    source, target = Workspace(other), Workspace(workspace)
    if not source.ledger.is_file():
        inner = (
            f"; did you mean {Path(other, 'results')}?" if Path(other, "results/ledger.db").is_file() else ""
        )
        raise InputError(f"{other}: is no workspace, as it holds no ledger.db{inner}")
    if source.folder == target.folder:
        raise InputError(
            f"{other}: is this workspace itself; name the other one, or choose this one with --workspace"
        )
    destination = Destination(target, tracking_uri)
    with Ledger(source, untouched=True) as theirs, _editing(workspace, create=True) as ledger:
        with _alone_with(ledger, [study.name for study in theirs.studies()]), target.lock("chores"):
            merged = _take_in(ledger, theirs)
        finish_chores(ledger)
        for study in theirs.studies():
            here, fate = merged.studies[study.name]
            had_report = (
                file_name(study.name) in study.reports or file_name(here) in ledger.study(here).reports
            )
            if had_report and fate != UNCHANGED:
                log.info(f"Writing the report on {here}")
                report_on(ledger, [here]).write_to_workspace()
        if not defer_mlflow:
            arrived = [ledger.study(here) for here, _ in merged.studies.values()]
            with Mirror(ledger, idle(ledger, arrived), destination) as mirror:
                mirror.finish()
        return merged


def _take_in(ledger: Ledger, theirs: Ledger) -> Merge:
    source, pending = theirs.workspace, ledger.workspace.pending
    shutil.rmtree(pending, ignore_errors=True)
    if source.optuna.exists():  # a kill may leave its trials to a command that cannot reach it
        pending.mkdir()
        snapshot(source.optuna, pending, can_lock=False)
    copier, arrivals = Copier(ledger, theirs), {}
    with ledger.transaction():
        for study in theirs.studies():
            here, fate = merge_study(copier, study)
            arrivals[study.name] = here, fate
            if (
                study.kind == "tuning"
                and fate != UNCHANGED
                and stored_tuning(theirs, study.name) == stored_tuning(ledger, here)
            ):
                winner = read_text(file) if (file := winner_file(source, study.name)).exists() else None
                add_chore(ledger, ADOPT, theirs=study.name, ours=here, winner=winner, suffix=file.suffix)
        copier.plain_keys()
        merged = [problem_kind(name).merge_baselines(copier) for name in KINDS]
    improved, disputes = sum(count for count, _ in merged), [each for _, own in merged for each in own]
    for name, count in copier.tally.metrics.most_common(METRICS_NAMED):
        log.warning(
            f"{name} differs in {counted(count, 'run')} with equal totals; `srptw show RUN` gives both"
        )
    new, known, conflicts = copier.tally.new, copier.tally.known, copier.tally.conflicts
    return Merge(
        studies=arrivals, new=new, known=known, conflicts=conflicts, baselines=improved, disputes=disputes
    )


@contextmanager
def _editing(workspace: PathLike | None, *, create: bool = False) -> Iterator[Ledger]:
    check_system()
    with Ledger(Workspace(workspace), create=create) as ledger:
        finish_chores(ledger)
        yield ledger


@contextmanager
def _alone_with(ledger: Ledger, names: Iterable[str]) -> Iterator[None]:
    """Keep other commands from running or mirroring these studies."""
    with ExitStack() as stack:
        for name in sorted(names):
            if ledger.workspace.is_locked(f"study {name}"):
                raise InputError(f"{name}: another command is running it; wait for its end, or stop it")
            stack.enter_context(ledger.workspace.lock(f"study {name}"))
            stack.enter_context(ledger.workspace.lock(f"mirror {name}", f"{name} is being synced; waiting"))
        yield


def _follow(ledger: Ledger, named: Destination, studies: Sequence[Study]) -> None:
    """Do the chores in the workspace's own MLflow and in the named one. No other's credentials are known."""
    own = Destination.of(ledger.workspace)
    for destination in (own, named):
        if destination.key in stores_with_chores(ledger):
            with Mirror(ledger, studies, destination) as mirror:
                mirror.finish()
    for uri in stores_with_chores(ledger):
        command = shlex.join(["srptw", "sync", *["--tracking-uri", uri] * bool(uri)])
        log.warning(f"MLflow at {uri or own} is not changed yet; `{command}` does that")
