"""What a command holds while it computes: the ledger, the study's lock, the pool, the mirror."""

import logging
import math
from collections.abc import Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib import import_module

from srptw.errors import counted
from studies.definitions.problem import Problem
from studies.definitions.study import Limits
from studies.execution.loop import Listed, StudySearch, loop
from studies.execution.machine import check_system
from studies.execution.options import RunOptions
from studies.execution.pool import Pool
from studies.execution.progress import Progress
from studies.execution.pulse import PulseWriter
from studies.execution.requests import Observation, Request, Work
from studies.execution.rereading import read_again
from studies.execution.slurm.allocation import SLURM, Allocation
from studies.execution.slurm.ending import HeldCrashes, requeued_when_warned
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import NAMELESS, Finished, Outcome, Run
from tracking.ledger.runs import impossible_runs, record_runs, run_notes
from tracking.mirror.destination import Destination
from tracking.mirror.mirror import Mirror
from tracking.workspace import Workspace

log = logging.getLogger("srptw")

FAILURES_LOGGED = 5
NOTES_LOGGED = 10


class Session:
    """Computes runs for one study and records them. `opened` makes one, and `begin` gives it its study.

    Attributes:
        recorded: How many runs it has stored.
        keeps_crashes: Whether a run of the study's that has crashed stays so, and is not tried again.
    """

    study: Study
    keeps_crashes = False

    def __init__(
        self, problem: Problem, options: RunOptions, limits: Limits, name: str, stack: ExitStack
    ) -> None:
        workspace = Workspace(options.workspace)
        self._has_advanced, self._held = False, HeldCrashes() if options.cluster == SLURM else None
        if options.cluster == SLURM:
            Allocation.current()  # outside a job, this refuses before anything is stored
            stack.enter_context(requeued_when_warned(lambda: self._has_advanced))
        self._destination = Destination(workspace, options.tracking_uri)
        stack.enter_context(
            workspace.lock(f"study {name}", f"Another command is running {name}; waiting for it")
        )
        self.ledger = stack.enter_context(Ledger(workspace, create=True))
        self.pool = stack.enter_context(Pool(problem, options.cores(limits.cpus), options.cluster, limits))
        self._problem, self._options, self._stack = problem, options, stack
        self._mirror: Mirror | None = None
        self.recorded = self._failures = 0

    def read_again(self, request: Request) -> bool:
        """Record a request's outcome if it follows from a stored one, and tell whether it does."""
        return read_again(self.ledger, self._problem, request.run, self.study, request.stage)

    def begin(self, study: Study) -> None:
        """Count all further runs toward this study, and start to mirror it."""
        self.study = study
        self._pulse = self._stack.enter_context(PulseWriter(self.ledger, study, self._destination.key))
        if not self._options.defer_mlflow:
            self._mirror = self._stack.enter_context(Mirror(self.ledger, [study], self._destination))

    def compute(self, search: StudySearch, progress: Progress, then: StudySearch | None = None) -> None:
        """Carry a search out as `loop` does, and record each run as it ends."""
        for observed in loop(search, self.pool, self._record, then):
            self._show(observed, progress)
            self._pulse.beat(len(observed), progress.seconds_left)

    def cancel(self) -> None:
        """Drop all requests that have not been recorded."""
        self.pool.cancel()
        self._held = self._held and HeldCrashes()

    def compute_baselines(self, runs: Sequence[Run], title: str) -> Iterator[tuple[Run, Outcome]]:
        """Yield the outcomes of runs that are not recorded, and to which the study's limits do not apply."""
        if runs:
            log.info(f"{title}: {counted(len(runs), 'instance')}")
            search = Listed(Work.of(Request(*run) for run in runs))
            limits, self.pool.limits = self.pool.limits, Limits()
            with Progress("Baselines", len(runs)) as progress, ExitStack() as stack:
                stack.callback(setattr, self.pool, "limits", limits)
                for observed in loop(search, self.pool, self._sift):
                    self._show(observed, progress)
                    self._pulse.beat(0, None)
                    yield from ((each.request.run, each.outcome) for each in observed)

    def _record(self, observed: list[Observation]) -> list[Observation]:
        """Store observations as the problem reviews them, and return them so."""
        if not (observed := self._sift(observed)):
            return []
        with self.ledger.transaction():
            reviewed = self._problem.review(self.ledger, [(o.request.run, o.outcome) for o in observed])
            pairs = list(zip(observed, reviewed, strict=True))
            record_runs(self.ledger, self.study, ((*ended, each.request.stage) for each, ended in pairs))
        self.recorded += len(reviewed)
        self._log_failures(reviewed)
        return [Observation(each.request, outcome) for each, (_, outcome) in pairs]

    def _sift(self, observed: list[Observation]) -> list[Observation]:
        self._has_advanced |= any(not each.outcome.has_crashed for each in observed)
        return self._held.sift(observed) if self._held else observed

    def _show(self, observed: list[Observation], progress: Progress) -> None:
        progress.delay = self.pool.delay
        progress.advance(len(observed), sum(each.request.effort for each in observed))

    def finish(self, seconds: float = math.inf) -> int | None:
        """Let Ray go and wait for MLflow, so many `seconds` at most.

        Return how many entries it lacks, or None if it is deferred.
        """
        with ThreadPoolExecutor(1) as aside:
            if self.pool.is_connected:  # its end is mostly waiting, and the summary will need pandas
                aside.submit(import_module, "pandas")
            self.pool.close()
        for note, instance, count in run_notes(self.ledger, self.study, NOTES_LOGGED):
            log.warning(_about(instance, note, count))
        for instance, error, count in impossible_runs(self.ledger, self.study)[:NOTES_LOGGED]:
            log.error(f"WRONG RESULT. {_about(instance, error, count)}")
        if self._mirror is None:
            log.info("MLflow is deferred; `srptw sync` brings it up to date")
            return None
        with Progress("MLflow") as progress:

            def show(done: int, count: int) -> None:
                progress.reach(done, count)
                self._pulse.beat(0, None)

            return self._mirror.finish(show, seconds=seconds)

    def _log_failures(self, finished: Finished) -> None:
        for run, outcome in finished:
            self._failures += outcome.error is not None
            if outcome.error and self._failures <= FAILURES_LOGGED:
                where = f" on {run.instance.name}" if run.instance.name != NAMELESS else ""
                fate = "failed:" if outcome.has_crashed else "was"
                log.warning(f"{run.title}{where} {fate} {outcome.error.splitlines()[0]}")


class WantedError(Exception):
    """A session cannot go on until others have carried these `requests` out."""

    def __init__(self, requests: list[Request]) -> None:
        self.requests = requests


class ToldSession(Session):
    """A session that starts no run. It goes as far as the recorded ones take it."""

    keeps_crashes = True

    def compute(self, search: StudySearch, progress: Progress, then: StudySearch | None = None) -> None:
        """Raise a `WantedError` with whatever the search asks for."""
        if wanted := list(search.ask(0).requests):
            raise WantedError(wanted)


def _about(instance: str, text: str, runs: int) -> str:
    if instance != NAMELESS:
        text = f"{instance}: {text}"
    return f"{text} ({runs:,} runs in all)" if runs > 1 else text


@contextmanager
def opened(
    problem: Problem, options: RunOptions, limits: Limits, name: str, kind: type[Session] = Session
) -> Iterator[Session]:
    """Yield a session for the study `name`, once no other command is running that study."""
    check_system()
    with ExitStack() as stack:
        session = kind(problem, options, limits, name, stack)
        try:
            yield session
        except KeyboardInterrupt:
            log.info("Interrupted. Finished runs are kept, and the same command goes on from here")
            raise
