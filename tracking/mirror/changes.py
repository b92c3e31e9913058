"""What must be logged for an MLflow run to show an entry. The client and bulk SQL both write just this."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from functools import lru_cache
from typing import NamedTuple

from srptw.printable import printable
from srptw.schema import content_hash
from tracking.mirror.entries import Entry

LONGEST_NAME = 250  # of a run, a parameter, a metric or a tag
LONGEST_TEXT = 5000
WORKSPACE_TAG, ENTRY_TAG, NAME_TAG = "srptw.workspace", "srptw.entry", "mlflow.runName"
DATASET_SOURCE = "code", '{"tags": {}}'  # its type and its JSON; a path would not hold on another machine

MetricPoint = tuple[str, float, int, int]  # its key, value, timestamp and step


class Logged(NamedTuple):
    """What a run holds. `metrics` are the latest values, and `history` gives one's steps and values."""

    tags: Mapping[str, str]
    params: Collection[str]
    metrics: Mapping[str, float]
    history: Callable[[str], Collection[tuple[int, float]]]


class Changes(NamedTuple):
    """A run's name, status and times in milliseconds, and what it lacks."""

    name: str
    status: str
    began: int
    ended: int
    tags: dict[str, str]
    params: dict[str, str]
    metrics: list[MetricPoint]
    dataset: tuple[str, str] | None


def changes(key: str, entry: Entry, sender: str, logged: Logged | None, revision: int) -> Changes:
    """Return what makes a new run, or one that has `logged` something, show the entry with this key.

    `sender` is the workspace's id, and `revision` counts the run's updates.
    """
    name, ended = _name(entry.name), int(1000 * entry.ended)
    tags = {mlflow_key(tag): _text(text) for tag, text in entry.tags.items()} | {NAME_TAG: name}
    if logged is None:
        logged, tags = Logged({}, (), {}, lambda _: ()), tags | {WORKSPACE_TAG: sender, ENTRY_TAG: key}
    known = logged.metrics
    wanted = {
        mlflow_key(metric): float(value) for metric, value in entry.metrics.items() if value is not None
    }
    # MLflow cannot delete a metric, so one that no longer holds, such as a withdrawn bound, becomes NaN.
    wanted |= {
        m: math.nan for m in map(mlflow_key, entry.metrics if known else ()) if m in known and m not in wanted
    }
    metrics = [
        (metric, value, ended, revision)  # MLflow shows a metric's highest step
        for metric, value in wanted.items()
        if metric not in known or repr(known[metric]) != repr(value)
    ]
    for metric, points in ((mlflow_key(curve), points) for curve, points in entry.curves.items()):
        sent = logged.history(metric) if metric in known else ()
        metrics += [(metric, y, ended + revision, x) for x, y in points if (x, y) not in sent]
    return Changes(
        name=name,
        status="FAILED" if entry.failed else "FINISHED",
        began=int(1000 * (entry.ended - entry.seconds)),
        ended=ended,
        tags={tag: text for tag, text in tags.items() if text != logged.tags.get(tag, "")},
        # A parameter cannot change.
        params={
            mlflow_key(p): _text(text)
            for p, text in entry.params.items()
            if mlflow_key(p) not in logged.params
        },
        metrics=metrics,
        dataset=entry.dataset and (_name(entry.dataset[0]), entry.dataset[1]),
    )


@lru_cache(maxsize=4096)
def mlflow_key(name: str) -> str:
    """Return a key that MLflow takes. One that had to change ends in a hash, so that no two become equal."""
    allowed = re.sub(r"[^\w.\- ]|^\.", "_", name)
    if allowed == name and 0 < len(name) <= LONGEST_NAME:
        return name
    return f"{allowed[: LONGEST_NAME - 7]}-{content_hash(name)[:6]}"


def _name(name: str) -> str:
    """Return a run's name, shortened in the middle, as its end tells the instance and the seed."""
    name, half = printable(name), LONGEST_NAME // 2
    return name if len(name) <= LONGEST_NAME else f"{name[: half - 3]}...{name[-half:]}"


@lru_cache(maxsize=4096)
def _text(text: str) -> str:
    return printable(text)[:LONGEST_TEXT]
