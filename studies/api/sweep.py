"""A sweep: every configuration on every instance with every seed, less what the ledger already holds."""

import logging
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from srptw.algorithm import Algorithm, Budget, Configuration
from srptw.errors import InputError, located
from srptw.formats.text import PathLike
from srptw.instance import Instance
from srptw.parameters import Value
from studies.definitions.files import read_study
from studies.definitions.sweep import Sweep, parse_sweep
from studies.execution.backlog import Work
from studies.execution.progress import Progress
from studies.execution.revisions import as_stored
from studies.execution.session import RunOptions, opened
from studies.problems.routing.baselines import provide
from tracking import provenance
from tracking.ledger.frames import list_runs
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import Run
from tracking.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("srptw")


@dataclass(frozen=True, kw_only=True)
class SweepResult:
    """Of a sweep's `runs`, `executed` were computed now and `reused` before; `failed` counts among both.

    `waiting` is how many entries MLflow still lacks, or None if it was deferred.
    """

    name: str
    runs: int
    executed: int
    reused: int
    failed: int
    waiting: int | None
    report: Path | None
    workspace: Path = field(repr=False)

    @cached_property
    def frame(self) -> "pd.DataFrame":
        """A row for each run."""
        return list_runs(self.name, workspace=self.workspace)


class PendingRuns(NamedTuple):
    """The seeds that one configuration still has to run on one instance."""

    instance: Instance
    configuration: Configuration
    seeds: Sequence[int]
    effort: float  # of each run


def run(
    study: PathLike,
    *,
    workspace: PathLike | None = None,
    cpus: int | None = None,
    address: str | None = None,
    tracking_uri: str | None = None,
    defer_mlflow: bool = False,
    keep_failed: bool = False,
    report: bool = True,
) -> SweepResult:
    """Runs what is left of a sweep, a file or a preset. Failed runs are tried again unless `keep_failed`."""
    file = read_study(study)
    sweep = parse_sweep(
        file, partial(_winner, Workspace(workspace)), partial(as_stored, Workspace(workspace))
    )
    record, options = sweep.record, RunOptions(workspace, cpus, address, tracking_uri, defer_mlflow)
    with opened(options, record.name, record.limits) as session:
        used = {
            name: number
            for e in sweep.entrants
            for name, number in e.configuration.algorithm.libraries.items()
        }
        ledger, facts = session.ledger, provenance.facts(file.folder, used)
        with ledger.transaction():
            stored = ledger.open_study(
                record.name, "sweep", file.text, file.command("run"), sweep.size, facts
            )
            ledger.note(stored, report=record.report)
            ledger.retire(stored)
            ledger.record_instances(stored, sweep.variants)
            ledger.record_configurations(stored, sweep.entrants)
            cells = list(_missing(sweep, ledger, keep_failed, stored))
        session.begin(stored)

        provide(session, [variant.instance for variant in sweep.variants], record.baseline.seconds)
        work = _work(cells)
        log.info(f"{record.name}: {sweep.size:,} runs, {work.size:,} of them to do")
        with Progress("Runs", work.size, work.effort) as progress:
            session.compute(work, progress)
        failed = ledger.failures(stored)
        page = session.report() if report else None
        waiting = session.finish()
    return SweepResult(
        name=record.name,
        runs=sweep.size,
        executed=work.size,
        reused=sweep.size - work.size,
        failed=failed,
        waiting=waiting,
        report=page,
        workspace=ledger.workspace.folder,
    )


def rehearse(
    study: PathLike, workspace: PathLike | None, keep_failed: bool
) -> tuple[Sweep, list[PendingRuns]]:
    """What `run` would do. It writes nothing."""
    folder = Workspace(workspace)
    sweep = parse_sweep(
        read_study(study), partial(_winner, folder), partial(as_stored, folder, remember=False)
    )
    with ExitStack() as stack:
        ledger = stack.enter_context(Ledger(folder, reading=True)) if folder.ledger.exists() else None
        return sweep, list(_missing(sweep, ledger, keep_failed))


def _winner(workspace: Workspace, name: str, algorithm: Algorithm, budget: Budget) -> dict[str, Value]:
    with located("tuned"), Ledger(workspace, reading=True) as ledger:
        notes = ledger.notes(name)
        if notes.get("best") is None:
            raise InputError(
                f"{name!r} has no winner in {workspace.folder}; let `srptw tune` finish it first"
            )
        if (tuned := notes["identity"]["algorithm"]) != algorithm.name:
            raise InputError(f"{name!r} tuned {tuned}, not {algorithm.name}")
        if notes["identity"]["revision"] != algorithm.revision:
            log.warning(f"{name} tuned another revision of {algorithm.name}")
        if (then := notes["identity"]["budget"]) != algorithm.heeded(budget).model_dump(exclude_none=True):
            limits = " and ".join(f"{value:,.12g} {limit}" for limit, value in then.items())
            log.warning(
                f"{name} tuned for {limits or 'no budget'}; with another budget its winner may not be best"
            )
        return dict(notes["best"])


def _missing(
    sweep: Sweep, ledger: Ledger | None, keep_failed: bool, study: Study | None = None
) -> Iterator[PendingRuns]:
    """The cells with seeds to run. With a `study`, the runs that exist are counted toward it."""
    for instance in (variant.instance for variant in sweep.variants):
        for configuration in (entrant.configuration for entrant in sweep.entrants):
            seeds = sweep.seeds(configuration)
            if ledger and (finished := ledger.finished(instance, configuration)):
                if study:
                    ledger.enrol(study, ((finished[s]["id"], instance.name) for s in seeds if s in finished))
                seeds = [
                    s
                    for s in seeds
                    if s not in finished or not (keep_failed or finished[s]["total"] is not None)
                ]
            if seeds:
                yield PendingRuns(instance, configuration, seeds, configuration.effort(instance))


def _work(cells: list[PendingRuns]) -> Work:
    """Long runs first, so that the tail is short."""
    cells = sorted(cells, key=lambda cell: -cell.effort)
    runs = (Run(cell.instance, cell.configuration, seed) for cell in cells for seed in cell.seeds)
    return Work(
        runs, sum(len(cell.seeds) for cell in cells), sum(len(cell.seeds) * cell.effort for cell in cells)
    )
