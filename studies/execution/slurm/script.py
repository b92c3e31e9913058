"""The batch script that runs a command as a Slurm job, and its submission."""

import os
import re
import shlex
import sys
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from srptw.errors import InputError
from srptw.formats.text import write_text
from srptw.schema import content_hash
from studies.execution.options import RunOptions
from studies.execution.slurm.allocation import SLURM
from studies.execution.slurm.commands import call
from tracking.mirror.destination import Destination
from tracking.workspace import Workspace, file_name

WARNING_SECONDS = 60  # before the time limit


@dataclass(frozen=True)
class BatchScript:
    """A batch script with its place in a workspace, and the variables that it must not hold itself.

    Its `options` stand in the script, and go on `sbatch`'s command line too. Only there do they win over
    variables such as `SBATCH_PARTITION`, which many clusters set.
    """

    script: str
    options: list[str]
    path: Path
    secrets: dict[str, str]

    @classmethod
    def of(cls, study: str, arguments: Sequence[str], where: RunOptions, sbatch: str) -> "BatchScript":
        """Return the job that calls `srptw` with these arguments in this folder, under `sbatch`'s options."""
        if where.address not in (None, SLURM):
            raise InputError("--slurm: starts a Ray of its own, so leave --address and RAY_ADDRESS out")
        workspace = Workspace(where.workspace)
        destination, path = Destination(workspace, where.tracking_uri), workspace.jobs / file_name(study)
        command = [sys.executable, "-P", "-m", "srptw", *arguments, f"--address={SLURM}"]
        command += [f"--workspace={workspace.folder}"] + [f"--cpus={where.cpus}"] * bool(where.cpus)
        command += ["--defer-mlflow"] * where.defer_mlflow
        secrets, steps = {}, [f"cd {shlex.quote(str(Path.cwd()))} || exit"]
        if destination.shown != destination.secret_uri.rstrip("/"):
            secrets["MLFLOW_TRACKING_URI"] = destination.secret_uri
            steps.append(
                ': "${MLFLOW_TRACKING_URI:?holds credentials, so it must come with the environment}"'
            )
        elif not destination.own:
            command.append(f"--tracking-uri={destination}")
        ours = [
            f"--job-name=srptw-{path.name}-{content_hash(str(workspace.folder))[:6]}",
            "--dependency=singleton",  # a second job of this study would only wait for its lock
            f"--output={str(path).replace('%', '%%')}-%j.log",
            "--open-mode=append",
            "--requeue",
            "--no-kill",
            f"--signal=B:USR1@{WARNING_SECONDS}",
        ]
        lines = [_directive([option]) for option in ours] + [_directive(_options(sbatch))] * bool(
            sbatch.strip()
        )
        script = "\n".join(["#!/bin/sh", *lines, *steps, f"exec {shlex.join(command)}", ""])
        return cls(script, [*ours, *_options(sbatch)], path.with_suffix(".sh"), secrets)

    def submit(self) -> str:
        """Write the script, hand it to `sbatch`, and return the job's number."""
        write_text(self.path, self.script)
        printed = call(
            "sbatch", "--parsable", *self.options, str(self.path), environment=os.environ | self.secrets
        )
        if not (number := re.search(r"^(\d+)(;.*)?$", printed, re.MULTILINE)):
            raise InputError(f"--slurm: with these options sbatch submits no job. {printed.strip()[:300]}")
        return number[1]


def _options(text: str) -> list[str]:
    try:
        words = shlex.split(text)
    except ValueError as error:
        raise InputError(f"--slurm: {text!r} cannot be split into options: {error}") from None
    if words and not words[0].startswith("-"):
        raise InputError(f'--slurm: takes options of sbatch, such as "--nodes=2 --time=60", but is {text!r}')
    return words


def _directive(words: Sequence[str]) -> str:
    """Return a line from which `sbatch` reads just these words."""
    for word in words:
        if not word.isprintable() or "\\" in word:
            raise InputError(
                f"--slurm: {word!r} has a backslash or a control character, which Slurm misreads"
            )
    return " ".join(["#SBATCH", *map(shlex.quote, words)])
