"""What a tuning gives back."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd

from srptw.parameters import Value
from srptw.usercode.program import command_line
from studies.analysis.verdict import Verdict
from studies.definitions.toml import toml_value
from studies.definitions.tuning import Tuning
from tracking.ledger.queries import list_runs


@dataclass(frozen=True, kw_only=True)
class TuningResult:
    """A tuning's winner, and how it fared.

    Attributes:
        name: The study's name.
        best: All of the winner's parameters.
        block: The winner as an entry for a sweep's file.
        runs: The runs spent on training. With `min_budget` they count in full budgets, rounded up.
        trials: The configurations tried, the default included.
        failed: The runs that failed, in training, the test and the ablation.
        training_gain_pct: By how much the winner beat the default in training, which flatters it. It is None
            if there is no default, or its totals are 0.
        test: The verdict from the test, which is the figure to report. It is None without test instances.
        importances: Each tuned parameter's share in the differences between the trials.
        importance_intervals: The ends of each share's 95% interval. The lower one is 0 unless the parameter
            is shown to matter.
        warnings: What a reader must know, such as which of the winner's values lie at a range's edge.
        waiting: How many entries MLflow still lacks, or None if it was deferred.
        report: The report's page, unless none was asked for.
        workspace: The folder that holds the results.
        command_line: The winner's switches, for an irace scenario.
        configurations_file: The winner as irace's `configurationsFile`, or as a `solver`'s parameter file.
        front: With several goals, the points that no other beats in the test. Each has its `params`, its
            `values` by the aggregate, and a `name` for a sweep's `tuned`. `best` is a compromise among them.
            Without a test, the values are the model's estimates. Where it applies, a point also tells
            whether it is shown to be `feasible`, and how many of its runs were `lacking` a goal.
        best_by_class: With `per_class`, all parameters of each class's winner. Without classes, it is `rule`.
        rule: Likewise for each condition of a rule on the numeric features, if one was found.
        class_test: Whether the classes' winners beat `best` on the test instances: the verdict's `text`,
            whether it is a `gain`, and any `difference` with its `low` and `high` ends and its `p_value`.
        rule_test: The same for the rule.
        learnt: With `learn_from`, how much it helped, as a `text`. Each of its `sources` has its `runs`,
            the `agreement` of its expectations with the new runs as a rank correlation, and as its `trust`
            whether it has `held`, has `misled`, or that is `unclear`. `head_start_pct` is the share of the
            winner's gain that the first suggestion had, by the model's estimate. `seen` are the test
            instances that a source has had runs on.
    """

    name: str
    best: dict[str, Value]
    block: str
    runs: int
    trials: int
    failed: int
    training_gain_pct: float | None
    test: Verdict | None
    importances: dict[str, float]
    warnings: list[str]
    waiting: int | None
    report: Path | None
    workspace: Path = field(repr=False)
    command_line: str | None = None
    configurations_file: Path | None = None
    importance_intervals: dict[str, tuple[float, float]] = field(default_factory=dict)
    front: list[dict[str, Any]] = field(default_factory=list)
    best_by_class: dict[str, dict[str, Value]] = field(default_factory=dict)
    rule: dict[str, dict[str, Value]] = field(default_factory=dict)
    class_test: dict[str, Any] | None = None
    rule_test: dict[str, Any] | None = None
    learnt: dict[str, Any] | None = None

    @property
    def feasible(self) -> bool | None:
        """Whether the test shows that the winner keeps the constraints. It is None without either."""
        return self.test.feasible if self.test else None

    @cached_property
    def frame(self) -> pd.DataFrame:
        """A row for each solver run, as in the export."""
        return list_runs(self.name, workspace=self.workspace)


def sweep_entry(tuning: Tuning, params: dict[str, Value]) -> str:
    """Return the winner as text for a sweep's file."""
    tune, budget = tuning.record.tune, tuning.space.default.limits
    if tune.solver:  # its defaults are the installed version's, and too many to repeat
        params = {
            name: value
            for name, value in params.items()
            if value != tuning.space.algorithm.parameter(name).default
        }
    fields = {"name": tune.algorithm, "label": tuning.record.name, **tune.source_keys(), "params": params}
    head = "[[algorithms]]" + (f"  # tuned for budget = {toml_value(budget)}" if budget else "")
    called = [f"# called as: {command_line(tune.program, params)}"] if tune.program else []
    return "\n".join([head, *(f"{key} = {toml_value(value)}" for key, value in fields.items()), *called])
