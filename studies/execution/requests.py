"""What passes between a search and the pool: requests one way, and observations the other."""

from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from srptw.algorithm import Algorithm, Configuration
from studies.definitions.problem import CappedBudget
from tracking.ledger.records import Outcome, Run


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
    """

    instance: Any
    configuration: Configuration
    seed: int
    start: Any = None
    cap: float | None = None
    stage: str = ""
    number: int = 0

    @property
    def run(self) -> Run:
        """What is carried out. A cap enters its key, and yet it counts toward the configuration itself."""
        configuration = self.configuration.on(self.instance)
        if self.cap is not None:
            budget = CappedBudget(**configuration.budget.model_dump(), cap=self.cap)
            configuration = replace(configuration, budget=budget, stands_for=self.configuration.key)
        return Run(self.instance, configuration, self.seed, self.start)

    @property
    def effort(self) -> float:
        """A guess at its seconds."""
        return self.configuration.on(self.instance).effort(self.instance)


class Observation(NamedTuple):
    """What became of a request."""

    request: Request
    outcome: Outcome


class Work(NamedTuple):
    """Requests in the order to start them. They may be too many to hold, so their sums come beside them."""

    requests: Iterable[Request] = ()
    size: int = 0
    effort: float = 0.0
    algorithms: Sequence[Algorithm] = ()

    @classmethod
    def of(cls, requests: Iterable[Request]) -> "Work":
        """Return these requests, the longest first."""
        listed = sorted(requests, key=lambda request: -request.effort)
        effort = sum(request.effort for request in listed)
        return cls(listed, len(listed), effort, algorithms_of(request.configuration for request in listed))


def algorithms_of(configurations: Iterable[Configuration]) -> list[Algorithm]:
    """Return the algorithm of each configuration once, in their order."""
    return list({each.algorithm.name: each.algorithm for each in configurations}.values())
