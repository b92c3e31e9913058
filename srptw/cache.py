"""The folder for what is slow to make and safe to lose, compiled kernels above all.

Numba's own cache misses a change in a callee from another file, has no lock, and fails without a writable
folder. So ours is a per-user folder named after all kernel sources. One process at a time compiles an
algorithm, and one at a time stores a kernel.
"""

import atexit
import hashlib
import logging
import os
import platform
import shutil
import sys
import tempfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock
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
    """Return the cache folder for these kernel sources and this installation, creating it if need be.

    It lies below `SRPTW_CACHE`, or else the user's cache folder. If it is not writable, a warning is logged
    and a temporary folder serves until the process ends.
    """
    package = Path(__file__).parent
    sources = [path for path in package.rglob("*.py") if b"kernels.jit" in path.read_bytes()]
    sources += [
        package / "routing/kernels/jit.py",
        package / "routing/timing.py",
    ]  # kernels freeze its values
    checked = os.environ.get("NUMBA_BOUNDSCHECK", "0")
    setting = (
        f"{source_hash(sources)} {package} {sys.version} {version('numba')} {platform.machine()} {checked}"
    )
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


@contextmanager
def compiling(name: str) -> Iterator[None]:
    """Let one process compile the algorithm `name` in the block, and then all others load it at once."""
    if not (done := folder() / f"{name}.done").exists():
        log.info(COMPILING, name)
        with FileLock(folder() / f"{name}.lock"):
            if not done.exists():
                yield
                done.touch()
                return
    yield
