"""What sweeps and tunings have in common."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field

from srptw.errors import InputError, located, unknown
from srptw.schema import Amount, Count, Name, Positive, Record
from studies.definitions.budgets import BudgetRecord
from tracking.ledger.integrals import PRIMAL_INTEGRAL
from tracking.ledger.ledger import BASELINES
from tracking.ledger.records import Objective

MOST_RUNS = 10_000_000
FEWEST_RUNS, MOST_TRAINING_RUNS = 20, 100_000  # of a tuning, which keeps all of its trials in memory


class Limits(Record):
    """Limits that change no result.

    Attributes:
        timeout: The seconds after which a run is given up. By default three times its `seconds` budget and a
            minute, or else at least an hour.
        retries: The further attempts that a failed run gets.
        cpus: The most cores to use on this machine, unless `--cpus` is given. By default all.
    """

    timeout: Positive | None = None
    retries: Annotated[int, Field(strict=True, ge=0, le=100)] = 2
    cpus: Annotated[Count, Field(le=10_000)] | None = None


class BaselineEffort(Record):
    """The table `[baseline]`.

    Attributes:
        seconds: The time to spend on each routing instance that has no baseline yet; 0 computes none.
    """

    seconds: Amount | None = None


class ObjectiveRecord(Record):
    """The table `[objective]`. It is applied when runs are read, so a sweep can change it and runs nothing.

    Attributes:
        goals: What configurations are judged by. By default their totals; or `{ primal_integral = "min" }`.
    """

    goals: dict[str, Literal["min", "max"]] = Field(default_factory=dict)

    def of(self, objective: Objective) -> Objective:
        """Return a problem's objective with this goal as its criterion."""
        goals = {"total": objective.goal} | ({} if objective.timed else {PRIMAL_INTEGRAL: "min"})
        with located("objective: goals"):
            if len(self.goals) > 1:
                raise InputError("should name one goal")
            if objective.timed and PRIMAL_INTEGRAL in self.goals:
                raise InputError(f"{PRIMAL_INTEGRAL}: cannot be the goal where time is the cost")
            for name, direction in self.goals.items():
                if name not in goals:
                    raise InputError(unknown("goal", name, goals))
                if direction != goals[name]:
                    raise InputError(f'{name}: should be "{goals[name]}" for this problem')
        return replace(objective, criterion=next(iter(self.goals), "total"))


class StudyRecord(Record):
    """The keys that sweeps and tunings share. The table `problem` is read by the problem itself.

    Attributes:
        name: The study's name, and that of its MLflow experiment. By default the file's.
        problem: Your own problem. Without this table, the problem is routing.
        objective: What counts.
        budget: What one run may spend.
        baseline: How long to look for routing's baselines.
        limits: Limits that change no result.
    """

    name: Name
    problem: Any = None
    objective: ObjectiveRecord = ObjectiveRecord()
    budget: BudgetRecord = BudgetRecord()
    baseline: BaselineEffort = BaselineEffort()
    limits: Limits = Limits()


def check_layout(content: Mapping[str, Any]) -> None:
    """Refuse a name that is taken, and point out two slips that TOML invites."""
    if content.get("name") == BASELINES:
        raise InputError(f"name: {BASELINES!r} is kept for `srptw baseline`; choose another")
    if isinstance(content.get("algorithms"), dict):
        raise InputError("algorithms: begin each entry with [[algorithms]], in double brackets")
    if isinstance(tune := content.get("tune"), dict) and "name" in tune:
        raise InputError("tune: name belongs at the top of the file; the solver's name is under algorithm")
    for name, value in content.items() if "tune" not in content else ():
        for table in value if isinstance(value, list) else [value]:
            keys = table.keys() & {"seeds", "instances"} if isinstance(table, dict) else None
            if keys and name != "instances":
                raise InputError(
                    f"{name}: {min(keys)} belongs at the top of the file, above the first [table]"
                )
