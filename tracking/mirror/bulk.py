"""Writes many entries at once into MLflow's tables, row for row as its client would.

A chunk is one transaction, so a run is there whole or not at all. A run's id follows from its entry, so one
that a kill kept from the ledger is found again. Ids rise as runs arrive, which keeps the writes to each index
together.
"""

import math
import sys
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import partial
from hashlib import blake2b
from operator import itemgetter

from tracking.mirror.changes import DATASET_SOURCE, Changes, Logged, changes
from tracking.mirror.deliveries import Delivery, DeliveryLog
from tracking.mirror.destination import local_folder
from tracking.mirror.entries import Entry, Listing
from tracking.mirror.tables import MlflowExperiment, Tables

_RECENCY = itemgetter(3, 2, 1)  # a metric's latest point is the last by step, timestamp and value
_METRICS = "(key, value, timestamp, step, is_nan, run_uuid) VALUES (?, ?, ?, ?, ?, ?)"
_STATEMENTS = {
    "runs": """INSERT INTO runs (run_uuid, name, status, start_time, end_time, artifact_uri, experiment_id,
        source_type, source_name, entry_point_name, user_id, source_version, lifecycle_stage)
        VALUES (?, ?, ?, ?, ?, ?, ?, 'UNKNOWN', '', '', 'unknown', '', 'active')""",
    "updates": "UPDATE runs SET name = ?, status = ?, end_time = ? WHERE run_uuid = ?",
    "tags": """INSERT INTO tags (key, value, run_uuid) VALUES (?, ?, ?)
        ON CONFLICT (key, run_uuid) DO UPDATE SET value = excluded.value""",
    "params": "INSERT INTO params (key, value, run_uuid) VALUES (?, ?, ?)",
    "metrics": f"INSERT INTO metrics {_METRICS} ON CONFLICT DO NOTHING",
    "latest": f"""INSERT INTO latest_metrics AS old {_METRICS} ON CONFLICT (key, run_uuid) DO UPDATE
        SET (value, timestamp, step, is_nan) =
        (excluded.value, excluded.timestamp, excluded.step, excluded.is_nan)
        WHERE (excluded.step, excluded.timestamp, excluded.value) > (old.step, old.timestamp, old.value)""",
    "datasets": """INSERT INTO datasets
        (dataset_uuid, experiment_id, name, digest, dataset_source_type, dataset_source)
        VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO NOTHING""",
    "inputs": """INSERT INTO inputs (input_uuid, destination_id, source_id, source_type, destination_type)
        SELECT ?, ?, dataset_uuid, 'DATASET', 'RUN' FROM datasets
        WHERE experiment_id = ? AND name = ? AND digest = ? ON CONFLICT DO NOTHING""",
}


@dataclass
class _Held:
    """A run as the tables have it."""

    is_deleted: bool
    artifacts: str
    tags: dict[str, str] = field(default_factory=dict)
    params: set[str] = field(default_factory=set)
    metrics: dict[str, float] = field(default_factory=dict)


