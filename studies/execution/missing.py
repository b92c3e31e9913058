"""The runs of a sweep that the ledger does not hold yet."""

from collections.abc import Iterator, Sequence
from itertools import chain
from random import Random
from typing import NamedTuple

from srptw.algorithm import Configuration
from srptw.resources import Resources
from studies.definitions.sweep import Sweep
from studies.execution.requests import Queue, Request, Work, algorithms_of, by_resources
from studies.execution.rereading import read_again
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import AnyInstance, Run
from tracking.ledger.runs import enrol, finished_runs

SAMPLE = 30  # runs, which all fail one time in twenty if nine in ten of a sweep's do


class PendingRuns(NamedTuple):
    """The seeds that one configuration still has to run on one instance, and the `effort` of each run."""

    instance: AnyInstance
    configuration: Configuration
    seeds: Sequence[int]
    effort: float


def missing(
    sweep: Sweep, ledger: Ledger | None, keep_failed: bool, study: Study | None = None
) -> Iterator[PendingRuns]:
    """Yield what is left to run, which is neither stored nor can be read again from what is.

    With a `study`, all those others are counted toward it on the way.
    """
    for instance in (each.instance for each in sweep.instances):
        for configuration in (each.configuration.on(instance) for each in sweep.configurations):
            seeds = sweep.seeds(configuration, instance)
            if ledger and (finished := finished_runs(ledger, instance, configuration)):
                if study:
                    kept = (seed for seed in seeds if seed in finished)
                    enrol(
                        ledger,
                        study,
                        ((finished[s]["id"], Run(instance, configuration, s), "") for s in kept),
                    )
                done = {seed for seed, row in finished.items() if keep_failed or not row["has_crashed"]}
                seeds = [seed for seed in seeds if seed not in done]
            if ledger and configuration.algorithm.readings:
                runs = (Run(instance, configuration, seed) for seed in seeds)
                seeds = [run.seed for run in runs if not read_again(ledger, sweep.problem, run, study)]
            if seeds:
                yield PendingRuns(instance, configuration, seeds, configuration.effort(instance))


def sample_of(pending: Sequence[PendingRuns]) -> list[Request]:
    """Return a few runs from all over a sweep, with some of each algorithm."""
    groups = Random(0).sample(pending, len(pending))
    firsts = {group.configuration.algorithm.name: number for number, group in enumerate(groups)}
    chosen = [groups[number] for number in sorted({*firsts.values(), *range(min(SAMPLE, len(groups)))})]
    each = max(1, SAMPLE // max(len(chosen), 1))
    return [
        Request(group.instance, group.configuration, seed) for group in chosen for seed in group.seeds[:each]
    ]


def as_work(pending: list[PendingRuns], first: Sequence[Request] = ()) -> Work:
    """Return the runs with the long ones first, so that the tail is short; but before all, those `first`."""
    groups, sampled = by_resources(sorted(pending, key=lambda group: -group.effort)), by_resources(first)
    return Work([_queue(resources, own, sampled.get(resources, ())) for resources, own in groups.items()])


def _queue(resources: Resources, pending: list[PendingRuns], first: Sequence[Request]) -> Queue:
    early = {(id(run.instance), id(run.configuration), run.seed) for run in first}
    runs = (
        Request(group.instance, group.configuration, seed)
        for group in pending
        for seed in group.seeds
        if (id(group.instance), id(group.configuration), seed) not in early
    )
    size = sum(len(group.seeds) for group in pending)
    effort = sum(len(group.seeds) * group.effort for group in pending)
    algorithms = algorithms_of(group.configuration for group in pending)
    return Queue(resources, chain(first, runs), size, effort, algorithms)


def spread(configuration: Configuration, instances: Sequence[AnyInstance], runs: int) -> list[PendingRuns]:
    """Return so many runs of a configuration, spread evenly over some instances, for a forecast."""
    pending = []
    for place, instance in enumerate(instances[:runs]):
        own, seeds = configuration.on(instance), range(1 + place, 1 + runs, len(instances))
        pending.append(PendingRuns(instance, own, seeds, own.effort(instance)))
    return pending
