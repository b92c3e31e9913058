"""Commands about what has been run."""

import logging
import sys
from pathlib import Path
from typing import Annotated

from typer import Exit, Option

import studies
import tracking
from srptw.errors import InputError
from studies.cli.options import (
    Bom,
    DeferMlflow,
    InstanceClass,
    Json,
    TrackingUri,
    WorkspaceFolder,
    stored_study,
)
from studies.cli.terminal import print_json
from studies.execution.progress import Progress
from studies.history.chores import finish_chores
from studies.reporting.tables import csv_text, write_table
from tracking.ledger.ledger import Ledger
from tracking.mirror.mirror import sync_studies
from tracking.mirror.ui import serve
from tracking.workspace import Workspace

log = logging.getLogger("srptw")


Superseded = Annotated[
    bool, Option("--superseded", help="Add the runs of earlier versions of the study's file or algorithms.")
]


def report(
    names: Annotated[list[str], stored_study("A study, or several to compare.")],
    output: Annotated[
        Path | None,
        Option(
            "--output",
            "-o",
            metavar="DIR",
            help="A folder, or a page in one.",
            show_default="in the workspace",
        ),
    ] = None,
    bom: Bom = False,
    superseded: Superseded = False,
    instance_class: InstanceClass = None,
    workspace: WorkspaceFolder = None,
    tracking_uri: TrackingUri = None,
    defer_mlflow: DeferMlflow = False,
    json: Json = False,
) -> None:
    """Write an HTML report, with its tables as CSV and LaTeX and its figures as PDF."""
    log.info("Writing the report")
    page = studies.report(
        *names,
        workspace=workspace,
        superseded=superseded,
        tracking_uri=tracking_uri,
        defer_mlflow=defer_mlflow,
        output=output,
        bom=bom,
        instance_class=instance_class,
    )
    if json:
        print_json({"report": str(page)})
    else:
        print(page)


def export(
    name: Annotated[str, stored_study("A study's name.")],
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", metavar="FILE", help="A .csv or .xlsx file.", show_default="standard output"
        ),
    ] = None,
    traces: Annotated[bool, Option("--traces", help="A row for each improvement within a run.")] = False,
    ioh: Annotated[bool, Option("--ioh", help="The traces as a .zip file for IOHanalyzer.")] = False,
    bom: Bom = False,
    superseded: Superseded = False,
    workspace: WorkspaceFolder = None,
) -> None:
    """Write a row for each run of a study, or its traces."""
    if ioh:
        if output is None or superseded:
            raise InputError("--ioh: needs -o FILE.zip, and takes no --superseded")
        log.info(
            f"Wrote the traces of {tracking.export_ioh(name, output, workspace=workspace):,} runs to {output}"
        )
        return
    listed = tracking.list_traces if traces else tracking.list_runs
    frame = listed(name, workspace=workspace, superseded=superseded)
    if output is None:
        sys.stdout.buffer.write(csv_text(frame, bom=bom).encode())
    else:
        write_table(frame, output, bom=bom)
        log.info(f"Wrote {len(frame):,} {'points' if traces else 'runs'} to {output}")


def ui(
    name: Annotated[str | None, stored_study("A study.", default="the latest")] = None,
    port: Annotated[int, Option(min=1, max=65535, metavar="N", help="The port on 127.0.0.1.")] = 5000,
    workspace: WorkspaceFolder = None,
) -> None:
    """Open a study's runs in MLflow's web interface, until Ctrl-C."""
    serve(workspace, port, name)


def sync(
    names: Annotated[list[str] | None, stored_study("Studies.", default="all")] = None,
    workspace: WorkspaceFolder = None,
    tracking_uri: TrackingUri = None,
    json: Json = False,
) -> None:
    """Bring MLflow up to date with the ledger."""
    log.info("Bringing MLflow up to date")
    with Ledger(Workspace(workspace)) as ledger:
        finish_chores(ledger)
    with Progress("MLflow") as bar:
        waiting, up_to_date = sync_studies(names or (), Workspace(workspace), tracking_uri, bar.reach)
    if json:
        print_json({"waiting": waiting})
    if not up_to_date:
        raise Exit(1)
    log.info("MLflow is up to date")
