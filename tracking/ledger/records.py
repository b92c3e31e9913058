"""The plain records that travel between the actors, the ledger and its readers."""

import json
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Any, NamedTuple, Protocol, Self

from srptw.algorithm import Configuration, Point
from srptw.parameters import Value
from srptw.schema import content_hash

UNSEEDED = -1  # the seed of an algorithm without randomness
NO_SEED = -(2**62)  # from here down, the numbers that keep imported runs without a seed apart
NAMELESS = ""  # the one instance of a study that lists none
BUDGET_SHARE = "budget_share"  # the metric of a training run that was short, or was cancelled
TRAINING = ("train", "final")  # the stages of a tuning that count against its runs
AFTER_TRAINING = ("test", "ablation")
POINT_MARK = "/"  # between the name of a tuning and that of a point on its front
BY_CLASS, BY_RULE, FOR_ALL = "class", "rule", "all"  # such points of a tuning per class

Metric = float | int | str  # a whole number only where a float would round it


class AnyInstance(Protocol):
    """All that the toolkit knows of an instance, whatever its problem."""

    @property
    def name(self) -> str:
        """What the study calls it."""

    @property
    def digest(self) -> str:
        """The hash of its content, which is part of its runs' keys."""


class Run(NamedTuple):
    """Everything that decides a result. Only the search for baselines gives a solution to `start` from."""

    instance: Any
    configuration: Configuration
    seed: int
    start: Any = None

    @property
    def identity(self) -> tuple[str, str, int]:
        """Its instance's digest, its configuration's key and its seed, by which the ledger knows it."""
        return self.instance.digest, self.configuration.key, self.seed

    @property
    def title(self) -> str:
        """Its algorithm and its seed, in words."""
        return self.configuration.algorithm.name + (
            "" if self.seed == UNSEEDED else f" with seed {self.seed}"
        )


def run_key(digest: str, configuration: str, seed: int) -> str:
    """Return the hash that names a run in any workspace."""
    return content_hash([digest, configuration, seed])


class Termination(StrEnum):
    """How a run has ended.

    A `TIMEOUT` has reached its limit on time, and a `MEMOUT` that on memory. Either may still have a total:
    its last incumbent or, where time is the cost, the penalty. A run is `INFEASIBLE` if it says that it has
    no feasible solution. Only a `CRASH` is a failure, and gets another attempt.
    """

    NORMAL = "normal"
    TIMEOUT = "timeout"
    MEMOUT = "memout"
    INFEASIBLE = "infeasible"
    CRASH = "crash"


class Outcome(NamedTuple):
    """What became of a run. It is packed where it is computed, so that the driver only has to store it.

    Attributes:
        total: What is minimised or maximised. A run that has crashed, or found nothing, has none.
        metrics: Further numbers and texts, by name.
        evaluations: How many the algorithm reported.
        seconds: The search's time by the clock.
        bound: A lower bound that the run proved.
        solution: Its solution's file, packed.
        trace: Its convergence, packed.
        error: Why it has crashed, or why an irace runner has rejected it.
        termination: How it has ended.
        host: The machine that it ran on.
        note: Something that did not go as the user asked.
        stopped_after: The seconds after which it had to be stopped from outside, if that is its error.
        used_seed: Whether its seed may have had any effect, if that is known.
        spoils: Whether its process is unfit for more runs, as helpers that a library keeps had to be ended.
        cpu_seconds: The CPU time of all its processes.
        memory_mib: The most memory that they have held together.
        meter: How those two were measured.
        output: What its program has printed, packed.
    """

    total: float | None = None
    metrics: Mapping[str, Metric] | None = None
    evaluations: int | None = None
    seconds: float | None = None
    bound: float | None = None
    solution: bytes | None = None
    trace: bytes | None = None
    error: str | None = None
    termination: Termination = Termination.NORMAL
    host: str = ""
    note: str | None = None
    stopped_after: float | None = None
    used_seed: bool | None = None
    spoils: bool = False
    cpu_seconds: float | None = None
    memory_mib: float | None = None
    meter: str | None = None
    output: bytes | None = None

    @classmethod
    def crash(cls, error: str, **fields: Any) -> Self:
        """Return the outcome of a run that has failed with this error."""
        return cls(error=error, termination=Termination.CRASH, **fields)

    @property
    def has_crashed(self) -> bool:
        """Whether it has failed, so that another attempt might do better."""
        return self.termination == Termination.CRASH


Finished = list[tuple[Run, Outcome]]


def float_error(total: float) -> float:
    """Return by how much a total may change when it is added up in another order. That is never a unit."""
    return min(1e-9 * max(abs(total), 1e-3), max(0.25, 1e-14 * abs(total)))


