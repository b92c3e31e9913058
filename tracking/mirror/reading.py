"""Reads anybody's experiment from MLflow."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from tracking.mirror.store import client_at, searched
from tracking.mirror.upgrade import upgrade
from tracking.redaction import explained
from tracking.workspace import database_uri

OWN_KINDS = ("baseline", "trial", "report")  # of our mirror's entries, which are no runs
OWN_METRICS = ("baseline", "gap_pct", "seconds", "cpu_seconds", "memory_mib", "evaluations")
OWN_TAGS = ("configuration", "termination", "error", "stage", "baseline_kind")


def read_runs(store: str | Path, choose: Callable[[Sequence[str]], str]) -> tuple[str, list[dict[str, Any]]]:
    """Return the name of the experiment that is chosen, and a record of each of its runs that has ended.

    The `store` is a URI, or the copy of a database, which may be changed. Parent runs are left out.
    """
    with explained("cannot be read as a store of MLflow"):
        client = _client(store)
        found = {each.name: each.experiment_id for each in client.search_experiments(max_results=50_000)}
        if "Default" in found and not client.search_runs([found["Default"]], max_results=1):
            del found["Default"]
        runs = list(searched(client, found[name := choose(list(found))]))
    parents = {run.data.tags.get("mlflow.parentRunId") for run in runs}
    return name, [
        _record(run)
        for run in reversed(runs)
        if run.info.status in ("FINISHED", "FAILED")
        and run.info.run_id not in parents
        and not ("run_key" not in run.data.tags and run.data.tags.get("kind") in OWN_KINDS)
        and not run.data.tags.get("superseded")
    ]


def _client(store: str | Path) -> Any:
    if isinstance(store, str):
        return client_at(store)
    with suppress(Exception):  # it refuses an earlier schema
        return client_at(database_uri(store))
    upgrade(store)
    return client_at(database_uri(store))


def _record(run: Any) -> dict[str, Any]:
    params, metrics, tags = dict(run.data.params), dict(run.data.metrics), run.data.tags
    record: dict[str, Any] = {"termination": run.info.status.lower()}
    if run.info.end_time:  # how long a run was open need not be how long it took
        record["date"] = datetime.fromtimestamp(run.info.end_time / 1000, UTC)
    if "run_key" in tags:
        record |= {name: tags.get(name) for name in OWN_TAGS}
        record |= {name: metrics.pop(name, None) for name in OWN_METRICS}
        record |= {
            name: params.pop(name)
            for name in list(params)
            if name == "algorithm" or name.startswith("instance.")
        }
        params = {
            name.removeprefix("param."): v for name, v in params.items() if not name.startswith("budget.")
        }
        metrics.setdefault("total", "")
    return (
        record | {f"param.{n}": v for n, v in params.items()} | {f"metric.{n}": v for n, v in metrics.items()}
    )
