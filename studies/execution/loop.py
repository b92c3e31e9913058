"""The one loop behind sweeps, tunings, tests and ablations: ask, submit, poll, record and tell."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator

from studies.execution.opening import Opening
from studies.execution.pool import Pool
from studies.execution.requests import Observation, Request, Work


class StudySearch(ABC):
    """What decides a study's runs. It only asks and is told, and knows which of its requests are pending.

    Attributes:
        stage: That of its requests.
        coming: How many runs it will keep going at once, and the effort of those that it has yet to ask for.
    """

    stage: str = ""
    coming: tuple[int, float] = (0, 0.0)

    @abstractmethod
    def ask(self, free: int) -> Work:
        """Return further requests without delay. So many cores are `free`; below 0, so many runs wait."""

    @abstractmethod
    def tell(self, observation: Observation) -> None:
        """Take in what became of a request."""

    @property
    @abstractmethod
    def has_asked_all(self) -> bool:
        """Whether it only waits for its last runs."""

    @property
    @abstractmethod
    def is_over(self) -> bool:
        """Whether it neither asks nor waits for any more."""


class Listed(StudySearch):
    """A search that asks without looking, and so for all of its work at once.

    Attributes:
        size: The requests that it has been given.
        told: Those of them that have been answered.
    """

    def __init__(self, work: Work, stage: str = "", opening: Opening | None = None) -> None:
        self._work, self.stage, self._opening = work, stage, opening
        self.size, self.told = work.size, 0

    def extend(self, requests: list[Request]) -> None:
        """Add requests."""
        self._work, self.size = Work.of([*self._work.requests, *requests]), self.size + len(requests)

    def ask(self, free: int) -> Work:
        """Return all that it has not asked for yet."""
        work, self._work = self._work, Work()
        return work

    def tell(self, observation: Observation) -> None:
        """Count a run that has ended."""
        self.told += 1
        if self._opening:
            self._opening.tell(observation)

    @property
    def has_asked_all(self) -> bool:
        """Whether it only waits for its last runs."""
        return not self._work.size

    @property
    def is_over(self) -> bool:
        """Whether all requests have been answered."""
        return self.told == self.size


def loop(
    search: StudySearch,
    pool: Pool,
    record: Callable[[list[Observation]], list[Observation]] = list,
    then: StudySearch | None = None,
) -> Iterator[list[Observation]]:
    """Carry a search out, and yield what it is told, a few times a second at least.

    Args:
        search: What asks.
        pool: What computes.
        record: Stores observations, and returns those that the searches are to be told.
        then: The search of the next stage, which gets the cores that this one's last runs leave idle. Its
            requests stay in the pool, for the next loop to go on with or for `cancel`.
    """
    while True:
        pool.submit(search.ask(pool.free))
        if search.is_over:
            return
        if then and search.has_asked_all:
            pool.submit(then.ask(pool.free))
        observed = record(pool.poll(*search.coming))
        for each in observed:
            (then if then and each.request.stage == then.stage else search).tell(each)
        yield [each for each in observed if not (then and each.request.stage == then.stage)]
