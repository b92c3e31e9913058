"""What a sweep's file says, checked and expanded into instances, configurations and seeds."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any, Literal

from pydantic import Field, PlainValidator

from srptw.algorithm import Algorithm, Budget, Configuration
from srptw.errors import InputError, located
from srptw.parameters import Value, shown
from srptw.schema import Amount, Name, Positive, Record
from studies.definitions.algorithms import AlgorithmSource
from studies.definitions.files import StudyFile
from studies.definitions.instances import Axes, InstanceList, Settings, Sources
from tracking.ledger.ledger import BASELINES
from tracking.ledger.records import UNSEEDED, StudyConfiguration, StudyInstance

log = logging.getLogger("srptw")

MOST_RUNS = 10_000_000
MOST_CONFIGURATIONS = 100_000


class Limits(Record):
    """When to give a run up: after `timeout` seconds, and after `retries` further attempts."""

    timeout: Positive | None = None
    retries: Annotated[int, Field(strict=True, ge=0, le=100)] = 2


class BaselineEffort(Record):
    seconds: Amount | None = None


class StudyRecord(Record):
    """The keys that sweeps and tunings share."""

    name: Name
    budget: Budget = Budget()
    baseline: BaselineEffort = BaselineEffort()
    limits: Limits = Limits()


def _seeds(value: object) -> Sequence[int]:
    if type(value) is int and 1 <= value < 2**53:
        return range(1, value + 1)
    if isinstance(value, list) and value and all(type(seed) is int and 0 <= seed < 2**53 for seed in value):
        [(seed, count)] = Counter(value).most_common(1)
        if count > 1:
            raise ValueError(f"{seed} is listed {count} times; its run would count as several")
        return tuple(value)
    raise ValueError(f"should be a count of 1 or more, or a list of whole numbers from 0, but is {value!r}")


class AlgorithmRecord(AlgorithmSource):
    name: Name
    label: Name | None = None
    params: dict[str, Any] = Field(default_factory=dict)
    budget: Budget | None = None
    tuned: Name | None = None

    def budget_or(self, usual: Budget) -> Budget:
        return usual if self.budget is None else self.budget


class SweepRecord(StudyRecord):
    instances: Sources
    settings: Settings = Settings()
    report: Literal["plain", "paper"] = "plain"
    seeds: Annotated[Sequence[int], PlainValidator(_seeds)] = (1,)
    algorithms: Annotated[tuple[AlgorithmRecord, ...], Field(min_length=1)]


@dataclass(frozen=True)
class Sweep:
    record: SweepRecord
    variants: list[StudyInstance]
    entrants: list[StudyConfiguration]

    def seeds(self, configuration: Configuration) -> Sequence[int]:
        return self.record.seeds if configuration.algorithm.seeded else (UNSEEDED,)

    @property
    def size(self) -> int:
        return len(self.variants) * sum(len(self.seeds(entrant.configuration)) for entrant in self.entrants)


Winners = Callable[[str, Algorithm, Budget], Mapping[str, Value]]


def check_name(name: str) -> None:
    if name == BASELINES:
        raise InputError(f"name: {name!r} is kept for `srptw baseline`; choose another")


def parse_sweep(file: StudyFile, winners: Winners, as_stored: Callable[[Algorithm], Algorithm]) -> Sweep:
    """`winners` gives the parameters that the tuning of a given name found for an algorithm."""
    with located(file.source):
        if "tune" in file.content:
            raise InputError(f"has a [tune] table, so it is a tuning; use `{file.command('tune')}`")
        _check_layout(file.content)
        record = SweepRecord.parse(file.content)
        check_name(record.name)
        instances = InstanceList("instances", record.instances, file.folder, record.settings)
        grids = []
        for index, entry in enumerate(record.algorithms):
            with located(f"algorithms[{index}]"):
                algorithm = as_stored(entry.load(entry.name, file.folder))
                tuned = winners(entry.tuned, algorithm, entry.budget_or(record.budget)) if entry.tuned else {}
                grids.append((entry, algorithm, Axes({**tuned, **entry.params})))

        runs = instances.size * sum(
            axes.size * (len(record.seeds) if a.seeded else 1) for _, a, axes in grids
        )
        for what, count, most in (
            ("runs", runs, MOST_RUNS),
            ("configurations", sum(axes.size for _, _, axes in grids), MOST_CONFIGURATIONS),
        ):
            if count > most:
                raise InputError(f"expands to {count:,} {what}, and the limit is {most:,}; split the study")

        sweep = Sweep(record, instances.variants(), _labelled(_configurations(grids, record.budget)))
        for entrant in sweep.entrants:
            for variant in sweep.variants:
                entrant.configuration.algorithm.check_instance(variant.instance, entrant.configuration.params)
        return sweep


def _check_layout(content: Mapping[str, Any]) -> None:
    """Two slips that TOML invites."""
    if isinstance(content.get("algorithms"), dict):
        raise InputError("algorithms: begin each entry with [[algorithms]], in double brackets")
    for name, value in content.items():
        for table in value if isinstance(value, list) else [value]:
            if (
                isinstance(table, dict)
                and name != "instances"
                and (keys := table.keys() & {"seeds", "instances"})
            ):
                raise InputError(
                    f"{name}: {min(keys)} belongs at the top of the file, above the first [table]"
                )


def _configurations(
    grids: Sequence[tuple[AlgorithmRecord, Algorithm, Axes]], budget: Budget
) -> Iterator[tuple[str, Configuration]]:
    """Each distinct configuration with the label of its entry."""
    first_in: dict[str, int] = {}
    for index, (entry, algorithm, axes) in enumerate(grids):
        with located(f"algorithms[{index}].params"):
            own_budget = entry.budget_or(budget)
            expanded = {c.key: c for c in (algorithm.configure(p, own_budget) for p in axes.combinations())}
        for name in entry.params:
            if not any(name in configuration.params for configuration in expanded.values()):
                log.warning(f"algorithms[{index}]: {algorithm.why_unused(name)}")
        for earlier in {first_in[key] for key in expanded if key in first_in}:
            log.warning(
                f"algorithms[{index}] repeats a configuration of algorithms[{earlier}]; it counts once"
            )
        for key, configuration in expanded.items():
            if first_in.setdefault(key, index) == index:
                yield entry.label or entry.tuned or entry.name, configuration


def _labelled(configurations: Iterator[tuple[str, Configuration]]) -> list[StudyConfiguration]:
    """Names each configuration after its family, and whatever tells it from the others of that family."""
    listed = [(f, c, {**c.params, **c.budget.model_dump(exclude_none=True)}) for f, c in configurations]
    taken: defaultdict[tuple[str, str], set[Value]] = defaultdict(set)
    for family, _, settings in listed:
        for name, value in settings.items():
            taken[family, name].add(value)
    entrants = []
    for family, configuration, settings in listed:
        varied = [
            f"{name}={shown(value)}" for name, value in settings.items() if len(taken[family, name]) > 1
        ]
        entrants.append(StudyConfiguration(configuration, " ".join([family, *varied]), family))
    [(label, count)] = Counter(entrant.label for entrant in entrants).most_common(1)
    if count > 1:
        raise InputError(
            f"algorithms: {count} configurations would be named {label!r}; give each entry a label"
        )
    return entrants
