"""The folder of the compiled kernels.

Numba's own cache misses a change in a callee from another file, has no lock, and fails without a writable
folder. So ours is named after all kernel sources, and one process at a time compiles an algorithm.
"""

import logging
import os
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib.metadata import version
from pathlib import Path

from filelock import FileLock

from srptw.cache import COMPILING, folder, source_hash

log = logging.getLogger("srptw")


@cache
def kernel_folder() -> Path:
    """Return the folder for these kernel sources, creating it if need be."""
    package = Path(__file__).parents[1]
    sources = [path for path in package.rglob("*.py") if b"kernels.jit" in path.read_bytes()]
    sources += [package / "kernels/jit.py", package / "timing.py"]  # kernels freeze its values
    checked = os.environ.get("NUMBA_BOUNDSCHECK", "0") != "0"
    path = folder() / f"kernels-{source_hash(sources)}-{version('numba')}{'-checked' if checked else ''}"
    path.mkdir(exist_ok=True)
    return path


@contextmanager
def compiling(name: str) -> Iterator[None]:
    """Let one process compile the algorithm `name` in the block, and then all others load it at once."""
    if not (done := kernel_folder() / f"{name}.done").exists():
        log.info(COMPILING, name)
        with FileLock(kernel_folder() / f"{name}.lock"):
            if not done.exists():
                yield
                done.touch()
                return
    yield
