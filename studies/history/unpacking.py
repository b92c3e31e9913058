"""Opens an archive as a workspace of its own, inside the user's. Nothing in it is believed."""

import csv
import hashlib
import re
import shutil
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory

from srptw.errors import InputError, located, unknown
from studies.history.archiving import RECORD
from studies.history.relocation import make_working_folder
from studies.history.zipping import check_name, read_archive
from tracking.ledger import dumps, lookups
from tracking.ledger.editing import disown
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import agrees
from tracking.ledger.versions import Version, as_recorded
from tracking.workspace import Workspace, file_name

OWN_PARTS = {RECORD, "studies", "README.md", "requirements.txt", "archive.json", "SHA256SUMS"}


@contextmanager
def unpacked(path: Path, workspace: Workspace) -> Iterator[Ledger]:
    """Unpack an archive afresh below the workspace's `archives`, and yield its ledger."""
    with located(path):
        try:
            with path.open("rb") as file:
                mark = hashlib.file_digest(file, "sha256").hexdigest()[:6]
        except OSError as error:
            raise InputError(f"cannot be read: {error.strerror}") from None
    folder = workspace.archives / f"{file_name(path.stem)}-{mark}"
    draft = folder.with_name(f".{folder.name}")
    with workspace.lock(f"archive {folder.name}", f"Another command is using {path}; waiting for it"):
        shutil.rmtree(draft, ignore_errors=True)
        try:
            with located(path):
                _unpack(path, draft)
            shutil.rmtree(folder, ignore_errors=True)
            draft.rename(folder)
        finally:
            shutil.rmtree(draft, ignore_errors=True)
        with Ledger(Workspace(folder)) as ledger:
            yield ledger


@contextmanager
def studies_named(ledger: Ledger, name: str, folder: Path) -> Iterator[tuple[Ledger, list[Study]]]:
    """Yield what a name stands for, with the ledger that has it.

    That is a study, or else an archive's studies as in `old.zip`, or one of those as in `old.zip:NAME`.
    The archive's path starts from the `folder`. None of its code is run.
    """
    archive = re.fullmatch(r"(?is)(.+?\.zip)(?::(.+))?", name)
    if not archive or any(study.name == name for study in ledger.studies()):
        yield ledger, [ledger.study(name)]
        return
    with (
        TemporaryDirectory(prefix="srptw-") as scratch,
        unpacked(folder / Path(archive[1]).expanduser(), Workspace(scratch)) as inner,
    ):
        studies = {study.name: study for study in inner.studies()}
        if archive[2] and archive[2] not in studies:
            raise InputError(f"{archive[1]}: {unknown('study', archive[2], studies)}")
        yield inner, [studies[archive[2]]] if archive[2] else list(studies.values())


def _unpack(path: Path, folder: Path) -> None:
    manifest = read_archive(path, folder)
    if strangers := sorted({part.name for part in folder.iterdir()} - OWN_PARTS):
        raise InputError(f"{strangers[0]!r} is no part of an archive")
    dumps.load(folder / RECORD, manifest.get("ledger", 0), Workspace(folder).ledger)
    with Ledger(Workspace(folder)) as ledger:
        try:
            disown(ledger)
            for study in ledger.studies():
                if not (stored := as_recorded(ledger, study)):
                    raise InputError(f"{study.name}: has no version")
                for version in stored:
                    _prepare(version, folder)
                _compare_table(ledger, folder / "studies" / file_name(study.name) / "runs.csv")
        except InputError:
            raise
        except (OSError, ValueError, LookupError, TypeError, AttributeError, csv.Error) as error:
            raise InputError(f"its record cannot be read: {error!r}") from None


def _prepare(version: Version, root: Path) -> None:
    """Check that a version's files lie inside, and let its programs be started."""
    if version.workspace:
        raise InputError("a version's paths are not relative to the archive")
    check_name(version.folder)
    for file in (file for file in version.files if not file.is_system):
        check_name(file.path)
        if file.is_executable:
            (root / file.path).chmod(0o755)
    make_working_folder(version, root)


def _compare_table(ledger: Ledger, table: Path) -> None:
    """Refuse totals that a reader sees, but that are not the ones which will be checked."""
    totals = lookups.totals(ledger)
    csv.field_size_limit(2**30)
    with table.open(encoding="utf-8", newline="") as file:
        for row in csv.DictReader(file):
            recorded = totals.get(row["run"])
            if row["total"] and not agrees(float(row["total"]), recorded):
                raise InputError(
                    f"run {row['run']}: has the total {row['total']} in {table.name}, "
                    f"but {recorded} in the record"
                )
