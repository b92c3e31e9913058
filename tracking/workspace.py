"""The folder that holds everything a user has run."""

import logging
import os
import re
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path

from filelock import FileLock, Timeout

from srptw.errors import InputError
from srptw.formats.text import PathLike
from srptw.schema import content_hash
from tracking.sharing import Sharing, agreed_sharing

log = logging.getLogger("srptw")


def file_name(name: str) -> str:
    """Return a name that any file system takes, and that differs whenever `name` does, even in case only."""
    safe = re.sub(r"[^\w-]+", "-", name).strip("-").lower()[:60]
    return name if safe == name else f"{safe}-{content_hash(name)[:6]}".lstrip("-")


class Workspace:
    """The paths in a workspace, and its locks. Without a folder it is `SRPTW_WORKSPACE`, or `./results`."""

    def __init__(self, folder: PathLike | None = None) -> None:
        self.folder = Path(folder or os.environ.get("SRPTW_WORKSPACE") or "results").expanduser().resolve()
        self.ledger = self.folder / "ledger.db"
        self.mlflow = self.folder / "mlflow.db"
        self.optuna = self.folder / "optuna.db"
        self.artifacts = self.folder / "artifacts"
        self.reports = self.folder / "reports"
        self.winners = self.folder / "winners"
        self.jobs = self.folder / "slurm"
        self.archives = self.folder / "archives"
        self.pending = self.folder / "locks" / "pending"
        self.pulses = self.folder / "locks" / "running"
        self.users = self.folder / "locks" / "users"

    @cached_property
    def sharing(self) -> Sharing:
        """Whether other machines may use it, and how far its locks reach."""
        return agreed_sharing(self.folder, self.folder / "locks" / "sharing")

    @property
    def is_read_only(self) -> bool:
        """Whether it exists, but is not this user's to change."""
        parts = (self.folder, self.ledger, self.folder / "locks", self.folder / "locks" / "ledger")
        return any(os.path.exists(part) and not os.access(part, os.W_OK) for part in parts)

    def check_writable(self) -> None:
        """Raise an `InputError` if it is read-only, or on a file system that has no locks at all."""
        if self.is_read_only:
            fault = "is read-only"
        elif self.sharing == Sharing.NO_LOCKS:
            fault = "lies on Lustre that is mounted with neither flock nor localflock, so it has no locks"
        else:
            return
        raise InputError(
            f"{self.folder}: {fault}. `history`, `export` and `report -o DIR` work there; "
            "for anything else, copy it"
        )

    def is_locked(self, name: str) -> bool:
        """Tell whether another process holds the lock of this name."""
        try:
            with FileLock(self.folder / "locks" / file_name(name), blocking=False):
                return False
        except Timeout:
            return True

    @contextmanager
    def lock(self, name: str, waiting: str | None = None) -> Iterator[None]:
        """Keep other processes out, and say `waiting` if that takes a wait. A killed holder lets go."""
        self.check_writable()
        lock = FileLock(self.folder / "locks" / file_name(name))
        try:
            Path(lock.lock_file).parent.mkdir(parents=True, exist_ok=True)
            try:
                lock.acquire(blocking=False)
            except Timeout:
                if waiting:
                    log.info(waiting)
                lock.acquire()
        except OSError as error:
            raise InputError(f"{self.folder}: cannot be used as a workspace: {error.strerror}") from None
        try:
            yield
        finally:
            lock.release()


def database_uri(path: Path) -> str:
    """Return the URI under which SQLAlchemy opens an SQLite file."""
    return "sqlite:///" + str(path).replace("%", "%25").replace("?", "%3F")
