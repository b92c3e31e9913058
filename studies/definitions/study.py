"""What sweeps and tunings have in common."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field

from srptw.errors import InputError
from srptw.schema import Amount, Count, Name, Positive, Record
from studies.definitions.budgets import BudgetRecord
from tracking.ledger.ledger import BASELINES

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


class StudyRecord(Record):
    """The keys that sweeps and tunings share. The table `problem` is read by the problem itself.

    Attributes:
        name: The study's name, and that of its MLflow experiment. By default the file's.
        problem: Your own problem. Without this table, the problem is routing.
        budget: What one run may spend.
        baseline: How long to look for routing's baselines.
        limits: Limits that change no result.
    """

    name: Name
    problem: Any = None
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
