"""Commands that tidy a workspace, and that carry studies between workspaces."""

import logging
import sys
from dataclasses import asdict
from datetime import timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Exit, Option

import studies
from srptw.errors import InputError, counted
from studies.cli import completion
from studies.cli.options import Address, Cpus, DeferMlflow, Json, TrackingUri, WorkspaceFolder, stored_study
from studies.cli.terminal import ROWS_SHOWN, complain, print_frame, print_json, records, say
from studies.history.showing import SHORT_KEY
from studies.reporting.tables import write_table
from tracking.ledger.records import agrees

if TYPE_CHECKING:
    from studies.api.history import Deletion

log = logging.getLogger("srptw")


def rename(
    old: Annotated[str, stored_study("A study's name.", "OLD")],
    new: Annotated[str, Argument(metavar="NEW", help="Its new name.")],
    workspace: WorkspaceFolder = None,
    tracking_uri: TrackingUri = None,
    json: Json = False,
) -> None:
    """Rename a study in the ledger, in MLflow and in Optuna."""
    studies.rename(old, new, workspace=workspace, tracking_uri=tracking_uri)
    if json:
        print_json({"old": old, "new": new})
    else:
        say(f"{old} is now {new}. Change `name` in its file too, and `tuned` in any that uses its winner.")


def delete(
    name: Annotated[str, stored_study("A study's name.")],
    yes: Annotated[bool, Option("--yes", "-y", help="Do not ask.")] = False,
    workspace: WorkspaceFolder = None,
    tracking_uri: TrackingUri = None,
    json: Json = False,
) -> None:
    """Delete a study for good, but for the runs that another shares."""

    def confirm(deletion: "Deletion") -> bool:
        log.info(_deletion_text(deletion))
        if yes:
            return True
        print("Delete it? [y/N] ", end="", file=sys.stderr, flush=True)
        if not (answer := sys.stdin.readline() if sys.stdin else ""):
            print(file=sys.stderr)
            raise InputError("nobody answered, so nothing is deleted; --yes does without the question")
        return answer.strip().lower() in ("y", "yes")

    deletion = studies.delete(name, workspace=workspace, tracking_uri=tracking_uri, confirm=confirm)
    if deletion is None:
        log.info("Nothing is deleted")
        raise Exit(1)
    if json:
        print_json(asdict(deletion))
    else:
        say(f"Deleted {name}.")


def _deletion_text(deletion: "Deletion") -> str:
    took = (
        timedelta(seconds=round(deletion.seconds)) if deletion.seconds >= 60 else f"{deletion.seconds:.2g} s"
    )
    lines = [
        f"{deletion.name} will go, with its reports and {counted(deletion.runs, 'run')} that took {took}."
    ]
    lines += [f"So will what it has logged to MLflow at {store}." for store in deletion.stores]
    if deletion.kept:
        lines.append(
            f"Kept: {counted(deletion.kept, 'more run')} shared with {', '.join(deletion.shared_with)}."
        )
    return "\n".join([*lines, "Baselines and your own files stay."])


def merge(
    other: Annotated[Path, Argument(metavar="WORKSPACE", help="The other workspace, which is only read.")],
    workspace: WorkspaceFolder = None,
    tracking_uri: TrackingUri = None,
    defer_mlflow: DeferMlflow = False,
    json: Json = False,
) -> None:
    """Take in another workspace's studies, runs and baselines."""
    merged = studies.merge(other, workspace=workspace, tracking_uri=tracking_uri, defer_mlflow=defer_mlflow)
    if json:
        print_json(asdict(merged) | {"conflicts": [conflict._asdict() for conflict in merged.conflicts]})
    else:
        for name, (here, fate) in merged.studies.items():
            say(
                f"{name}: {fate}"
                + (f" as {here}, since the study of that name here is another" if here != name else "")
            )
        say(
            f"{counted(merged.new, 'new run')}, {merged.known:,} known; "
            f"{counted(merged.baselines, 'better baseline')}."
        )
    for run, instance, algorithm, _, ours, theirs in merged.conflicts[:ROWS_SHOWN]:
        where = f" on {instance}" if instance else ""
        here, there = ("infeasible" if total is None else str(total) for total in (ours, theirs))
        there = "other parts of it" if agrees(ours, theirs) else there
        complain(f"run {run[:SHORT_KEY]} of {algorithm}{where} has the total {here} here, but {there} there")
    if merged.conflicts:
        complain(
            f"{counted(len(merged.conflicts), 'run')} with one key and two results. Both are kept, "
            "and the studies use this workspace's. That is to be expected with a limit on seconds; "
            "else `srptw reproduce RUN` tells which holds"
        )
    for dispute in merged.disputes:
        complain(dispute)
    if merged.conflicts or merged.disputes:
        raise Exit(1)


def archive(
    names: Annotated[list[str], stored_study("Sweeps and tunings.")],
    output: Annotated[Path, Option("--output", "-o", metavar="FILE.zip", help="The archive.")],
    workspace: WorkspaceFolder = None,
    json: Json = False,
) -> None:
    """Write one file with all that studies need and found, to publish or to keep."""
    log.info("Writing the archive")
    path = studies.archive(*names, output=output, workspace=workspace)
    if json:
        print_json({"archive": str(path)})
    else:
        say(f"Wrote {output}, {path.stat().st_size / 2**20:,.1f} MiB.")


def reproduce(
    what: Annotated[
        str,
        Argument(
            metavar="FILE.zip|NAME|RUN",
            help="An archive, a study, or one run.",
            autocompletion=completion.stored_or_files,
        ),
    ],
    sample: Annotated[
        int | None, Option(min=1, metavar="N", help="Only so many runs.", show_default="all")
    ] = None,
    trust: Annotated[
        bool, Option("--trust", help="Run an archive's own algorithms, which are code.")
    ] = False,
    output: Annotated[
        Path | None,
        Option("--output", "-o", metavar="FILE", help="Write each run's verdict to a .csv or .xlsx file."),
    ] = None,
    workspace: WorkspaceFolder = None,
    cpus: Cpus = None,
    address: Address = None,
    json: Json = False,
) -> None:
    """Compute runs again, and say which come out the same."""
    result = studies.reproduce(
        what, sample=sample, trust=trust, workspace=workspace, cpus=cpus, address=address
    )
    frame = result.frame
    odd = frame[frame["verdict"].isin(("different", "timed"))].sort_values("verdict", kind="stable")
    if json:
        counts = {
            name: getattr(result, name) for name in ("checked", "same", "different", "timed", "skipped")
        }
        print_json(counts | {"runs": records(odd)})
    else:
        head = (frame if len(frame) == 1 else odd).head(ROWS_SHOWN)
        if len(head):
            remarks = head["remark"] if len(frame) == 1 else head["remark"].str.partition("\n")[0].str[:200]
            totals = {
                name: head[name].map("{:.12g}".format, na_action="ignore") for name in ("recorded", "now")
            }
            print_frame(head.assign(run=head["run"].str[:SHORT_KEY], remark=remarks, **totals))
        checked = counted(result.checked, "run")
        say(f"{checked} checked: {result.same:,} the same, {result.different:,} different.")
        if result.timed:
            say(f"{result.timed:,} more gave another total, but they depend on the clock.")
        if result.skipped:
            say(f"{result.skipped:,} more were skipped, for the reasons above.")
    if output:
        write_table(frame, output)
    if result.unchecked:
        complain(f"the results of {counted(result.unchecked, 'run')} are not confirmed, as they were skipped")
    if result.different or result.unchecked:
        raise Exit(1)
