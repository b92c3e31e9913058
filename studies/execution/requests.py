"""What passes between a search and the pool: requests one way, and observations the other."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from itertools import chain
from typing import Any, NamedTuple, Protocol, TypeVar

from srptw.algorithm import Algorithm, Configuration
from srptw.resources import Resources
from studies.definitions.partial import Hurdle, shortened
from studies.definitions.problem import CappedBudget
from tracking.ledger.records import BUDGET_SHARE, Outcome, Run

C = TypeVar("C", bound="_Configured")


class Request(NamedTuple):
    """A run that a search asks for.

    Attributes:
        instance: What to solve.
        configuration: The algorithm with its parameters and its budget.
        seed: The run's seed.
        start: A solution to improve on.
        cap: The seconds after which a timed run is cut off, if that is before the end of its budget.
        stage: The part of a tuning that the run belongs to.
        number: What its search knows it by.
        share: The part of its budget that it has.
        hurdle: What its trace must reach, or it is cancelled.
    """

    instance: Any
    configuration: Configuration
    seed: int
    start: Any = None
    cap: float | None = None
    stage: str = ""
    number: int = 0
    share: float = 1.0
    hurdle: Hurdle | None = None

    @property
    def run(self) -> Run:
        """What is carried out. A lower budget enters its key, yet it counts toward the configuration."""
        budget = (configuration := self.configuration.on(self.instance)).budget
        if self.cap is not None:
            budget = CappedBudget(**budget.model_dump(), cap=self.cap)
        elif self.share < 1 or self.hurdle:
            budget = shortened(budget, self.share, self.hurdle)
        if budget is not configuration.budget:
            configuration = replace(configuration, budget=budget, stands_for=self.configuration.key)
        return Run(self.instance, configuration, self.seed, self.start)

    @property
    def effort(self) -> float:
        """A guess at its seconds."""
        return self.share * self.configuration.on(self.instance).effort(self.instance)


class Observation(NamedTuple):
    """What became of a request."""

    request: Request
    outcome: Outcome

    @property
    def share(self) -> float:
        """The part of its budget that the run has had, which is less than was asked if it was cancelled."""
        if not self.request.hurdle:
            return self.request.share
        return float((self.outcome.metrics or {}).get(BUDGET_SHARE, self.request.share))


class Queue(NamedTuple):
    """Requests with equal `resources`, in the order to start them.

    They may be too many to hold, so their sums come beside them.
    """

    resources: Resources
    requests: Iterable[Request]
    size: int
    effort: float
    algorithms: Sequence[Algorithm]


class Work(NamedTuple):
    """Requests, in a queue for each amount of resources that any of them needs."""

    queues: Sequence[Queue] = ()

    @classmethod
    def of(cls, requests: Iterable[Request]) -> "Work":
        """Return these requests, the longest first."""
        queues = []
        for resources, own in by_resources(sorted(requests, key=lambda request: -request.effort)).items():
            effort, algorithms = sum(each.effort for each in own), algorithms_of(e.configuration for e in own)
            queues.append(Queue(resources, own, len(own), effort, algorithms))
        return cls(queues)

    @property
    def requests(self) -> Iterator[Request]:
        """All of them."""
        return chain.from_iterable(queue.requests for queue in self.queues)

    @property
    def size(self) -> int:
        """Their number."""
        return sum(queue.size for queue in self.queues)

    @property
    def effort(self) -> float:
        """A guess at their seconds."""
        return sum(queue.effort for queue in self.queues)


class _Configured(Protocol):
    @property
    def configuration(self) -> Configuration: ...


def by_resources(items: Iterable[C]) -> dict[Resources, list[C]]:
    """Group things by the resources of their configurations, and keep their order."""
    groups: dict[Resources, list[C]] = {}
    for item in items:
        groups.setdefault(item.configuration.resources, []).append(item)
    return groups


def algorithms_of(configurations: Iterable[Configuration]) -> list[Algorithm]:
    """Return the algorithm of each configuration once, in their order."""
    return list({each.algorithm.name: each.algorithm for each in configurations}.values())
