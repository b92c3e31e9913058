"""What a study's totals mean and what it seeks, as the ledger stores that with the study."""

import json
import re
from dataclasses import asdict, dataclass, field, replace
from pathlib import PurePath
from typing import Any, Literal, Self

PRIMAL_INTEGRAL = "primal_integral"
CLOCKED = re.compile(rf"\b(seconds|cpu_seconds|{PRIMAL_INTEGRAL})\b")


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

    def is_like(self, other: "Objective") -> bool:
        """Tell whether totals mean the same under both."""
        return all(getattr(self, key) == getattr(other, key) for key in ("problem", "name", "goal", "timed"))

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
