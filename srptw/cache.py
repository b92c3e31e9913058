"""The user's folder for what is slow to make and safe to lose, such as compiled code."""

import atexit
import hashlib
import logging
import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from functools import cache
from pathlib import Path

from platformdirs import user_cache_path

log = logging.getLogger("srptw")

COMPILING = "Preparing %s. Its first use on a machine compiles it, which takes up to a minute"


def source_hash(files: Iterable[Path]) -> str:
    """Return a hash of source files that depends neither on where they lie nor on their line ends."""
    digest = hashlib.sha256()
    for path in sorted(files, key=Path.as_posix):
        digest.update(path.read_bytes().replace(b"\r\n", b"\n"))
    return digest.hexdigest()[:16]


@cache
def folder() -> Path:
    """Return the cache folder for this installation, creating it if need be.

    It lies below `SRPTW_CACHE`, or else the user's cache folder. If it is not writable, a warning is logged
    and a temporary folder serves until the process ends.
    """
    setting = f"{Path(__file__).parent} {sys.version} {platform.machine()}"
    root = Path(os.environ.get("SRPTW_CACHE") or user_cache_path("srptw"))
    path = root / hashlib.sha256(setting.encode()).hexdigest()[:16]
    with suppress(OSError):
        path.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=path).close()
        return path
    log.warning("%s is not writable, so kernels are compiled anew; set SRPTW_CACHE to a folder that is", root)
    path = Path(tempfile.mkdtemp(prefix="srptw-kernels-"))
    atexit.register(shutil.rmtree, path, ignore_errors=True)
    return path
