"""`srptw report`."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

from srptw.errors import InputError
from srptw.formats.text import PathLike
from studies.problems import report_additions
from tracking.ledger.ledger import BASELINES, Ledger
from tracking.mirror.destination import Destination
from tracking.mirror.mirror import Mirror, idle
from tracking.workspace import Workspace

if TYPE_CHECKING:  # a study without a report should not pay for Matplotlib
    from studies.execution.session import Session
    from studies.reporting.page import Report


def report(
    *names: str,
    workspace: PathLike | None = None,
    superseded: bool = False,
    tracking_uri: str | None = None,
    defer_mlflow: bool = False,
    output: PathLike | None = None,
    bom: bool = False,
    instance_class: str | None = None,
) -> Path:
    """Write the page on one study, or on several over the instances that they share.

    Args:
        *names: Sweeps or tunings of one problem.
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.
        superseded: Whether to include the runs that only earlier versions of the studies asked for.
        tracking_uri: The MLflow server or database that gets the page. By default, the workspace's own.
        defer_mlflow: Whether to leave MLflow for a later `sync`.
        output: A folder, or a page in one, to write to. The workspace and MLflow then stay as they are.
        bom: Whether the CSV files begin with the byte-order mark that Excel needs.
        instance_class: A class of instances, to which all tables, tests and plots are then confined.

    Returns:
        The page. Its tables and figures lie beside it.

    Raises:
        InputError: A study is unknown, or the studies cannot be compared.
    """
    if not names or BASELINES in names:
        raise InputError("name a sweep or a tuning; `srptw history` lists them")
    with Ledger(Workspace(workspace), reading=output is not None) as ledger:
        destination = Destination(ledger.workspace, tracking_uri)
        wanted = report_on(ledger, list(dict.fromkeys(names)), superseded=superseded, bom=bom)
        wanted = replace(wanted, instance_class=instance_class)
        if output is not None:
            page = (
                Path(output)
                if Path(output).suffix.lower() in (".html", ".htm")
                else Path(output, "index.html")
            )
            wanted.write_to(page.absolute())
            return page.absolute()
        page = wanted.write_to_workspace()
        if not defer_mlflow:
            with Mirror(
                ledger, idle(ledger, [ledger.study(names[0])]), destination, reports_only=True
            ) as mirror:
                mirror.finish()
        return page


def report_after(session: "Session") -> Path:
    """Let a session's cores go, and write the report on its study."""
    session.pool.close()
    logging.getLogger("srptw").info("Writing the report")
    return report_on(session.ledger, [session.study.name]).write_to_workspace()


def report_on(
    ledger: Ledger, names: Sequence[str], *, superseded: bool = False, bom: bool = False
) -> "Report":
    """Return the report on these studies, with what their problem adds."""
    from studies.analysis.selection import comparable
    from studies.reporting.page import Report

    studies = comparable([ledger.study(name) for name in names])
    return Report(ledger, names, report_additions(studies[0].objective), superseded, bom)
