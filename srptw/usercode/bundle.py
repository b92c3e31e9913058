"""A user's files as one value, which identifies their algorithm and travels to the nodes."""

import glob
import hashlib
import os
import re
import shutil
import tempfile
import traceback
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from functools import cached_property
from pathlib import Path
from typing import NamedTuple

from srptw.cache import folder
from srptw.errors import FaultsError, InputError, located
from srptw.formats.text import read_bytes
from srptw.printable import printable
from srptw.schema import content_hash
from srptw.used_files import note_use
from srptw.usercode.essence import File, essence_of, is_python
from srptw.usercode.imports import (
    OWN_PACKAGES,
    files_beside,
    imported_modules,
    installed_files,
    is_standard,
    library_of,
)
from srptw.usercode.watching import WatchedFile, belongs_to_the_machine, file_hash, is_being_watched

LARGEST_BUNDLE = 200 * 2**20
LONGEST_ERROR = 7000  # characters, before the traceback
MOST_NAMED = 3  # files in one warning


class FileLists(NamedTuple):
    """The patterns that a study gives for further `files`, and for those that are to stay `unwatched`."""

    files: Sequence[str] = ()
    unwatched: Sequence[str] = ()


@dataclass(frozen=True)
class Bundle:
    """All that an algorithm is made of.

    Attributes:
        files: The content of the files that travel, by relative path.
        watched: The files that stay in place, but whose edits count all the same.
        unwatched: Absolute patterns of the files whose edits the user does not want counted.
        libraries: The version of each published library that its Python code imports.
    """

    files: Mapping[str, bytes]
    watched: tuple[WatchedFile, ...] = ()
    unwatched: tuple[str, ...] = ()
    libraries: Mapping[str, str] = field(default_factory=dict)

    @cached_property
    def digest(self) -> str:
        """The hash of the files that travel."""
        return content_hash({name: hashlib.sha256(data).hexdigest() for name, data in self.files.items()})

    @cached_property
    def revision(self) -> str:
        """The hash of all files. Those of a package go by name, so that it can be moved."""
        staying = sorted((file.name or file.path, file.sha256) for file in self.watched)
        return content_hash([self.digest, staying]) if staying else self.digest

    def essence(self, *further: Path) -> str:
        """Return the hash of all files and some `further` ones, without the comments and layout of Python."""
        sent = {name: File(name, hashlib.sha256(data).hexdigest(), data) for name, data in self.files.items()}
        staying = {f.name or f.path: File.at(Path(f.path), f.sha256) for f in self.watched}
        others = {str(place): File.at(path, file_hash(path)) for place, path in enumerate(further)}
        return essence_of(sent, staying, others)

    def unpacked(self) -> Path:
        """Return a folder on this machine that holds the files as they were when collected."""
        target = folder() / "bundles" / self.digest
        if not target.exists():
            target.parent.mkdir(exist_ok=True)
            draft = Path(tempfile.mkdtemp(dir=target.parent))
            for name, content in self.files.items():
                (draft / name).parent.mkdir(parents=True, exist_ok=True)
                (draft / name).write_bytes(content)
                (draft / name).chmod(0o500)  # any of them may be the program
            with suppress(OSError):  # another process was quicker
                draft.rename(target)
            shutil.rmtree(draft, ignore_errors=True)
        return target

    def overlooked(self, paths: Iterable[Path]) -> list[str]:
        """Return a warning if an edit to any of these files or folders would go unnoticed."""
        strangers = {p for p in paths if not (belongs_to_the_machine(p) or _matches(p, self.unwatched))}
        if strangers:
            covered = {place for file in self.watched for place in (file.here(), *file.here().parents)}
            strangers = {path for path in strangers - covered if not is_being_watched(path)}
        if not strangers:
            return []
        names = sorted(map(str, strangers))
        listed = ", ".join(names[:MOST_NAMED]) + (", ..." if names[MOST_NAMED:] else "")
        return [
            f"{listed}: not watched, so stored runs are reused after an edit. "
            "List it under `files` to watch it, or under `unwatched` if it decides no result"
        ]


