"""What a tuning's file says, checked."""

import logging
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

import numpy as np
from pydantic import BeforeValidator, Field, StrictBool, StrictInt, StrictStr

from srptw.errors import InputError, located, unknown
from srptw.schema import Count, Name, Number, Positive, Seed
from studies.definitions.algorithms import AlgorithmSource
from studies.definitions.budgets import GrowingBudget
from studies.definitions.classes import Classes, Classifier
from studies.definitions.features import FOLDER
from studies.definitions.files import StudyFile
from studies.definitions.instances import Sources, SourcesOrNone
from studies.definitions.partial import short_shares
from studies.definitions.problem import Problem
from studies.definitions.seeds import SCHEME, TuningSeeds, seeds_of
from studies.definitions.space import Space
from studies.definitions.stored import Stored
from studies.definitions.study import (
    FEWEST_RUNS,
    MOST_RUNS,
    MOST_TRAINING_RUNS,
    StudyRecord,
    check_layout,
)
from tracking.ledger.formulas import formulas_of
from tracking.ledger.objective import Objective
from tracking.ledger.records import NAMELESS, UNSEEDED, AnyInstance, StudyInstance

log = logging.getLogger("srptw")

MODEL = "model"
SAMPLERS = (MODEL, "tpe", "cmaes", "gp", "random")
USUAL_WIDTH, WIDEST = 8, 10_000
MOST_CORES_IN_ROUNDS = 2  # up to which rounds leave them little idle
FILES_NAMED = 10
RUNS_FOR_A_CLASS = 10  # at least
LEAST_SHARE = 0.001
MOST_SOURCES = 10  # to learn from, as each has a model of its own


def _listed(given: object) -> object:
    return [given] if isinstance(given, str) else given


class TuneRecord(AlgorithmSource):
    """The table `[tune]`.

    Attributes:
        algorithm: A name for your own solver, or a built-in routing algorithm.
        train: The instances on which to search, given like a sweep's `instances`.
        test: Other instances, on which the winner meets the default. A gain cannot be proved on fewer than 6,
            and `[]` does without a verdict. Your own problem may leave out both lists, and is then tested
            over fresh seeds.
        hold_out: In place of `test`, the share of `train` that is kept for it. They are spread evenly over
            the instances in the order of their names.
        runs: A hard limit on training runs, from 20 to 100,000. `--runs` stands in its place.
        hours: A limit on the solver's time in training, summed over its runs, with or in place of `runs`.
        min_budget: The least share of its budget that a training run may have. The tuner then chooses each
            one's length, and `runs` counts in full budgets. The test always has the full one.
        seed: Any whole number from 0, which decides the whole tuning. The runs get distinct seeds of at most
            2,000,000,000.
        params: Values that are held fixed. With the other defaults they make the default configuration.
        space: What is tuned. By default each parameter that is declared with `tune`. It may name a `.pcs`
            or ConfigSpace file.
        forbid: Conditions that rule a configuration out.
        default: The configuration to beat, for an irace runner, whose parameters have no defaults.
        start: Configurations to try first. What they leave out has its default.
        learn_from: Earlier tunings, sweeps and imports by name, or archives by path, whose runs guide the
            search. The solver, the space and the instances may have changed since.
        sampler: What proposes the configurations. By default `model`; or Optuna's `tpe`, `cmaes`, `gp` or
            `random`; or any Optuna sampler, as in `mine.py:Sampler`.
        repeatable: With `true` it asks in rounds, and finds the same winner on any number of cores. With
            `false` it asks whenever a core is free. By default it is repeatable if it names a `width`, or has
            at most 2 cores and no time decides its results.
        width: The runs in a round of a repeatable tuning; by default 8.
        per_class: Whether to find a winner for each class too, and a rule on the numeric features.
        test_seeds: The seeds for each test instance. No two instances share one.
        ablation_runs: The runs for the steps from the default to the winner. By default as many as the test
            has; 0 leaves them out.
    """

    algorithm: Name
    train: Sources | None = None
    test: SourcesOrNone | None = None
    hold_out: Annotated[Number, Field(gt=0, lt=1)] | None = None
    runs: Annotated[Count, Field(ge=FEWEST_RUNS, le=MOST_TRAINING_RUNS)] = 1000
    hours: Positive | None = None
    min_budget: Annotated[Number, Field(ge=LEAST_SHARE, le=1)] = 1.0
    seed: Seed = 1
    params: dict[str, Any] = Field(default_factory=dict)
    space: dict[str, Any] | None = None
    forbid: tuple[StrictStr, ...] = ()
    default: dict[str, Any] | None = None
    start: tuple[dict[str, Any], ...] = ()
    learn_from: Annotated[
        tuple[StrictStr, ...], BeforeValidator(_listed), Field(max_length=MOST_SOURCES)
    ] = ()
    sampler: Annotated[StrictStr, Field(min_length=1)] | None = None
    repeatable: StrictBool | None = None
    width: Annotated[Count, Field(le=WIDEST)] | None = None
    per_class: StrictBool = False
    test_seeds: Annotated[Count, Field(le=10_000)] = 10
    ablation_runs: Annotated[StrictInt, Field(ge=0, le=MOST_RUNS)] | None = None

    @property
    def most_runs(self) -> int:
        """The limit on training runs. Where only `hours` is given, that alone decides."""
        return MOST_TRAINING_RUNS if self.hours and "runs" not in self.model_fields_set else self.runs


