"""The runs that no actor holds: how they are cut into batches, and how often each is tried."""

from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

from srptw.algorithm import Algorithm
from studies.definitions.study import Limits
from studies.execution.requests import Observation, Queue, Request
from tracking.ledger.records import Outcome

BATCH_SECONDS = 0.2
LARGEST_BATCH = 500
MOST_LOSSES = 10  # of nodes under one run, which then is probably the cause


@dataclass
class Job:
    """A request with its history: failed attempts, nodes lost under it, and whether it must run `alone`."""

    request: Request
    limits: Limits
    effort: float
    alone: bool = False
    failures: int = 0
    losses: int = 0

    @property
    def timeout(self) -> float:
        """The study's limit or, without one, a time that no healthy run comes near."""
        seconds = self.request.configuration.on(self.request.instance).budget.seconds
        return self.limits.timeout or (3 * seconds + 60 if seconds else max(3600, 50 * self.effort))


class Backlog:
    """The requests that wait for an actor, in the order in which they came.

    Attributes:
        count: How many they are.
        algorithms: Those of the latest queue.
    """

    def __init__(self) -> None:
        self._fresh: deque[Iterator[Job]] = deque()
        self._next: deque[Job] = deque()
        self._paces: dict[str, float] = {}  # the measured seconds per unit of effort, by algorithm
        self.algorithms: Sequence[Algorithm] = ()
        self.count, self._effort = 0, 0.0

    def add(self, queue: Queue, limits: Limits) -> None:
        """Put requests at the end."""
        self._fresh.append(Job(request, limits, request.effort) for request in queue.requests)
        self.count, self._effort = self.count + queue.size, self._effort + queue.effort
        self.algorithms = queue.algorithms

    def seconds(self, further_effort: float) -> float:
        """Guess the time that one core would need for all of it, and for so much more."""
        return (self._effort + further_effort) * max(self._paces.values(), default=1.0)

    def next_seconds(self) -> float | None:
        """Guess the next run's time, or return None if no run of its algorithm has been timed."""
        while not self._next:
            if job := next(self._fresh[0], None):
                self._next.append(job)
            else:
                self._fresh.popleft()
        pace = self._paces.get(self._next[0].request.configuration.algorithm.name)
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

    def settle(self, batch: Sequence[Job], outcomes: Sequence[Outcome], seconds: float) -> list[Observation]:
        """Return the outcomes that are final. Runs that were not reached, or get another try, wait again."""
        self.give_back(batch[len(outcomes) :])
        reached = batch[: len(outcomes)]
        names = {job.request.configuration.algorithm.name for job in reached}
        if len(names) == 1 and not any(outcome.error for outcome in outcomes):
            pace, name = seconds / sum(job.effort for job in reached), names.pop()
            self._paces[name] = (pace + self._paces.get(name, pace)) / 2
        final = []
        for job, outcome in zip(reached, outcomes, strict=True):
            job.failures += outcome.error is not None
            if outcome.has_crashed and job.failures <= job.limits.retries:
                self.give_back([job])
            else:
                final.append(Observation(job.request, outcome))
        return final

    def crashed(self, batch: Sequence[Job], failure: Outcome, *, node_lost: bool) -> list[Observation]:
        """Settle a batch after its actor's death. Only a run that was alone on a living node is to blame."""
        for job in batch:
            job.alone |= not node_lost or job.losses > 0
            job.losses += node_lost
        if len(batch) == 1 and (not node_lost or batch[0].losses > MOST_LOSSES):
            return self.settle(batch, [failure], 0.0)
        self.give_back(batch)
        return []
