"""Commands that start a study."""

import logging
from dataclasses import asdict
from itertools import chain
from pathlib import Path
from typing import Annotated, Unpack

from typer import Argument, Exit, Option

import studies
from srptw.errors import InputError
from srptw.formats.text import write_text
from srptw.solvers import SOLVERS
from studies.api import sweep
from studies.api.check import check as check_study
from studies.cli import completion, summaries
from studies.cli.options import Json, NoReport, Slurm, StudyName, TuningName, WorkspaceFolder, with_run_flags
from studies.cli.rehearsal import rehearsal, tuning_rehearsal
from studies.cli.sheets import check_sheet
from studies.cli.submitting import submit
from studies.cli.terminal import print_json, say
from studies.definitions.files import PRESETS, TEMPLATES, read_study, write_start
from studies.execution.options import RunKeywords, RunOptions

log = logging.getLogger("srptw")

STARTS = (
    f"For a problem of your own, {' or '.join(TEMPLATES)}. To tune a solver, one of {', '.join(SOLVERS)}. "
    f"For routing, one of {', '.join(PRESETS)}."
)


DryRun = Annotated[bool, Option("--dry-run", help="Print what would run and for how long, and keep nothing.")]
NoPilot = Annotated[bool, Option("--no-pilot", help="In a dry run, start no solver to time it.")]


def init(
    preset: Annotated[
        str, Argument(metavar="PRESET", help=STARTS, autocompletion=completion.starts)
    ] = "quickstart",
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="PATH", help="Where to write it.", show_default="its own name"),
    ] = None,
    models: Annotated[
        Path | None, Option(metavar="FOLDER", help="A solver's models.", show_default="some samples")
    ] = None,
) -> None:
    """Write a commented study to start from, which runs as it stands."""
    file = read_study(path := write_start(preset, output, models))
    if preset in TEMPLATES:
        tuning = read_study(path.with_name("tune.toml"))
        say(f"Wrote {path.parent}. To compare: {file.command('run')}. To tune: {tuning.command('tune')}")
    elif preset in SOLVERS:
        samples = (
            "" if models else f" Its {path.with_name('models')} holds samples; put your own in their place."
        )
        say(f"Wrote {path}.{samples} To tune: {file.command('tune')} --for 10m")
    else:
        say(f"Wrote {path}. Edit it, then: {file.command('tune' if 'tune' in file.content else 'run')}")


def schema(
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Write it here.", show_default="standard output"),
    ] = None,
) -> None:
    """Write the JSON Schema of study files, with which an editor completes and checks them."""
    from studies.problems.schema import schema_text  # it loads every kind of problem

    if output is None:
        return print(schema_text(), end="")
    write_text(output, schema_text())
    return log.info(f"Wrote {output}. Name it in a study file's first line: #:schema {output}")


def check(
    study: Annotated[str, Argument(metavar="STUDY", help="A sweep, a tuning or an irace scenario.")],
    configuration: Annotated[
        str | None, Option(metavar="LABEL", help="Which of a sweep's to run.", show_default="the first")
    ] = None,
    instance: Annotated[
        str | None, Option(metavar="NAME", help="What to solve.", show_default="the first")
    ] = None,
    seed: Annotated[
        int | None, Option(min=0, max=2**53 - 1, metavar="N", help="Its seed.", show_default="the first")
    ] = None,
    workspace: WorkspaceFolder = None,
    json: Json = False,
) -> None:
    """Make one real run here, and show its command, its output and what was read. Nothing is kept."""
    run = check_study(study, configuration=configuration, instance=instance, seed=seed, workspace=workspace)
    if json:
        print_json(run)
    else:
        say(check_sheet(run))
    if run["termination"] == "crash":
        raise Exit(1)


