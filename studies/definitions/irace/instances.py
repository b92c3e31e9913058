"""Instances as irace has them: lines of text, which mostly name a file in a folder."""

import os
import shlex
from pathlib import Path

from srptw.errors import InputError
from studies.definitions.instances import MOST_INSTANCES
from studies.definitions.irace.files import text_in


def words_of(text: str) -> list[str]:
    """Split a text as the shell does for irace, but expand nothing. A quote that does not close stays."""
    try:
        return shlex.split(text) if any(sign in text for sign in "'\"\\") else text.split()
    except ValueError:
        return text.split()


def from_home(word: str) -> str:
    """Return a word with the home folder in place of a leading `~/`, as irace's shell passes it."""
    return os.path.expanduser(word) if word.startswith("~/") else word


def arguments_of(line: str, folder: Path | None) -> tuple[str, ...]:
    """Return what a runner gets for a line. The name of a file stays whole, whatever spaces it has."""
    start = f"{folder}/" if folder else ""
    first, *others = [line] if os.path.isfile(start + line) else words_of(line) or [""]
    return tuple(map(from_home, (start + first, *others)))


def lines_in_file(path: Path) -> list[str]:
    """Return the lines of a file of instances, without its comments."""
    if lines := [kept for line in text_in(path).split("\n") if (kept := line.partition("#")[0].strip())]:
        return lines
    raise InputError(f"{path}: lists no instances")


def lines_in_folder(folder: Path) -> list[str]:
    """Return the names of the files in a folder and below it, except hidden ones."""
    if not os.path.isdir(folder):
        raise InputError(f"{folder}: no such folder")
    names: list[str] = []
    for parent, folders, files in os.walk(folder, followlinks=True):
        folders[:] = [name for name in folders if not name.startswith(".")]
        names += [os.path.relpath(Path(parent, name), folder) for name in files if not name.startswith(".")]
        if len(names) > MOST_INSTANCES:
            raise InputError(f"{folder}: has more than {MOST_INSTANCES:,} files, which is the limit")
    if not names:
        raise InputError(f"{folder}: holds no files")
    return sorted(names)
