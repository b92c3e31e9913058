"""Functions that were given from Python, and so have no file, in the stored keys of a study."""

import base64
import pickle
import pickletools
import struct
import sys
from collections.abc import Callable
from itertools import pairwise
from pathlib import Path
from typing import Any

from srptw.errors import InputError
from srptw.schema import mapped
from srptw.usercode.bundle import Collector, FileLists
from srptw.usercode.inline import capture
from tracking.ledger.versions import MOST_KEPT

MARK = "<python>"
PYTHON = "{}.{}".format(*sys.version_info)


def frozen(content: Any) -> Any:
    """Return a study's keys as plain data, with each function as a table that holds its pickle."""

    def freeze(function: Any) -> dict[str, str]:
        name, pickled, _ = capture(function, Collector(Path(), FileLists(), sends=False))
        kept = base64.b64encode(pickled).decode() if len(pickled) <= MOST_KEPT else ""
        return {MARK: name, "python": PYTHON, "pickle": kept}

    return mapped(content, callable, freeze)


def thawed(content: Any) -> Any:
    """Undo `frozen`. That runs code."""

    def thaw(table: dict[str, str]) -> Any:
        if not table["pickle"]:
            raise InputError(f"{table[MARK]} held too much data to be kept")
        if table["python"] != PYTHON:
            raise InputError(
                f"{table[MARK]} was kept as code for Python {table['python']}, and this is {PYTHON}"
            )
        return pickle.loads(base64.b64decode(table["pickle"]))

    return mapped(content, _is_frozen, thaw)


def with_texts_changed(content: Any, change: Callable[[str], str]) -> Any:
    """Apply `change` to each text in a study's frozen keys, and to those inside its functions."""

    def changed(value: Any) -> Any:
        if isinstance(value, str):
            return change(value)
        pickled = _rewritten(base64.b64decode(value["pickle"]), change) if value["pickle"] else b""
        return value | {"pickle": base64.b64encode(pickled).decode()}

    return mapped(content, lambda value: isinstance(value, str) or _is_frozen(value), changed)


def _rewritten(pickled: bytes, change: Callable[[str], str]) -> bytes:
    """Change a pickle's texts without loading it. Its frames are optional, and would no longer fit."""
    parts, steps = [], list(pickletools.genops(pickled))
    for (code, value, start), (_, _, end) in pairwise(steps):
        if isinstance(value, str) and "UNICODE" in code.name:
            text = change(value).encode("utf-8", "surrogatepass")
            parts.append(pickle.BINUNICODE + struct.pack("<I", len(text)) + text)
        elif code.name != "FRAME":
            parts.append(pickled[start:end])
    return b"".join(parts) + pickle.STOP


def _is_frozen(value: object) -> bool:
    return isinstance(value, dict) and MARK in value
