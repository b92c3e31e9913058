"""What the tuner needs of a way to search.

A strategy runs nothing itself. Each step is a function of its state and the costs so far, and only orders
runs. So one that was saved after any step goes on as if it had never stopped.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from typing import Generic, NamedTuple, TypeVar

from pydantic import BaseModel

from studies.definitions.space import Params, Space

DEFAULT = 0  # the number of the default configuration, or of the first one where there is no default
SEARCH = 0  # the phase in which candidates are proposed; phases from 1 are final races


class Order(NamedTuple):
    """One run: a candidate on a pair of a phase. A pair is an instance with a seed."""

    candidate: int
    phase: int
    pair: int


class Rules(NamedTuple):
    """The settings of a search.

    Attributes:
        instances: How many there are to train on.
        sampler: What proposes the candidates.
        seed: Decides all that is random.
        width: The new candidates in a round.
        positive: Whether costs are compared by their ratio.
        cutoff: The seconds that a run may take, if its cost is its time.
    """

    instances: int
    sampler: str = "tpe"
    seed: int = 1
    width: int = 8
    positive: bool = True
    cutoff: float | None = None


class Candidate(BaseModel):
    """A proposed configuration. If it has a `cap`, its runs are cut off after so many seconds."""

    params: Params
    cap: float | None = None


class State(BaseModel):
    """All that a search must remember to go on.

    Attributes:
        limit: The runs that it may spend.
        runs: The runs that the study's file allows, if its `hours` may allow fewer.
        hours: The solvers' time that it may spend.
        rounds: How often it has proposed candidates.
        winner: The candidate that has won, once the search is over.
    """

    limit: int
    runs: int | None = None
    hours: float | None = None
    rounds: int = 0
    winner: int | None = None


class Standing(NamedTuple):
    """How a candidate has fared.

    Attributes:
        runs: How many it has had in the search.
        fate: A word for what became of it.
        relative_cost: Its estimated cost as a multiple of the default's, or None if it crashed.
        final_cost: That figure as it counted for the win, or None if it was out of the running.
        steps: That figure for each of its runs.
    """

    runs: int
    fate: str
    relative_cost: float | None
    final_cost: float | None = None
    steps: Sequence[float] = ()


StateT = TypeVar("StateT", bound=State)


class Strategy(ABC, Generic[StateT]):
    """A search that minimises. Its caller runs what is `ordered`, `tell`s it the costs, and takes a `step`.

    A failed run's cost is infinite. The first run is the default's, on the first pair and the first instance.
    """

    def __init__(self, space: Space, rules: Rules, state: StateT) -> None:
        self.space, self.rules, self.state = space, rules, state
        self.costs: dict[Order, float] = {}

    @property
    @abstractmethod
    def candidates(self) -> Sequence[Candidate]:
        """All that have been proposed, by number."""

    @property
    def tried(self) -> int:
        """The configurations that have been proposed."""
        return len(self.candidates)

    @property
    @abstractmethod
    def spent(self) -> int:
        """The runs that have been ordered."""

    @abstractmethod
    def ordered(self) -> list[Order]:
        """Return the runs whose `costs` the next step needs."""

    @abstractmethod
    def instance(self, order: Order) -> int:
        """Return the position of a run's instance among those to train on."""

    def label(self, number: int) -> str:
        """Return what tables call the candidate of this number."""
        return "default" if number == DEFAULT and self.space.has_default else f"trial {number}"

    @property
    def has_result(self) -> bool:
        """Whether any run has given a cost."""
        return any(map(math.isfinite, self.costs.values()))

    def has_crashed(self, number: int) -> bool:
        """Tell whether any run of a candidate has failed."""
        return any(order.candidate == number and cost == math.inf for order, cost in self.costs.items())

    def tell(self, costs: Mapping[Order, float]) -> None:
        """Take in the costs of runs that were ordered."""
        self.costs.update(costs)

    @abstractmethod
    def step(self) -> None:
        """Order further runs, or name the winner."""

    @abstractmethod
    def reopen(self, limit: int) -> bool:
        """Go on to a higher limit, and tell whether that is high enough to be of use."""

    @abstractmethod
    def leader(self) -> int:
        """Return the candidate that looks best by the costs so far."""

    @abstractmethod
    def standings(self, first: int = 0) -> list[Standing]:
        """Return how the candidates from the number `first` on have fared, by the costs so far."""

    @abstractmethod
    def training_gain_pct(self) -> float | None:
        """Return by how much the winner beat the default in training, or None if the default cost 0."""
