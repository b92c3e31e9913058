"""Commands that look back: how far a study is, what a run was, and which runs were best."""

import operator
import re
import tomllib
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import asdict
from datetime import timedelta
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

import studies
import tracking
from srptw.errors import InputError, counted
from srptw.parameters import shown
from studies.cli import sheets
from studies.cli.options import Json, TrackingUri, WorkspaceFolder, stored_study
from studies.cli.terminal import ROWS_SHOWN, print_frame, print_json, records, say
from studies.execution.pulse import Status
from studies.history.showing import SHORT_KEY
from studies.reporting.tables import write_table
from tracking.ledger.frames import exported
from tracking.ledger.ledger import Ledger
from tracking.ledger.objective import Objective
from tracking.ledger.queries import ACROSS, Selection, selected
from tracking.workspace import Workspace

if TYPE_CHECKING:
    import pandas as pd

Studies = Annotated[list[str] | None, stored_study("Studies.", default="all")]
COMPARISONS = {
    "<=": operator.le,
    ">=": operator.ge,
    "!=": operator.ne,
    "<": operator.lt,
    ">": operator.gt,
    "=": operator.eq,
}


def status(
    names: Studies = None,
    workspace: WorkspaceFolder = None,
    tracking_uri: TrackingUri = None,
    json: Json = False,
) -> None:
    """Say how far studies have come, also while they run elsewhere."""
    found = studies.status(*names or (), workspace=workspace, tracking_uri=tracking_uri)
    if json:
        one = asdict(found[0]) if len(found) == 1 else {}
        print_json(one | {"studies": list(map(asdict, found))})
    else:
        say("\n".join(map(_status_text, found)) or "There are no studies here.")


def _status_text(status: Status) -> str:
    parts = [f"{status.done:,} done, {status.failed:,} failed, {status.left:,} left"]
    if rate := status.rate:
        unit, seconds = (
            ("a second", 1) if rate >= 1 else ("a minute", 60) if rate >= 1 / 60 else ("an hour", 3600)
        )
        parts.append(f"{rate * seconds:,.1f} runs {unit}")
    if status.seconds_left and status.left:
        parts.append(f"{timedelta(seconds=round(status.seconds_left))} to go")
    if status.done or status.failed or status.waiting:
        parts.append(f"MLflow lacks {status.waiting:,}" if status.waiting else "MLflow has all")
    return f"{status.study}: {status.state}{f' on {status.host}' if status.host else ''}. {'; '.join(parts)}."


def show(
    what: Annotated[str, stored_study("A study, or the start of a run's key.", "NAME|RUN")],
    output: Annotated[
        Path | None,
        Option(
            "--output", "-o", metavar="FILE", help="Write the run's plan or solution, or the study's file."
        ),
    ] = None,
    workspace: WorkspaceFolder = None,
    json: Json = False,
) -> None:
    """Print a run's whole record, or a study's definition and versions."""
    record = studies.show(what, workspace=workspace, output=output)
    if json:
        print_json(record)
    elif output:
        say(f"Wrote {output}.")
    else:
        say(sheets.run_sheet(record) if "run" in record else sheets.study_sheet(record))


