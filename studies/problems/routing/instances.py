"""A study's routing instances: files, patterns, suites and recipes, under each of its settings."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from pydantic import Field

from srptw.errors import InputError, located, unknown
from srptw.routing.generator import Recipe, generate
from srptw.routing.instance import Instance, Rates
from srptw.routing.sources import load_instances
from srptw.schema import Record
from studies.definitions.instances import Axes, InstanceList
from tracking.ledger.records import StudyInstance

NOT_ROUTING = "For a problem other than routing, add a [problem] table"


class Settings(Record):
    """Values that replace each instance's own. A list is an axis.

    Attributes:
        share_limit: The share of the shareable customers whom a colleague may visit, or a list of such.
        rates: Any of `travel`, `early`, `late`, `overtime` and `wage`, each with a price or a list of prices.
    """

    share_limit: Any = None
    rates: dict[str, Any] = Field(default_factory=dict)

    def axes(self) -> Axes:
        """Return them as one table, in which a rate's key is `rates.NAME`."""
        if faults := [
            f"rates: {unknown('rate', r, Rates.model_fields)}"
            for r in self.rates
            if r not in Rates.model_fields
        ]:
            raise InputError(*faults)
        table = {} if self.share_limit is None else {"share_limit": self.share_limit}
        return Axes(table | {f"rates.{name}": values for name, values in self.rates.items()})


def list_instances(
    key: str, sources: Sequence[Any], settings: Mapping[str, Any], folder: Path
) -> InstanceList:
    """Read the files among the `sources`. Recipes are generated only once the list is asked for."""
    parts: list[list[Instance] | Axes] = []
    for index, source in enumerate(sources):
        with _read_as_routing(f"{key}[{index}]"):
            if not isinstance(source, str | dict):
                raise InputError(f"should be a file, a pattern, a suite or a recipe, but is {source!r}")
            parts.append(Axes(source) if isinstance(source, dict) else load_instances(source, folder=folder))
    with located("settings"):
        axes = Settings.parse(settings).axes()

    def make() -> list[StudyInstance]:
        instances = []
        for index, part in enumerate(parts):
            if isinstance(part, Axes):
                with _read_as_routing(f"{key}[{index}]"):
                    part = [generate(**Recipe.parse(recipe).model_dump()) for recipe in part.combinations()]
            instances += part
        return [_varied(instance, values) for instance in instances for values in axes.combinations()]

    return InstanceList(key, axes.size * sum(p.size if isinstance(p, Axes) else len(p) for p in parts), make)


@contextmanager
def _read_as_routing(place: str) -> Iterator[None]:
    """Locate an instance's faults, and say that it may not have been meant for routing at all."""
    try:
        with located(place):
            yield
    except InputError as error:
        *first, last = error.faults
        raise InputError(*first, f"{last}{'.' if last[-1] not in '.?' else ''} {NOT_ROUTING}") from None


def _varied(instance: Instance, values: Mapping[str, Any]) -> StudyInstance:
    sizes = {
        "customers": len(instance.customers),
        "workers": len(instance.workers),
        "days": len(instance.days),
    }
    if not values:
        return StudyInstance(instance, sizes=sizes)
    name = f"{instance.name} ({', '.join(f'{key}={value}' for key, value in values.items())})"
    rates = {key.removeprefix("rates."): value for key, value in values.items() if key != "share_limit"}
    with located(f"settings: {name}"):
        varied = instance.changed(
            name=name,
            share_limit=values.get("share_limit", instance.share_limit),
            rates=instance.rates.model_dump() | rates,
        )
    return StudyInstance(varied, instance.name, values, sizes=sizes)
