"""What sweeps and tunings have in common."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any, Literal

from pydantic import Field, StrictBool, StrictStr

from srptw.errors import InputError, located
from srptw.schema import Amount, Count, Name, Positive, Record
from studies.definitions.budgets import BudgetRecord
from tracking.ledger.formulas import formulas_of
from tracking.ledger.ledger import BASELINES
from tracking.ledger.objective import PRIMAL_INTEGRAL, Objective

MOST_GOALS = 5  # the time for a hypervolume grows steeply with their number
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
        study: An import or another study, whose best total on each instance counts as best-known.
    """

    seconds: Amount | None = None
    study: Name | None = None


class ObjectiveRecord(Record):
    """The table `[objective]`. It is applied when runs are read, so a sweep can change it and runs nothing.

    Attributes:
        goals: What is sought, each with `"min"` or `"max"`: `total`, `seconds`, `cpu_seconds`, `memory_mib`,
            `primal_integral`, a metric or a derived number. By default the total. Several give a front.
        derived: Further numbers of each run, as in `{ effort = "nodes + 10 * restarts" }`.
        aggregate: How many runs become one figure: by their `mean`, `geometric` mean, `median` or `worst`.
        relative: With `false`, values are averaged as they are, so large instances weigh most. By default
            each counts against its instance's level, but for run times as the total, and primal integrals.
        constraints: Limits that a configuration must keep, as in `"mean(memory_mib) <= 500"` or
            `"share(infeasible) <= 0.05"`.
        unsolved: The metric that orders the runs that have timed out, such as their gap. Smaller is better.
    """

    goals: Annotated[dict[str, Literal["min", "max"]], Field(max_length=MOST_GOALS)] = Field(
        default_factory=dict
    )
    derived: dict[str, StrictStr] = Field(default_factory=dict)
    aggregate: Literal["mean", "geometric", "median", "worst"] = "mean"
    relative: StrictBool | None = None
    constraints: tuple[StrictStr, ...] = ()
    unsolved: Annotated[StrictStr, Field(min_length=1)] | None = None

    def of(self, objective: Objective) -> Objective:
        """Return a problem's objective with what this table says, after checking that."""
        with located("objective: goals"):
            for name, direction in {"total": objective.goal, PRIMAL_INTEGRAL: "min"}.items():
                if self.goals.get(name, direction) != direction:
                    raise InputError(f'{name}: should be "{direction}" for this problem')
            if objective.timed and PRIMAL_INTEGRAL in self.goals:
                raise InputError(f"{PRIMAL_INTEGRAL}: cannot be the goal where time is the cost")
        objective = replace(
            objective,
            goals=() if list(self.goals) == ["total"] else tuple(self.goals.items()),
            criterion=next(iter(self.goals), "total"),
            derived=tuple(self.derived.items()),
            **self.model_dump(include={"aggregate", "relative", "constraints", "unsolved"}),
        )
        with located("objective"):
            formulas_of(objective)
        return objective


class StudyRecord(Record):
    """The keys that sweeps and tunings share. The table `problem` is read by the problem itself.

    Attributes:
        name: The study's name, and that of its MLflow experiment. By default the file's.
        problem: Your own problem. Without this table, the problem is routing.
        objective: What counts.
        budget: What one run may spend.
        baseline: Where baselines come from.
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
            keys = table.keys() & {"seeds", "instances", "train"} if isinstance(table, dict) else None
            if keys and name not in ("instances", "train"):
                raise InputError(
                    f"{name}: {min(keys)} belongs at the top of the file, above the first [table]"
                )
