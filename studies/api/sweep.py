"""`srptw run`: every configuration on every instance with every seed, less what the ledger already holds."""

import logging
from contextlib import nullcontext
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Unpack

from srptw.formats.text import PathLike
from studies.api.preparing import prepared
from studies.api.report import report_after
from studies.definitions.files import StudySource
from studies.definitions.problem import Problem
from studies.definitions.study import Limits
from studies.definitions.sweep import Sweep
from studies.execution.capacity import require_here
from studies.execution.forecast import Forecast, forecast
from studies.execution.loop import Listed
from studies.execution.machine import local_cpus
from studies.execution.missing import PendingRuns, as_work, missing, sample_of, spread
from studies.execution.opening import FailedOpeningError, Opening
from studies.execution.options import RunKeywords, RunOptions, spelled_out
from studies.execution.progress import Progress
from studies.execution.session import opened
from studies.history.chores import finish_chores
from studies.history.published import with_results_of
from studies.history.recording import version_of
from tracking import provenance
from tracking.ledger.ledger import Ledger
from tracking.ledger.queries import list_runs
from tracking.ledger.revisions import record_revisions
from tracking.ledger.runs import failure_count, has_totals
from tracking.ledger.versions import record_version
from tracking.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

    from studies.tuning.result import TuningResult

log = logging.getLogger("srptw")

ALWAYS_FINISHED = 100  # runs; a larger sweep stops if a sample of its runs all fail


@dataclass(frozen=True, kw_only=True)
class SweepResult:
    """What became of a sweep.

    Attributes:
        name: The study's name.
        runs: The runs that it asks for.
        executed: Those of them that were computed now.
        reused: Those that the workspace held already.
        failed: Those, of either kind, that have failed.
        waiting: How many entries MLflow still lacks, or None if it was deferred.
        report: The report's page, unless none was asked for.
        workspace: The folder that holds the results.
        tunings: The tuning of each entry that has `tune`, by the entry's label.
    """

    name: str
    runs: int
    executed: int
    reused: int
    failed: int
    waiting: int | None
    report: Path | None
    workspace: Path = field(repr=False)
    tunings: dict[str, "TuningResult"] = field(default_factory=dict, repr=False)

    @cached_property
    def frame(self) -> "pd.DataFrame":
        """A row for each run, as in the export."""
        return list_runs(self.name, workspace=self.workspace)


