"""What `--slurm` does with a command."""

from collections.abc import Sequence

from studies.cli.terminal import print_json, say
from studies.execution.options import RunOptions
from studies.execution.slurm.script import BatchScript


def submit(
    name: str, arguments: Sequence[str], where: RunOptions, sbatch: str, *, dry_run: bool, as_json: bool
) -> None:
    """Submit the job that runs the study `name` by these arguments of `srptw`, or only print its script."""
    job = BatchScript.of(name, arguments, where, sbatch)
    if dry_run:
        return print_json({"script": job.script}) if as_json else print(job.script, end="")
    number = job.submit()
    if as_json:
        return print_json({"job": number, "script": job.script, "path": str(job.path)})
    return say(
        f"Submitted {job.path} as job {number}. Its log will lie beside it, unless you named another.\n"
        "`srptw history` and `srptw export` show what it has done so far."
    )