def agrees(total: float | None, recorded: float | None) -> bool:
    """Tell whether there are two totals, and they differ by no more than a `float_error`."""
    return total is not None and recorded is not None and abs(total - recorded) <= float_error(recorded)


def differences(one: Mapping[str, Metric], other: Mapping[str, Metric]) -> list[str]:
    """Return the names of the figures in which two runs differ by more than rounding."""
    pairs = ((name, one.get(name), other.get(name)) for name in {**one, **other})
    return [
        name
        for name, this, that in pairs
        if this != that and not (isinstance(this, float) and isinstance(that, float) and agrees(this, that))
    ]


class BestKnown(NamedTuple):
    """A total that a study's file gives for an instance. One within `margin` of it may be the same."""

    total: float
    origin: str
    proved: bool = False
    margin: float = 0.0


@dataclass(frozen=True)
class StudyInstance:
    """An instance as a study lists it.

    Attributes:
        instance: The instance itself.
        base: The name of the one that it is a variant of. Variants count as one in any test.
        values: Those that the study's file gives it, which are exported.
        best_known: What the study's file knows of it.
        features: The numbers and texts that describe it, by name.
        plain: The instance under the digest that it had while fewer of its files were watched, if another.
        path: Where its file or folder lies, if it has one.
        class_name: Its class, if it has one.
        unvaried: The digest of its `base`, if it is a variant.
    """

    instance: AnyInstance
    base: str = ""
    values: Mapping[str, Any] = field(default_factory=dict)
    best_known: BestKnown | None = None
    features: Mapping[str, Value] = field(default_factory=dict)
    plain: AnyInstance | None = None
    path: Path | None = None
    class_name: str | None = None
    unvaried: str | None = None


class Trial(NamedTuple):
    """A configuration's part in a tuning. How it has fared is known once the tuning has ended."""

    number: int
    state: str | None = None
    relative_cost: float | None = None


@dataclass(frozen=True)
class StudyConfiguration:
    """A configuration as a study names it. Those of one `[[algorithms]]` entry share a `family`.

    In a sweep it may have won a `tuning`, and have the key of its default as `untuned`.
    """

    configuration: Configuration
    label: str
    family: str
    trial: Trial | None = None
    tuning: str | None = None
    untuned: str | None = None


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What a finished tuning found: its winner's label, and the fields of its result.

    A search by a model adds its `estimates`, and the steps of the `ablation` from the default to the winner.
    A problem may add the winner as a `command_line`. Under ledger version 5, importances had no intervals.
    Once a winner has been judged again, `first_test` keeps the verdict that was stored first.
    With several goals, the `front` has each point's `name`, `params` and `values`.
    With `per_class`, `portfolios` has one by class or by a rule, or both. Each has the `label` of its test
    runs, the parameters of its `parts`, and the `classes` that sort instances into those.
    After a warm start, it has `learnt` from earlier studies. A deadline may have left the test only
    so many `test_seeds`.
    """

    winner: str
    best: dict[str, Value]
    block: str
    training_gain_pct: float | None
    importances: dict[str, float]
    warnings: list[str]
    test: dict[str, Any]
    estimates: dict[str, Any] | None = None
    ablation: list[dict[str, Any]] = field(default_factory=list)
    command_line: str | None = None
    importance_intervals: dict[str, list[float]] = field(default_factory=dict)
    first_test: dict[str, Any] | None = None
    front: list[dict[str, Any]] = field(default_factory=list)
    portfolios: dict[str, dict[str, Any]] = field(default_factory=dict)
    learnt: dict[str, Any] | None = None
    test_seeds: int | None = None

    @property
    def is_unseen(self) -> bool:
        """Whether no run that the search has learnt from was on a test instance."""
        return not (self.learnt and self.learnt["seen"])


class StoredTuning(NamedTuple):
    """A tuning's settings that must not change, the tuner's state, and its findings once it has any."""

    identity: dict[str, Any]
    search: dict[str, Any]
    findings: Findings | None


def pack(content: str | bytes) -> bytes:
    """Compress a text or a file's content for the ledger."""
    return zlib.compress(content.encode() if isinstance(content, str) else content)


def unpack(blob: bytes) -> str:
    """Return the text that was packed. Raises `UnicodeDecodeError` if it was no text."""
    return zlib.decompress(blob).decode()


def pack_trace(points: Iterable[tuple[int, float, float]]) -> bytes:
    """Compress a convergence trace for the ledger."""
    return pack(json.dumps([(count, round(seconds, 5), total) for count, seconds, total in points]))


def unpack_trace(blob: bytes | None) -> list[Point]:
    """Return the trace that was packed, which is empty if the run had none."""
    return [Point(*point) for point in json.loads(unpack(blob))] if blob else []
