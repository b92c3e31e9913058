"""What a run holds for itself while it lasts: cores, GPUs and memory."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

from srptw.errors import counted

MIB = 2**20
THREAD_VARIABLES = (
    "OMP_NUM_THREADS",
    "OPENBLAS_NUM_THREADS",
    "MKL_NUM_THREADS",
    "BLIS_NUM_THREADS",
    "VECLIB_MAXIMUM_THREADS",
    "NUMBA_NUM_THREADS",
)
LEAST_MEMORY, MOST_MEMORY = MIB, 2**50


class Resources(NamedTuple):
    """An amount of cores, GPUs and bytes of memory. A run with a `memory` of 0 has no limit on it."""

    threads: int = 1
    gpus: float = 0
    memory: int = 0

    def fitting(self, room: "Resources") -> int:
        """Return how many runs with these resources fit into some `room` side by side."""
        shares = (offered / needed for offered, needed in zip(room, self, strict=True) if needed)
        return max(math.floor(min(shares) + 1e-9), 0)

    def plus(self, other: "Resources", times: int = 1) -> "Resources":
        """Return these with so many `times` the others added."""
        return Resources(
            self.threads + times * other.threads,
            self.gpus + times * other.gpus,
            self.memory + times * other.memory,
        )

    def __str__(self) -> str:
        parts = [counted(self.threads, "core")]
        if self.gpus:
            parts.append(f"{self.gpus:g} GPU{'' if self.gpus == 1 else 's'}")
        if self.memory:
            parts.append(size_text(self.memory))
        return ", ".join(parts)


ONE_CORE, NOTHING = Resources(), Resources(0)


class Needs(NamedTuple):
    """The resources of an algorithm's runs.

    Attributes:
        threads: A number, or the name of the parameter that gives it.
        gpus: A whole number, or a share of one.
        memory: The bytes of all its processes together, or 0 for no limit.
        is_inferred: Whether the study says nothing of threads, but has a parameter of that name. Its runs
            then get as many of those cores as there are, and are never refused for them.
    """

    threads: int | str = 1
    gpus: float = 0
    memory: int = 0
    is_inferred: bool = False

    def of(self, params: Mapping[str, Any]) -> Resources:
        """Return the resources of a run with these parameters. One that does not apply counts as 1."""
        threads = params.get(self.threads, 1) if isinstance(self.threads, str) else self.threads
        return Resources(max(int(threads), 1), self.gpus, self.memory)

    @property
    def stated(self) -> "Needs | None":
        """What the study has asked for, which is part of its runs' keys. That is None for a single core."""
        stated = self._replace(threads=1, is_inferred=False) if self.is_inferred else self
        return None if stated == Needs() else stated


def parse_size(given: object) -> int:
    """Return the bytes of a size such as `2 GiB` or `500 MB`. A bare letter is binary, as in Slurm."""
    found = re.fullmatch(
        r"(?i)\s*(\d+\.?\d*|\.\d+)\s*([kmgt])(ib?|b)?\s*", given if type(given) is str else ""
    )
    if not found:
        raise ValueError(f'should be a size with its unit, such as "2 GiB" or "500 MB", but is {given!r}')
    base = 1000 if (found[3] or "").lower() == "b" else 1024
    size: float = float(found[1]) * base ** (1 + "kmgt".index(found[2].lower()))
    if not LEAST_MEMORY <= size <= MOST_MEMORY:
        raise ValueError(f"should be from 1 MiB to 1,024 TiB, but is {given!r}")
    return round(size)


def size_text(size: float) -> str:
    """Return bytes as MiB or GiB."""
    return f"{size / MIB:.4g} MiB" if size < 1024 * MIB else f"{round(size / 1024 / MIB, 2):,g} GiB"
