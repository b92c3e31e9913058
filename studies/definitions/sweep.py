"""What a sweep's file says, checked and expanded into instances, configurations and seeds."""

import logging
from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, PlainValidator, StrictStr

from srptw.algorithm import Algorithm, Budget, Configuration
from srptw.errors import InputError, located, unknown
from srptw.parameters import Value, shown
from srptw.schema import Name
from studies.definitions.algorithms import AlgorithmSource
from studies.definitions.expressions import forbidding
from studies.definitions.files import StudyFile
from studies.definitions.instances import Axes, Sources
from studies.definitions.problem import Problem
from studies.definitions.study import MOST_RUNS, StudyRecord, check_layout
from tracking.ledger.records import UNSEEDED, StudyConfiguration, StudyInstance

log = logging.getLogger("srptw")

MOST_CONFIGURATIONS = 100_000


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
    """An `[[algorithms]]` entry."""

    name: Name
    label: Name | None = None
    params: dict[str, Any] = Field(default_factory=dict)
    forbid: tuple[StrictStr, ...] = ()
    budget: Budget | None = None
    tuned: Name | None = None

    def budget_or(self, usual: Budget) -> Budget:
        """Return the entry's own budget, or else the study's."""
        return usual if self.budget is None else self.budget


class SweepRecord(StudyRecord):
    """A sweep's file. Its `settings` are read by its problem."""

    instances: Sources | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    report: Name = "plain"
    seeds: Annotated[Sequence[int], PlainValidator(_seeds)] = (1,)
    algorithms: Annotated[tuple[AlgorithmRecord, ...], Field(min_length=1)]


@dataclass(frozen=True)
class Sweep:
    """Every one of these configurations on every one of these instances, with each of the record's seeds."""

    record: SweepRecord
    problem: Problem
    instances: list[StudyInstance]
    configurations: list[StudyConfiguration]

    def seeds(self, configuration: Configuration) -> Sequence[int]:
        """Return the seeds that a configuration runs with."""
        return self.record.seeds if configuration.algorithm.seeded else (UNSEEDED,)

    @property
    def size(self) -> int:
        """The number of runs."""
        return len(self.instances) * sum(len(self.seeds(each.configuration)) for each in self.configurations)


Winners = Callable[[str, Algorithm, Budget], Mapping[str, Value]]


def parse_sweep(
    file: StudyFile, problem: Problem, winners: Winners, as_stored: Callable[[Algorithm], Algorithm]
) -> Sweep:
    """Check a sweep's file and expand it.

    Args:
        file: The study.
        problem: What it is about.
        winners: Gives the parameters that the tuning of a given name found for an algorithm.
        as_stored: Gives an algorithm under the revision that its stored runs have.
    """
    with located(file.source):
        if "tune" in file.content:
            raise InputError(f"is a tuning, and not a sweep; use `{file.command('tune')}`")
        check_layout(file.content)
        record = SweepRecord.parse(file.content)
        if record.report not in problem.report_styles:
            raise InputError(f"report: {unknown('style', record.report, problem.report_styles)}")
        sources = problem.instances("instances", record.instances, record.settings)
        grids = []
        for index, entry in enumerate(record.algorithms):
            with located(f"algorithms[{index}]"):
                entry.check_keys()
                algorithm = as_stored(problem.algorithm(entry.name, entry))
                tuned = winners(entry.tuned, algorithm, entry.budget_or(record.budget)) if entry.tuned else {}
                grids.append((entry, algorithm, Axes({**tuned, **entry.params})))
            if entry.program and not algorithm.seeded and len(record.seeds) > 1:
                log.info(f"{entry.name} takes no {{seed}}, so it runs once for all seeds")

        runs = sources.size * sum(axes.size * (len(record.seeds) if a.seeded else 1) for _, a, axes in grids)
        for what, count, most in (
            ("runs", runs, MOST_RUNS),
            ("configurations", sum(axes.size for _, _, axes in grids), MOST_CONFIGURATIONS),
        ):
            if count > most:
                raise InputError(f"expands to {count:,} {what}, and the limit is {most:,}; split the study")

        instances = problem.with_best_known(sources.listed())
        configurations = _labelled(_configurations(grids, record.budget))
        for configuration in (each.configuration for each in configurations):
            for listed in instances:
                configuration.algorithm.check_instance(listed.instance, configuration.params)
        return Sweep(record, problem, instances, configurations)


def _configurations(
    grids: Sequence[tuple[AlgorithmRecord, Algorithm, Axes]], budget: Budget
) -> Iterator[tuple[str, Configuration]]:
    """Yield each distinct configuration with the label of its entry."""
    first_in: dict[str, int] = {}
    for index, (entry, algorithm, axes) in enumerate(grids):
        with located(f"algorithms[{index}]"):
            forbid = forbidding(entry.forbid, algorithm.parameters)
        with located(f"algorithms[{index}].params"):
            own_budget = entry.budget_or(budget)
            allowed = (
                params
                for params in axes.combinations()
                if not any(condition(algorithm.applying(params, own_budget)) for condition in forbid)
            )
            expanded = {c.key: c for c in (algorithm.configure(params, own_budget) for params in allowed)}
        if not expanded:
            raise InputError(f"algorithms[{index}]: forbid: rules out every configuration of the entry")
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
    """Name each configuration after its family, and whatever tells it from the others of that family."""
    listed = [(f, c, {**c.params, **c.budget.model_dump(exclude_none=True)}) for f, c in configurations]
    taken: defaultdict[tuple[str, str], set[Value]] = defaultdict(set)
    for family, _, settings in listed:
        for name, value in settings.items():
            taken[family, name].add(value)
    labelled = []
    for family, configuration, settings in listed:
        varied = [
            f"{name}={shown(value)}" for name, value in settings.items() if len(taken[family, name]) > 1
        ]
        labelled.append(StudyConfiguration(configuration, " ".join([family, *varied]), family))
    [(label, count)] = Counter(each.label for each in labelled).most_common(1)
    if count > 1:
        raise InputError(
            f"algorithms: {count} configurations would be named {label!r}; give each entry a label"
        )
    return labelled
