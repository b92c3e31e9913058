"""An instance of the user's own problem: a file, a folder, a table of values, or nothing at all."""

import glob
import hashlib
import json
import logging
import os
from collections import Counter
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path
from typing import Any, ClassVar

from srptw.errors import InputError, located
from srptw.formats.text import LARGEST_FILE, read_bytes
from srptw.parameters import Value, shown
from srptw.printable import printable
from srptw.schema import content_hash, mapped
from srptw.usercode.bundle import Collector, FileLists, absolute
from srptw.usercode.watching import WatchedFile, file_hash
from studies.definitions.instances import Axes, InstanceList
from studies.definitions.problem import Locate
from tracking.ledger.records import StudyInstance
from tracking.ledger.versions import UsedFile

log = logging.getLogger("srptw")

LITTER = (".DS_Store", "Thumbs.db", "desktop.ini", "__pycache__")


@dataclass(frozen=True)
class FileInstance:
    """A file. The driver holds only its path; its `content` joins it on the way to an actor."""

    name: str
    path: Path
    sha256: str
    content: bytes = b""
    watched: ClassVar[tuple[WatchedFile, ...]] = ()

    @cached_property
    def digest(self) -> str:
        """The hash of its content."""
        return content_hash(["file", self.sha256])

    def __reduce__(self) -> tuple[Any, ...]:
        with located(self.path):
            content = read_bytes(self.path)
            if hashlib.sha256(content).hexdigest() != self.sha256:
                raise InputError("has changed since the study began; run the study again")
        return FileInstance, (self.name, self.path, self.sha256, content)

    def placed(self, folder: Path) -> Path:
        """Write a copy under its own file name into a new folder, and return the copy."""
        folder.mkdir()
        (copy := folder / self.path.name).write_bytes(self.content)
        return copy

    def described(self) -> dict[str, object]:
        """Return what the ledger keeps of it. The content may be large, and stays in its file."""
        return {"file": self.path.name, "sha256": self.sha256}


@dataclass(frozen=True)
class FolderInstance:
    """A folder with all the files below it.

    Attributes:
        name: What the study calls it.
        path: Where it lies. Its last part is the name of each copy.
        files: Its files, each named by its path within it.
        executable: The names of those that can be started.
    """

    name: str
    path: Path
    files: tuple[FileInstance, ...]
    executable: frozenset[str] = frozenset()
    watched: ClassVar[tuple[WatchedFile, ...]] = ()

    @classmethod
    def restored(cls, name: str, described: Mapping[str, Any], locate: Locate) -> "FolderInstance":
        """Return what was `described`, from the files as they were or from copies."""
        files = []
        for inner, sha256 in described["files"].items():
            if Path(inner).is_absolute() or ".." in Path(inner).parts:
                raise InputError(f"{name}: its file {inner!r} lies outside of it")
            files.append(FileInstance(inner, locate(sha256, Path(inner).name), sha256))
        return cls(
            name, Path(Path(described["folder"]).name), tuple(files), frozenset(described["executable"])
        )

    @cached_property
    def digest(self) -> str:
        """The hash of its files' paths and contents."""
        return content_hash(["folder", {file.name: file.sha256 for file in self.files}])

    def placed(self, folder: Path) -> Path:
        """Write a copy under its own name into a new folder, and return the copy."""
        for file in self.files:
            (copy := folder / self.path.name / file.name).parent.mkdir(parents=True, exist_ok=True)
            copy.write_bytes(file.content)
            if file.name in self.executable:
                copy.chmod(0o700)
        return folder / self.path.name

    def described(self) -> dict[str, object]:
        """Return what the ledger keeps of it."""
        files = {file.name: file.sha256 for file in self.files}
        return {"folder": self.path.name, "executable": sorted(self.executable), "files": files}


@dataclass(frozen=True)
class TableInstance:
    """A table of values. The empty one is the nameless instance.

    Attributes:
        values: What the solver gets.
        files: The file that each of those texts names which names one. It stays where it is.
        is_plain: Whether its digest leaves the files out, as that of runs from ledger version 5 does.
    """

    values: Mapping[str, Any]
    files: Mapping[str, WatchedFile] = field(default_factory=dict)
    is_plain: bool = False

    @classmethod
    def restored(cls, described: Mapping[str, Any], locate: Locate) -> "TableInstance":
        """Return what was `described`. A whole path in it leads to the file as it was, or to a copy."""
        hashes = {
            text: sha256 for text, sha256 in described.get("files", {}).items() if Path(text).is_absolute()
        }
        found = {
            text: text if UsedFile(text, sha256, 0).is_in_place else str(locate(sha256, Path(text).name))
            for text, sha256 in hashes.items()
        }
        return cls(_with_texts(described["table"], lambda text: found.get(text, text)))

    @property
    def watched(self) -> tuple[WatchedFile, ...]:
        """The files that must not have changed when it is run."""
        return tuple(self.files.values())

    @cached_property
    def name(self) -> str:
        """Its keys and values, as in `function=8 dimension=10`."""
        return printable(" ".join(f"{key}={text_of(value)}" for key, value in self.values.items()))

    @cached_property
    def digest(self) -> str:
        """The hash of its values, whatever their order, and of the files that they name."""
        files = [] if self.is_plain or not self.files else [self.described()["files"]]
        return content_hash(["table", self.values, *files])

    def placed(self, folder: Path) -> dict[str, Any]:
        """Return a copy of its values, which needs no folder."""
        return dict(json.loads(json.dumps(self.values)))

    def described(self) -> dict[str, object]:
        """Return what the ledger keeps of it."""
        files = {text: file.sha256 for text, file in self.files.items()}
        return {"table": self.values} | ({"files": files} if files else {})


