"""The loading of instances from what a user names: a file, a pattern or a suite."""

import glob
import logging
import os
from pathlib import Path

from srptw.errors import InputError
from srptw.formats.text import PathLike
from srptw.routing.formats.conversion import convert
from srptw.routing.generator import suite
from srptw.routing.instance import Instance

log = logging.getLogger("srptw")


def load_instances(source: PathLike, *, folder: PathLike = ".") -> list[Instance]:
    """Load the instances of a suite, a file, or all files that match a pattern.

    Files are read as by `convert` without options, and what had to be assumed is logged.

    Args:
        source: A suite (`paper:small`), one of its instances (`paper:large/18`), the path of a file, or a
            pattern (`data/*.json`), in which `**` reaches into subfolders.
        folder: Where relative paths and patterns start. By default, the working directory.

    Returns:
        At least one instance, in the suite's order or sorted by path.

    Raises:
        InputError: The suite is unknown, the source is a folder or matches nothing, or a file is unreadable
            or invalid.
    """
    if isinstance(source, str) and source.startswith("paper:"):
        return suite(source)
    return [_read(path) for path in instance_files(source, folder)]


def instance_files(source: PathLike, folder: PathLike) -> list[Path]:
    """Return the file that a path names, or those that a pattern matches."""
    path = Path(folder) / Path(source).expanduser()
    if os.path.isdir(path):  # Path's methods raise where a folder is closed or a name too long
        raise InputError(f"{path}: is a folder; name its files, as in {Path(source) / '*.json'}")
    if os.path.exists(path) or not glob.has_magic(str(source)):
        return [path]
    matches = glob.glob(str(Path(source).expanduser()), root_dir=folder, recursive=True)
    if not matches:
        raise InputError(f"the pattern {str(source)!r} matches no file in {Path(folder).resolve()}")
    return [Path(folder) / match for match in sorted(matches)]


def load_instance(source: PathLike) -> Instance:
    """Load one instance from a file, or generate one of a suite.

    Args:
        source: The path of a file that `convert` reads, a pattern that matches one file, or a name such as
            `paper:large/18`.

    Raises:
        InputError: The source names no instance or several, or its file is unreadable or invalid.
    """
    first, *others = load_instances(source)
    if others:
        raise InputError(f"{source}: names {len(others) + 1} instances; choose one, such as {first.name}")
    return first


def _read(path: Path) -> Instance:
    read = convert(path)
    if read.notes:
        log.info(f"{path.name}: {' '.join(read.notes)} `srptw convert` has options for all of this.")
    return read.instance
