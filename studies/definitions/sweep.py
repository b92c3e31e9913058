"""What a sweep's file says, checked and expanded into instances, configurations and seeds."""

import logging
import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache
from typing import Annotated, Any, NamedTuple

from pydantic import Field, PlainValidator, StrictBool, StrictStr

from srptw.algorithm import Algorithm, Budget, Configuration
from srptw.errors import InputError, located, unknown
from srptw.expressions import forbidding
from srptw.parameters import Value, shown
from srptw.schema import Name
from studies.definitions.algorithms import AlgorithmSource
from studies.definitions.budgets import BudgetRecord, configure
from studies.definitions.classes import Classifier
from studies.definitions.designs.design import ZIP, Design, DesignRecord, design_of
from studies.definitions.designs.factors import MOST_CONFIGURATIONS, Factors, Row
from studies.definitions.designs.layout import Layout
from studies.definitions.files import StudyFile
from studies.definitions.instances import Sources
from studies.definitions.portfolio import Portfolio
from studies.definitions.problem import Problem
from studies.definitions.seeds import LARGEST_SEED, instance_seeds
from studies.definitions.stored import Stored
from studies.definitions.study import MOST_RUNS, StudyRecord, check_layout
from tracking.ledger.records import (
    FOR_ALL,
    POINT_MARK,
    UNSEEDED,
    AnyInstance,
    StudyConfiguration,
    StudyInstance,
)

log = logging.getLogger("srptw")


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
    """An `[[algorithms]]` entry.

    Attributes:
        name: A name for your own solver, or a built-in routing algorithm. With `tuned` it may be left out.
        label: Its name in tables. The parameters that vary are added to it.
        params: The parameters' values. A list gives several, and a table gives a range.
        forbid: Conditions such as `"c1 + c2 > 4"`. A configuration that meets one is left out.
        design: Which combinations of the values to run. By default all.
        budget: A budget in place of the study's.
        tuned: The name of a finished tuning, whose winner gives the parameters that `params` does not. A
            warning tells if it was tuned for another budget or revision. A point of its front goes by
            its name, as in `"NAME/trial 7"`. After `per_class`, each instance gets its class's winner, and
            `"NAME/rule"` and `"NAME/all"` name the rule and the one winner for all.
        tune: Keys of `[tune]`, such as `{ runs = 200 }`. The entry is then tuned on `train` first, and its
            winner runs beside its default.
    """

    name: Name = ""
    label: Name | None = None
    params: dict[str, Any] = Field(default_factory=dict)
    forbid: tuple[StrictStr, ...] = ()
    design: DesignRecord = DesignRecord()
    budget: BudgetRecord | None = None
    tuned: Name | None = None
    tune: dict[str, Any] | None = None

    @property
    def family(self) -> str:
        """What the names of its configurations begin with."""
        return self.label or self.tuned or self.name


class SweepRecord(StudyRecord):
    """A sweep's file. Its `settings` are read by its problem.

    Attributes:
        instances: Files, patterns such as `data/*.txt`, or tables of values.
        train: Other instances, on which the entries with `tune` are tuned.
        settings: Values that replace each routing instance's own. Each makes a variant with its own baseline.
        report: With `paper`, a routing study's report adds the paper's tables.
        seeds: A count, for 1 to that number, or a list; by default 1. An algorithm without randomness runs
            once.
        independent_seeds: Whether each instance gets seeds of its own, made from `seeds` and its content. The
            tests then need no allowance for luck with a shared seed, and one run on each instance will do.
        algorithms: The solvers to compare, with their parameters' values.
    """

    instances: Sources | None = None
    train: Sources | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    report: Name = "plain"
    seeds: Annotated[Sequence[int], PlainValidator(_seeds)] = (1,)
    independent_seeds: StrictBool = False
    algorithms: Annotated[tuple[AlgorithmRecord, ...], Field(min_length=1)]


class Won(NamedTuple):
    """What a sweep takes from a `tuning`: its `params`, or the `parts` of a `kind` of `Portfolio`."""

    tuning: str
    params: Mapping[str, Value]
    kind: str | None = None
    parts: Mapping[str, Mapping[str, Value]] = {}
    part_of: Mapping[str, str] = {}

    def configured(self, algorithm: Algorithm, given: Mapping[str, object], budget: Budget) -> Configuration:
        """Return its configuration, in which the `given` values replace its own."""
        parts = {
            name: configure(algorithm, {**params, **given}, budget) for name, params in self.parts.items()
        }
        if len({part.key for part in parts.values()}) > 1:
            return Portfolio.of(parts, self.part_of)
        return next(iter(parts.values()), None) or configure(algorithm, {**self.params, **given}, budget)