OwnInstance = FileInstance | FolderInstance | TableInstance


def text_of(value: Any) -> str:
    """Return a table's value as a name or an argument holds it."""
    return (
        json.dumps(value, separators=(",", ":"), ensure_ascii=False)
        if isinstance(value, list | dict)
        else shown(value)
    )


def _with_texts(value: Any, change: Callable[[str], str]) -> Any:
    return mapped(value, lambda part: isinstance(part, str), change)


def _table(values: dict[str, Any], folder: Path, collector: Collector) -> TableInstance:
    files = {}

    def look(text: str) -> str:
        if os.path.isfile(path := absolute(folder, text)) and not collector.is_unwatched(path):
            with _readable(path):
                files[text] = WatchedFile(str(path), file_hash(path))
        return text

    _with_texts(values, look)
    return TableInstance(values, files)


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def list_instances(
    key: str, sources: Sequence[Any] | None, folder: Path, unwatched: Sequence[str]
) -> InstanceList:
    """Find the files and folders among the `sources`. Without any source, there is the nameless instance."""
    parts: list[list[Path] | Axes] = []
    for index, source in enumerate([{}] if sources is None else sources):
        with located(f"{key}[{index}]"):
            if isinstance(source, str):
                parts.append(_files(source, folder))
            elif isinstance(source, dict) and (source or sources is None):
                _check_values(source)
                parts.append(Axes(source))
            else:
                raise InputError(
                    "should be a file, a folder, a pattern or a table such as { size = [10, 20] }, "
                    f"but is {source!r}"
                )

    def make() -> list[StudyInstance]:
        collector = Collector(folder, FileLists(unwatched=unwatched))
        instances = [instance for part in parts for instance in _instances(part, folder, collector)]
        stems = Counter(instance.name for instance in set(filter(_is_file, instances)))
        return [_listed(instance, stems[instance.name] > 1, folder) for instance in instances]

    return InstanceList(key, sum(part.size if isinstance(part, Axes) else len(part) for part in parts), make)


def _is_file(instance: OwnInstance) -> bool:
    return not isinstance(instance, TableInstance)


def _files(source: str, folder: Path) -> list[Path]:
    path = absolute(folder, source)
    if os.path.isdir(path):
        log.info(f"{source} is a folder, and so one instance; {Path(source) / '*'} names what it holds")
    if os.path.isfile(path) or os.path.isdir(path):
        return [path]
    if not glob.has_magic(source):
        advice = (
            ". Routing's suites are for studies without a [problem] table"
            if source.startswith("paper:")
            else ""
        )
        raise InputError(f"{path}: no such file{advice}")
    names = sorted(glob.glob(os.path.expanduser(source), root_dir=folder, recursive=True))
    paths = [absolute(folder, name) for name in names]
    files, folders = (
        [path for path in paths if is_kind(path)] for is_kind in (os.path.isfile, os.path.isdir)
    )
    if not (files or folders):
        raise InputError(f"the pattern {source!r} matches no file in {folder}")
    if files and folders and "**" not in source:
        log.warning(f"{source} also matches folders, which are left out; {source}/ would name only those")
    return files or folders


def _check_values(table: Mapping[str, Any]) -> None:
    for name, value in table.items():
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(
                f"{name}: should hold finite numbers, texts, true or false, but is {value!r}"
            ) from None


def _instances(part: list[Path] | Axes, folder: Path, collector: Collector) -> Iterator[OwnInstance]:
    if isinstance(part, Axes):
        yield from (_table(values, folder, collector) for values in part.combinations())
        return
    for path in part:
        with _readable(path):
            inner = sorted(_files_below(path)) if path.is_dir() else [path]
            if not inner:
                raise InputError(f"{path}: is a folder without any file")
            if (size := sum(file.stat().st_size for file in inner)) > LARGEST_FILE:
                raise InputError(
                    f"{path}: has {size // 2**20:,} MiB; the limit is {LARGEST_FILE // 2**20} MiB"
                )
            yield (
                _folder(path, inner)
                if path.is_dir()
                else FileInstance(printable(path.stem), path, file_hash(path))
            )


def _folder(path: Path, inner: Sequence[Path]) -> FolderInstance:
    files = tuple(FileInstance(file.relative_to(path).as_posix(), file, file_hash(file)) for file in inner)
    executable = frozenset(file.name for file in files if file.path.stat().st_mode & 0o100)
    return FolderInstance(printable(path.name), path, files, executable)


def _files_below(folder: Path, above: frozenset[Path] = frozenset()) -> Iterator[Path]:
    """Yield the files below a folder. Links are followed, and what file managers leave behind is left out."""
    if (real := folder.resolve()) in above:
        raise InputError(f"{folder}: is a link to a folder that holds it")
    for entry in (entry for entry in folder.iterdir() if entry.name not in LITTER):
        if entry.is_dir():
            yield from _files_below(entry, above | {real})
        elif entry.is_file():
            yield entry
        elif not entry.exists():
            raise InputError(f"{entry}: is a link that leads nowhere")


def _listed(instance: OwnInstance, has_namesake: bool, folder: Path) -> StudyInstance:
    """Files with one stem, as in two folders, go by their paths."""
    if isinstance(instance, TableInstance):
        features = {key: v for key, v in instance.values.items() if isinstance(v, Value) and key != "seed"}
        plain = replace(instance, is_plain=True) if instance.files else None
        return StudyInstance(instance, values=instance.values, features=features, plain=plain)
    if has_namesake:
        instance = replace(instance, name=printable(os.path.relpath(instance.path, folder)))
    files = instance.files if isinstance(instance, FolderInstance) else (instance,)
    size = sum(file.path.stat().st_size for file in files)
    return StudyInstance(instance, features={"bytes": size}, path=instance.path)
