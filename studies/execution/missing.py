"""The runs of a sweep that the ledger does not hold yet."""

from collections.abc import Iterator, Sequence
from itertools import chain
from random import Random
from typing import NamedTuple

from srptw.algorithm import Configuration
from studies.definitions.sweep import Sweep
from studies.execution.requests import Request, Work, algorithms_of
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
    """Yield what is left to run. With a `study`, the runs that exist are counted toward it on the way."""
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
                done = {seed for seed, row in finished.items() if keep_failed or row["total"] is not None}
                seeds = [seed for seed in seeds if seed not in done]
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
    pending = sorted(pending, key=lambda group: -group.effort)
    early = {(id(run.instance), id(run.configuration), run.seed) for run in first}
    runs = (
        Request(group.instance, group.configuration, seed)
        for group in pending
        for seed in group.seeds
        if (id(group.instance), id(group.configuration), seed) not in early
    )
    size = sum(len(group.seeds) for group in pending)
    effort = sum(len(group.seeds) * group.effort for group in pending)
    return Work(chain(first, runs), size, effort, algorithms_of(group.configuration for group in pending))