# Gives what the tuning of a name has found for an algorithm under a budget, on the instances that it lists.
Winners = Callable[[str, Algorithm, Budget, Callable[[], Sequence[StudyInstance]]], Won]


class _Entry(NamedTuple):
    record: AlgorithmRecord
    budget: Budget
    factors: Factors
    design: Design
    won: Won | None

    @property
    def default(self) -> Configuration:
        """Its first configuration, which is the only one if it is to be tuned."""
        return configure(self.factors.algorithm, next(iter(self.design.rows())).params, self.budget)


@dataclass(frozen=True)
class Sweep:
    """Every one of these configurations on every one of these instances, with each of the record's seeds."""

    record: SweepRecord
    problem: Problem
    instances: list[StudyInstance]
    configurations: list[StudyConfiguration]
    layouts: list[Layout]
    entries: list[_Entry]

    @property
    def algorithms(self) -> list[Algorithm]:
        """The algorithm of each entry."""
        return [entry.factors.algorithm for entry in self.entries]

    def with_tunings(self, names: Mapping[int, str], winners: Winners) -> "Sweep":
        """Return it with the winners of the entries' own tunings, whose `names` go by their positions."""
        listed = {each.configuration.key: each for each in self.configurations}
        for index, name in names.items():
            record, budget, factors, *_ = entry = self.entries[index]
            for point in (name + POINT_MARK + FOR_ALL, name):
                won = winners(point, factors.algorithm, budget, lambda: self.instances)
                configuration = won.configured(factors.algorithm, {}, budget)
                label = f"{record.family} {f'by {won.kind}' if won.kind else 'tuned'}"
                if configuration.key not in listed and any(each.label == label for each in listed.values()):
                    raise InputError(
                        f"algorithms: two configurations would be named {label!r}; choose another label"
                    )
                known = listed.get(configuration.key) or StudyConfiguration(configuration, label, label)
                listed[configuration.key] = replace(known, tuning=name, untuned=entry.default.key)
        return replace(self, configurations=list(listed.values()))

    def seeds(self, configuration: Configuration, instance: AnyInstance) -> Sequence[int]:
        """Return the seeds that a configuration runs with on an instance."""
        if not configuration.algorithm.seeded:
            return (UNSEEDED,)
        record = self.record
        return instance_seeds(instance.digest, record.seeds) if record.independent_seeds else record.seeds

    def runs_of(self, configuration: Configuration) -> int:
        """Return the number of a configuration's runs."""
        return len(self.instances) * (len(self.record.seeds) if configuration.algorithm.seeded else 1)

    @property
    def size(self) -> int:
        """The number of runs."""
        return sum(self.runs_of(each.configuration) for each in self.configurations)


def parse_sweep(file: StudyFile, problem: Problem, winners: Winners, stored: Stored) -> Sweep:
    """Check a sweep's file and expand it.

    Args:
        file: The study.
        problem: What it is about.
        winners: Gives what the tunings that it names have found.
        stored: What the workspace holds.
    """
    with located(file.source):
        if "tune" in file.content:
            raise InputError(f"is a tuning, and not a sweep; use `{file.command('tune')}`")
        check_layout(file.content)
        record = SweepRecord.parse(file.content)
        record.objective.of(problem.objective)
        if record.report not in problem.report_styles:
            raise InputError(f"report: {unknown('style', record.report, problem.report_styles)}")
        sources = problem.instances("instances", record.instances, record.settings)
        # They are made only once the study is known not to be too large, if that can be.
        classifier = Classifier(file, problem.as_given)
        listed = cache(lambda: classifier.described(stored.instances(sources.listed())))
        usual = record.budget.over(listed)
        entries = []
        for index, entry in enumerate(record.algorithms):
            with located(f"algorithms[{index}]"):
                if not entry.name:
                    unfinished = f"tuned: {entry.tuned!r} has no winner; let `srptw tune` finish it first"
                    raise InputError(unfinished if entry.tuned else "name: is missing; add it")
                entry.check_keys(problem.works_in_place)
                algorithm = stored.algorithm(problem.algorithm(entry.name, entry))
                budget = usual if entry.budget is None else entry.budget.over(listed)
                won = winners(entry.tuned, algorithm, budget, listed) if entry.tuned else None
                tuned = won.params if won else {}
                forbid = forbidding(entry.forbid, algorithm.parameters)
            with located(f"algorithms[{index}].params"):
                factors = Factors(algorithm, {**tuned, **entry.params}, forbid, budget)
            with located(f"algorithms[{index}]"):
                entries.append(_Entry(entry, budget, factors, design_of(entry.design, factors, tuned), won))
                if entry.tune is not None and entries[-1].design.size > 1:
                    raise InputError(
                        "params: takes one value for each in an entry with tune; ranges go under tune.space"
                    )
            if entry.program and not algorithm.seeded and len(record.seeds) > 1:
                log.info(f"{entry.name} takes no {{seed}}, so it runs once for all seeds")

        takes_seeds = any(each.record.program and each.factors.algorithm.seeded for each in entries)
        if takes_seeds and not record.independent_seeds and _largest(record.seeds) > LARGEST_SEED:
            log.warning(
                f"seeds: some solvers refuse a seed above {LARGEST_SEED:,}, and others take all such seeds "
                "for one. With independent_seeds = true, yours only decide which smaller ones are used"
            )

        seeds = [len(record.seeds) if entry.factors.algorithm.seeded else 1 for entry in entries]
        sizes = [entry.design.size for entry in entries]
        _check_size(sources.size * sum(map(operator.mul, seeds, sizes)), sum(sizes))
        instances = problem.with_best_known(listed())
        configurations, layouts = _expanded(entries)
        for configuration in (each.configuration for each in configurations):
            for instance in (each.instance for each in instances):
                configuration.algorithm.check_instance(instance, configuration.on(instance).params)
        return Sweep(record, problem, instances, configurations, layouts, entries)