class Collector:
    """Gathers a bundle: the files that it is given, and the user's own modules that any of them imports.

    Args:
        root: The folder whose files can travel.
        lists: The study's patterns.
        study_folder: What the unwatched patterns are relative to, if not to `root`.
        sends: False where nothing could find a file that has travelled, so that all stay in place.
    """

    def __init__(
        self, root: Path, lists: FileLists, study_folder: Path | None = None, *, sends: bool = True
    ) -> None:
        self.root = root
        self.unknown_modules: set[str] = set()
        self._files: dict[str, bytes] = {}
        self._watched: dict[Path, WatchedFile] = {}
        self._libraries: dict[str, str] = {}
        self._is_library: dict[str, bool] = {}
        self._unwatched = tuple(str(absolute(study_folder or root, name)) for name in lists.unwatched)
        for pattern in lists.files:
            for path in self._matching(pattern):
                inside = sends and path.is_relative_to(root) and not Path(pattern).is_absolute()
                (self.send if inside else self.watch)(path)

    def bundle(self) -> Bundle:
        """Return what has been gathered so far."""
        return Bundle(
            dict(self._files), tuple(self._watched.values()), self._unwatched, dict(self._libraries)
        )

    def is_unwatched(self, path: Path) -> bool:
        """Tell whether the user has said that a file decides no result."""
        return _matches(path, self._unwatched)

    def send(self, path: Path) -> None:
        """Add a file below the root that travels to the nodes."""
        relative = path.relative_to(self.root)
        if (name := relative.as_posix()) in self._files:
            return
        with located(path):
            self._files[name] = source = read_bytes(path)
        if sum(map(len, self._files.values())) > LARGEST_BUNDLE:
            raise InputError(f"its files exceed {LARGEST_BUNDLE // 2**20} MiB, too much to send to each node")
        for module in imported_modules(source, relative.parts[:-1]) if _is_python(path) else ():
            beside = files_beside(self.root, module) or files_beside(path.parent, module)
            for file in beside:
                self.send(file)
            if not beside:
                self.watch_module(module)

    def watch(self, path: Path, name: str = "") -> None:
        """Add a file that stays in place. `name` is its path within a package, if it is part of one."""
        if path in self._watched or self.is_unwatched(path):
            return
        try:
            self._watched[path] = WatchedFile(str(path), file_hash(path), name)
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None
        note_use(path, self._watched[path].sha256, name)
        self.watch_imports(path, name)

    def watch_imports(self, path: Path, name: str = "") -> None:
        """Add the user's own modules that a file imports, if it is Python source."""
        for module in imported_modules(path.read_bytes(), name.split("/")[:-1]) if _is_python(path) else ():
            beside = [] if name else files_beside(path.parent, module)
            for file in beside:
                self.watch(
                    file, "" if file.parent == path.parent else file.relative_to(path.parent).as_posix()
                )
            if not beside:
                self.watch_module(module)

    def watch_module(self, module: str) -> None:
        """Add a module from Python's path if it is the user's own, and else note its library's version."""
        top = module.partition(".")[0]
        if top in OWN_PACKAGES:
            return
        if top not in self._is_library:
            library = None if is_standard(top) else library_of(top)
            self._is_library[top] = is_standard(top) or library is not None
            if library:
                self._libraries[library.name.lower()] = library.version
        if not self._is_library[top]:
            files = installed_files(module)
            for name, path in files.items():
                self.watch(path, name)
            if not files:
                self.unknown_modules.add(top)

    def _matching(self, pattern: str) -> list[Path]:
        if any("**" in part and part != "**" for part in Path(pattern).parts):
            raise InputError(f"files: in {pattern!r}, ** should stand alone, as in data/**/*.csv")
        found = glob.glob(
            str(Path(pattern).expanduser()), root_dir=self.root, recursive=True, include_hidden=True
        )
        if not (matches := [path for name in found if os.path.isfile(path := absolute(self.root, name))]):
            raise InputError(f"files: {pattern!r} matches no file below {self.root}")
        return matches


def absolute(root: Path, name: str) -> Path:
    """Return the path that `name` means from `root`, without following links."""
    return Path(os.path.normpath(root.absolute() / os.path.expanduser(name)))


def error_text(error: BaseException) -> str:
    """Return what a run that has raised this error is recorded with."""
    where = "" if isinstance(error, FaultsError) else own_traceback(error)
    kind = "" if type(error) is FaultsError else f"{type(error).__name__}: "
    return printable((f"{kind}{error}"[:LONGEST_ERROR] + f"\n{where}").strip())


def own_traceback(error: BaseException) -> str:
    """Format the frames from the first in a user's file, else the last few, under the user's file names."""
    frames, unpacked = traceback.format_tb(error.__traceback__), f"{folder() / 'bundles'}{os.sep}"
    first = next((index for index, frame in enumerate(frames) if unpacked in frame), -4)
    return re.sub(rf"{re.escape(unpacked)}\w+.", "", "".join(frames[first:][-20:]))


def interpreter_line(path: Path) -> bytes:
    """Return the `#!` line of a script, and nothing for any other file."""
    with path.open("rb") as file:
        line = file.readline(300)
    return line if line.startswith(b"#!") else b""


def _is_python(path: Path) -> bool:
    return is_python(path.name, interpreter_line(path))


def _matches(path: Path, patterns: Sequence[str]) -> bool:
    places: Iterator[str] = map(str, (path, *path.parents))
    return any(place == pattern or fnmatchcase(place, pattern) for place in places for pattern in patterns)
