"""How long a sweep's missing runs will take, going by the ledger's runs or by a short pilot."""

import json
import logging
import math
import time
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from itertools import chain, zip_longest
from random import Random
from typing import NamedTuple

from srptw.algorithm import Algorithm, Budget, Configuration
from srptw.errors import FaultsError
from studies.definitions.problem import Problem
from studies.definitions.study import Limits
from studies.execution.loop import Listed, loop
from studies.execution.missing import PendingRuns
from studies.execution.pool import Pool
from studies.execution.requests import Request, Work
from tracking.ledger import lookups
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import AnyInstance

log = logging.getLogger("srptw")

PILOT_SECONDS = 5.0  # after which it starts no further run, once each algorithm has had one
LONGEST_PILOT_RUN = 15.0
MOST_PILOT_RUNS = 60
MOST_CONSULTED = 200  # of an algorithm's configurations on one instance


class Timing(NamedTuple):
    """The mean `seconds` of some `runs` of a configuration on an instance."""

    instance: AnyInstance
    configuration: Configuration
    seconds: float
    runs: int = 1


@dataclass(frozen=True, kw_only=True)
class Forecast:
    """The time that the missing runs are expected to take.

    Attributes:
        cpu_seconds: Their sum, in which each counts once for each core that it holds.
        wall_seconds: The time by the clock on so many `cores`.
        earlier_runs: The ledger's runs that it rests on.
        pilot_runs: The runs that were made for it, and not kept.
        untimed_runs: The missing runs of which nothing is known, and that it leaves out.
        at_least: Whether a pilot run was stopped before its end, so that the truth lies above it.
    """

    cpu_seconds: float
    wall_seconds: float
    cores: int
    earlier_runs: int
    pilot_runs: int
    untimed_runs: int
    at_least: bool


def forecast(
    pending: Sequence[PendingRuns], ledger: Ledger | None, problem: Problem, cores: int, *, pilot: bool
) -> Forecast:
    """Return the forecast. With `pilot`, some runs are timed where their instance has no history."""
    earlier = list(_history(ledger, pending)) if ledger else []
    paces = _Paces(earlier)
    unknown = [group for group in pending if not paces.knows(group) and not _is_long(group)]
    piloted, at_least = _pilot(problem, unknown) if pilot and unknown else ([], False)
    paces = _Paces(earlier, piloted)
    known = [
        (seconds, len(group.seeds), min(group.configuration.resources.threads, cores))
        for group in pending
        if (seconds := paces.seconds(group)) is not None
    ]
    cpu_seconds = math.fsum(seconds * runs * threads for seconds, runs, threads in known)
    timed = sum(runs for _, runs, _ in known)
    return Forecast(
        cpu_seconds=cpu_seconds,
        wall_seconds=max([cpu_seconds / cores, *(seconds for seconds, *_ in known)]),
        cores=cores,
        earlier_runs=sum(timing.runs for timing in earlier),
        pilot_runs=len(piloted),
        untimed_runs=sum(len(group.seeds) for group in pending) - timed,
        at_least=at_least,
    )


def _is_long(group: PendingRuns) -> bool:
    """Tell whether only a time limit ends these runs, and that comes too late for a pilot."""
    budget = group.configuration.budget
    return budget.evaluations is None and (budget.seconds or 0) > LONGEST_PILOT_RUN / 2


def _name(algorithm: Algorithm) -> tuple[str, str]:
    return algorithm.name, algorithm.revision


class _Paces:
    """The seconds that a unit of guessed effort has taken, by configuration, instance and algorithm."""

    def __init__(self, earlier: Sequence[Timing], piloted: Sequence[Timing] = ()) -> None:
        self._sums: defaultdict[object, list[float]] = defaultdict(lambda: [0.0, 0.0])
        # A pilot samples the instances without a history, so it alone speaks for the rest of those.
        sampled = {_name(timing.configuration.algorithm) for timing in piloted}
        for timings, is_pilot in ((earlier, False), (piloted, True)):
            for instance, configuration, seconds, runs in timings:
                *scopes, algorithm = _scopes(instance, configuration)
                for scope in [*scopes, *[algorithm] * (is_pilot or algorithm not in sampled)]:
                    self._sums[scope][0] += runs * seconds
                    self._sums[scope][1] += runs * configuration.effort(instance)

    def knows(self, group: PendingRuns) -> bool:
        """Tell whether the algorithm has been timed on this very instance."""
        return _scopes(group.instance, group.configuration)[1] in self._sums

    def seconds(self, group: PendingRuns) -> float | None:
        """Return the time of one of these runs, by the closest that is known, or else by their budget."""
        limit = group.configuration.budget.seconds
        own, *wider = _scopes(group.instance, group.configuration)
        for scope in (own, *wider):
            if scope in self._sums:
                seconds, effort = self._sums[scope]
                guess = group.effort * seconds / effort if effort else seconds
                return guess if scope is own else min(guess, limit or math.inf)
        return limit


def _scopes(instance: AnyInstance, configuration: Configuration) -> tuple[object, ...]:
    name = _name(configuration.algorithm)
    return (configuration.key, instance.digest), (name, instance.digest), name


def _history(ledger: Ledger, pending: Iterable[PendingRuns]) -> Iterator[Timing]:
    """Yield the times of these algorithms' latest configurations on these instances, in any study."""
    groups = {(group.instance.digest, *_name(group.configuration.algorithm)): group for group in pending}
    for key, group in groups.items():
        for params, budget, seconds, runs in lookups.timings(ledger, *key, MOST_CONSULTED):
            if (
                limits := json.loads(budget)
            ).keys() <= Budget.model_fields.keys():  # or a tuning cut it short
                configuration = Configuration(
                    group.configuration.algorithm, json.loads(params), Budget(**limits)
                )
                yield Timing(group.instance, configuration, seconds, runs)


def _pilot(problem: Problem, groups: Sequence[PendingRuns]) -> tuple[list[Timing], bool]:
    """Time random runs one at a time, the algorithms in turn. Also tell whether one had to be stopped."""
    by_algorithm = defaultdict(list)
    for group in Random(0).sample(groups, len(groups)):
        by_algorithm[_name(group.configuration.algorithm)].append(group)
    turns = [group for group in chain(*zip_longest(*by_algorithm.values())) if group]
    log.info("Timing a few runs, which are not kept; --no-pilot leaves that out")
    timings, was_stopped, deadline = [], False, math.inf
    try:
        with Pool(problem, None, None, Limits(timeout=LONGEST_PILOT_RUN, retries=0)) as pool:
            for number, group in enumerate(turns[: max(MOST_PILOT_RUNS, len(by_algorithm))], start=1):
                request = Request(group.instance, group.configuration, group.seeds[0])
                [(_, outcome)] = chain(*loop(Listed(Work.of([request])), pool))
                is_stopped = "(limits.timeout)" in f"{outcome.error} {outcome.note}"
                seconds = (
                    LONGEST_PILOT_RUN if is_stopped else None if outcome.has_crashed else outcome.seconds
                )
                if seconds is not None:
                    timings.append(Timing(group.instance, group.configuration, seconds))
                elif outcome.error and number <= len(by_algorithm):
                    log.warning(f"In the pilot, {request.run.title} failed: {outcome.error.splitlines()[0]}")
                was_stopped |= is_stopped
                if number == len(by_algorithm):  # all are loaded now
                    deadline = time.monotonic() + PILOT_SECONDS * (not was_stopped)
                if time.monotonic() >= deadline:
                    break
    except FaultsError as error:
        log.warning(f"The pilot could not run: {error}")
    return timings, was_stopped