def _largest(seeds: Sequence[int]) -> int:
    return seeds[-1] if isinstance(seeds, range) else max(seeds)


def _check_size(runs: int, configurations: int) -> None:
    for what, count, most in (
        ("runs", runs, MOST_RUNS),
        ("configurations", configurations, MOST_CONFIGURATIONS),
    ):
        if count > most:
            raise InputError(
                f"expands to {count:,} {what}, and the limit is {most:,}; split the study, or use a design"
            )


def _expanded(entries: Sequence[_Entry]) -> tuple[list[StudyConfiguration], list[Layout]]:
    """Return each distinct configuration, and the layout of each entry that has several."""
    first_in: dict[str, int] = {}
    listed, layouts, tunings = [], [], dict[str, str]()
    for index, (record, budget, factors, design, won) in enumerate(entries):
        algorithm, family = factors.algorithm, record.family
        expanded, rows = dict[str, Configuration](), dict[object, tuple[str, Row]]()
        with located(f"algorithms[{index}].params"):
            for row in design.rows():
                configuration = configure(algorithm, row.params, budget)
                if won and won.parts:
                    given = {name: value for name, value in row.params.items() if name in record.params}
                    configuration = won.configured(algorithm, given, budget)
                expanded.setdefault(configuration.key, configuration)
                levels = () if record.design.kind == ZIP else zip(factors.varied, row.places, strict=True)
                places = (place for factor, place in levels if factor.name in row.active)
                rows.setdefault((configuration.key, *places), (configuration.key, row))
        if not expanded:
            rules = "forbid: rules" if record.forbid else "params: the bounds rule"
            raise InputError(f"algorithms[{index}]: {rules} out every configuration of the entry")
        for name in record.params:
            if not any(name in configuration.params for configuration in expanded.values()):
                log.warning(f"algorithms[{index}]: {algorithm.why_unused(name)}")
            elif not any(name in row.params for _, row in rows.values()):
                log.warning(f"algorithms[{index}]: {name} keeps its default, as its condition never holds")
        for earlier in {first_in[key] for key in expanded if key in first_in}:
            log.warning(
                f"algorithms[{index}] repeats a configuration of algorithms[{earlier}]; it counts once"
            )
        tunings |= dict.fromkeys(expanded, won.tuning) if won else {}
        listed += [(family, c) for key, c in expanded.items() if first_in.setdefault(key, index) == index]
        if len(expanded) > 1:
            layouts.append(Layout.of(family, record.design.kind, design.title, factors, list(rows.values())))
    return [replace(each, tuning=tunings.get(each.configuration.key)) for each in _labelled(listed)], layouts


def _labelled(configurations: Sequence[tuple[str, Configuration]]) -> list[StudyConfiguration]:
    """Name each configuration after its family, and whatever tells it from the others of that family."""
    listed = [(f, c, {**c.complete, **c.limits}) for f, c in configurations]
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
