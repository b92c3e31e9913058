"""Commands that start a study."""

import logging
from dataclasses import asdict
from pathlib import Path
from typing import Annotated, Literal

from typer import Argument, Exit, Option

import studies
from studies.api import sweep
from studies.cli import summaries
from studies.cli.options import (
    Address,
    Cpus,
    DeferMlflow,
    Json,
    NoReport,
    StudyName,
    TrackingUri,
    WorkspaceFolder,
)
from studies.cli.terminal import print_frame, print_json, records, say
from studies.definitions.files import PRESETS, read_study, write_preset
from studies.problems.routing import baselines
from tracking.ledger.frames import list_baselines

log = logging.getLogger("srptw")


def init(
    preset: Annotated[str, Argument(metavar="PRESET", help=f"One of {', '.join(PRESETS)}.")] = "quickstart",
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Where to write it.", show_default="PRESET.toml"),
    ] = None,
) -> None:
    """Write a commented study file to start from."""
    write_preset(preset, output := output or Path(f"{preset}.toml"))
    file = read_study(output)
    say(f"Wrote {output}. Edit it, then: {file.command('tune' if 'tune' in file.content else 'run')}")


def run(
    study: StudyName,
    workspace: WorkspaceFolder = None,
    cpus: Cpus = None,
    address: Address = None,
    tracking_uri: TrackingUri = None,
    defer_mlflow: DeferMlflow = False,
    no_report: NoReport = False,
    keep_failed: Annotated[bool, Option("--keep-failed", help="Do not try failed runs again.")] = False,
    dry_run: Annotated[bool, Option("--dry-run", help="Print what would run, and change nothing.")] = False,
    json: Json = False,
) -> None:
    """Run a sweep, or what is left of it."""
    if dry_run:
        return summaries.rehearsal(*sweep.rehearse(study, workspace, keep_failed), json)
    result = sweep.run(
        study,
        workspace=workspace,
        cpus=cpus,
        address=address,
        tracking_uri=tracking_uri,
        defer_mlflow=defer_mlflow,
        keep_failed=keep_failed,
        report=not no_report,
    )
    if json:
        counts = {name: getattr(result, name) for name in ("runs", "executed", "reused", "failed", "waiting")}
        print_json(counts | {"report": result.report and str(result.report)})
    else:
        summaries.sweep(result)
    if result.failed:
        log.warning(
            f"{result.failed:,} runs failed. The export has their errors; this command tries them again"
        )
        raise Exit(1)
    return None


def tune(
    study: StudyName,
    workspace: WorkspaceFolder = None,
    cpus: Cpus = None,
    address: Address = None,
    tracking_uri: TrackingUri = None,
    defer_mlflow: DeferMlflow = False,
    no_report: NoReport = False,
    json: Json = False,
) -> None:
    """Tune an algorithm's parameters, and test the winner on unseen instances."""
    result = studies.tune(
        study,
        workspace=workspace,
        cpus=cpus,
        address=address,
        tracking_uri=tracking_uri,
        defer_mlflow=defer_mlflow,
        report=not no_report,
    )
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
            "warnings",
            "waiting",
        )
        figures = {name: getattr(result, name) for name in names}
        print_json(figures | {"test": asdict(result.test), "report": result.report and str(result.report)})
    else:
        summaries.tuning(result)
    if result.failed:
        log.warning(f"{result.failed:,} runs failed; the export has their errors")
        raise Exit(1)


def baseline(
    instances: Annotated[
        list[str] | None,
        Argument(metavar="INSTANCE", help="Files, patterns or suites. With none, lists the baselines."),
    ] = None,
    seconds: Annotated[
        float | None,
        Option(
            metavar="S",
            help="Time for each instance.",
            show_default="the search's own stop, and 15 for a proof",
        ),
    ] = None,
    plan: Annotated[
        Path | None, Option("--plan", metavar="PLAN", help="Check this plan and offer it.")
    ] = None,
    withdraw: Annotated[
        Literal["bound", "all"] | None,
        Option(help="Take the stored bound, or the whole baseline, out of use."),
    ] = None,
    workspace: WorkspaceFolder = None,
    cpus: Cpus = None,
    address: Address = None,
    tracking_uri: TrackingUri = None,
    defer_mlflow: DeferMlflow = False,
    json: Json = False,
) -> None:
    """Compute, improve, import, withdraw or list baselines."""
    if not instances and plan is None and seconds is None and withdraw is None:
        table = list_baselines(workspace=workspace)
    else:
        table = baselines.baseline(
            *instances or (),
            seconds=seconds,
            plan=plan,
            withdraw=withdraw,
            workspace=workspace,
            cpus=cpus,
            address=address,
            tracking_uri=tracking_uri,
            defer_mlflow=defer_mlflow,
        )
    if json:
        print_json({"baselines": records(table)})
    else:
        print_frame(table[["instance", "kind", "total", "bound", "bound_gap_pct", "origin", "seconds"]])