class TuningRecord(StudyRecord):
    """A tuning's file.

    Attributes:
        tune: What to tune, and on which instances.
    """

    tune: TuneRecord


@dataclass(frozen=True)
class Tuning:
    """A search over a space. `train` is in the order of their use, and `instances` holds each one once.

    Its paths start from the `folder`, and its runs' seeds are chosen by the `scheme` with this number.
    It may have to end `within` so many seconds.
    Its instances are sorted by `classes`, unless they have none or came with theirs.
    """

    record: TuningRecord
    problem: Problem
    space: Space
    instances: list[StudyInstance]
    train: list[AnyInstance]
    test: list[AnyInstance]
    folder: Path
    scheme: int = SCHEME
    classes: Classes | None = None
    within: float | None = None

    def listed(self, instances: Sequence[AnyInstance]) -> list[StudyInstance]:
        """Return some of its instances with their features and classes."""
        by_digest = {each.instance.digest: each for each in self.instances}
        return [by_digest[instance.digest] for instance in instances]

    def named(self, name: str) -> "Tuning":
        """Return this tuning under another name."""
        return replace(self, record=self.record.model_copy(update={"name": name}))

    def with_keys(self, **keys: object) -> "Tuning":
        """Return this tuning with other values under `[tune]`."""
        tune = self.record.tune.model_copy(update=keys)
        return replace(self, record=self.record.model_copy(update={"tune": tune}))

    def as_begun(self, identity: Mapping[str, Any]) -> "Tuning":
        """Return this tuning with the seeds of the stored one that has this identity."""
        return replace(self, scheme=seeds_of(identity).scheme)

    @property
    def objective(self) -> Objective:
        """What its runs' totals mean, and what it seeks."""
        return self.record.objective.of(self.problem.objective)

    @property
    def is_timed(self) -> bool:
        """Whether the clock decides its runs' results."""
        return self.objective.is_by_clock or self.space.default.budget.seconds is not None

    @property
    def short_shares(self) -> tuple[float, ...]:
        """The parts of the budget that a training run may have. Where time is the cost, there are caps."""
        least = 1.0 if self.objective.timed else self.record.tune.min_budget
        return short_shares(least, self.space.default.budget) if least < 1 else ()

    def test_pairs(self) -> list[tuple[AnyInstance, int]]:
        """Return the test's instances with their seeds, one replication of all after the other.

        Where the test has only the training's instance, its runs are still new.
        """
        tune, seeded = self.record.tune, self.space.algorithm.seeded
        if not seeded and self.train[0].name != NAMELESS:
            return [(instance, UNSEEDED) for instance in self.test]
        return [
            (instance, TuningSeeds(tune.seed, self.scheme).test(replication, number, len(self.test)))
            for replication in range(tune.test_seeds if seeded else 1)
            for number, instance in enumerate(self.test)
        ]

    def identity(self, stored: Mapping[str, Any] | None = None, cores: float = 1) -> dict[str, Any]:
        """Return all that must stay as it is for a tuning to go on. It is stored, so no key may change.

        Where the file names no `sampler`, `width` or mode, a `stored` tuning keeps its own. A new one's mode
        goes by its `cores`. One from a release without objectives has none, and seeks the typical run.
        """
        default, tune = self.space.default, self.record.tune
        usual = stored or {"sampler": MODEL, "width": USUAL_WIDTH}
        suits_rounds = cores <= MOST_CORES_IN_ROUNDS and not (self.is_timed or tune.hours or self.within)
        in_rounds = stored.get("repeatable", True) if stored else bool(tune.width) or suits_rounds
        is_typical = bool(stored and "objective" not in stored and not self.record.objective.model_fields_set)
        return {
            "algorithm": default.algorithm.name,
            "revision": default.algorithm.revision,
            "budget": default.limits,
            "params": default.decisive,
            "space": self.space.described(),
            "train": {instance.name: instance.digest for instance in self.train},
            "test": {instance.name: instance.digest for instance in self.test},
            "train_order": [instance.name for instance in self.train],
            **{key: getattr(tune, key) for key in ("seed", "test_seeds")},
            **{key: getattr(tune, key) or usual[key] for key in ("width", "sampler")},
            **({} if (in_rounds if tune.repeatable is None else tune.repeatable) else {"repeatable": False}),
            **({} if self.scheme == 1 else {"seed_scheme": self.scheme}),
            **({} if self.space.has_default else {"no_default": True}),
            **({"min_budget": tune.min_budget} if self.short_shares else {}),
            **({"forbid": list(tune.forbid)} if tune.forbid else {}),
            **(
                {"per_class": {each.instance.name: each.class_name or "" for each in self.listed(self.train)}}
                if tune.per_class
                else {}
            ),
            **({"start": self.space.start} if self.space.start else {}),
            **({"learn_from": list(tune.learn_from)} if tune.learn_from else {}),
            **({"goal": "max"} if self.problem.objective.goal == "max" else {}),
            **({} if is_typical else {"objective": _sought(self.objective)}),
        }


