"""Runs with equal resources share a lane, with its own actors. The lanes take turns at the cores."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, field

from srptw.resources import Resources
from studies.execution.backlog import Backlog
from studies.execution.capacity import Capacity
from studies.execution.roster import Actor, Roster

WORK_PER_ACTOR_SECONDS = 10.0  # less is not worth asking the autoscaler for a core


@dataclass(eq=False)
class Lane:
    """The waiting runs that need these `resources`, and the actors that each hold as much.

    It has to give up any actors beyond its `quota`, as an earlier lane waits for their cores.
    """

    resources: Resources
    backlog: Backlog = field(default_factory=Backlog)
    actors: Roster = field(default_factory=Roster)
    quota: float = math.inf

    @property
    def needed(self) -> int:
        """The actors that it could keep at work."""
        return self.backlog.count + len(self.actors.busy)


class Lanes:
    """A pool's lanes. The one that has waited longest comes first, and the others get what it leaves.

    An actor takes seconds to start, so a lane keeps its turn until none of its runs waits.
    """

    def __init__(self, cpus: int | None, *, is_elastic: bool) -> None:
        self._lanes: dict[Resources, Lane] = {}
        self._cpus, self._is_elastic = cpus or math.inf, is_elastic

    def __iter__(self) -> Iterator[Lane]:
        return iter(self._lanes.values())

    def __getitem__(self, actor: Actor) -> Lane:
        return self._lanes[actor.resources]

    @property
    def waiting(self) -> int:
        """The requests that no actor holds."""
        return sum(lane.backlog.count for lane in self)

    def actors(self) -> list[Actor]:
        """Return the actors of all."""
        return [actor for lane in self for actor in lane.actors]

    def joined(self, resources: Resources) -> Lane:
        """Return the lane for further runs. If none of its runs waits, its turn comes after all others'."""
        lane = self._lanes.get(resources) or Lane(resources)
        if not lane.backlog.count:
            self._lanes.pop(resources, None)
            self._lanes[resources] = lane
        return lane

    def free(self, capacity: Capacity) -> int:
        """Return how many further runs could start at once. Below 0, so many wait."""
        if len(self._lanes) < 2:
            return sum(len(lane.actors.idle) - lane.backlog.count for lane in self)
        cores = capacity.total.threads - sum(lane.needed * lane.resources.threads for lane in self)
        return cores // min(lane.resources.threads for lane in self)

    def lacking(self, capacity: Capacity, coming: int, effort: float) -> Iterator[Lane]:
        """Set the quotas, and yield a lane for each actor that is to be started and filed there.

        So many requests at once are `coming`, of this `effort` in all.
        """
        room, coming = capacity.total, coming if len(self._lanes) == 1 else 0
        for place, lane in enumerate(sorted(self, key=lambda lane: not lane.backlog.count)):
            slots, needed = capacity.slots(lane.resources), max(lane.needed, coming)
            if place:
                most = lane.quota = min(slots, lane.resources.fitting(room))
            else:
                most, lane.quota = self._most_for_the_first(lane, slots, effort), math.inf
            wanted = min(most, needed)
            room = room.plus(lane.resources, -min(wanted, slots))
            while len(lane.actors) < wanted and self._held() + lane.resources.threads <= self._cpus:
                yield lane

    def _most_for_the_first(self, lane: Lane, slots: int, effort: float) -> int:
        """Actors beyond the slots stay pending, which is what makes the autoscaler add nodes."""
        seconds, ready = lane.backlog.seconds(effort), len(lane.actors.ready)
        worthwhile = min(math.ceil(seconds / WORK_PER_ACTOR_SECONDS), 2 * ready + 16)
        return max(slots, worthwhile if self._is_elastic else 0, 1)

    def _held(self) -> int:
        return sum(len(lane.actors) * lane.resources.threads for lane in self)
