"""Tells what kind of thing holds the runs, and makes a sheet of it."""

import re
import tempfile
from collections.abc import Callable, Iterable, Sequence
from pathlib import Path
from typing import Any, NamedTuple

from srptw.errors import InputError, first_few, located, unknown
from srptw.formats.columns import Renamed, fit, match
from srptw.formats.sheets import Sheet, read_sheets
from studies.history.importing.fields import FIELDS
from tracking.ledger.snapshots import snapshot, table_names

MOST_ROWS = 1_000_000
SQLITE, JOURNAL = b"SQLite format 3\0", b'{"op_code"'
R_DATA = (".rdata", ".rda")

Choose = Callable[[Sequence[str], str], str]  # from the names that there are, and the word for one


class Source(NamedTuple):
    """A sheet of runs, what it is called in the ledger, and its `goal` if it states one."""

    sheet: Sheet
    title: str
    goal: str | None = None


def read_source(given: str, part: str | None, name: str, renamed: Renamed, encoding: str | None) -> Source:
    """Read a file, or the database or server that a URI names. Nothing there is changed.

    Of several sheets, studies or experiments it takes the `part` that is named, or else that called `name`.
    """

    def choose(names: Sequence[str], noun: str) -> str:
        if part is not None and part not in names:
            raise InputError(f"--part: {unknown(noun, part, names)}")
        if part is None and len(names) != 1 and name not in names:
            raise InputError(
                f"name one {noun} with --part: {first_few(names)}" if names else f"holds no {noun}"
            )
        return part or (names[0] if len(names) == 1 else name)

    path = Path(given.removeprefix("sqlite:///"))
    if re.match(r"[\w+]+://", given) and not given.startswith("sqlite:///"):
        with located(shown := re.sub(r"(?<=://).*@", "", given).partition("?")[0]):
            return _database(given, shown, choose)
    with located(path):
        if (head := _head(path)).startswith((SQLITE, JOURNAL)):
            with tempfile.TemporaryDirectory(prefix="srptw-") as scratch:
                copy = snapshot(path, Path(scratch), can_lock=False)
                if head.startswith(JOURNAL):
                    return _optuna(copy, path.name, choose, is_journal=True)
                return _file_database(copy, path.name, choose)
        if path.suffix.lower() in R_DATA:
            from studies.history.importing.irace_log import irace_runs  # its library is slow to load

            return Source(_sheet(path.name, irace_runs(path)), path.name, "min")
    sheets = read_sheets(path, encoding, lambda row: len(match(row, FIELDS, renamed)), MOST_ROWS)
    with located(path):
        fitting = [each for each in sheets if each.rows and max(fit(each, FIELDS, renamed)) > 1] or sheets
        title = choose([each.title for each in (sheets if part else fitting)], "sheet")
    return Source(next(each for each in sheets if each.title == title), path.name)


def _head(path: Path) -> bytes:
    if path.is_dir():
        raise InputError(
            "is a folder. Take a workspace in with `srptw merge`; for MLflow's mlruns, give the address of "
            "an `mlflow server` that shows it"
        )
    try:
        with path.open("rb") as file:
            return file.read(len(SQLITE))
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None


def _file_database(copy: Path, title: str, choose: Choose) -> Source:
    tables = table_names(copy)
    if "trial_params" in tables:
        return _optuna(copy, title, choose)
    if "latest_metrics" in tables:
        return _mlflow(copy, title, choose)
    advice = "; take a workspace in with `srptw merge`" if "study_runs" in tables else ""
    raise InputError(f"is a database of neither Optuna nor MLflow{advice}")


def _database(uri: str, title: str, choose: Choose) -> Source:
    from tracking.optuna_file import is_storage

    return (_mlflow if uri.startswith("http") or not is_storage(uri) else _optuna)(uri, title, choose)


def _optuna(storage: str | Path, title: str, choose: Choose, *, is_journal: bool = False) -> Source:
    from tracking.optuna_file import read_trials

    name, goal, trials = read_trials(storage, lambda names: choose(names, "study"), is_journal=is_journal)
    return Source(_sheet(f"{title}, study {name}", trials), f"{title}, study {name}", goal)


def _mlflow(store: str | Path, title: str, choose: Choose) -> Source:
    from tracking.mirror.reading import read_runs

    name, runs = read_runs(store, lambda names: choose(names, "experiment"))
    return Source(_sheet(f"{title}, experiment {name}", runs), f"{title}, experiment {name}")


def _sheet(place: str, records: Iterable[dict[str, Any]]) -> Sheet:
    """Return records as a sheet whose header is row 0."""
    if not (listed := list(records)):
        raise InputError("holds no run that has ended")
    header = list(dict.fromkeys(key for record in listed for key in record))
    rows = (["" if (cell := record.get(key)) is None else cell for key in header] for record in listed)
    return Sheet(place, place, list(enumerate([header, *rows])), ",", "records")