def history(
    names: Studies = None,
    instance: Annotated[
        list[str] | None, Option(metavar="NAME", help="Runs on it. * matches any text.")
    ] = None,
    algorithm: Annotated[
        list[str] | None, Option(metavar="NAME", help="Runs of it, by name or label.")
    ] = None,
    param: Annotated[
        list[str] | None, Option(metavar="TEST", help="Runs with, say, w=0.7 or 'w>0.5'.")
    ] = None,
    since: Annotated[str | None, Option(metavar="DATE", help="Runs from that day or time on.")] = None,
    until: Annotated[str | None, Option(metavar="DATE", help="Runs up to that day or time.")] = None,
    best: Annotated[bool, Option("--best", help="Only each instance's best run.")] = False,
    worst: Annotated[bool, Option("--worst", help="Failed runs and the largest gaps first.")] = False,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Write all of the runs to a .csv or .xlsx file."),
    ] = None,
    workspace: WorkspaceFolder = None,
    json: Json = False,
) -> None:
    """List the studies. With a name or a filter, list runs instead, the best first."""
    if best and worst:
        raise InputError("give --best or --worst, not both")
    if not (names or instance or algorithm or param or since or until or best or worst or output):
        frame = tracking.list_studies(workspace=workspace)
        return print_json({"studies": records(frame)}) if json else print_frame(frame)
    import pandas as pd

    selection = Selection(instance or (), algorithm or (), _tests(param or []), since, until)
    with Ledger(Workspace(workspace), reading=True) as ledger:
        found = [
            (objective, _ranked(runs, objective, best=best, worst=worst))
            for objective, runs in selected(ledger, names or (), selection, superseded=True)
            if len(runs)
        ]
    tables = [exported(runs, objective, *ACROSS) for objective, runs in found]
    if output:
        whole = pd.concat(tables) if tables else pd.DataFrame(columns=["run"])
        write_table(whole[[*whole.columns.drop("run"), "run"]], output)
    if json:
        return print_json({"runs": [row for table in tables for row in records(table)]})
    for objective, runs in found:
        _print_runs(runs, objective, len(runs) if best else ROWS_SHOWN)
    return say("`srptw show RUN` has a run's whole record." if found else "No run fits.")


def _tests(given: list[str]) -> dict[str, Callable[[Any], bool]]:
    """Return a function for each parameter that tells whether a value passes all the tests of it."""
    tests: dict[str, list[tuple[str, object]]] = {}
    for text in given:
        if not (parts := re.fullmatch(r"\s*(.+?)\s*(<=|>=|!=|==?|<|>)\s*(.+?)\s*", text)):
            raise InputError(f"--param: should be like w=0.7 or 'w>0.5', but is {text!r}")
        name, sign, value = parts.groups()
        with suppress(tomllib.TOMLDecodeError):
            value = tomllib.loads(f"value = {value}")["value"]
        if sign[0] in "<>" and not isinstance(value, int | float):
            raise InputError(f"--param {text}: {sign} takes a number")
        tests.setdefault(name, []).append((sign.replace("==", "="), value))
    return {name: partial(_passes, own) for name, own in tests.items()}


def _passes(tests: list[tuple[str, Any]], value: Any) -> bool:
    if isinstance(value, str):  # a choice may look like a number
        return all(sign[0] in "=!" and COMPARISONS[sign](value, shown(wanted)) for sign, wanted in tests)
    return all(COMPARISONS[sign](value, wanted) for sign, wanted in tests)


def _ranked(runs: "pd.DataFrame", objective: Objective, *, best: bool, worst: bool) -> "pd.DataFrame":
    """Order runs by their gap, and then by their total. Of equal ones, the earliest comes first."""
    import numpy as np

    cost = (objective.sign * runs["total"]).fillna(np.inf)
    keys = runs.assign(
        cost=cost, gap=runs["gap_pct"].fillna(cost.sub(objective.sign * runs["baseline"])).fillna(np.inf)
    )
    ranked = keys.sort_values(["gap", "cost", "finished"], ascending=[not worst, not worst, True])
    return ranked.dropna(subset="total").drop_duplicates("digest").sort_index() if best else ranked


def _print_runs(runs: "pd.DataFrame", objective: Objective, most: int) -> None:
    import json

    head = runs.head(most)
    is_ambiguous = head["instance"].map(runs.groupby("instance")["digest"].nunique()) > 1
    params: list[Mapping[str, Any]] = [json.loads(text) for text in head["params"]]
    table = head[["run_key", "instance", "total", "gap_pct", "study", "algorithm", "seed", "date"]].assign(
        run_key=head["run_key"].str[:SHORT_KEY],
        instance=head["instance"].mask(is_ambiguous, head["instance"] + " #" + head["digest"].str[:6]),
        date=head["date"].dt.strftime("%Y-%m-%d %H:%M"),
        budget=[sheets.pairs(json.loads(text)) for text in head["budget"]],
        parameters=[sheets.pairs(each, sheets.LONGEST_PAIRS) for each in params],
    )
    print_frame(table.rename(columns={"run_key": "run"}), whole_units=objective.positive)
    if len(runs) > most:
        say(f"... and {counted(len(runs) - most, 'more run')}; -o FILE writes all")
    say("")