@spelled_out
def run(
    study: StudySource, *, keep_failed: bool = False, report: bool = True, **options: Unpack[RunKeywords]
) -> SweepResult:
    """Run each configuration of a sweep on each instance with each seed.

    Entries with `tune` are tuned first.
    Runs that the workspace holds are reused, so a sweep that was interrupted goes on where it stopped. A run
    that fails raises nothing; it is counted and recorded with its error. A sweep of over 100 runs stops early
    if a sample from all over it fails without exception.

    Args:
        study: The path of a study file, the name of a preset, or a dict with a study file's keys. In a dict,
            `function` and `check` may be functions, and paths are relative to the working folder.
        keep_failed: Whether to leave failed runs as they are, instead of trying them again, and to go on
            however many fail.
        report: Whether to write the report.
        **options: See `RunOptions`.

    Raises:
        InputError: The study is invalid, or the workspace or the cluster cannot be used.
    """
    workspace = Workspace((where := RunOptions(**options)).workspace)
    known, tunings = prepared(study, workspace, remember=True), {}
    for index, entry in known.tunings.items():
        from studies.api.tuning import carry_out  # only such a sweep should wait for Optuna

        log.info(
            f"Tuning {(family := known.sweep.record.algorithms[index].family)} on the training instances"
        )
        tunings[family] = carry_out(entry.file, entry.tuning, entry.used, where)
    names = dict(zip(known.tunings, (each.name for each in tunings.values()), strict=True))
    file, used, sweep = known.file, known.used, known.with_winners(names, workspace)
    record, problem = sweep.record, sweep.problem
    libraries = {
        k: v for each in sweep.configurations for k, v in each.configuration.algorithm.libraries.items()
    }
    with opened(problem, where, record.limits, record.name) as session:
        ledger, facts = session.ledger, provenance.facts(file.folder, libraries)
        finish_chores(ledger)
        with ledger.transaction():
            stored = ledger.open_study(
                *(record.name, "sweep", record.objective.of(problem.objective), facts),
                definition=file.text,
                command=file.command("run"),
                planned=sweep.size,
                report_style=record.report,
            )
            version, keys = (
                version_of(file, used, sweep.algorithms, ledger.workspace),
                [each.configuration.key for each in sweep.configurations],
            )
            record_version(ledger, stored, replace(version, configurations=keys))
            record_revisions(ledger, sweep.algorithms)
            ledger.retire(stored)
            listed = with_results_of(ledger, record.baseline.study, stored, sweep.instances)
            ledger.record_instances(stored, listed, problem.describe)
            ledger.record_configurations(stored, sweep.configurations)
            ledger.record_designs(stored, [layout.to_json() for layout in sweep.layouts])
            pending = list(missing(sweep, ledger, keep_failed, stored))
            for queue in as_work(pending).queues:
                session.pool.require(queue.resources, queue.algorithms)
        has_worked = has_totals(ledger, record.name, superseded=False)
        may_stop = sweep.size > ALWAYS_FINISHED and not (keep_failed or has_worked)
        first = sample_of(pending) if may_stop else []
        work = as_work(pending, first)
        search = Listed(work, opening=Opening(first, f"{len(first)} runs from all over it have failed"))
        session.begin(stored)

        instances = [each.instance for each in sweep.instances]
        problem.provide_baselines(ledger, instances, record.baseline.seconds, session.compute_baselines)
        log.info(f"{record.name}: {sweep.size:,} runs, {work.size:,} of them to do")
        try:
            with Progress("Runs", work.size, work.effort) as progress:
                session.compute(search, progress)
        except FailedOpeningError as error:
            session.pool.cancel()
            cause, first_error = error.faults
            log.error(
                f"{record.name} stops, as {cause}; --keep-failed goes on all the same. One: {first_error}"
            )
        return SweepResult(
            name=record.name,
            runs=sweep.size,
            executed=session.recorded,
            reused=sweep.size - work.size,
            failed=failure_count(ledger, stored),
            report=report_after(session) if report else None,
            waiting=session.finish(),
            workspace=ledger.workspace.folder,
            tunings=tunings,
        )


def rehearse(
    study: StudySource, workspace: PathLike | None, keep_failed: bool
) -> tuple[Sweep, list[PendingRuns], dict[str, list[PendingRuns]]]:
    """Return a sweep and what `run` would compute of it, without recording anything.

    For each entry whose tuning is unfinished, runs of its default stand for the training and the winners'.
    """
    folder = Workspace(workspace)
    known = prepared(study, folder, remember=False)
    sweep, ahead = known.so_far(folder), {}
    instances = [each.instance for each in sweep.instances]
    with Ledger(folder, reading=True) if folder.ledger.exists() else nullcontext() as ledger:
        for index, entry in ((n, each) for n, each in known.tunings.items() if not each.is_finished):
            tuning, tune = entry.tuning, entry.tuning.record.tune
            default = sweep.entries[index].default
            ahead[tuning.record.name] = [
                *spread(tuning.space.default, tuning.train, max(tune.runs - entry.spent, 0)),
                *spread(default, instances, sweep.runs_of(default) * (1 + tune.per_class)),
            ]
        return sweep, list(missing(sweep, ledger, keep_failed)), ahead


def expected_time(
    problem: Problem, limits: Limits, pending: list[PendingRuns], options: RunOptions, *, pilot: bool
) -> Forecast:
    """Return how long a study's `pending` runs will take. A `pilot` may time some on this machine.

    Raises:
        InputError: They are to run on this machine, which cannot hold one of them.
    """
    folder, cpus = Workspace(options.workspace), options.cores(limits.cpus)
    for queue in () if options.cluster else as_work(pending).queues:
        require_here(queue.resources, queue.algorithms, cpus)
    with Ledger(folder, reading=True) if folder.ledger.exists() else nullcontext() as ledger:
        return forecast(pending, ledger, problem, cpus or local_cpus(), pilot=pilot)