def _sought(objective: Objective) -> dict[str, Any]:
    """Return what a search's course depends on. A derived number that nothing uses may come and go."""
    formulas = formulas_of(objective)
    used = [*formulas.goals.values(), *(each.formula for each in formulas.constraints), formulas.unsolved]
    through = {name for formula in used if formula for name in formula.through}
    sought = {
        "goals": ", ".join(f"{name} = {objective.by(name).judged.goal}" for name in objective.goal_names),
        "derived": {name: text for name, text in objective.derived if name in through},
        "aggregate": objective.aggregate,
        "relative": objective.is_relative,
        "constraints": list(objective.constraints),
    }
    return sought | ({"unsolved": objective.unsolved} if objective.unsolved else {})


def changes(
    before: Mapping[str, Any], after: Mapping[str, Any], edited: Sequence[str] = (), prefix: str = ""
) -> Iterator[str]:
    """Yield each difference between two identities, in words. `edited` are the files that have changed."""
    for key in {**before, **after}:
        old, new = before.get(key), after.get(key)
        if old is None or new is None:
            yield f"{prefix}{key} was {'added' if old is None else 'removed'}"
        elif isinstance(old, dict) and isinstance(new, dict):
            yield from changes(old, new, edited, f"{prefix}{key}.")
        elif old == new:
            continue
        elif prefix + key == "revision":
            cause = ", ".join(edited[:FILES_NAMED]) or "the algorithm's command, its code or a file of it"
            yield f"revision changed, as {cause} did"
        elif prefix.startswith(("train", "test")) or key == "train_order":
            yield f"{prefix}{key} changed"
        else:
            old, new = ('""' if value == "" else value for value in (old, new))
            yield f"{prefix}{key} changed from {old} to {new}"


