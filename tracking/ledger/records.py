"""The plain records that travel between the actors, the ledger and its readers."""

import json
import re
import zlib
from collections.abc import Iterable, Mapping
from dataclasses import asdict, dataclass, field, replace
from enum import StrEnum
from pathlib import PurePath
from typing import Any, Literal, NamedTuple, Protocol, Self

from srptw.algorithm import Configuration, Point
from srptw.parameters import Value
from srptw.schema import content_hash

UNSEEDED = -1  # the seed of an algorithm without randomness
NAMELESS = ""  # the one instance of a study that lists none
TRAINING = ("train", "final")  # the stages of a tuning that count against its runs
AFTER_TRAINING = ("test", "ablation")
PRIMAL_INTEGRAL = "primal_integral"
CLOCKED = re.compile(rf"\b(seconds|cpu_seconds|{PRIMAL_INTEGRAL})\b")
POINT_MARK = "/"  # between the name of a tuning and that of a point on its front

Metric = float | int | str  # a whole number only where a float would round it


class AnyInstance(Protocol):
    """All that the toolkit knows of an instance, whatever its problem."""

    @property
    def name(self) -> str:
        """What the study calls it."""

    @property
    def digest(self) -> str:
        """The hash of its content, which is part of its runs' keys."""


@dataclass(frozen=True, kw_only=True)
class Objective:
    """What a study's totals mean. It is stored with the study, so that no reader need know the problem.

    Attributes:
        problem: Which implementation of a problem the study has.
        name: What the user calls the problem.
        goal: Whether a lower or a higher total is better.
        noun: The word for a total in tables and sentences.
        unit: What totals are counted in, if that is known.
        positive: Whether totals are amounts of at least 0, in whole units, that are compared by their ratio.
        bounded: Whether baselines may have a proved lower bound.
        parts: The metrics that every run has and that add up to its total.
        counts: The other metrics that every run has, all whole numbers.
        checked: Whether each solution is checked independently of its solver.
        timed: Whether the total is a run's CPU time.
        rounding: The difference between totals that is mere rounding.
        hit_margin: How far from its baseline a run may end and still count as reaching it.
        solution_file: The name under which a solution is logged.
        feature_prefix: What the export's columns for an instance's features begin with.
        goals: Each figure that is sought, with `min` or `max`. Without any, it is the total.
        criterion: The goal by which configurations are ranked, which is the first.
        derived: Each number that follows from a run's others, with its formula.
        aggregate: How the scores of many runs become one.
        relative: Whether each instance's values count against its own level, if the user has said so.
        constraints: The limits that a configuration must keep.
        unsolved: The figure that orders the runs that have timed out.
        penalty: The budgets that an unsolved run counts as, if time is the cost and that is known.
    """

    problem: str
    name: str
    goal: Literal["min", "max"] = "min"
    noun: str = "total"
    unit: str = ""
    positive: bool = False
    bounded: bool = False
    parts: tuple[str, ...] = ()
    counts: tuple[str, ...] = ()
    checked: bool = False
    timed: bool = False
    rounding: float = 0.0
    hit_margin: float = 0.0
    solution_file: str = "solution.txt"
    feature_prefix: str = "instance."
    goals: tuple[tuple[str, Literal["min", "max"]], ...] = ()
    criterion: str = "total"
    derived: tuple[tuple[str, str], ...] = ()
    aggregate: Literal["mean", "geometric", "median", "worst"] = "mean"
    relative: bool | None = None
    constraints: tuple[str, ...] = ()
    unsolved: str | None = None
    penalty: float | None = field(default=None, compare=False)

    @property
    def sign(self) -> int:
        """The factor that turns a total into something to minimise."""
        return 1 if self.goal == "min" else -1

    @property
    def is_by_total(self) -> bool:
        """Whether totals are the criterion."""
        return self.criterion == "total"

    @property
    def goal_names(self) -> list[str]:
        """The goals, of which there is at least one."""
        return [name for name, _ in self.goals] or [self.criterion]

    @property
    def is_relative(self) -> bool:
        """Whether the criterion counts against each instance's level. Times under one limit need not."""
        is_time = self.criterion == PRIMAL_INTEGRAL or (self.timed and self.is_by_total)
        return not is_time if self.relative is None else self.relative

    @property
    def is_by_clock(self) -> bool:
        """Whether a time that was measured enters its goals or constraints, so that chance does."""
        texts = [*self.goal_names, *dict(self.derived).values(), *self.constraints]
        return self.timed or any(CLOCKED.search(text) for text in texts)

    @property
    def average(self) -> str:
        """The word for the aggregate of scores. Those of a geometric mean are logarithms, and have a mean."""
        return "mean" if self.aggregate == "geometric" else self.aggregate

    def by(self, goal: str) -> "Objective":
        """Return it with one of its goals as the criterion. Unsolved runs are ordered by the first alone."""
        return replace(self, criterion=goal, unsolved=self.unsolved if goal == self.goal_names[0] else None)

    @property
    def judged(self) -> "Objective":
        """What the criterion's values mean, were they totals."""
        if self.is_by_total:
            return self
        goal, noun = dict(self.goals).get(self.criterion, "min"), self.criterion.replace("_", " ")
        return replace(self, goal=goal, noun=noun, unit="", positive=False, timed=False)

    @property
    def columns(self) -> tuple[str, ...]:
        """The figures that every run has, which are exported under their own names."""
        return ("total", *self.parts, *self.counts)

    def gap_pct(self, total: float | None, baseline: float | None) -> float | None:
        """Return by how much `total` is worse than `baseline`, in percent of it. At 0 that is undefined."""
        if total is None or baseline is None:
            return None
        if abs(total - baseline) <= self.rounding:
            return 0.0
        return 100 * self.sign * (total - baseline) / abs(baseline) if baseline else None

    def unsolved_total(self, seconds: float | None) -> float | None:
        """Return the total of a timed run that has not solved its instance within a budget of `seconds`."""
        return self.penalty * seconds if self.penalty and seconds else None

    def to_json(self) -> str:
        """Return the text that the ledger stores."""
        return json.dumps(asdict(self))

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read what `to_json` wrote."""
        fields: dict[str, Any] = json.loads(text)
        fields.update({name: tuple(fields.get(name, ())) for name in ("parts", "counts", "constraints")})
        fields.update({name: tuple(map(tuple, fields.get(name, ()))) for name in ("goals", "derived")})
        fields["solution_file"] = PurePath(fields["solution_file"]).name  # a stranger's may lead anywhere
        return cls(**fields)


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
        features: The values that set it apart, which are exported.
        best_known: What the study's file knows of it.
        sizes: The numbers that say how large it is, by name.
        plain: The instance under the digest that it had while fewer of its files were watched, if another.
    """

    instance: AnyInstance
    base: str = ""
    features: Mapping[str, Any] = field(default_factory=dict)
    best_known: BestKnown | None = None
    sizes: Mapping[str, float] = field(default_factory=dict)
    plain: AnyInstance | None = None


class Trial(NamedTuple):
    """A configuration's part in a tuning. How it has fared is known once the tuning has ended."""

    number: int
    state: str | None = None
    relative_cost: float | None = None


@dataclass(frozen=True)
class StudyConfiguration:
    """A configuration as a study names it. Those of one `[[algorithms]]` entry share a `family`."""

    configuration: Configuration
    label: str
    family: str
    trial: Trial | None = None


@dataclass(frozen=True, kw_only=True)
class Findings:
    """What a finished tuning found: its winner's label, and the fields of its result.

    A search by a model adds its `estimates`, and the steps of the `ablation` from the default to the winner.
    A problem may add the winner as a `command_line`. Under ledger version 5, importances had no intervals.
    Once a winner has been judged again, `first_test` keeps the verdict that was stored first.
    With several goals, the `front` has each point's `name`, `params` and `values`.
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
