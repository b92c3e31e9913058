"""Calls Slurm's own programs."""

import subprocess
from collections.abc import Mapping

from srptw.errors import InputError


def call(program: str, *arguments: str, environment: Mapping[str, str] | None = None) -> str:
    """Return what a program prints, or raise an `InputError` with its complaint."""
    try:
        ended = subprocess.run(
            [program, *arguments],
            env=environment,
            stdin=subprocess.DEVNULL,
            capture_output=True,
            errors="replace",
        )
    except OSError as error:
        raise InputError(f"{program}: {error.strerror}; is this a machine of a Slurm cluster?") from None
    if ended.returncode:
        raise InputError(ended.stderr.strip() or f"{program}: ended with status {ended.returncode}")
    return ended.stdout