class BulkWriter:
    """Writes to one experiment whose artifacts are local files, as the workspace whose id is `sender`."""

    def __init__(
        self, tables: Tables, experiment: MlflowExperiment, sender: str, deliveries: DeliveryLog
    ) -> None:
        self._tables, self._experiment, self._sender, self._deliveries = (
            tables,
            experiment,
            sender,
            deliveries,
        )
        self._prefix = _hash(f"{sender} {experiment.id} {experiment.created}", 4)

    @staticmethod
    def can_reach(experiment: MlflowExperiment) -> bool:
        """Tell whether an experiment keeps its artifacts where no client is needed to write them."""
        return local_folder(experiment.location) is not None

    def _id(self, listing: Listing) -> str:
        return f"{self._prefix}{listing.serial:010x}{_hash(self._prefix + listing.key, 7)}"

    def write(self, due: Sequence[tuple[Listing, Delivery | None]]) -> None:
        """Create or update these entries' runs, and record that. One that the user has deleted stays so."""
        entries = [listing.build() for listing, _ in due]
        rows: defaultdict[str, list[Sequence[object]]] = defaultdict(list)
        with self._tables.transaction():
            ids = [earlier.mlflow_run if earlier else self._id(listing) for listing, earlier in due]
            held, deliveries = self._held(ids), []
            for (listing, earlier), entry, id in zip(due, entries, ids, strict=True):
                run = held.get(id)
                revision = 0 if run is None else 1 + (earlier.revision if earlier else 0)
                deliveries.append((listing.key, Delivery(id, listing.stamp, revision)))
                if not (run and run.is_deleted):
                    history = partial(self._history, id)
                    logged = Logged(run.tags, run.params, run.metrics, history) if run else None
                    self._add(
                        rows, id, entry, changes(listing.key, entry, self._sender, logged, revision), run
                    )
            # Should the client take over after a kill, it knows by this where to look for the runs.
            self._deliveries.put((key, delivery._replace(stamp="")) for key, delivery in deliveries)
            for name, statement in _STATEMENTS.items():
                self._tables.each(statement, rows[name])
        self._deliveries.put(deliveries)

    def _held(self, ids: Sequence[str]) -> dict[str, _Held]:
        among = self._tables.among
        found = among("SELECT run_uuid, lifecycle_stage, artifact_uri FROM runs WHERE run_uuid IN", ids)
        held = {id: _Held(stage == "deleted", artifacts) for id, stage, artifacts in found}
        ids = list(held)
        for id, key, value in among("SELECT run_uuid, key, value FROM tags WHERE run_uuid IN", ids):
            held[id].tags[key] = value
        for id, key in among("SELECT run_uuid, key FROM params WHERE run_uuid IN", ids):
            held[id].params.add(key)
        latest = among("SELECT run_uuid, key, value, is_nan FROM latest_metrics WHERE run_uuid IN", ids)
        for id, key, value, is_nan in latest:
            held[id].metrics[key] = math.nan if is_nan else value
        return held

    def _history(self, id: str, key: str) -> set[tuple[int, float]]:
        sql = "SELECT step, value FROM metrics WHERE run_uuid = ? AND key = ? AND NOT is_nan"
        return set(map(tuple, self._tables.rows(sql, id, key)))

    def _add(
        self, rows: dict[str, list[Sequence[object]]], id: str, entry: Entry, new: Changes, run: _Held | None
    ) -> None:
        """Add a run's rows to those for each statement, and write its files."""
        artifacts = run.artifacts if run else f"{self._experiment.location.rstrip('/')}/{id}/artifacts"
        if run:
            rows["updates"].append((new.name, new.status, new.ended, id))
        else:
            rows["runs"].append(
                (id, new.name, new.status, new.began, new.ended, artifacts, int(self._experiment.id))
            )
        rows["tags"] += [(key, value, id) for key, value in new.tags.items()]
        rows["params"] += [(key, value, id) for key, value in new.params.items()]
        points = [
            (key, value if math.isfinite(value) else _stored(value), time, step, value != value, id)
            for key, value, time, step in new.metrics
        ]
        rows["metrics"] += points
        rows["latest"] += {point[0]: point for point in sorted(points, key=_RECENCY)}.values()
        if new.dataset:
            dataset = int(self._experiment.id), *new.dataset
            rows["inputs"].append((id, id, *dataset))
            if (row := (_hash(f"{self._prefix} {dataset}", 16), *dataset, *DATASET_SOURCE)) not in rows[
                "datasets"
            ][-1:]:
                rows["datasets"].append(row)
        if entry.files and (folder := local_folder(artifacts)):
            folder.mkdir(parents=True, exist_ok=True)
            for name, text in entry.files.items():
                (folder / name).write_text(text, encoding="utf-8")


def _stored(value: float) -> float:
    """Return the number that MLflow stores for NaN or an infinity."""
    return 0.0 if math.isnan(value) else math.copysign(sys.float_info.max, value)


def _hash(text: str, size: int) -> str:
    return blake2b(text.encode(), digest_size=size).hexdigest()
