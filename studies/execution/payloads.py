"""Which instances each actor holds, so that it gets each one once and keeps no more than fit."""

import pickle
from collections import OrderedDict
from collections.abc import Collection, Iterable

from tracking.ledger.records import AnyInstance

INSTANCES_HELD, BYTES_HELD = 64, 2**28  # by each actor, and as pickles by the driver

Held = OrderedDict[str, int]  # the bytes of an actor's instances by digest, the last used at the end


class Payloads:
    """Pickles instances for the actors, and keeps the latest pickles."""

    def __init__(self) -> None:
        self._pickles: OrderedDict[str, bytes] = OrderedDict()

    def stock(self, held: Held, instances: Iterable[AnyInstance]) -> dict[str, bytes | None]:
        """Return the pickles that an actor lacks for these instances, and None for those it is to drop."""
        needed = {instance.digest: instance for instance in instances}
        changes: dict[str, bytes | None] = {}
        for digest, instance in needed.items():
            if digest not in held:
                changes[digest] = pickled = self._pickled(instance)
                held[digest] = len(pickled)
            held.move_to_end(digest)
        while len(held) > len(needed) and _is_too_much(held.values()):
            changes[held.popitem(last=False)[0]] = None
        return changes

    def _pickled(self, instance: AnyInstance) -> bytes:
        pickled = self._pickles.pop(instance.digest, None) or pickle.dumps(instance)
        self._pickles[instance.digest] = pickled
        while _is_too_much([len(each) for each in self._pickles.values()]):
            self._pickles.popitem(last=False)
        return pickled


def _is_too_much(sizes: Collection[int]) -> bool:
    return len(sizes) > INSTANCES_HELD or sum(sizes) > BYTES_HELD
