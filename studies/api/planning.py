"""`srptw tune --dry-run`."""

import logging
from contextlib import ExitStack
from dataclasses import dataclass, replace
from tempfile import TemporaryDirectory

from srptw.errors import located
from srptw.parameters import Value
from srptw.used_files import files_used
from srptw.usercode.program import command_line
from studies.api.sweep import expected_time
from studies.api.tuning import earlier_limit, parsed_tuning, read_tuning
from studies.definitions.files import StudySource
from studies.definitions.study import FEWEST_RUNS
from studies.execution.capacity import require_here
from studies.execution.cluster import expected_cores
from studies.execution.forecast import Forecast
from studies.execution.missing import spread
from studies.execution.options import RunOptions
from studies.execution.revisions import StoredIn
from studies.history.precedents import lessons_for
from studies.history.recording import version_of
from studies.tuning.deadline import CLOSING, MOST_TESTING, seconds_in
from studies.tuning.run_limit import SECONDS_IN_AN_HOUR
from studies.tuning.stored import StoredSearch
from tracking.ledger.ledger import Ledger
from tracking.ledger.lookups import run_counts
from tracking.workspace import Workspace

log = logging.getLogger("srptw")


@dataclass(frozen=True, kw_only=True)
class TuningPlan:
    """What a tuning would do now.

    Attributes:
        name: The study's name.
        space: What it tunes.
        default: The configuration to beat.
        command: How that is called, if it is a program.
        train: How many instances it searches on.
        test: How many it tests on.
        resources: Those of its widest run, in words.
        mode: Whether it is repeatable, in words.
        runs: Its limit on training runs.
        spent: Those of them that have ended.
        missing: The most runs that are left, by stage.
        forecast: The time that they would take, were all like the default's.
    """

    name: str
    space: dict[str, object]
    default: dict[str, Value]
    command: str | None
    train: int
    test: int
    resources: str
    mode: str
    runs: int
    spent: int
    missing: dict[str, int]
    forecast: Forecast


def rehearse_tuning(
    study: StudySource, runs: int | None, options: RunOptions, *, pilot: bool, within: str | None = None
) -> TuningPlan:
    """Return what `tune` would do, and refuse what it would. A `pilot` may time some runs of the default."""
    workspace, seconds = Workspace(options.workspace), None if within is None else seconds_in(within)
    with files_used() as used:
        tuning = parsed_tuning(
            file := read_tuning(study, runs, workspace)._replace(within=seconds),
            StoredIn(workspace, remember=False),
        )
    with ExitStack() as stack:
        if workspace.ledger.exists():
            ledger = stack.enter_context(Ledger(workspace, reading=True))
        else:
            ledger = stack.enter_context(
                Ledger(Workspace(stack.enter_context(TemporaryDirectory())), create=True)
            )
        if runs is None and (earlier := earlier_limit(ledger, tuning)):
            tuning = tuning.with_keys(runs=earlier)
        record, space = tuning.record, tuning.space
        cpus = options.cores(record.limits.cpus)
        with located(file.source):
            version = version_of(file, used, [space.algorithm], workspace)
            kept = StoredSearch(ledger, tuning, version, expected_cores(cpus, options.cluster), lessons_for)
        spent = 0 if kept.is_new else run_counts(ledger, ledger.study(record.name))[1]
        spent -= int(len(kept.search.orders) - kept.search.spent) * bool(tuning.short_shares)
    tested, tune = len(tuning.test_pairs()) * (1 + space.has_default), record.tune
    ablation = (
        (tested if tune.ablation_runs is None else tune.ablation_runs) if tested and space.has_default else 0
    )
    missing = {"training": max(tune.most_runs - spent, 0), "test": tested, "ablation": ablation}
    if kept.findings and not kept.is_raised:
        missing = dict.fromkeys(missing, 0)
    elif not options.cluster:
        require_here(space.most_resources(), [space.algorithm], cpus)
    pending = spread(tuning.space.default, tuning.train, missing["training"])
    pending += spread(tuning.space.default, tuning.test, missing["test"] + missing["ablation"])
    forecast = expected_time(tuning.problem, record.limits, pending, options, pilot=pilot)
    if tune.hours and forecast.cpu_seconds:
        each = forecast.cpu_seconds / sum(missing.values()) / space.default.resources.threads
        fitting = max(int(tune.hours * SECONDS_IN_AN_HOUR / each) - spent, 0)
        if not spent and fitting < FEWEST_RUNS:
            log.warning(f"hours: about {fitting} runs fit, and a tuning stops unless {FEWEST_RUNS} do")
        before, missing["training"] = sum(missing.values()), min(missing["training"], fitting)
        share = sum(missing.values()) / before
        forecast = replace(
            forecast, cpu_seconds=share * forecast.cpu_seconds, wall_seconds=share * forecast.wall_seconds
        )
    if seconds and missing["training"] and forecast.wall_seconds:
        before = sum(missing.values())
        each = forecast.wall_seconds / before
        testing = min(each * (before - missing["training"]), MOST_TESTING * seconds)
        fitting = max(int((seconds - kept.search.state.clocked - CLOSING - testing) / each), 0)
        missing["training"] = min(fitting, max(kept.limit.most - spent, 0))
        share = min(sum(missing.values()) / before, seconds / forecast.wall_seconds)
        forecast = replace(
            forecast, cpu_seconds=share * forecast.cpu_seconds, wall_seconds=share * forecast.wall_seconds
        )
    return TuningPlan(
        name=record.name,
        space=space.described(),
        default=dict(space.default.params) if space.has_default else {},
        command=command_line(tune.program, space.default.params) if tune.program else None,
        train=len(tuning.train),
        test=len(tuning.test),
        resources=str(space.most_resources()),
        mode=kept.mode(),
        runs=tune.most_runs,
        spent=spent,
        missing=missing,
        forecast=forecast,
    )
