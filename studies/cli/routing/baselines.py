"""The command for the baselines of routing instances."""

from pathlib import Path
from typing import Annotated, Literal, Unpack

from typer import Argument, Option

import studies
import tracking
from studies.cli.options import Json, with_run_flags
from studies.cli.terminal import print_frame, print_json, records
from studies.execution.options import RunKeywords


@with_run_flags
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
    json: Json = False,
    **options: Unpack[RunKeywords],
) -> None:
    """Compute, improve, import, withdraw or list the baselines of routing instances."""
    if not instances and plan is None and seconds is None and withdraw is None:
        table = tracking.list_baselines(workspace=options["workspace"])
    else:
        table = studies.baseline(*instances or (), seconds=seconds, plan=plan, withdraw=withdraw, **options)
    if json:
        print_json({"baselines": records(table)})
    else:
        print_frame(table[["instance", "kind", "total", "bound", "bound_gap_pct", "origin", "seconds"]])
