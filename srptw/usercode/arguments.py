"""The files that a program's arguments name: which of them travel, and which are watched in place."""

import json
import os
import re
import shutil
import tempfile
from collections.abc import Iterator, Sequence
from itertools import pairwise
from pathlib import Path
from typing import NamedTuple

from srptw.errors import InputError
from srptw.schema import content_hash
from srptw.usercode.bundle import Bundle, Collector, FileLists, absolute, interpreter_line
from srptw.usercode.imports import files_beside
from srptw.usercode.watching import belongs_to_the_machine, file_hash

LARGEST_SCRIPT = 2**20
CODE_SUFFIXES = (".py", ".jar", ".sh", ".R", ".jl")

_REDIRECTION = re.compile(r">\s*[^\s;|&]+")
_WORD = re.compile(r"""[^\s=,:;@'"<|&()`]+""")
_QUOTED = re.compile(r"""(["'])(.+?)\1""")


class Command(NamedTuple):
    """A program, resolved.

    Attributes:
        arguments: Its arguments, with the paths that hold in a run's working folder.
        bundle: Its files.
        revision: The hash of its arguments and all those files.
        plain_revision: The same, had only the files that are whole arguments counted.
        essence: The same as `revision`, but for the comments and the layout of Python files.
        warnings: What could be edited without changing the revision.
    """

    arguments: tuple[str, ...]
    bundle: Bundle
    revision: str
    plain_revision: str
    essence: str
    warnings: list[str]


def resolve(arguments: Sequence[str], folder: Path, lists: FileLists) -> Command:
    """Find the files of a program. Those below `folder` travel to the nodes; others must be there already."""
    collector = Collector(absolute(folder, "."), lists)
    command, outside = _whole_arguments(arguments, collector)
    sent = collector.bundle()
    plain = content_hash([command, sent.digest, [file_hash(path) for path in outside]])

    doubtful: list[Path] = []
    for path in outside:
        collector.watch_imports(path)
    for index, argument in enumerate(arguments):
        if not os.path.isfile(absolute(collector.root, argument)):
            command[index] = _take_words(argument, collector, doubtful) if index else argument
    for flag, module in pairwise(arguments):
        if flag == "-m" and "python" in Path(arguments[0]).name:
            _take_module(module, collector)
    staying = [Path(file.path) for file in collector.bundle().watched]
    for path in (*outside, *staying, *(collector.root / name for name in collector.bundle().files)):
        if _is_shell_script(path):
            _scan_script(path, collector, doubtful)

    bundle = collector.bundle()
    warnings = bundle.overlooked(doubtful)
    for script in filter(_is_shell_script, (collector.root / name for name in bundle.files)):
        if unseen := sorted(_named_beside(script, collector) - bundle.files.keys()):
            warnings.append(
                f"{script.name} names {', '.join(unseen)}, which a run's folder will lack. "
                f"If it reads that, add files = {json.dumps(unseen, ensure_ascii=False)}"
            )
    if unknown := sorted(collector.unknown_modules):
        warnings.append(
            f"it imports {', '.join(unknown)}: not watched, as srptw's own Python does not find it"
        )
    revision = plain if bundle.revision == sent.digest else content_hash([plain, bundle.revision])
    essence = content_hash([command, bundle.essence(*outside)])
    return Command(tuple(command), bundle, revision, plain, essence, warnings)


def words(argument: str) -> Iterator[str]:
    """Yield each part of an argument that could name a file to read, as in `--config=a.txt` or `-ca.txt`."""
    text = _REDIRECTION.sub(" ", argument)
    parts = [text.partition("=")[2], *(quoted for _, quoted in _QUOTED.findall(text)), *_WORD.findall(text)]
    parts += [part[2:] for part in (text, *parts) if re.match(r"-[A-Za-z]\S*[./]", part)]
    return (part for part in dict.fromkeys([text, *parts]) if part.strip("./ ") and "\0" not in part)


