"""From what a user names (a file, a pattern, a suite) to instances."""

import glob
import logging
import os
from pathlib import Path

from srptw.errors import InputError
from srptw.formats.conversion import convert
from srptw.formats.text import PathLike
from srptw.generator import suite
from srptw.instance import Instance

log = logging.getLogger("srptw")


def load_instances(source: PathLike, *, folder: PathLike = ".") -> list[Instance]:
    """The instances of a suite (`paper:small`), a file, or a pattern (`data/*.json`) below `folder`."""
    if isinstance(source, str) and source.startswith("paper:"):
        return suite(source)
    path = Path(folder) / Path(source).expanduser()
    if os.path.isdir(path):  # Path's methods raise where a folder is closed or a name too long
        raise InputError(f"{path}: is a folder; name its files, as in {Path(source) / '*.json'}")
    if os.path.exists(path) or not glob.has_magic(str(source)):
        return [_read(path)]
    matches = glob.glob(str(Path(source).expanduser()), root_dir=folder, recursive=True)
    if not matches:
        raise InputError(f"the pattern {str(source)!r} matches no file in {Path(folder).resolve()}")
    return [_read(Path(folder) / match) for match in sorted(matches)]


def load_instance(source: PathLike) -> Instance:
    """One instance: a file, or a generated one such as `paper:large/18`."""
    first, *others = load_instances(source)
    if others:
        raise InputError(f"{source}: names {len(others) + 1} instances; choose one, such as {first.name}")
    return first


def _read(path: Path) -> Instance:
    read = convert(path)
    if read.notes:
        log.info(f"{path.name}: {' '.join(read.notes)} `srptw convert` has options for all of this.")
    return read.instance
