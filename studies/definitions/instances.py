"""The instances that a study lists: files, patterns, suites and recipes, under each of its settings."""

import logging
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import product
from pathlib import Path
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from srptw.errors import InputError, located, unknown
from srptw.generator import Recipe, generate
from srptw.instance import Instance, Rates
from srptw.schema import Record
from srptw.sources import load_instances
from tracking.ledger.records import StudyInstance

log = logging.getLogger("srptw")

MOST_INSTANCES = 20_000


def _listed(value: object) -> object:
    return [value] if isinstance(value, str | dict) else value


Sources = Annotated[tuple[Any, ...], Field(min_length=1), BeforeValidator(_listed)]


class Axes:
    """A table in which a list stands for each of its values in turn."""

    def __init__(self, table: Mapping[str, Any]) -> None:
        self.values = {key: value if isinstance(value, list) else [value] for key, value in table.items()}
        if empty := [key for key, values in self.values.items() if not values]:
            raise InputError(*(f"{key}: is an empty list; give it a value or leave it out" for key in empty))
        self.size = math.prod(map(len, self.values.values()))

    def combinations(self) -> list[dict[str, Any]]:
        return [dict(zip(self.values, values, strict=True)) for values in product(*self.values.values())]


class Settings(Record):
    """Values that replace each instance's own. A list is an axis."""

    share_limit: Any = None
    rates: dict[str, Any] = Field(default_factory=dict)

    def axes(self) -> Axes:
        if faults := [
            f"rates: {unknown('rate', r, Rates.model_fields)}"
            for r in self.rates
            if r not in Rates.model_fields
        ]:
            raise InputError(*faults)
        table = {} if self.share_limit is None else {"share_limit": self.share_limit}
        return Axes(table | {f"rates.{name}": values for name, values in self.rates.items()})


class InstanceList:
    """Knows its size before it generates anything, so that an oversized study is refused at once."""

    def __init__(
        self, key: str, sources: Sequence[Any], folder: Path, settings: Settings | None = None
    ) -> None:
        self._key = key
        self._parts: list[list[Instance] | Axes] = []
        for index, source in enumerate(sources):
            with located(f"{key}[{index}]"):
                if not isinstance(source, str | dict):
                    raise InputError(f"should be a file, a pattern, a suite or a recipe, but is {source!r}")
                self._parts.append(
                    Axes(source) if isinstance(source, dict) else load_instances(source, folder=folder)
                )
        with located("settings"):
            self._settings = (settings or Settings()).axes()
        self.size = self._settings.size * sum(p.size if isinstance(p, Axes) else len(p) for p in self._parts)

    def variants(self) -> list[StudyInstance]:
        if self.size > MOST_INSTANCES:
            raise InputError(f"{self._key}: there are {self.size:,}; a study takes up to {MOST_INSTANCES:,}")
        instances = []
        for index, part in enumerate(self._parts):
            if isinstance(part, Axes):
                with located(f"{self._key}[{index}]"):
                    part = [generate(**Recipe.parse(recipe).model_dump()) for recipe in part.combinations()]
            instances += part
        variants = [_varied(i, values) for i in instances for values in self._settings.combinations()]
        for name, count in Counter(variant.instance.name for variant in variants).items():
            if count > 1:
                fix = 'list each once, and give different instances different "name"s'
                raise InputError(f"{self._key}: {count} instances are named {name!r}; {fix}")
        first: dict[str, str] = {}
        for instance in instances:
            if (earlier := first.setdefault(instance.digest, instance.name)) != instance.name:
                log.warning(f"{self._key}: {instance.name} is a copy of {earlier}, so the two count as one")
        return variants


def _varied(instance: Instance, values: Mapping[str, Any]) -> StudyInstance:
    if not values:
        return StudyInstance(instance)
    name = f"{instance.name} ({', '.join(f'{key}={value}' for key, value in values.items())})"
    rates = {key.removeprefix("rates."): value for key, value in values.items() if key != "share_limit"}
    with located(f"settings: {name}"):
        varied = instance.changed(
            name=name,
            share_limit=values.get("share_limit", instance.share_limit),
            rates=instance.rates.model_dump() | rates,
        )
    return StudyInstance(varied, instance.name, values)