def _whole_arguments(arguments: Sequence[str], collector: Collector) -> tuple[list[str], list[Path]]:
    """Send the arguments that are files below the root. Return the command, and its files elsewhere."""
    root, command, outside = collector.root, list(arguments), []
    for index, argument in enumerate(arguments):
        path = absolute(root, argument)
        if index and collector.is_unwatched(path):
            continue
        if not os.path.isfile(path):
            if index == 0:
                if not (found := shutil.which(argument)) or "/" in argument:
                    raise InputError(f"{argument!r} is neither a file in {root} nor a command on the PATH")
                outside.append(Path(found))
        elif _travels(argument, root):
            collector.send(path)
            command[index] = f"./{path.relative_to(root)}"
        else:
            outside.append(path)
            command[index] = str(path)
    return command, outside


def _travels(name: str, root: Path) -> bool:
    path = absolute(root, name)
    in_environment = (path.parent.parent / "pyvenv.cfg").exists()  # Python there works only where it is
    return path.is_relative_to(root) and not name.startswith(("/", "~")) and not in_environment


def _take_words(argument: str, collector: Collector, doubtful: list[Path]) -> str:
    """Collect the files inside an argument, and return it with paths that lead out made absolute."""
    root = collector.root
    for word in words(argument):
        path = absolute(root, os.path.expandvars(word))
        if collector.is_unwatched(path):
            continue
        if os.path.isdir(path):
            is_sent = any((root / name).is_relative_to(path) for name in collector.bundle().files)
            doubtful += [] if is_sent or path == Path(tempfile.gettempdir()) else [path]
        elif not os.path.isfile(path):
            _take_command(word, collector)
        elif _travels(os.path.expandvars(word), root):
            collector.send(path)
        else:
            if not belongs_to_the_machine(path):
                collector.watch(path)
            if not word.startswith(("/", "~", "$")):
                argument = argument.replace(word, str(path))
    return argument


def _take_command(word: str, collector: Collector) -> None:
    """Watch a command of the user's own that another one may start, as in `timeout 10 solver`."""
    if re.fullmatch(r"\w[\w.+-]*", word) and not word.startswith("python") and (found := shutil.which(word)):
        if belongs_to_the_machine(Path(found)):
            collector.watch_imports(Path(found))
        else:
            collector.watch(Path(found))


def _take_module(module: str, collector: Collector) -> None:
    if all(map(str.isidentifier, module.split("."))):
        beside = files_beside(collector.root, f"{module}.__main__")
        for path in beside:
            collector.send(path)
        if not beside:
            collector.watch_module(f"{module}.__main__")


def _is_shell_script(path: Path) -> bool:
    is_shell = path.suffix == ".sh" or re.search(rb"\b(ba|z|k|da)?sh\b", interpreter_line(path))
    is_launcher = belongs_to_the_machine(path) or path.name.startswith("python")
    return bool(is_shell) and not is_launcher and path.stat().st_size <= LARGEST_SCRIPT


def _scan_script(script: Path, collector: Collector, doubtful: list[Path]) -> None:
    """Watch the programs that a wrapper starts. Any other file that it names may as well be its output."""
    travels = script.is_relative_to(collector.root)
    for name, beside in _names_in(script):
        path = Path(name) if name.startswith("/") and (travels or os.path.isfile(name)) else beside
        if "/" not in name:
            _take_command(name, collector)
        elif (travels and path is beside) or not os.path.isfile(path) or belongs_to_the_machine(path):
            continue
        elif os.access(path, os.X_OK) or path.suffix in CODE_SUFFIXES:
            collector.watch(path)
        else:
            doubtful.append(path)


def _named_beside(script: Path, collector: Collector) -> set[str]:
    """Return the files below the root that a script names, by their paths from there."""
    paths = (Path(os.path.normpath(beside)) for _, beside in _names_in(script) if os.path.isfile(beside))
    inside = (path for path in paths if path.is_relative_to(collector.root))
    return {
        path.relative_to(collector.root).as_posix() for path in inside if not collector.is_unwatched(path)
    }


def _names_in(script: Path) -> Iterator[tuple[str, Path]]:
    """Yield each word of a script that could name a file, with the path that it would have beside it."""
    for line in script.read_text(errors="replace").splitlines():
        for word in words(re.sub(r"(^|\s)#.*", "", line)):
            name = os.path.expanduser(os.path.expandvars(word))
            yield name, script.parent / re.sub(r"^\$\{?\w+\}?", "", name).lstrip("/")  # as in $HERE/solver
