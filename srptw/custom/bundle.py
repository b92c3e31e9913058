"""A user's files as one value, which identifies their algorithm and travels to the nodes."""

import ast
import hashlib
import re
import shutil
import tempfile
import traceback
from collections.abc import Iterable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

from srptw.cache import folder
from srptw.errors import InputError, located
from srptw.formats.text import read_bytes
from srptw.schema import content_hash

LARGEST_BUNDLE = 200 * 2**20
OWN_PACKAGES = ("srptw", "tracking", "studies")


@dataclass(frozen=True)
class Bundle:
    files: Mapping[str, bytes]  # by relative path

    @classmethod
    def collect(cls, root: Path, paths: Iterable[Path], patterns: Iterable[str] = ()) -> "Bundle":
        """The `paths`, what matches the `patterns`, and the modules below `root` that any of them imports."""
        waiting = list(paths)
        for pattern in patterns:
            if any("**" in part and part != "**" for part in Path(pattern).parts):
                raise InputError(f"files: in {pattern!r}, ** should stand alone, as in data/**/*.csv")
            inside = pattern and not Path(pattern).is_absolute() and ".." not in Path(pattern).parts
            matches = [path for path in root.glob(pattern) if path.is_file()] if inside else []
            if not matches:
                raise InputError(f"files: {pattern!r} matches no file below {root}")
            waiting += matches
        files: dict[str, bytes] = {}
        while waiting:
            path = waiting.pop()
            if (name := path.relative_to(root).as_posix()) not in files:
                with located(path):
                    files[name] = read_bytes(path)
                if sum(map(len, files.values())) > LARGEST_BUNDLE:
                    raise InputError(
                        f"its files exceed {LARGEST_BUNDLE // 2**20} MiB, too much to send to each node"
                    )
                waiting += _imported(root, path, files[name]) if path.suffix == ".py" else ()
        return cls(files)

    @cached_property
    def digest(self) -> str:
        return content_hash(
            {name: hashlib.sha256(content).hexdigest() for name, content in self.files.items()}
        )

    def unpacked(self) -> Path:
        """A folder on this machine that holds the files as they were when collected."""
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


def own_traceback(error: BaseException) -> str:
    """From the first frame in a user's file, else the last few. Files go by the user's names for them."""
    frames, unpacked = traceback.format_tb(error.__traceback__), f"{folder() / 'bundles'}/"
    first = next((index for index, frame in enumerate(frames) if unpacked in frame), -4)
    return re.sub(rf"{re.escape(unpacked)}\w+/", "", "".join(frames[first:][-20:]))


def module_files(root: Path, module: str) -> list[Path]:
    """The files below `root` that importing `module` would run."""
    steps = [root.joinpath(*module.split(".")[:depth]) for depth in range(1, module.count(".") + 2)]
    return [
        path for step in steps for path in (step / "__init__.py", step.with_suffix(".py")) if path.is_file()
    ]


def _imported(root: Path, path: Path, source: bytes) -> Iterator[Path]:
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # importing it will say so
    package = path.relative_to(root).parts[:-1]
    for node in ast.walk(tree):
        modules = []
        if isinstance(node, ast.Import):
            modules = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = [
                *(package[: len(package) + 1 - node.level] if node.level else ()),
                *filter(None, [node.module]),
            ]
            modules = [".".join([*base, alias.name]) for alias in node.names]
        for module in modules:
            if module.partition(".")[0] not in OWN_PACKAGES:
                yield from module_files(root, module) or module_files(path.parent, module)
