"""A study's routing instances: files, patterns, suites and recipes, under each of its settings."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any, cast

from pydantic import Field

from srptw.errors import InputError, located, unknown
from srptw.parameters import Value
from srptw.routing.generator import Recipe, generate
from srptw.routing.instance import Instance, Rates
from srptw.routing.sources import instance_files, load_instances
from srptw.schema import Record
from studies.definitions.features import FOLDER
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
    parts: list[list[StudyInstance] | Axes] = []
    for index, source in enumerate(sources):
        with _read_as_routing(f"{key}[{index}]"):
            if not isinstance(source, str | dict):
                raise InputError(f"should be a file, a pattern, a suite or a recipe, but is {source!r}")
            parts.append(Axes(source) if isinstance(source, dict) else _loaded(source, folder))
    with located("settings"):
        axes = Settings.parse(settings).axes()

    def make() -> list[StudyInstance]:
        instances = []
        for index, part in enumerate(parts):
            if isinstance(part, Axes):
                with _read_as_routing(f"{key}[{index}]"):
                    part = [_generated(Recipe.parse(recipe)) for recipe in part.combinations()]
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


def _loaded(source: str, folder: Path) -> list[StudyInstance]:
    """Return the instances of files, or of a suite, whose name stands for their folder."""
    instances = load_instances(source, folder=folder)
    if source.startswith("paper:"):
        return [
            _listed(each, {FOLDER: source.removeprefix("paper:").partition("/")[0]}) for each in instances
        ]
    paths = (path.absolute() for path in instance_files(source, folder))
    return [
        replace(_listed(each, {"bytes": path.stat().st_size}), path=path)
        for each, path in zip(instances, paths, strict=True)
    ]


def _generated(recipe: Recipe) -> StudyInstance:
    return _listed(generate(**recipe.model_dump()), {"seed": recipe.seed})


def _listed(instance: Instance, further: Mapping[str, Value]) -> StudyInstance:
    sizes = {name: len(getattr(instance, name)) for name in ("customers", "workers", "days")}
    return StudyInstance(instance, features={**sizes, **further})


def _varied(listed: StudyInstance, values: Mapping[str, Any]) -> StudyInstance:
    if not values:
        return listed
    instance = cast(Instance, listed.instance)
    name = f"{instance.name} ({', '.join(f'{key}={value}' for key, value in values.items())})"
    rates = {key.removeprefix("rates."): value for key, value in values.items() if key != "share_limit"}
    with located(f"settings: {name}"):
        varied = instance.changed(
            name=name,
            share_limit=values.get("share_limit", instance.share_limit),
            rates=instance.rates.model_dump() | rates,
        )
    return replace(listed, instance=varied, base=instance.name, values=values, unvaried=instance.digest)
