"""Traces in the format of IOHanalyzer, as IOHexperimenter writes it: JSON about the runs, and a table."""

import json
import logging
import re
import zipfile
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING, Any, Unpack

from srptw.algorithm import Point
from srptw.errors import InputError, counted
from srptw.formats.text import PathLike, replacing
from srptw.parameters import Value
from tracking.ledger.ledger import Ledger
from tracking.ledger.objective import Objective
from tracking.ledger.queries import Filters, Selection, selected
from tracking.ledger.records import unpack_trace
from tracking.ledger.runs import run_details
from tracking.workspace import Workspace, file_name

if TYPE_CHECKING:
    import pandas as pd

log = logging.getLogger("srptw")

IOH_VERSION = "0.3.22"  # of IOHexperimenter, whose layout this is


def export_ioh(
    name: str, output: PathLike, *, workspace: PathLike | None = None, **filters: Unpack[Filters]
) -> int:
    """Write a study's traces as a zip file for IOHanalyzer, and return how many runs it holds.

    Each configuration is an algorithm there, and each instance a function. Of a tuning, it is the test.

    Args:
        name: The study's name.
        output: The file, whose name ends in .zip.
        workspace: The folder that holds the results. By default `SRPTW_WORKSPACE`, or `./results`.
        **filters: As for `list_runs`.

    Raises:
        InputError: There is no such study, or none of its runs has a trace.
    """
    if Path(output).suffix.lower() != ".zip":
        raise InputError(f"{output}: IOHanalyzer takes a zip file, so the name should end in .zip")
    with Ledger(Workspace(workspace), reading=True) as ledger:
        [(objective, runs)] = selected(ledger, [name], Selection(**filters), superseded=False)
        runs = runs[runs["stage"].isin(("", "test"))]
        runs = runs.assign(trace=[unpack_trace(run_details(ledger, id)["trace"]) for id in runs["run"]])
        traced = runs[runs["trace"].map(_counts_evaluations).astype(bool) & runs["total"].notna()]
        if traced.empty:
            raise InputError(
                f"{name}: no run has a trace by evaluations; a function leaves one through run.report"
            )
        if len(traced) < len(runs):
            log.warning(
                f"{counted(len(runs) - len(traced), 'run')} failed or left no trace, and are not in it"
            )
        with replacing(output) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
            for path, text in _files(traced, objective, ledger.features(ledger.study(name))):
                archive.writestr(path, text)
    return len(traced)


def _counts_evaluations(trace: list[Point]) -> bool:
    return bool(trace) and trace[-1].evaluations > 0


def _files(
    runs: "pd.DataFrame", objective: Objective, features: dict[str, dict[str, Value]]
) -> Iterator[tuple[str, str]]:
    numbers = {instance: number for number, instance in enumerate(runs["instance"].unique(), start=1)}
    for (label, instance), own in runs.groupby(["configuration", "instance"], sort=False):
        known, number = features[own["digest"].iloc[0]], numbers[instance]
        size = known.get("customers") or known.get("dimension") or 1
        dimension = 1 if isinstance(size, str) else int(size)
        stem = f"f{number}_{re.sub(r'[^A-Za-z0-9]+', '-', str(instance))[:60] or 'instance'}"
        table = f"data_{stem}/IOHprofiler_f{number}_DIM{dimension}.dat"
        traces = [_steps(trace) for trace in own["trace"]]
        about = {
            "version": IOH_VERSION,
            "suite": objective.name,
            "function_id": number,
            "function_name": instance or "instance",
            "maximization": objective.goal == "max",
            "algorithm": {"name": label, "info": own["params"].iloc[0]},
            "attributes": ["evaluations", "raw_y"],
            "scenarios": [{"dimension": dimension, "path": table, "runs": list(map(_summary, traces))}],
        }
        folder = file_name(str(label))
        yield f"{folder}/IOHprofiler_{stem}.json", json.dumps(about, indent=1)
        blocks = ("".join(f"{count} {total!r}\n" for count, total in trace.items()) for trace in traces)
        yield f"{folder}/{table}", "".join(f"evaluations raw_y\n{block}" for block in blocks)


def _steps(trace: list[Point]) -> dict[int, float]:
    """Return the best total by evaluations, which IOHanalyzer counts from 1."""
    return {max(point.evaluations, 1): float(point.cost) for point in trace}


def _summary(steps: dict[int, float]) -> dict[str, Any]:
    last = max(steps)
    reached = min(count for count, total in steps.items() if total == steps[last])
    return {"instance": 1, "evals": last, "best": {"evals": reached, "y": steps[last], "x": []}}
