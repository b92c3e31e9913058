"""What a tuning gives back."""

import json
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import pandas as pd

from srptw.parameters import Value
from srptw.printable import printable
from studies.analysis.verdict import Verdict
from studies.tuning.definition import Tuning
from tracking.ledger.frames import list_runs


@dataclass(frozen=True, kw_only=True)
class TuningResult:
    """`best` holds all the winner's parameters, and `block` the same as an entry for a sweep's file.

    `runs` were spent on training, where the winner cost `training_gain_pct` less than the default.
    `waiting` is how many entries MLflow still lacks, or None if it was deferred.
    """

    name: str
    best: dict[str, Value]
    block: str
    runs: int
    trials: int
    failed: int
    training_gain_pct: float
    test: Verdict
    importances: dict[str, float]
    warnings: list[str]
    waiting: int | None
    report: Path | None
    workspace: Path = field(repr=False)

    @cached_property
    def frame(self) -> pd.DataFrame:
        """A row for each solver run."""
        return list_runs(self.name, workspace=self.workspace)


def sweep_entry(tuning: Tuning, params: dict[str, Value]) -> str:
    """The winner as text for a sweep's file."""
    tune, budget = tuning.record.tune, tuning.space.default.budget.model_dump(exclude_none=True)
    fields = {"name": tune.algorithm, "label": tuning.record.name, **tune.source_keys(), "params": params}
    head = "[[algorithms]]" + (f"  # tuned for budget = {_toml(budget)}" if budget else "")
    return "\n".join([head, *(f"{key} = {_toml(value)}" for key, value in fields.items())])


def _toml(value: object) -> str:
    """JSON's strings, numbers and lists are TOML's as well. No key here needs quotes."""
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{key} = {_toml(inner)}" for key, inner in value.items()) + " }"
    return json.dumps(value, ensure_ascii=printable(str(value)) != str(value))
