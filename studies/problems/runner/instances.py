"""A runner's instance: the arguments that name it. Its file, if it has one, is used where it lies."""

import os
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Annotated, Any

from pydantic import Field, StrictStr

from srptw.errors import InputError, located
from srptw.printable import printable
from srptw.schema import Count, Record, content_hash
from srptw.usercode.watching import file_hash
from studies.definitions.irace.files import path_from
from studies.definitions.irace.instances import arguments_of, lines_in_folder
from tracking.ledger.records import StudyInstance


class Lines(Record):
    """Instances in a `folder`: those that `lines` name, or else all of its files.

    With a `block_size`, they come in blocks that hold one instance of each class, as in irace.
    """

    folder: StrictStr = ""
    lines: Annotated[tuple[StrictStr, ...], Field(min_length=1)] | None = None
    block_size: Count = 1


@dataclass(frozen=True)
class LineInstance:
    """An instance with its `number` in its list, from 1, and the first `file` that its arguments name."""

    name: str
    number: int
    arguments: tuple[str, ...]
    file: Path | None = None
    sha256: str = ""

    @cached_property
    def digest(self) -> str:
        """The hash of all that a runner can tell it by, except where its folder lies."""
        return content_hash(["line", self.name, self.number, self.sha256])


def list_instances(key: str, sources: Sequence[Any], home: Path, exec_dir: Path) -> list[StudyInstance]:
    """Return the instances of lines, and of tables of lines. A repeated line counts once in a test."""
    listed, counts = list[StudyInstance](), Counter[str]()
    for index, source in enumerate(sources):
        with located(f"{key}[{index}]"):
            group = Lines.parse({"lines": [source]} if isinstance(source, str) else source)
            if not (group.folder or group.lines):
                raise InputError("should have a folder, lines or both")
            folder = path_from(home, group.folder)
            first = len(listed)
            for line in group.lines or lines_in_folder(folder):
                arguments = arguments_of(line, folder.resolve() if group.folder else None)
                base = printable(
                    f"{os.path.relpath(folder, home)}/{line}".removeprefix("./") if group.folder else line
                )
                counts[base] += 1
                name = base if counts[base] == 1 else f"{base} ({counts[base]})"
                file = next(filter(os.path.isfile, (exec_dir / argument for argument in arguments)), None)
                instance = LineInstance(name, len(listed) + 1, arguments, file, hash_of(file) if file else "")
                features = {"bytes": file.stat().st_size} if file else {}
                listed.append(StudyInstance(instance, base, features=features, path=file))
            listed[first:] = _in_blocks(listed[first:], group.block_size)
    return listed


def _in_blocks(instances: list[StudyInstance], size: int) -> list[StudyInstance]:
    """Give each instance its place in its block as its class, which a folder of its own may name."""
    if size == 1:
        return instances
    if len(instances) % size:
        raise InputError(f"has {len(instances)} instances, which do not fill blocks of {size}")
    folders = [
        {each.path and each.path.parent.name for each in instances[place::size]} for place in range(size)
    ]
    names = [printable(name) for own in folders if len(own) == 1 and (name := own.pop())]
    if len(set(names)) < size:
        names = [str(place + 1) for place in range(size)]
    return [replace(each, class_name=names[number % size]) for number, each in enumerate(instances)]


def hash_of(path: Path) -> str:
    """Return the SHA-256 of a file, or raise an `InputError` that says why it cannot be read."""
    try:
        return file_hash(path)
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
