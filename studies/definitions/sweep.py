"""What a sweep's file says, checked and expanded into instances, configurations and seeds."""

import logging
import operator
from collections import Counter, defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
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
from studies.definitions.problem import Problem
from studies.definitions.seeds import LARGEST_SEED, instance_seeds
from studies.definitions.stored import Stored
from studies.definitions.study import MOST_RUNS, StudyRecord, check_layout
from tracking.ledger.records import UNSEEDED, AnyInstance, StudyConfiguration, StudyInstance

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
        name: A name for your own solver, or a built-in routing algorithm.
        label: Its name in tables. The parameters that vary are added to it.
        params: The parameters' values. A list gives several, and a table gives a range.
        forbid: Conditions such as `"c1 + c2 > 4"`. A configuration that meets one is left out.
        design: Which combinations of the values to run. By default all.
        budget: A budget in place of the study's.
        tuned: The name of a finished tuning, whose winner gives the parameters that `params` does not. A
            warning tells if it was tuned for another budget or revision. A point of its front goes by
            its name, as in `"NAME/trial 7"`.
    """

    name: Name
    label: Name | None = None
    params: dict[str, Any] = Field(default_factory=dict)
    forbid: tuple[StrictStr, ...] = ()
    design: DesignRecord = DesignRecord()
    budget: BudgetRecord | None = None
    tuned: Name | None = None


class SweepRecord(StudyRecord):
    """A sweep's file. Its `settings` are read by its problem.

    Attributes:
        instances: Files, patterns such as `data/*.txt`, or tables of values.
        settings: Values that replace each routing instance's own. Each makes a variant with its own baseline.
        report: With `paper`, a routing study's report adds the paper's tables.
        seeds: A count, for 1 to that number, or a list; by default 1. An algorithm without randomness runs
            once.
        independent_seeds: Whether each instance gets seeds of its own, made from `seeds` and its content. The
            tests then need no allowance for luck with a shared seed, and one run on each instance will do.
        algorithms: The solvers to compare, with their parameters' values.
    """

    instances: Sources | None = None
    settings: dict[str, Any] = Field(default_factory=dict)
    report: Name = "plain"
    seeds: Annotated[Sequence[int], PlainValidator(_seeds)] = (1,)
    independent_seeds: StrictBool = False
    algorithms: Annotated[tuple[AlgorithmRecord, ...], Field(min_length=1)]


@dataclass(frozen=True)
class Sweep:
    """Every one of these configurations on every one of these instances, with each of the record's seeds."""

    record: SweepRecord
    problem: Problem
    instances: list[StudyInstance]
    configurations: list[StudyConfiguration]
    layouts: list[Layout]
    algorithms: list[Algorithm]  # one for each entry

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


class _Entry(NamedTuple):
    record: AlgorithmRecord
    budget: Budget
    factors: Factors
    design: Design


Winners = Callable[[str, Algorithm, Budget], Mapping[str, Value]]


def parse_sweep(file: StudyFile, problem: Problem, winners: Winners, stored: Stored) -> Sweep:
    """Check a sweep's file and expand it.

    Args:
        file: The study.
        problem: What it is about.
        winners: Gives the parameters that the tuning of a given name found for an algorithm.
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
                entry.check_keys(problem.works_in_place)
                algorithm = stored.algorithm(problem.algorithm(entry.name, entry))
                budget = usual if entry.budget is None else entry.budget.over(listed)
                tuned = winners(entry.tuned, algorithm, budget) if entry.tuned else {}
                forbid = forbidding(entry.forbid, algorithm.parameters)
            with located(f"algorithms[{index}].params"):
                factors = Factors(algorithm, {**tuned, **entry.params}, forbid, budget)
            with located(f"algorithms[{index}]"):
                entries.append(_Entry(entry, budget, factors, design_of(entry.design, factors, tuned)))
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
                configuration.algorithm.check_instance(instance, configuration.params)
        return Sweep(
            record, problem, instances, configurations, layouts, [e.factors.algorithm for e in entries]
        )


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
    listed, layouts = [], []
    for index, (record, budget, factors, design) in enumerate(entries):
        algorithm, family = factors.algorithm, record.label or record.tuned or record.name
        expanded, rows = dict[str, Configuration](), dict[object, tuple[str, Row]]()
        with located(f"algorithms[{index}].params"):
            for row in design.rows():
                configuration = configure(algorithm, row.params, budget)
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
        listed += [(family, c) for key, c in expanded.items() if first_in.setdefault(key, index) == index]
        if len(expanded) > 1:
            layouts.append(Layout.of(family, record.design.kind, design.title, factors, list(rows.values())))
    return _labelled(listed), layouts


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
