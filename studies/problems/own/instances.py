"""An instance of the user's own problem: a file of any format, a table of values, or nothing at all."""

import glob
import hashlib
import json
import os
from collections import Counter
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Any

from srptw.errors import InputError, located
from srptw.formats.text import LARGEST_FILE, read_bytes
from srptw.parameters import shown
from srptw.printable import printable
from srptw.schema import content_hash
from srptw.usercode.bundle import absolute
from srptw.usercode.watching import file_hash
from studies.definitions.instances import Axes, InstanceList
from tracking.ledger.records import StudyInstance


@dataclass(frozen=True)
class FileInstance:
    """A file. The driver holds only its path; its `content` joins it on the way to an actor."""

    name: str
    path: Path
    sha256: str
    content: bytes = b""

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
class TableInstance:
    """A table of values. The empty one is the nameless instance."""

    values: Mapping[str, Any]

    @cached_property
    def name(self) -> str:
        """Its keys and values, as in `function=8 dimension=10`."""
        return printable(" ".join(f"{key}={text_of(value)}" for key, value in self.values.items()))

    @cached_property
    def digest(self) -> str:
        """The hash of its values, whatever their order."""
        return content_hash(["table", self.values])

    def placed(self, folder: Path) -> dict[str, Any]:
        """Return a copy of its values, which needs no folder."""
        return dict(json.loads(json.dumps(self.values)))

    def described(self) -> dict[str, object]:
        """Return what the ledger keeps of it."""
        return {"table": self.values}


OwnInstance = FileInstance | TableInstance


def text_of(value: Any) -> str:
    """Return a table's value as a name or an argument holds it."""
    return (
        json.dumps(value, separators=(",", ":"), ensure_ascii=False)
        if isinstance(value, list | dict)
        else shown(value)
    )


def list_instances(key: str, sources: Sequence[Any] | None, folder: Path) -> InstanceList:
    """Find the files among the `sources`. Without any source, there is the nameless instance."""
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
                    f"should be a file, a pattern or a table such as {{ size = [10, 20] }}, but is {source!r}"
                )

    def make() -> list[StudyInstance]:
        instances = [instance for part in parts for instance in _instances(part)]
        stems = Counter(instance.name for instance in set(filter(_is_file, instances)))
        return [_listed(instance, stems[instance.name] > 1, folder) for instance in instances]

    return InstanceList(key, sum(part.size if isinstance(part, Axes) else len(part) for part in parts), make)


def _is_file(instance: OwnInstance) -> bool:
    return isinstance(instance, FileInstance)


def _files(source: str, folder: Path) -> list[Path]:
    path = absolute(folder, source)
    if os.path.isdir(path):
        raise InputError(f"{path}: is a folder; name its files, as in {Path(source) / '*'}")
    if os.path.isfile(path):
        return [path]
    if not glob.has_magic(source):
        advice = ". Routing's suites are for studies without a [problem] table" * source.startswith("paper:")
        raise InputError(f"{path}: no such file{advice}")
    names = sorted(glob.glob(os.path.expanduser(source), root_dir=folder, recursive=True))
    if not (matches := [path for name in names if os.path.isfile(path := absolute(folder, name))]):
        raise InputError(f"the pattern {source!r} matches no file in {folder}")
    return matches


def _check_values(table: Mapping[str, Any]) -> None:
    for name, value in table.items():
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError):
            raise InputError(
                f"{name}: should hold finite numbers, texts, true or false, but is {value!r}"
            ) from None


def _instances(part: list[Path] | Axes) -> Iterator[OwnInstance]:
    if isinstance(part, Axes):
        yield from map(TableInstance, part.combinations())
        return
    for path in part:
        try:
            if (size := path.stat().st_size) > LARGEST_FILE:
                raise InputError(
                    f"{path}: has {size // 2**20:,} MiB; the limit is {LARGEST_FILE // 2**20} MiB"
                )
            yield FileInstance(printable(path.stem), path, file_hash(path))
        except OSError as error:
            raise InputError(f"{path}: cannot be read: {error.strerror}") from None


def _listed(instance: OwnInstance, has_namesake: bool, folder: Path) -> StudyInstance:
    """Files with one stem, as in two folders, go by their paths."""
    if isinstance(instance, TableInstance):
        sizes = {key: v for key, v in instance.values.items() if type(v) in (int, float) and key != "seed"}
        return StudyInstance(instance, features=instance.values, sizes=sizes)
    if has_namesake:
        instance = replace(instance, name=printable(os.path.relpath(instance.path, folder)))
    return StudyInstance(instance, sizes={"bytes": instance.path.stat().st_size})
