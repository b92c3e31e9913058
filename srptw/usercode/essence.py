"""A solver's files without that which cannot change a result: Python's comments and layout."""

import ast
import hashlib
import re
import warnings
from collections.abc import Mapping
from functools import lru_cache
from pathlib import Path
from typing import NamedTuple, Self

from srptw.schema import content_hash

_READS_DOCSTRINGS = re.compile(rb"__doc__|\bgetdoc\b|\b(?:ply|doctest)\b")
_READS_SOURCE = re.compile(rb"\bgetsource")


class File(NamedTuple):
    """A file with its hash. It needs its whole `content` only if it is Python."""

    name: str
    sha256: str
    content: bytes

    @classmethod
    def at(cls, path: Path, sha256: str) -> Self:
        """Read as much of a file as is needed."""
        with path.open("rb") as file:
            start = file.read(300)
            return cls(path.name, sha256, start + file.read() if is_python(path.name, start) else b"")


def is_python(name: str, start: bytes) -> bool:
    """Tell whether the file of that name, whose content has this start, is Python source."""
    return name.endswith(".py") or b"python" in _interpreter(start)


def _interpreter(content: bytes) -> bytes:
    return content[:300].partition(b"\n")[0] if content.startswith(b"#!") else b""


def essence_of(*groups: Mapping[str, File]) -> str:
    """Return a hash of files. Docstrings count only if any of them may read one, and likewise comments."""
    sources = {file for group in groups for file in group.values() if is_python(file.name, file.content)}
    with_docstrings = any(_READS_DOCSTRINGS.search(file.content) for file in sources)
    if any(_READS_SOURCE.search(file.content) for file in sources):
        sources.clear()

    def essence(file: File) -> str:
        return (file in sources and _syntax_hash(file.content, with_docstrings)) or file.sha256

    return content_hash([{name: essence(file) for name, file in group.items()} for group in groups])


@lru_cache(1024)
def _syntax_hash(source: bytes, with_docstrings: bool) -> str | None:
    try:
        with warnings.catch_warnings(action="ignore"):
            tree = ast.parse(source)
        for node in () if with_docstrings else ast.walk(tree):
            is_scope = isinstance(node, ast.Module | ast.ClassDef | ast.FunctionDef | ast.AsyncFunctionDef)
            if is_scope and ast.get_docstring(node) is not None:  # type: ignore[arg-type]
                del node.body[0]  # type: ignore[attr-defined]
        return hashlib.sha256(_interpreter(source) + ascii(ast.dump(tree)).encode()).hexdigest()
    except (SyntaxError, ValueError, RecursionError):  # it may be for another Python
        return None
