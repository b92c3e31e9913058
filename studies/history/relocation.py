"""Gathers a version's files below one folder, so that it runs wherever that folder is put.

Paths that lead out through `..` keep their shape, as the folder reaches high enough. What the study names
by an absolute path moves to `external/` beside its file, and the study's text follows.
"""

import json
import os
import re
from collections.abc import Callable, Iterator
from dataclasses import replace
from pathlib import Path, PurePath
from typing import Any

from studies.history.functions import with_texts_changed
from tracking.ledger.versions import UsedFile, Version

_ABSOLUTE = re.compile(r"""(?:(?<![\w./}~-])|(?<=^-\w)|(?<=\s-\w))~?/[^\s"'=,;:{}|&<>]+""")
_PATTERN = re.compile(r"[^/]*[*?\[].*")


class Relocation:
    """Where each part of a version goes, relative to the new folder.

    Attributes:
        folder: Where the study's own file goes.
    """

    def __init__(self, version: Version) -> None:
        self._version, self._origin = version, PurePath(version.folder)
        self._paths = {PurePath(file.path) for file in version.files if not file.is_system}
        self._folders = {folder for path in self._paths for folder in path.parents}
        named = dict(self._absolute_names(version.content))
        anchors = {self._anchor(path) for path in named.values() if not path.is_relative_to(self._origin)}
        outermost = sorted(anchor for anchor in anchors if anchors.isdisjoint(anchor.parents))
        self._anchors = {anchor: PurePath("external", str(n)) for n, anchor in enumerate(outermost, start=1)}
        rest = [f.path for f in version.files if not (f.is_system or self._beside(f.path, f.module))]
        if ".." not in json.dumps(version.content):  # then a script names them, by paths that cannot follow
            strays = sorted({PurePath(path).parent for path in rest if not self._is_near(path)})
            self._anchors |= {stray: PurePath("external", f"other-{n}") for n, stray in enumerate(strays, 1)}
        self._root = PurePath(os.path.commonpath([version.folder, *(p for p in rest if not self._beside(p))]))
        self.folder = self._below_root(self._origin)
        self._names = {name: f"./{self._beside(path)}".removesuffix("/.") for name, path in named.items()}

    def _absolute_names(self, value: Any) -> Iterator[tuple[str, PurePath]]:
        """Yield each absolute path in the study's keys that leads to files of it, without any pattern."""
        for inner in value.values() if isinstance(value, dict) else value if isinstance(value, list) else ():
            yield from self._absolute_names(inner)
        if isinstance(value, str):
            # A text that is a path as a whole may hold spaces.
            whole = [value, value.rpartition(":")[0]] if value.startswith(("/", "~/")) else []
            for name in (_PATTERN.sub("", text).rstrip("/") for text in (*whole, *_ABSOLUTE.findall(value))):
                path = PurePath(os.path.normpath(re.sub("^~", lambda _: self._version.home, name)))
                if name and (path in self._paths or path in self._folders):
                    yield name, path

    def _is_near(self, path: str) -> bool:
        """Tell whether a file shares more with the study's folder than what lies above all homes."""
        return PurePath(os.path.commonpath([self._origin, path])) not in PurePath(self._version.home).parents

    def _anchor(self, path: PurePath) -> PurePath:
        """Return the folder that moves for a path's sake: a file's own, or the one that holds its package."""
        folder = path.parent if path in self._paths else path
        while folder / "__init__.py" in self._paths:
            folder = folder.parent
        return folder

    def _beside(self, path: str | PurePath, module: str = "") -> PurePath | None:
        """Return a path's new place as seen from the study's file, unless it is reached through `..`."""
        path = PurePath(path)
        for old, new in {self._origin: PurePath(), **self._anchors}.items():
            if path.is_relative_to(old):
                return new / path.relative_to(old)
        return PurePath(module) if module else None

    def _below_root(self, path: PurePath) -> PurePath:
        user = PurePath(self._version.home).name
        return PurePath(*("user" if part == user else part for part in path.relative_to(self._root).parts))

    def place(self, file: UsedFile) -> PurePath:
        """Return where a file goes."""
        beside = self._beside(file.path, file.module)
        return self.folder / beside if beside else self._below_root(PurePath(file.path))

    def text(self, text: str) -> str:
        """Return a text with the new paths in place of the study's absolute ones."""
        if not self._names:
            return text
        names = "|".join(map(re.escape, sorted(self._names, key=len, reverse=True)))
        return re.sub(
            rf"(?:(?<![\w./~-])|(?<=-\w))(?:{names})(?![\w.-])", lambda old: self._names[old[0]], text
        )

    def moved_to(self, root: PurePath, clean: Callable[[str], str] = str) -> Version:
        """Return the version as it is below `root`, with each of its texts passed through `clean`."""
        version = self._version
        files = [
            f._replace(path=clean(f.path) if f.is_system else str(root / self.place(f)))
            for f in version.files
        ]
        content = with_texts_changed(version.content, lambda text: clean(self.text(text)))
        return replace(
            version,
            definition=clean(self.text(version.definition)),
            content=json.loads(clean(json.dumps(content))),  # a flag and its secret are two texts
            files=files,
            folder=str(root / self.folder),
            workspace="",
            home="",
        )


def write_file(path: Path, content: bytes, *, is_executable: bool) -> None:
    """Write a file of a version, and make its folders."""
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_bytes(content)
    path.chmod(0o755 if is_executable else 0o644)


def make_working_folder(version: Version, root: Path) -> None:
    """Make the folder in which a version's runner works, if that lies below `root`. It may hold no file."""
    folder = (root / version.folder / version.content.get("problem", {}).get("exec_dir", ".")).resolve()
    if folder.is_relative_to(root):
        folder.mkdir(parents=True, exist_ok=True)
