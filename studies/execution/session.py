"""What a command holds while it computes: the ledger, the study's lock, the pool, the mirror."""

import logging
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from importlib import import_module

from srptw.errors import counted
from studies.definitions.problem import Problem
from studies.definitions.study import Limits
from studies.execution.backlog import Work, effort
from studies.execution.machine import check_system
from studies.execution.options import RunOptions
from studies.execution.pool import Pool
from studies.execution.progress import Progress
from studies.execution.pulse import PulseWriter
from studies.execution.slurm.allocation import SLURM, Allocation
from studies.execution.slurm.ending import requeued_when_warned, with_faults_held_back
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
    """Computes runs for one study and records them. `opened` makes one, and `begin` gives it its study."""

    study: Study

    def __init__(
        self, problem: Problem, options: RunOptions, limits: Limits, name: str, stack: ExitStack
    ) -> None:
        workspace = Workspace(options.workspace)
        self._is_job, self._has_advanced = options.cluster == SLURM, False
        if self._is_job:
            Allocation.current()  # outside a job, this refuses before anything is stored
            stack.enter_context(requeued_when_warned(lambda: self._has_advanced))
        self._destination = Destination(workspace, options.tracking_uri)
        stack.enter_context(
            workspace.lock(f"study {name}", f"Another command is running {name}; waiting for it")
        )
        self.ledger = stack.enter_context(Ledger(workspace, create=True))
        self.pool = stack.enter_context(Pool(problem, options.cores(limits.cpus), options.cluster))
        self._problem, self._options, self._limits, self._stack = problem, options, limits, stack
        self._mirror: Mirror | None = None
        self._failures = 0

    def begin(self, study: Study) -> None:
        """Count all further runs toward this study, and start to mirror it."""
        self.study = study
        self._pulse = self._stack.enter_context(PulseWriter(self.ledger, study, self._destination.key))
        if not self._options.defer_mlflow:
            self._mirror = self._stack.enter_context(Mirror(self.ledger, [study], self._destination))

    def compute(
        self, work: Work, progress: Progress, stage: str = "", watch: Callable[[Finished], None] | None = None
    ) -> None:
        """Run `work`, and record each outcome as it arrives. `watch` then sees it, and may raise an error."""
        for finished in self._rounds(work, self._limits, progress):
            if finished:
                with self.ledger.transaction():
                    reviewed = self._problem.review(self.ledger, finished)
                    record_runs(self.ledger, self.study, reviewed, stage)
                if watch:
                    watch(reviewed)
                self._log_failures(reviewed)
            progress.advance(len(finished), sum(effort(run) for run, _ in finished))
            self._pulse.beat(len(finished), progress.seconds_left)

    def compute_baselines(self, runs: Sequence[Run], title: str) -> Iterator[tuple[Run, Outcome]]:
        """Yield the outcomes of runs that are not recorded, and to which the study's limits do not apply."""
        if runs:
            log.info(f"{title}: {counted(len(runs), 'instance')}")
            with Progress("Baselines", len(runs)) as progress:
                for finished in self._rounds(Work.of(runs), Limits(), progress):
                    progress.advance(len(finished))
                    self._pulse.beat(0, None)
                    yield from finished

    def _rounds(self, work: Work, limits: Limits, progress: Progress) -> Iterator[Finished]:
        rounds = self.pool.run(work, limits)
        for finished in with_faults_held_back(rounds) if self._is_job else rounds:
            progress.delay = self.pool.delay
            yield finished
            self._has_advanced |= any(not outcome.has_crashed for _, outcome in finished)

    def finish(self) -> int | None:
        """Let Ray go and wait for MLflow. Return how many entries it lacks, or None if it is deferred."""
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

            return self._mirror.finish(show)

    def _log_failures(self, finished: Finished) -> None:
        for run, outcome in finished:
            self._failures += outcome.error is not None
            if outcome.error and self._failures <= FAILURES_LOGGED:
                where = f" on {run.instance.name}" if run.instance.name != NAMELESS else ""
                fate = "failed:" if outcome.has_crashed else "was"
                log.warning(f"{run.title}{where} {fate} {outcome.error.splitlines()[0]}")


def _about(instance: str, text: str, runs: int) -> str:
    if instance != NAMELESS:
        text = f"{instance}: {text}"
    return f"{text} ({runs:,} runs in all)" if runs > 1 else text


@contextmanager
def opened(problem: Problem, options: RunOptions, limits: Limits, name: str) -> Iterator[Session]:
    """Yield a session for the study `name`, once no other command is running that study."""
    check_system()
    with ExitStack() as stack:
        session = Session(problem, options, limits, name, stack)
        try:
            yield session
        except KeyboardInterrupt:
            log.info("Interrupted. Finished runs are kept, and the same command goes on from here")
            raise