def parse_tuning(file: StudyFile, problem: Problem, stored: Stored) -> Tuning:
    """Check a tuning's file. `stored` is what the workspace holds."""
    with located(file.source):
        if "tune" not in file.content and "algorithms" in file.content:
            raise InputError(f"has no [tune] table, so it is a sweep; use `{file.command('run')}`")
        check_layout(file.content)
        record = TuningRecord.parse(file.content)
        record.objective.of(problem.objective)
        with located("tune"):
            tune = record.tune
            if tune.sampler and tune.sampler not in SAMPLERS and ":" not in tune.sampler:
                advice = 'give your own as "mine.py:Sampler"'
                raise InputError(f"sampler: {unknown('sampler', tune.sampler, SAMPLERS)}; {advice}")
            if not problem.is_told:
                tune.check_keys(problem.works_in_place)
            algorithm = stored.algorithm(problem.algorithm(tune.algorithm, tune))
            if tune.program and not algorithm.seeded:
                log.info(f"{tune.algorithm} takes no {{seed}}, so it runs once on each instance")
            if tune.hold_out and (tune.test is not None or not tune.train):
                raise InputError("hold_out: takes the test from train, so give train and no test")
            if (tune.train is None) != (tune.test is None) and not tune.hold_out:
                advice = "add it" + (
                    ", or hold_out = 0.4, or test = [] to do without a verdict" if tune.train else ""
                )
                raise InputError(f"{'test' if tune.train else 'train'}: is missing; {advice}")
            train, test = (
                stored.instances(problem.instances(key, getattr(tune, key), {}).listed())
                if key == "train" or not tune.hold_out
                else []
                for key in ("train", "test")
            )
            train, test = _held_out(train, tune.hold_out) if tune.hold_out else (train, test)
        classifier = Classifier(file, problem.as_given)
        train = classifier.described(train)
        if not classifier.classes and all(each.class_name == each.features.get(FOLDER, "") for each in train):
            classifier.classes = FOLDER if all(each.path for each in test) else None
        test = classifier.described(test)
        budget = record.budget.over(lambda: train + test)
        if not any(each.own_stop and each.name in (tune.space or ()) for each in algorithm.parameters):
            budget = budget or problem.tuning_budget
        if problem.objective.timed and isinstance(budget, GrowingBudget):
            raise InputError("budget: a tuning of run time needs one cut-off for all instances; give numbers")
        with located("tune"):
            space = Space(algorithm, tune.params, tune.space, budget, tune.forbid, tune.start, tune.default)
            if 2 * (1 + len(space.start)) > tune.most_runs:
                raise InputError(
                    f"start: {len(space.start)} configurations need runs = {2 + 2 * len(space.start)} or more"
                )
            if tune.min_budget < 1 and not space.default.budget:
                raise InputError(
                    f"min_budget: needs a [budget] that {tune.algorithm} heeds, to take a share of"
                )
            if tune.min_budget < 1 and problem.objective.timed:
                log.info("min_budget has no effect where time is the cost: hopeless runs are capped anyway")
            if tune.per_class:
                with located("per_class"):
                    _check_classes(train, record)
            if tune.train:
                _check_apart([each.instance for each in train], [each.instance for each in test])
            if (runs := 2 * tune.test_seeds * len(test)) > MOST_RUNS:
                raise InputError(f"test: expands to {runs:,} runs, and the limit is {MOST_RUNS:,}")
            for listed in train + test:
                algorithm.check_instance(listed.instance, space.default.params)
        train = [train[index] for index in np.argsort(np.random.default_rng(tune.seed).random(len(train)))]
        instances = problem.with_best_known(train + test if tune.train else train)
    return Tuning(
        record,
        problem,
        space,
        instances,
        [e.instance for e in train],
        [e.instance for e in test],
        file.folder,
        classes=classifier.classes,
        within=file.within,
    )


def _held_out(listed: list[StudyInstance], share: float) -> tuple[list[StudyInstance], list[StudyInstance]]:
    """Return the instances for the training, and those for the test."""
    if len(listed) < 2:
        raise InputError("hold_out: needs two instances or more under train")
    listed = sorted(listed, key=lambda each: each.instance.name)
    count = min(max(round(share * len(listed)), 1), len(listed) - 1)
    places = {(2 * step + 1) * len(listed) // (2 * count) for step in range(count)}
    return [each for place, each in enumerate(listed) if place not in places], [
        listed[p] for p in sorted(places)
    ]


def _check_classes(train: Sequence[StudyInstance], record: TuningRecord) -> None:
    classes = {each.class_name for each in train}
    numbers = {pair for each in train for pair in each.features.items() if type(pair[1]) in (int, float)}
    varying = {name for name, count in Counter(name for name, _ in numbers).items() if count > 1} - {"seed"}
    if len(record.objective.goals) > 1:
        raise InputError("does not go with several goals; tune each class in a study of its own")
    if len(classes) < 2 and not varying:
        raise InputError(
            "needs training instances of two classes or more, or with a numeric feature that varies; "
            "name classes or features under [problem]"
        )
    if record.tune.most_runs < (needed := RUNS_FOR_A_CLASS * len(classes)):
        raise InputError(f"{len(classes):,} classes need runs = {needed:,} or more")


def _check_apart(train: list[AnyInstance], test: list[AnyInstance]) -> None:
    seen: dict[str, str] = {}
    for key, instance in [*(("train", i) for i in train), *(("test", i) for i in test)]:
        if earlier := seen.get(instance.digest):
            raise InputError(
                f"{key}: {instance.name} is also {earlier}; an instance may appear once, in one set"
            )
        if earlier := seen.get(instance.name):
            raise InputError(f"{key}: {instance.name} has the name of {earlier}; rename one")
        seen[instance.digest] = seen[instance.name] = f"{instance.name} in {key}"
