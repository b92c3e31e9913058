"""What the nodes of a study have to offer, and which runs fit on them."""

from collections.abc import Sequence
from functools import cache, reduce

from srptw.algorithm import Algorithm
from srptw.errors import InputError
from srptw.resources import NOTHING, ONE_CORE, Resources
from studies.execution.machine import local_resources

MOST_NAMED = 3  # kinds of node in a message


class Capacity:
    """The resources of some nodes, of whose cores a study may use only `cpus`, if that is given.

    Args:
        nodes: Those that are up.
        expected: Those that may yet join, such as an autoscaler's.
        cpus: The limit on all cores together.

    Attributes:
        total: The sum over the nodes that are up, within that limit.
        slots: Tells how many runs with some resources those nodes can hold at once.
    """

    def __init__(self, nodes: Sequence[Resources], expected: Sequence[Resources], cpus: int | None) -> None:
        total = reduce(Resources.plus, nodes, NOTHING)
        self.total = total._replace(threads=min(total.threads, cpus or total.threads))
        self.slots = cache(lambda resources: sum(map(resources.fitting, nodes)))
        self._kinds, self._cpus = sorted({each for each in (*nodes, *expected) if each.threads}), cpus

    def granted(self, resources: Resources, algorithms: Sequence[Algorithm]) -> Resources:
        """Return what is reserved for runs of these algorithms that ask for some resources.

        Raises:
            InputError: No node can hold such a run. Without any node that has cores, that cannot be told yet.
        """
        if all(algorithm.needs.is_inferred for algorithm in algorithms):
            widest = max((node.threads for node in self._kinds), default=1)
            resources = resources._replace(threads=min(resources.threads, widest, self._cpus or widest))
        asked = f"{', '.join(algorithm.name for algorithm in algorithms)}: a run needs {resources}"
        if resources.threads > (self._cpus or resources.threads):
            raise InputError(f"{asked}, but the study may use only {Resources(self._cpus or 0)} (--cpus)")
        if resources != ONE_CORE and self._kinds and not any(map(resources.fitting, self._kinds)):
            offered = "; ".join(map(str, self._kinds[::-1][:MOST_NAMED]))
            raise InputError(f"{asked}, which no node has. On offer: {offered}")
        return resources


def require_here(resources: Resources, algorithms: Sequence[Algorithm], cpus: int | None) -> None:
    """Raise an `InputError` unless this machine, or so many `cpus` of it, can hold such a run."""
    Capacity([local_resources(cpus)], [], cpus).granted(resources, algorithms)
