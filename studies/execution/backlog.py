"""The runs that no actor holds: how they are cut into batches, and how often each is tried."""

from collections import deque
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from srptw.algorithm import Algorithm, Configuration
from studies.definitions.study import Limits
from tracking.ledger.records import Outcome, Run

BATCH_SECONDS = 0.2
LARGEST_BATCH = 500
MOST_LOSSES = 10  # of nodes under one run, which then is probably the cause


class Work(NamedTuple):
    """Runs in the order to start them. They may be too many to hold, so their sums come beside them."""

    runs: Iterable[Run]
    size: int
    effort: float
    algorithms: Sequence[Algorithm]

    @classmethod
    def of(cls, runs: Sequence[Run]) -> "Work":
        """Return these runs, the longest first."""
        runs = sorted(runs, key=effort, reverse=True)
        return cls(runs, len(runs), sum(map(effort, runs)), algorithms_of(run.configuration for run in runs))


def algorithms_of(configurations: Iterable[Configuration]) -> list[Algorithm]:
    """Return the algorithm of each configuration once, in their order."""
    return list({each.algorithm.name: each.algorithm for each in configurations}.values())


def effort(run: Run) -> float:
    """Guess the seconds of a run."""
    return run.configuration.effort(run.instance)


@dataclass
class Job:
    """A run with its history: failed attempts, nodes lost under it, and whether it must run `alone`."""

    run: Run
    effort: float
    alone: bool = False
    failures: int = 0
    losses: int = 0


class Backlog:
    """The runs that wait for an actor.

    `paces` holds the measured seconds per unit of effort by algorithm, and outlives the backlog.
    """

    def __init__(self, work: Work, limits: Limits, paces: dict[str, float]) -> None:
        self._fresh: Iterator[Run] = iter(work.runs)
        self._next: deque[Job] = deque()
        self._limits, self._paces = limits, paces
        self.count, self._effort = work.size, work.effort

    @property
    def seconds(self) -> float:
        """A guess at the time that one core would need for all of it."""
        return self._effort * max(self._paces.values(), default=1.0)

    def next_seconds(self) -> float | None:
        """Guess the next run's time, or return None if no run of its algorithm has been timed."""
        if not self._next:
            run = next(self._fresh)
            self._next.append(Job(run, effort(run)))
        pace = self._paces.get(self._next[0].run.configuration.algorithm.name)
        return None if pace is None else pace * self._next[0].effort

    def take(self, actors: int) -> list[Job]:
        """Take a batch worth a call, but small enough to leave something for the other actors."""
        batch: list[Job] = []
        room, most = BATCH_SECONDS, min(LARGEST_BATCH, max(1, self.count // (2 * actors)))
        while len(batch) < most:
            seconds = self.next_seconds()
            room -= BATCH_SECONDS if seconds is None or self._next[0].alone else seconds
            if batch and room <= 0:
                break
            batch.append(self._next.popleft())
        self.count -= len(batch)
        self._effort -= sum(job.effort for job in batch)
        return batch

    def give_back(self, jobs: Sequence[Job]) -> None:
        """Put jobs at the front again."""
        self._next.extendleft(reversed(jobs))
        self.count += len(jobs)
        self._effort += sum(job.effort for job in jobs)

    def timeout(self, batch: Sequence[Job]) -> float:
        """Return the study's limit or, without one, a time that no healthy run comes near."""
        if self._limits.timeout:
            return self._limits.timeout
        budgets = [(job.run.configuration.budget.seconds, job.effort) for job in batch]
        return max(3 * seconds + 60 if seconds else max(3600, 50 * guess) for seconds, guess in budgets)

    def settle(
        self, batch: Sequence[Job], outcomes: Sequence[Outcome], seconds: float
    ) -> list[tuple[Run, Outcome]]:
        """Return the outcomes that are final. Runs that were not reached, or get another try, wait again."""
        self.give_back(batch[len(outcomes) :])
        reached = batch[: len(outcomes)]
        names = {job.run.configuration.algorithm.name for job in reached}
        if len(names) == 1 and not any(outcome.error for outcome in outcomes):
            pace, name = seconds / sum(job.effort for job in reached), names.pop()
            self._paces[name] = (pace + self._paces.get(name, pace)) / 2
        final = []
        for job, outcome in zip(reached, outcomes, strict=True):
            job.failures += outcome.error is not None
            if outcome.has_crashed and job.failures <= self._limits.retries:
                self.give_back([job])
            else:
                final.append((job.run, outcome))
        return final

    def crashed(
        self, batch: Sequence[Job], failure: Outcome, *, node_lost: bool
    ) -> list[tuple[Run, Outcome]]:
        """Settle a batch after its actor's death. Only a run that was alone on a living node is to blame."""
        for job in batch:
            job.alone |= not node_lost or job.losses > 0
            job.losses += node_lost
        if len(batch) == 1 and (not node_lost or batch[0].losses > MOST_LOSSES):
            return self.settle(batch, [failure], 0.0)
        self.give_back(batch)
        return []
