"""The programs behind a runner: where they are, how to start them, and which of them are watched."""

import os
import re
import shutil
from collections.abc import Iterator, Sequence
from pathlib import Path

from srptw.errors import InputError
from studies.definitions.irace.files import path_from

HEAD_BYTES = 2**18  # of a runner, in which the names of programs are looked for
SYSTEM = ("/bin", "/sbin", "/usr", "/lib", "/etc", "/dev", "/proc", "/sys")
SCRIPTS = (".py", ".sh", ".r", ".jl", ".pl", ".rb", ".js", ".m", ".jar", ".dll", ".exe")
MAGIC = (b"#!", b"\x7fELF", b"\xcf\xfa\xed\xfe")

_WRITTEN = re.compile(r"(?:>|\s-o)\s*+[^\s;|&]++|^\s*+#.*", re.MULTILINE)  # or a comment
_WORD = re.compile(r"[~\w./+-]++")


def found(name: str, home: Path, *, executable: bool) -> Path:
    """Return the program of that name in the scenario's folder, or else on the PATH."""
    path = path_from(home, name)
    if not os.path.isfile(path) and "/" not in name and (installed := shutil.which(name)):
        return Path(installed).absolute()
    if not os.path.isfile(path):
        raise InputError(
            f"{path}: no such file" + (", and no such program on the PATH" if "/" not in name else "")
        )
    if not os.access(path, os.X_OK if executable else os.R_OK):
        raise InputError(
            f"{path}: is not " + ("executable; `chmod +x` mends that" if executable else "readable")
        )
    return path


def starter(program: Path) -> list[str]:
    """Return the command that starts a program. As under irace, the shell takes a script without `#!`."""
    head = _head(program)
    if head.startswith(b"#!") and head.partition(b"\n")[0].endswith(b"\r"):
        raise InputError(f"{program}: has Windows line ends, so it cannot be started; save it with Unix ones")
    return [str(program)] if head.startswith(MAGIC) or b"\0" in head else ["/bin/sh", str(program)]


def watched(runner: Path, arguments: str, folders: Sequence[Path]) -> list[Path]:
    """Return the runner, and the user's own programs that it or its `arguments` name in `folders`."""
    head = _head(runner)
    text = arguments + "\n" + ("" if b"\0" in head else _WRITTEN.sub(" ", head.decode(errors="replace")))
    named = (path for path in _paths(text, folders) if os.path.isfile(path) and _is_program(path))
    return list(
        dict.fromkeys(path.resolve() for path in (runner, *named) if not _is_installed(path, folders))
    )


def _paths(text: str, folders: Sequence[Path]) -> Iterator[Path]:
    for word in dict.fromkeys(_WORD.findall(text)):
        for name in (word, word.partition("/")[2]):  # as what follows $HERE/
            yield from (path_from(folder, name) for folder in folders)


def _is_program(path: Path) -> bool:
    return path.suffix.lower() in SCRIPTS or (os.access(path, os.X_OK) and _head(path).startswith(MAGIC))


def _is_installed(path: Path, folders: Sequence[Path]) -> bool:
    """Tell whether a program belongs to the system or is a Python, which may differ from node to node."""
    is_own = any(path.is_relative_to(folder) for folder in folders)
    return path.name.startswith("python") or (not is_own and any(map(path.is_relative_to, SYSTEM)))


def _head(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(HEAD_BYTES)
    except OSError:
        return b"\0"