@with_run_flags
def run(
    study: StudyName,
    no_report: NoReport = False,
    keep_failed: Annotated[bool, Option("--keep-failed", help="Do not try failed runs again.")] = False,
    dry_run: DryRun = False,
    no_pilot: NoPilot = False,
    slurm: Slurm = None,
    json: Json = False,
    **options: Unpack[RunKeywords],
) -> None:
    """Compare given configurations on given instances. It goes on where it stopped."""
    if no_pilot and not dry_run:
        raise InputError("--no-pilot: goes with --dry-run")
    if slurm is not None:
        planned, pending, _ = sweep.rehearse(study, options["workspace"], keep_failed)
        name, missing = planned.record.name, sum(len(group.seeds) for group in pending)
        log.info(f"{name}: {planned.size:,} runs, {missing:,} of them to do")
        arguments = [
            "run",
            _as_argument(study),
            *["--no-report"] * no_report,
            *["--keep-failed"] * keep_failed,
        ]
        return submit(name, arguments, RunOptions(**options), slurm, dry_run=dry_run, as_json=json)
    if dry_run:
        planned, pending, ahead = sweep.rehearse(study, options["workspace"], keep_failed)
        every = list(chain(pending, *ahead.values()))
        forecast = sweep.expected_time(
            planned.problem, planned.record.limits, every, RunOptions(**options), pilot=not no_pilot
        )
        return rehearsal(planned, pending, ahead, forecast, json)
    result = sweep.run(study, keep_failed=keep_failed, report=not no_report, **options)
    for each in result.tunings.values():
        for warning in [*each.warnings, *[f"{each.failed:,} of its runs failed"] * bool(each.failed)]:
            log.warning(f"{each.name}: {warning}")
    if json:
        counts = {name: getattr(result, name) for name in ("runs", "executed", "reused", "failed", "waiting")}
        tunings = {
            label: {key: getattr(each, key) for key in ("name", "best", "best_by_class", "runs", "failed")}
            for label, each in result.tunings.items()
        }
        print_json(
            counts
            | ({"tunings": tunings} if tunings else {})
            | {"report": result.report and str(result.report)}
        )
    else:
        summaries.sweep(result)
    if result.failed:
        log.warning(
            f"{result.failed:,} runs failed. The export has their errors; this command tries them again"
        )
        raise Exit(1)
    return None


@with_run_flags
def tune(
    study: TuningName,
    runs: Annotated[int | None, Option(metavar="N", help="Training runs, in place of the study's.")] = None,
    within: Annotated[
        str | None,
        Option("--for", metavar="TIME", help="End within this time, such as 8h, with the test done."),
    ] = None,
    no_report: NoReport = False,
    replay: Annotated[
        bool, Option("--replay", help="Check a finished tuning against its log of asks.")
    ] = False,
    slurm: Slurm = None,
    dry_run: DryRun = False,
    no_pilot: NoPilot = False,
    json: Json = False,
    **options: Unpack[RunKeywords],
) -> None:
    """Tune an algorithm's parameters, and test the winner on unseen instances."""
    if no_pilot and not dry_run:
        raise InputError("--no-pilot: goes with --dry-run")
    if slurm is not None:
        from studies.api.tuning import checked_name  # only a tuning should wait for Optuna and scikit-learn
        from studies.tuning.deadline import seconds_in

        name = checked_name(study, runs, options["workspace"])
        arguments = ["tune", _as_argument(study), *["--no-report"] * no_report]
        arguments += [f"--runs={runs}"] * (runs is not None) + ["--replay"] * replay
        arguments += [] if within is None else [f"--for={seconds_in(within):.0f}s"]
        return submit(name, arguments, RunOptions(**options), slurm, dry_run=dry_run, as_json=json)
    if dry_run:
        from studies.api.planning import rehearse_tuning

        return tuning_rehearsal(
            rehearse_tuning(study, runs, RunOptions(**options), pilot=not no_pilot, within=within), json
        )
    result = studies.tune(study, runs=runs, within=within, report=not no_report, replay=replay, **options)
    for warning in result.warnings:
        log.warning(warning)
    if json:
        names = (
            "best",
            "runs",
            "trials",
            "failed",
            "training_gain_pct",
            "importances",
            "importance_intervals",
            "warnings",
            "waiting",
        )
        figures = {name: getattr(result, name) for name in names}
        if result.command_line is not None:
            figures["command_line"] = result.command_line
        if result.configurations_file:
            figures["configurations_file"] = str(result.configurations_file)
        further = ("front", "best_by_class", "rule", "class_test", "rule_test", "learnt")
        figures |= {name: value for name in further if (value := getattr(result, name))}
        figures |= {} if result.feasible is None else {"feasible": result.feasible}
        test = result.test and asdict(result.test)
        print_json(figures | {"test": test, "report": result.report and str(result.report)})
    else:
        summaries.tuning(result)
    if result.failed:
        log.warning(f"{result.failed:,} runs failed; the export has their errors")
        raise Exit(1)
    return None


def _as_argument(study: str) -> str:
    return f"./{study}" if study.startswith("-") else study
