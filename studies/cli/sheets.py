"""The record of a run or a study, laid out for a terminal."""

import re
import shlex
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from srptw.errors import counted
from srptw.parameters import shown
from tracking.ledger.scores import number_text

LONGEST_PAIRS, POINTS_SHOWN = 160, 8
LINES_SHOWN, LINES_CHECKED = 8, 40  # of a stream
MARGIN = 13


def pairs(values: Mapping[str, Any], longest: int | None = None) -> str:
    """Return `name=value` for each, cut after the last that fits."""
    text = " ".join(f"{name}={shown(value)}" for name, value in values.items())
    return textwrap.shorten(text, longest, placeholder=" ...") if longest else text


def _sheet(rows: Iterable[tuple[str, object]]) -> str:
    """Set each label beside its text, and leave out those that have none."""
    texts = ((label, str(text).rstrip()) for label, text in rows if text not in (None, ""))
    return "\n".join(label.ljust(MARGIN) + text.replace("\n", "\n" + " " * MARGIN) for label, text in texts)


def _set_up(facts: Mapping[str, str]) -> str:
    return textwrap.fill(pairs({name.removeprefix("version."): text for name, text in facts.items()}), 100)


def _call(run: Mapping[str, Any], lines: int) -> Iterator[tuple[str, object]]:
    """Yield a program's command, and the last lines of its streams."""
    if run["program"]:
        yield "Command", shlex.join(run["program"])
        for label, key in (("Output", "output"), ("Error output", "error_output")):
            every = run[key].rstrip().splitlines()
            above = [f"({len(every) - lines:,} lines before these; --json has more)"] * (len(every) > lines)
            yield label, "\n".join([*above, *every[-lines:]])
        status = run["exit_status"]
        yield "Exit status", f"ended by signal {-status}" if status < 0 else status


def _result(run: Mapping[str, Any]) -> Iterator[tuple[str, object]]:
    yield "Termination", run["termination"]
    yield "Total", "none" if run["total"] is None else number_text(run["total"])
    metrics = (
        f"{name} {number_text(v) if isinstance(v, float) else v}" for name, v in run["metrics"].items()
    )
    yield "", ", ".join(metrics)


def _course(run: Mapping[str, Any]) -> Iterator[tuple[str, object]]:
    """Yield what went wrong in a run, what it has spent, and some points of its trace."""
    yield from (("Error", run["error"]), ("Note", run["note"]))
    spent = [counted(run["evaluations"], "evaluation")] if run["evaluations"] else []
    for key, unit in (("seconds", "s"), ("cpu_seconds", "s of CPU time"), ("memory_mib", "MiB")):
        spent += [] if run[key] is None else [f"{number_text(float(f'{run[key]:.3g}'))} {unit}"]
    yield "Spent", ", ".join(spent) + (f" (meter: {run['meter']})" if run["meter"] else "")
    trace, points = run["trace"], []
    for place in (
        sorted({round(n * (len(trace) - 1) / (POINTS_SHOWN - 1)) for n in range(POINTS_SHOWN)})
        if trace
        else ()
    ):
        count, seconds, total = trace[place].values()
        after = f"{counted(count, 'evaluation')}, " if trace[-1]["evaluations"] else ""
        points.append(f"{number_text(total)} after {after}{seconds:.3g} s")
    points += [f"({len(trace):,} points in all; --json has each)"] * (len(trace) > len(points))
    yield "Trace", "\n".join(points)


def check_sheet(run: Mapping[str, Any]) -> str:
    """Lay out what `check` returns."""
    return _sheet(
        [
            ("Algorithm", run["configuration"]),
            ("Parameters", textwrap.fill(pairs(run["params"]), 100)),
            ("Instance", run["instance"]),
            ("Seed", run["seed"]),
            ("Budget", pairs(run["budget"])),
            ("Resources", run["resources"]),
            *_call(run, LINES_CHECKED),
            *_result(run),
            *_course(
                {**run, "error": run["error"] and re.split(r"\nIts (error )?output ends:", run["error"])[0]}
            ),
        ]
    )


def run_sheet(run: Mapping[str, Any]) -> str:
    """Lay out what `show` returns for a run."""
    gap = "" if run["gap_pct"] is None else f", so the gap is {run['gap_pct']:.2f}%"
    studies = [
        f"{s['study']}, as {s['configuration']}" + (" (superseded)" if s["superseded"] else "")
        for s in run["studies"]
    ]
    repeats = [
        f"{number_text(each['total'])} on {each['host']}, {each['finished']}\n{_set_up(each['provenance'])}"
        for each in run["repeats"]
    ]
    is_local = any(link.startswith("http://127.0.0.1:5000/") for link in run["mlflow"])
    key = (run["command"] or "").removeprefix("srptw reproduce ")  # an imported run has none
    return _sheet(
        [
            ("Run", run["run"]),
            ("Study", "\n".join(studies)),
            ("Instance", run["instance"]),
            ("Algorithm", f"{run['algorithm']}, revision {run['revision']}"),
            ("Parameters", textwrap.fill(pairs(run["params"]), 100)),
            ("Budget", pairs(run["budget"])),
            ("Seed", run["seed"]),
            *_call(run, LINES_SHOWN),
            *_result(run),
            (
                "Baseline",
                run["baseline_kind"] and f"{number_text(run['baseline'])} ({run['baseline_kind']}){gap}",
            ),
            ("Bound", run["bound"] and number_text(run["bound"])),
            *_course(run),
            ("Ended", run["finished"] and f"{run['finished']} on {run['host'] or 'an unknown host'}"),
            ("Set-up", _set_up(run["provenance"])),
            ("Merged", "\n".join(repeats)),
            (
                "MLflow",
                "\n".join([*run["mlflow"], *["(while `srptw ui` runs)"] * is_local])
                or (key and "not there yet; `srptw sync`"),
            ),
            ("Solution", run["solution"] and f"srptw show {key} -o {run['solution']}"),
            ("Repeat it", run["command"]),
        ]
    )


def study_sheet(study: Mapping[str, Any]) -> str:
    """Lay out what `show` returns for a study."""
    versions = [
        f"{number}. last run {each['last_run']}"
        + (f"; changed: {', '.join(each['changed'])}" if each["changed"] else "")
        for number, each in enumerate(study["versions"], start=1)
    ]
    head = _sheet(
        [
            (
                "Study",
                f"{study['study']}, "
                + ("an import" if study["kind"] == "import" else f"a {study['kind']} of {study['problem']}"),
            ),
            ("First run", study["created"]),
            ("Last run", study["updated"]),
            ("Command", study["command"]),
            ("Versions", "\n".join(versions)),
            ("Set-up", _set_up(study["provenance"])),
        ]
    )
    return f"{head}\n\n{study['definition']}".rstrip()
