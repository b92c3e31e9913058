"""What the driver knows of its actors, filed so that no question about them takes a look at each."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from srptw.resources import Resources
from studies.execution.backlog import Job
from studies.execution.payloads import Held


class ActorCall(NamedTuple):
    """A call to an actor that has not been answered."""

    reply: Future[Any]
    batch: list[Job]  # empty for a greeting or a preparation
    timeout: float = 0.0  # of a batch
    prepares: str = ""  # an algorithm's name
    compiles: bool = False


@dataclass(eq=False)
class Actor:
    """One actor, with its open calls and what it holds."""

    handle: Any
    resources: Resources
    since: float  # when its oldest call began, or it fell idle
    calls: deque[ActorCall] = field(default_factory=deque)
    node: str = ""  # empty until it has answered
    host: str = ""
    algorithms: set[tuple[str, str]] = field(default_factory=set)  # prepared: each key, with a variant
    instances: Held = field(default_factory=Held)


class Roster:
    """The living actors. Whoever changes one's calls or node has it filed again.

    Attributes:
        ready: Those that have answered their greeting.
        idle: Those of them without a call. The last to fall idle is the first to get work, so that spare
            ones stay idle and can be let go.
        unstocked: Those with a batch and nothing to go on with after it.
        busy: Those with any batch.
    """

    def __init__(self) -> None:
        self._all: set[Actor] = set()
        self.ready: set[Actor] = set()
        self.busy: set[Actor] = set()
        self.idle: dict[Actor, None] = {}
        self.unstocked: dict[Actor, None] = {}

    def __len__(self) -> int:
        return len(self._all)

    def __contains__(self, actor: Actor) -> bool:
        return actor in self._all

    def __iter__(self) -> Iterator[Actor]:
        return iter(list(self._all))

    def file(self, actor: Actor) -> None:
        """Add an actor, or note its new state."""
        self.remove(actor)
        self._all.add(actor)
        if actor.node:
            self.ready.add(actor)
            if not actor.calls:
                self.idle[actor] = None
            elif any(call.batch for call in actor.calls):
                self.busy.add(actor)
                if len(actor.calls) == 1:
                    self.unstocked[actor] = None

    def remove(self, actor: Actor) -> None:
        """Forget an actor."""
        for group in (self._all, self.ready, self.busy):
            group.discard(actor)
        for stack in (self.idle, self.unstocked):
            stack.pop(actor, None)
