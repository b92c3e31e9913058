"""A configuration whose parameters go by the instance's class, or by a rule on its features."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from srptw.algorithm import Configuration
from srptw.parameters import Value
from srptw.schema import content_hash


@dataclass(frozen=True, kw_only=True)
class Portfolio(Configuration):
    """It does not run itself, but `on` each instance one of its parts does. It has the `params` of all.

    Attributes:
        parts: The configuration of each class, or of each condition.
        part_of: The name of each instance's part, by its digest.
    """

    parts: Mapping[str, Configuration]
    part_of: Mapping[str, str]

    @classmethod
    def of(cls, parts: Mapping[str, Configuration], part_of: Mapping[str, str]) -> "Portfolio":
        """Return the portfolio of these parts."""
        first, *others = parts.values()
        shared = {name: v for name, v in first.params.items() if all(o.params.get(name) == v for o in others)}
        return cls(first.algorithm, shared, first.budget, parts=parts, part_of=part_of)

    @cached_property
    def key(self) -> str:
        """The hash of its parts."""
        return content_hash(["portfolio", {name: part.key for name, part in self.parts.items()}])

    @cached_property
    def limits(self) -> dict[str, Value]:
        """The budget of its parts, as the study gives it."""
        return next(iter(self.parts.values())).limits

    @cached_property
    def complete(self) -> dict[str, Value]:
        """The parameters that its parts share."""
        return dict(self.params)

    def on(self, instance: Any) -> Configuration:
        """Return that instance's part, so that a study which states its values shares its runs."""
        return replace(self.parts[self.part_of[instance.digest]].on(instance), stands_for=self.key)
