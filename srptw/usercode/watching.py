"""Files that decide a run's result, but stay where they are instead of travelling with its algorithm."""

import hashlib
import os
import shutil
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, lru_cache
from importlib.util import source_from_cache
from pathlib import Path
from typing import Any, NamedTuple

from srptw.cache import folder
from srptw.errors import FaultsError
from srptw.siblings import HOME
from srptw.used_files import note_use
from srptw.usercode.imports import OWN_PACKAGES, locations

SYSTEM_FOLDERS = ("/bin", "/sbin", "/lib", "/lib64", "/usr", "/etc", "/dev", "/proc", "/sys", "/run")

# For each open `files_read`: the threads that are none of its business, and whether each file was written.
_listeners: list[tuple[set[int | None], dict[str, bool]]] = []
_watching: list[set[Path]] = []  # the files of each open `unchanged`


class WatchedFile(NamedTuple):
    """A file with the hash of its content. One of a Python package also has its `name` within that."""

    path: str
    sha256: str
    name: str = ""

    def here(self) -> Path:
        """Return where this machine has it. A package may be installed anywhere."""
        top, _, rest = self.name.partition("/")
        copies = (place / rest for place in locations(top.partition(".")[0])) if self.name else ()
        return next((copy for copy in copies if copy.is_file()), Path(self.path))


def file_hash(path: Path) -> str:
    """Return the SHA-256 of a file, which is read again only after a change."""
    note_use(path, sha256 := _hash(path, _stamp(path)))
    return sha256


def _stamp(path: Path) -> tuple[int, ...]:
    status = path.stat()
    return status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


@lru_cache(4096)
def _hash(path: Path, stamp: tuple[int, ...]) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


@contextmanager
def unchanged(watched: Sequence[WatchedFile], notes: list[str]) -> Iterator[None]:
    """Fail the run inside if it met other content than its revision stands for.

    A file that changes while the run lasts is probably its output, and gets a sentence in `notes` instead.
    """
    present = {file: path for file in watched if os.path.isfile(path := file.here())}
    before = {file: (_stamp(path), file_hash(path)) for file, path in present.items()}
    _watching.append(paths := set(present.values()))
    try:
        yield
    finally:
        _watching.remove(paths)
    for file, (stamp, sha256) in before.items():
        path = present[file]
        if not os.path.isfile(path) or _stamp(path) != stamp:
            notes.append(f"{path} changed during a run; if it is an output, list it under `unwatched`")
        elif sha256 != file.sha256:
            raise FaultsError(
                f"{path} is not the file that the study began with. If it was edited, run the study again; "
                "on a cluster, give every node the same file; if it is an output, list it under `unwatched`"
            )


def is_being_watched(path: Path) -> bool:
    """Tell whether a block of `unchanged` that is open has this file."""
    return any(path in paths for paths in _watching)


def belongs_to_the_machine(path: Path) -> bool:
    """Tell whether a file is part of the system, of Python, of a library or of this package."""
    ours = [HOME / package for package in OWN_PACKAGES]
    pythons = [Path(prefix, part) for prefix in (sys.prefix, sys.base_prefix) for part in ("bin", "lib")]
    caches = [folder(), *(Path.home() / name for name in (".cache", ".config"))]
    if {"site-packages", "dist-packages"} & set(path.parts) or path.parent.suffix in (
        ".dist-info",
        ".egg-info",
    ):
        return True
    users = path.is_relative_to("/usr/src") or (
        path.is_relative_to("/usr/local") and "python" not in str(path)
    )
    system = [] if users else list(map(Path, SYSTEM_FOLDERS))
    return any(path.is_relative_to(root) for root in (*system, *pythons, *ours, *caches))


@contextmanager
def files_read() -> Iterator[list[Path]]:
    """Yield a list that, after the block, holds the files which Python code in it read but did not write.

    The threads that it starts count, and so do the files named in the commands that it runs.
    """
    _listen()
    opened: dict[str, bool] = {}
    read: list[Path] = []
    others = {thread.ident for thread in threading.enumerate()} - {threading.get_ident()}
    _listeners.append(listener := (others, opened))
    try:
        yield read
    finally:
        _listeners[:] = [each for each in _listeners if each is not listener]
    for name in (name for name, written in opened.items() if not written):
        with suppress(ValueError):
            name = source_from_cache(name)
        if os.path.isfile(name):
            read.append(Path(name))


@cache
def _listen() -> None:
    sys.addaudithook(_note_opening)


def _note_opening(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "subprocess.Popen", "os.system"):
        return
    for opened in (opened for others, opened in _listeners if threading.get_ident() not in others):
        if event != "open":
            for name in _named_in(*(arguments[1:3] if event == "subprocess.Popen" else (arguments, None))):
                opened.setdefault(name, False)
        elif not isinstance(arguments[0], int):
            name = os.path.abspath(os.fsdecode(arguments[0]))  # noqa: PTH100
            opened[name] = opened.get(name, False) or bool(arguments[2] & (os.O_WRONLY | os.O_RDWR))


def _named_in(command: Sequence[Any], cwd: Any) -> Iterator[str]:
    """Yield the files that a command's words name, its program among them."""
    parts = [os.fsdecode(part) for part in command if isinstance(part, str | bytes | os.PathLike)]
    for word in {*parts, *(word for part in parts for word in part.split())}:
        path = os.path.abspath(Path(os.fsdecode(cwd or "."), word))  # noqa: PTH100
        if os.path.isfile(path):
            yield path
    if parts and "\0" not in parts[0] and (found := shutil.which(parts[0])):
        yield os.path.abspath(found)  # noqa: PTH100
