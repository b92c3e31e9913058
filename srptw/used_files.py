"""Notes which of the user's files are read while a study is set up, so that it can be repeated."""

import hashlib
import os
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from typing import NamedTuple


class Use(NamedTuple):
    """The hash of what a file held. One that was found on Python's path has its name there as `module`."""

    sha256: str
    module: str = ""


_uses: ContextVar[dict[str, Use] | None] = ContextVar("uses", default=None)


@contextmanager
def files_used() -> Iterator[dict[str, Use]]:
    """Yield a table that fills with the files noted in the block, by their absolute paths."""
    uses: dict[str, Use] = {}
    token = _uses.set(uses)
    try:
        yield uses
    finally:
        _uses.reset(token)


def note_use(path: str | os.PathLike[str], content: bytes | str, module: str = "") -> None:
    """Note a file with its content, or with the SHA-256 of that."""
    if (uses := _uses.get()) is not None:
        name = os.path.abspath(path)  # noqa: PTH100
        sha256 = content if isinstance(content, str) else hashlib.sha256(content).hexdigest()
        uses[name] = Use(sha256, module or uses.get(name, Use("")).module)
