"""What a command holds while it computes: the ledger, the study's lock, the pool, the mirror."""

import logging
import os
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from srptw.cost import is_proved
from srptw.errors import InputError, WrongResultError
from srptw.formats.text import PathLike
from studies.definitions.sweep import Limits
from studies.execution.backlog import Work, effort
from studies.execution.machine import check_system
from studies.execution.pool import Finished, Pool
from studies.execution.progress import Progress
from tracking.ledger import baselines
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import UNSEEDED, Outcome, Run, unpack_plan
from tracking.mirror.destination import Destination
from tracking.mirror.mirror import Mirror
from tracking.workspace import Workspace

log = logging.getLogger("srptw")

FAILURES_LOGGED = 5
NOTES_LOGGED = 10


@dataclass(frozen=True)
class RunOptions:
    """Where a study runs and is kept, as opposed to what it is. None of it changes a result."""

    workspace: PathLike | None = None
    cpus: int | None = None
    address: str | None = None
    tracking_uri: str | None = None
    defer_mlflow: bool = False


class Session:
    study: Study

    def __init__(
        self,
        options: RunOptions,
        limits: Limits,
        ledger: Ledger,
        pool: Pool,
        destination: Destination,
        stack: ExitStack,
    ) -> None:
        self.ledger, self.pool, self._limits = ledger, pool, limits
        self._options, self._destination, self._stack = options, destination, stack
        self._mirror: Mirror | None = None
        self._failures = 0

    def begin(self, study: Study) -> None:
        self.study = study
        if not self._options.defer_mlflow:
            self._mirror = self._stack.enter_context(Mirror(self.ledger, [study], self._destination))

    def compute(self, work: Work, progress: Progress, stage: str = "") -> None:
        """Runs `work` and records each outcome as it arrives."""
        for finished in self.pool.run(work, self._limits):
            if finished:
                with self.ledger.transaction():
                    self.ledger.record(self.study, self._checked(finished), stage)
            progress.advance(len(finished), sum(effort(run) for run, _ in finished))

    def report(self) -> Path:
        from studies.reporting.page import write_report

        self.pool.close()
        log.info("Writing the report")
        return write_report(self.ledger, [self.study])

    def finish(self) -> int | None:
        """Lets Ray go and waits for MLflow. Returns how many entries it lacks; None if it is deferred."""
        self.pool.close()
        for note, instance, count in self.ledger.run_notes(self.study, NOTES_LOGGED):
            log.warning(f"{instance}: {note}" + (f" ({count:,} runs in all)" if count > 1 else ""))
        if self._mirror is None:
            log.info("MLflow is deferred; `srptw sync` brings it up to date")
            return None
        with Progress("MLflow") as progress:
            return self._mirror.finish(progress.reach)

    def _checked(self, finished: Finished) -> Finished:
        known = {
            digest: baselines.stored(self.ledger, digest)
            for digest in {r.instance.digest for r, _ in finished}
        }
        checked = []
        for run, outcome in finished:
            try:
                known[run.instance.digest] = self._challenge(run, outcome, known[run.instance.digest])
            except WrongResultError as error:
                log.error(f"WRONG RESULT. {error}")
                outcome = Outcome(error=f"WrongResultError: {error}", plan=outcome.plan, host=outcome.host)
            if outcome.error:
                self._failures += 1
                if self._failures <= FAILURES_LOGGED:
                    log.warning(
                        f"{_title(run)} on {run.instance.name} failed: {outcome.error.splitlines()[0]}"
                    )
            checked.append((run, outcome))
        return checked

    def _challenge(
        self, run: Run, outcome: Outcome, baseline: baselines.Baseline | None
    ) -> baselines.Baseline | None:
        """Lets a run improve its instance's baseline, or found one if it is a proved optimum."""
        if outcome.cost is None or outcome.plan is None:
            return baseline
        total, bound = outcome.cost.total, outcome.bound
        if not (baseline.is_improved_by(total, bound) if baseline else is_proved(total, bound)):
            return baseline
        plan = unpack_plan(outcome.plan)
        before, after = baselines.offer(self.ledger, run.instance, plan, _title(run), bound=outcome.bound)
        if before and after.cost.total < before.cost.total:
            log.info(
                f"New best-known plan for {run.instance.name}: {after.cost.total:,.2f} "
                f"instead of {before.cost.total:,.2f}, by {_title(run)}"
            )
        return after


def _title(run: Run) -> str:
    return run.configuration.algorithm.name + ("" if run.seed == UNSEEDED else f" with seed {run.seed}")


@contextmanager
def opened(options: RunOptions, name: str, limits: Limits) -> Iterator[Session]:
    check_system()
    if options.cpus is not None and options.cpus < 1:
        raise InputError(f"--cpus: should be 1 or more, but is {options.cpus}")
    workspace = Workspace(options.workspace)
    destination = Destination(workspace, options.tracking_uri)
    address = options.address or os.environ.get("RAY_ADDRESS") or "local"
    with ExitStack() as stack:
        stack.enter_context(
            workspace.lock(f"study {name}", f"Another command is running {name}; waiting for it")
        )
        ledger = stack.enter_context(Ledger(workspace, create=True))
        pool = stack.enter_context(Pool(options.cpus, None if address == "local" else address))
        try:
            yield Session(options, limits, ledger, pool, destination, stack)
        except KeyboardInterrupt:
            log.info("Interrupted. Finished runs are kept, and the same command goes on from here")
            raise
