"""What `--dry-run` prints."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from typing import TYPE_CHECKING

from srptw.errors import counted
from srptw.parameters import shown
from studies.cli.terminal import ROWS_SHOWN, print_frame, print_json, say
from studies.definitions.sweep import Sweep
from studies.definitions.toml import toml_value
from studies.execution.forecast import Forecast
from studies.execution.missing import PendingRuns
from tracking.ledger.records import NAMELESS

if TYPE_CHECKING:  # only a tuning should wait for Optuna and scikit-learn
    from studies.api.planning import TuningPlan

MOST_ROWS = 40  # of a table, so that any orthogonal array is shown whole
UNITS = (("days", 86_400), ("hours", 3600), ("minutes", 60), ("seconds", 1))


def rehearsal(
    planned: Sweep,
    pending: list[PendingRuns],
    ahead: dict[str, list[PendingRuns]],
    forecast: Forecast,
    as_json: bool,
) -> None:
    """Print a sweep's designs, the runs that are left to do, and the time that those will take."""
    missing: Counter[str] = Counter()
    for group in pending:
        missing[group.configuration.stands_for or group.configuration.key] += len(group.seeds)
    tunings = {name: sum(len(group.seeds) for group in groups) for name, groups in ahead.items()}
    if as_json:
        counts = {"runs": planned.size, "executed": 0, "reused": planned.size - missing.total(), "failed": 0}
        designs = [
            {"design": d.family, "kind": d.kind, "title": d.title}
            | {"rows": [dict(zip(d.names, row, strict=True)) for row in d.values]}
            for d in planned.layouts
        ]
        return print_json(
            counts
            | ({"tunings": tunings} if tunings else {})
            | {"missing": missing.total(), "designs": designs, "forecast": asdict(forecast)}
        )
    _configurations(planned, missing)
    names = [each.instance.name for each in planned.instances]
    listed = ", ".join(names[:ROWS_SHOWN]) + (", ..." if len(names) > ROWS_SHOWN else "")
    say(counted(len(names), "instance") + (f": {listed}" if names != [NAMELESS] else ""))
    say(f"{planned.size:,} runs, of which {missing.total():,} would run now.")
    for name, runs in tunings.items():
        say(f"The tuning {name} comes first. It adds up to {runs:,} runs, for its training and its winners.")
    return say(_expected(forecast, missing.total() + sum(tunings.values()))) if missing or tunings else None


def tuning_rehearsal(plan: "TuningPlan", as_json: bool) -> None:
    """Print what a tuning searches, the runs that are left in each stage, and their time."""
    missing = sum(plan.missing.values())
    if as_json:
        return print_json(asdict(plan) | {"missing": missing, "stages": plan.missing, "executed": 0})
    say(f"{plan.name} tunes {counted(len(plan.space), 'parameter')}:")
    for name, values in plan.space.items():
        say(
            f"  {name} = {toml_value(values)}"
            + (f", by default {shown(plan.default[name])}" if name in plan.default else "")
        )
    if plan.command:
        say(f"The default is called as: {plan.command}")
    say(
        f"{counted(plan.train, 'instance')} for training, and {plan.test:,} for the test. "
        f"A run has {plan.resources}."
    )
    say(f"{plan.mode}.")
    stages = ", ".join(f"{count:,} for the {stage}" for stage, count in plan.missing.items())
    say(f"{plan.spent:,} training runs are spent. Up to {counted(missing, 'run')} would run now: {stages}.")
    if missing:
        say(_expected(plan.forecast, missing) + " It goes by the default; other values may take longer.")
    return None


def _configurations(planned: Sweep, missing: Counter[str]) -> None:
    """Print a table for each design, and one for the configurations that stand alone."""
    runs = {each.configuration.key: planned.runs_of(each.configuration) for each in planned.configurations}
    for layout in planned.layouts:
        say(f"{layout.family}: {counted(layout.size, 'configuration')} from {layout.title}")
        rows = [
            (*(None if value is None else shown(value) for value in row), runs[key], missing[key])
            for key, row in dict(zip(layout.keys, layout.values, strict=True)).items()
        ]
        _table(rows, [f"param.{name}" for name in layout.names])
    designed = {key for layout in planned.layouts for key in layout.keys}
    alone = ((each.label, each.configuration.key) for each in planned.configurations)
    _table(
        [(label, runs[key], missing[key]) for label, key in alone if key not in designed], ["configuration"]
    )


def _table(rows: Sequence[tuple[object, ...]], columns: list[str]) -> None:
    import pandas as pd

    if rows:
        print_frame(pd.DataFrame(rows[:MOST_ROWS], columns=[*columns, "runs", "to_do"]))
        say(f"... and {len(rows) - MOST_ROWS:,} more\n" if len(rows) > MOST_ROWS else "")


def _expected(forecast: Forecast, missing: int) -> str:
    if forecast.untimed_runs == missing:
        return "Their time is unknown, as no run like them has been timed."
    sources = (forecast.earlier_runs, "earlier run"), (forecast.pilot_runs, "pilot run")
    basis = " and ".join(counted(*source) for source in sources if source[0]) or "their budget"
    about = "at least" if forecast.at_least else "about"
    untimed = f"{counted(forecast.untimed_runs, 'run')} of unknown time, " if forecast.untimed_runs else ""
    return (
        f"Expect {about} {_duration(forecast.cpu_seconds)} of CPU time, and "
        f"{_duration(forecast.wall_seconds)} of wall time on {counted(forecast.cores, 'core')}, going by "
        f"{basis}.\nThat leaves out {untimed}the start, any new baselines, MLflow and the report."
    )


def _duration(seconds: float) -> str:
    """Return a time with two digits, in the largest unit of which it has two."""
    name, size = next((unit for unit in UNITS if seconds >= 2 * unit[1]), UNITS[-1])
    return f"{float(f'{seconds / size:.2g}'):,.12g} {name}"
