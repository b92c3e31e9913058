"""What a tuning's file says, checked."""

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from srptw.algorithm import Algorithm
from srptw.algorithms.contract import USUAL_BUDGET
from srptw.errors import InputError, located, unknown
from srptw.instance import Instance
from srptw.schema import Count, Name, Seed
from studies.definitions.algorithms import AlgorithmSource
from studies.definitions.files import StudyFile
from studies.definitions.instances import InstanceList, Sources
from studies.definitions.space import Space
from studies.definitions.sweep import MOST_RUNS, StudyRecord, check_name
from studies.tuning.proposals import SAMPLERS
from studies.tuning.race import FEWEST_RUNS, Rules
from tracking.ledger.records import UNSEEDED

MOST_TRAINING_RUNS = 100_000  # a sampler's time grows with the trials that it has seen
SEEDS_IN_A_PHASE = 10**6
TEST_PHASE = 99


class TuneRecord(AlgorithmSource):
    algorithm: Name
    train: Sources
    test: Sources
    runs: Annotated[Count, Field(ge=FEWEST_RUNS, le=MOST_TRAINING_RUNS)] = 1000
    seed: Annotated[Seed, Field(lt=10**7)] = 1
    params: dict[str, Any] = Field(default_factory=dict)
    space: dict[str, Any] | None = None
    sampler: Name = "tpe"
    width: Annotated[Count, Field(le=10_000)] = 8
    test_seeds: Annotated[Count, Field(le=10_000)] = 10


class TuningRecord(StudyRecord):
    tune: TuneRecord


@dataclass(frozen=True)
class Tuning:
    record: TuningRecord
    space: Space
    train: list[Instance]  # in the order of the race
    test: list[Instance]

    @property
    def rules(self) -> Rules:
        tune = self.record.tune
        return Rules(len(self.train), tune.sampler, tune.seed, tune.width)

    def seed(self, phase: int, pair: int) -> int:
        """No two phases share a seed, and none is among a sweep's 1, 2, 3, ..."""
        block = 100 * self.record.tune.seed + phase + 1
        return block * SEEDS_IN_A_PHASE + pair if self.space.algorithm.seeded else UNSEEDED

    def identity(self) -> dict[str, Any]:
        """All that must stay as it is for a tuning to go on. The ledger keeps it, so no key may change."""
        default, tune = self.space.default, self.record.tune
        return {
            "algorithm": default.algorithm.name,
            "revision": default.algorithm.revision,
            "budget": default.budget.model_dump(exclude_none=True),
            "params": dict(default.params),
            "space": self.space.described(),
            "train": {instance.name: instance.digest for instance in self.train},
            "test": {instance.name: instance.digest for instance in self.test},
            "train_order": [instance.name for instance in self.train],
        } | {key: getattr(tune, key) for key in ("seed", "sampler", "width", "test_seeds")}


def changes(before: Mapping[str, Any], after: Mapping[str, Any], prefix: str = "") -> Iterator[str]:
    for key in {**before, **after}:
        old, new = before.get(key), after.get(key)
        if old is None or new is None:
            yield f"{prefix}{key} was {'added' if old is None else 'removed'}"
        elif isinstance(old, dict) and isinstance(new, dict):
            yield from changes(old, new, f"{prefix}{key}.")
        elif old != new:
            opaque = prefix.startswith(("train", "test")) or key in ("revision", "train_order")
            yield f"{prefix}{key} changed" + ("" if opaque else f" from {old} to {new}")


def parse_tuning(file: StudyFile, as_stored: Callable[[Algorithm], Algorithm] = lambda same: same) -> Tuning:
    with located(file.source):
        if "tune" not in file.content and "algorithms" in file.content:
            raise InputError(f"has no [tune] table, so it is a sweep; use `{file.command('run')}`")
        record = TuningRecord.parse(file.content)
        check_name(record.name)
        with located("tune"):
            tune = record.tune
            if tune.sampler not in SAMPLERS:
                raise InputError(f"sampler: {unknown('sampler', tune.sampler, SAMPLERS)}")
            algorithm = as_stored(tune.load(tune.algorithm, file.folder))
            budget = record.budget or USUAL_BUDGET  # without one, the largest population would always win
            space = Space(algorithm, tune.params, tune.space, budget)
            train, test = (
                [variant.instance for variant in InstanceList(key, sources, file.folder).variants()]
                for key, sources in (("train", tune.train), ("test", tune.test))
            )
            _check_apart(train, test)
            if (runs := 2 * tune.test_seeds * len(test)) > MOST_RUNS:
                raise InputError(f"test: expands to {runs:,} runs, and the limit is {MOST_RUNS:,}")
            for instance in train + test:
                algorithm.check_instance(instance, space.default.params)
    order = np.argsort(np.random.default_rng(tune.seed).random(len(train)))
    return Tuning(record, space, [train[index] for index in order], test)


def _check_apart(train: list[Instance], test: list[Instance]) -> None:
    seen: dict[str, str] = {}
    for key, instance in [*(("train", i) for i in train), *(("test", i) for i in test)]:
        if earlier := seen.get(instance.digest):
            raise InputError(
                f"{key}: {instance.name} is also {earlier}; an instance may appear once, in one set"
            )
        if earlier := seen.get(instance.name):
            raise InputError(f"{key}: {instance.name} has the name of {earlier}; rename one")
        seen[instance.digest] = seen[instance.name] = f"{instance.name} in {key}"
