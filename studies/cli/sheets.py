"""The record of a run or a study, laid out for a terminal."""

import textwrap
from collections.abc import Iterable, Mapping
from typing import Any

from srptw.errors import counted
from srptw.parameters import shown
from tracking.ledger.scores import number_text

LONGEST_PAIRS, POINTS_SHOWN = 160, 8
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


def run_sheet(run: Mapping[str, Any]) -> str:
    """Lay out what `show` returns for a run."""
    trace, gap = run["trace"], "" if run["gap_pct"] is None else f", so the gap is {run['gap_pct']:.2f}%"
    places = sorted(
        {round(n * (len(trace) - 1) / (POINTS_SHOWN - 1)) for n in range(POINTS_SHOWN if trace else 0)}
    )
    points = [
        f"{number_text(p['total'])} after {counted(p['evaluations'], 'evaluation')}, {p['seconds']:.3g} s"
        for p in map(trace.__getitem__, places)
    ]
    points += [f"({len(trace):,} points in all; --json has each)"] * (len(trace) > len(places))
    studies = [
        f"{s['study']}, as {s['configuration']}" + (" (superseded)" if s["superseded"] else "")
        for s in run["studies"]
    ]
    spent = [counted(run["evaluations"], "evaluation")] if run["evaluations"] else []
    spent += [f"{run['seconds']:.3g} s"] if run["seconds"] is not None else []
    repeats = [
        f"{number_text(each['total'])} on {each['host']}, {each['finished']}\n{_set_up(each['provenance'])}"
        for each in run["repeats"]
    ]
    is_local = any(link.startswith("http://127.0.0.1:5000/") for link in run["mlflow"])
    key = run["command"].removeprefix("srptw reproduce ")
    return _sheet(
        [
            ("Run", run["run"]),
            ("Study", "\n".join(studies)),
            ("Instance", run["instance"]),
            ("Algorithm", f"{run['algorithm']}, revision {run['revision']}"),
            ("Parameters", textwrap.fill(pairs(run["params"]), 100)),
            ("Budget", pairs(run["budget"])),
            ("Seed", run["seed"]),
            ("Total", None if run["total"] is None else number_text(run["total"])),
            (
                "",
                ", ".join(
                    f"{name} {number_text(value) if isinstance(value, float) else value}"
                    for name, value in run["metrics"].items()
                ),
            ),
            (
                "Baseline",
                run["baseline_kind"] and f"{number_text(run['baseline'])} ({run['baseline_kind']}){gap}",
            ),
            ("Bound", run["bound"] and number_text(run["bound"])),
            ("Error", run["error"]),
            ("Note", run["note"]),
            ("Spent", ", ".join(spent)),
            ("Trace", "\n".join(points)),
            ("Ended", f"{run['finished']} on {run['host'] or 'an unknown host'}"),
            ("Set-up", _set_up(run["provenance"])),
            ("Merged", "\n".join(repeats)),
            (
                "MLflow",
                "\n".join([*run["mlflow"], *["(while `srptw ui` runs)"] * is_local])
                or "not there yet; `srptw sync`",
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
            ("Study", f"{study['study']}, a {study['kind']} of {study['problem']}"),
            ("First run", study["created"]),
            ("Last run", study["updated"]),
            ("Command", study["command"]),
            ("Versions", "\n".join(versions)),
            ("Set-up", _set_up(study["provenance"])),
        ]
    )
    return f"{head}\n\n{study['definition']}".rstrip()
