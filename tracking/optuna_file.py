"""Adds, copies, renames and deletes the studies in a workspace's `optuna.db`, and reads anybody's.

Optuna's storage API asks the database about each parameter of each trial, which takes several times as long
as choosing the trial (`benchmarks.tuners.storage`). So it serves only where the tables have another version
than the one known here, and trials go in bulk otherwise.
"""

import json
import math
import sqlite3
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import closing, contextmanager, suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

import optuna
import sqlalchemy
from optuna.distributions import distribution_to_json
from optuna.storages import JournalStorage, RDBStorage
from optuna.storages.journal import JournalFileBackend
from optuna.trial import FrozenTrial, TrialState

from tracking.redaction import explained
from tracking.workspace import database_uri

KNOWN_SCHEMA = "v3.2.0.a"
COLUMNS = {  # beside the trial's id
    "trial_params": ("param_name", "param_value", "distribution_json"),
    "trial_values": ("objective", "value", "value_type"),
    "trial_intermediate_values": ("step", "intermediate_value", "intermediate_value_type"),
    "trial_user_attributes": ("key", "value_json"),
    "trial_system_attributes": ("key", "value_json"),
    "trial_heartbeats": ("heartbeat",),
}
_INSERT_TRIAL = """INSERT INTO trials (study_id, number, state, datetime_start, datetime_complete)
    VALUES (?, ?, ?, ?, ?)"""


@contextmanager
def quiet_optuna() -> Iterator[None]:
    """Keep Optuna's log and warnings from the user during the block."""
    verbosity = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    try:
        with warnings.catch_warnings(action="ignore"):
            yield
    finally:
        optuna.logging.set_verbosity(verbosity)


@contextmanager
def opened(path: Path) -> Iterator[RDBStorage]:
    """Yield the storage in an SQLite file, which is made if there is none."""
    if not path.exists():  # made aside, as a kill would leave half of its tables
        (draft := path.with_suffix(".draft")).unlink(missing_ok=True)
        RDBStorage(database_uri(draft)).engine.dispose()
        draft.replace(path)
    storage = RDBStorage(database_uri(path))
    try:
        yield storage
    finally:
        storage.engine.dispose()


def copy_study(source: RDBStorage, name: str, target: RDBStorage, new_name: str) -> None:
    """Copy a study, if there is one of that name, in place of any that has the new name."""
    if name in optuna.get_all_study_names(source):
        with quiet_optuna():
            old = optuna.load_study(study_name=name, storage=source)
            delete_study(target, new_name)
            new = optuna.create_study(study_name=new_name, storage=target)
            if old.metric_names:
                new.set_metric_names(old.metric_names)
            add_trials(target, new_name, old.trials)
            for key, value in old.user_attrs.items():
                new.set_user_attr(key, value)


def add_trials(storage: RDBStorage, name: str, trials: Sequence[FrozenTrial]) -> None:
    """Append finished trials to the study of this name, to which nobody else may be adding any."""
    if storage.get_current_version() != KNOWN_SCHEMA:
        optuna.load_study(study_name=name, storage=storage).add_trials(trials)
        return
    study = storage.get_study_id_from_name(name)
    with storage.engine.begin() as connection:
        execute = connection.exec_driver_sql
        first = execute("SELECT count(*) FROM trials WHERE study_id = ?", (study,)).scalar_one()
        rows: dict[str, list[tuple[Any, ...]]] = {}
        for number, trial in enumerate(trials, first):
            times = map(_in_utc, (trial.datetime_start, trial.datetime_complete))
            trial_id = execute(_INSERT_TRIAL, (study, number, trial.state.name, *times)).lastrowid
            for table, *cells in _rows(trial):
                rows.setdefault(table, []).append((trial_id, *cells))
        for table, own in rows.items():
            columns = COLUMNS[table]
            execute(
                f"INSERT INTO {table} (trial_id, {', '.join(columns)}) VALUES (?{', ?' * len(columns)})", own
            )


