"""The instances that a study lists, whatever their problem."""

import logging
import math
from collections import Counter
from collections.abc import Callable, Mapping
from itertools import product
from typing import Annotated, Any, NamedTuple

from pydantic import BeforeValidator, Field

from srptw.errors import InputError
from tracking.ledger.records import StudyInstance

log = logging.getLogger("srptw")

MOST_INSTANCES = 20_000


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | dict) else value


Sources = Annotated[tuple[Any, ...], Field(min_length=1), BeforeValidator(_listed)]
SourcesOrNone = Annotated[tuple[Any, ...], BeforeValidator(_listed)]  # the list may be empty


class Axes:
    """A table in which a list stands for each of its values in turn."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        self.values = {key: value if isinstance(value, list) else [value] for key, value in table.items()}
        if empty := [key for key, values in self.values.items() if not values]:
            raise InputError(*(f"{key}: is an empty list; give it a value or leave it out" for key in empty))
        self.size = math.prod(map(len, self.values.values()))

    def combinations(self) -> list[dict[str, Any]]:
        """Return a table for each combination of the lists' values; the last key changes fastest."""
        return [dict(zip(self.values, values, strict=True)) for values in product(*self.values.values())]


class InstanceList(NamedTuple):
    """The instances under a `key`. Their `size` is known before any is made, to refuse too many at once."""

    key: str
    size: int
    make: Callable[[], list[StudyInstance]]

    def listed(self) -> list[StudyInstance]:
        """Make the instances, and check that their names tell them apart."""
        if self.size > MOST_INSTANCES:
            raise InputError(f"{self.key}: there are {self.size:,}; a study takes up to {MOST_INSTANCES:,}")
        instances = self.make()
        for name, count in Counter(each.instance.name for each in instances).items():
            if count > 1:
                fix = "list each once, and give different instances different names"
                raise InputError(f"{self.key}: {count} instances are named {name!r}; {fix}")
        first: dict[str, str] = {}
        pairs = ((each.base or each.instance.name, each.instance.digest) for each in instances)
        for name, earlier in dict.fromkeys((name, first.setdefault(digest, name)) for name, digest in pairs):
            if name != earlier:
                log.warning(f"{self.key}: {name} is a copy of {earlier}, so the two count as one")
        return instances