def delete_study(storage: RDBStorage, name: str) -> None:
    """Delete the study of this name, if there is one."""
    with suppress(KeyError):
        study = storage.get_study_id_from_name(name)
        if storage.get_current_version() == KNOWN_SCHEMA:
            own = "trial_id IN (SELECT trial_id FROM trials WHERE study_id = ?)"
            with storage.engine.begin() as connection:
                for table in (*COLUMNS, "trials"):
                    connection.exec_driver_sql(f"DELETE FROM {table} WHERE {own}", (study,))
        storage.delete_study(study)


def rename_study(path: Path, old: str, new: str) -> None:
    """Give a study another name, for which Optuna has no call."""
    with closing(sqlite3.connect(path, 60)) as database, database:
        database.execute("UPDATE OR IGNORE studies SET study_name = ? WHERE study_name = ?", (new, old))


def shrink(path: Path) -> None:
    """Give the space of deleted studies back to the disk, unless a reader holds the file."""
    with closing(sqlite3.connect(path, 60)) as database, suppress(sqlite3.OperationalError):
        database.execute("VACUUM")


def is_storage(uri: str) -> bool:
    """Tell whether the database on a server has Optuna's tables."""
    with (
        explained("cannot be read"),
        sqlalchemy.create_engine(uri, poolclass=sqlalchemy.NullPool).connect() as connection,
    ):
        return bool(sqlalchemy.inspect(connection).has_table("trial_params"))


def read_trials(
    source: str | Path, choose: Callable[[Sequence[str]], str], *, is_journal: bool = False
) -> tuple[str, str, list[dict[str, Any]]]:
    """Return the study that is chosen, its first goal, and a record of each complete or failed trial.

    The `source` is a URI, or the copy of a file, which may be changed.
    """
    with explained("cannot be read"), quiet_optuna():
        storage: JournalStorage | RDBStorage
        if is_journal:
            storage = JournalStorage(JournalFileBackend(str(source)))
        elif isinstance(source, Path):
            storage = RDBStorage(
                database_uri(source), skip_compatibility_check=True, skip_table_creation=True
            )
            storage.upgrade()
        else:
            storage = RDBStorage(source, skip_table_creation=True)
        name = choose(optuna.get_all_study_names(storage))
        study = optuna.load_study(study_name=name, storage=storage)
        trials = study.get_trials(deepcopy=False, states=(TrialState.COMPLETE, TrialState.FAIL))
        others = (study.metric_names or [f"value_{n}" for n in range(len(study.directions))])[1:]
        return name, study.directions[0].name[:3].lower(), [_record(trial, others) for trial in trials]


def _record(trial: FrozenTrial, other_goals: Sequence[str]) -> dict[str, Any]:
    total, *others = trial.values or [None]
    named = trial.user_attrs | dict(zip(other_goals, others, strict=False))
    named = {name: value for name, value in named.items() if isinstance(value, int | float | str)}
    record = {"total": total, "termination": trial.state.name, "date": trial.datetime_complete}
    record |= {name: named.pop(name) for name in ("instance", "seed") if name in named}
    record |= {f"param.{name}": value for name, value in trial.params.items()}
    return record | {f"metric.{name}": value for name, value in named.items()}


def _rows(trial: FrozenTrial) -> Iterator[tuple[Any, ...]]:
    """Yield the table and the cells of each row that belongs to a trial."""
    for name, value in trial.params.items():
        distribution = trial.distributions[name]
        yield "trial_params", name, distribution.to_internal_repr(value), distribution_to_json(distribution)
    for objective, value in enumerate(trial.values or ()):
        yield "trial_values", objective, *_stored(value)
    for step, value in trial.intermediate_values.items():
        yield "trial_intermediate_values", step, *_stored(value)
    for key, value in trial.user_attrs.items():
        yield "trial_user_attributes", key, json.dumps(value)


def _in_utc(time: datetime | None) -> str | None:
    return f"{time.astimezone(UTC):%Y-%m-%d %H:%M:%S.%f}" if time else None


def _stored(value: float) -> tuple[float | None, str]:
    if math.isfinite(value):
        return value, "FINITE"
    return None, "NAN" if math.isnan(value) else "INF_POS" if value > 0 else "INF_NEG"
