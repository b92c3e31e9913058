"""A program in any language as an algorithm: it gets an instance file and writes a plan file."""

import json
import logging
import os
import re
import shutil
import signal
import subprocess
import sys
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from srptw.algorithm import USUAL_BUDGET, Algorithm, Found, Search
from srptw.custom.arguments import Command, resolve, words
from srptw.custom.bundle import Bundle, FileLists
from srptw.custom.watching import unchanged
from srptw.errors import FaultsError, InputError, located, unknown
from srptw.formats.native import parse_plan, write_instance
from srptw.formats.text import read_text
from srptw.parameters import Parameter, shown
from srptw.printable import readable_output

log = logging.getLogger("srptw")

PLACEHOLDER = re.compile(r"\{([A-Za-z_][\w.]*)\}")
ALWAYS_KNOWN = ("instance", "plan", "seed", "evaluations", "seconds", "params")
ERROR_BYTES = 3000
LARGEST_COPY = 2**16  # bytes; a larger file is linked into a run's folder

# Holds the program's process group, and ends it when its input closes: even if we are killed. It forks
# first, as Ray kills an actor's direct children along with it.
_GUARD = "import os; os.fork() or (os.read(0, 1), os.killpg(0, 9))"


def load_program(
    name: str, arguments: Sequence[str], parameters: Sequence[Parameter], folder: Path, lists: FileLists
) -> Algorithm:
    """Arguments that name files below `folder` travel to the nodes; other files must be there already."""
    known = [*ALWAYS_KNOWN, *(f"param.{parameter.name}" for parameter in parameters)]
    used = [key for argument in arguments for key in PLACEHOLDER.findall(argument)]
    if faults := [unknown("placeholder", key, known) for key in used if key not in known]:
        raise InputError(*faults)
    if not {"instance", "plan"} <= set(used):
        raise InputError("should pass {instance}, the file to read, and {plan}, the file to write")

    command = resolve(arguments, folder, lists)
    for warning in command.warnings:
        log.warning(f"{name}: {warning}")
    if "params" not in used and (idle := [p.name for p in parameters if f"param.{p.name}" not in used]):
        log.warning(f"{name}: {', '.join(idle)} can have no effect; pass {{param.{idle[0]}}} or {{params}}")
    return from_command(name, command, tuple(parameters), "seed" in used)


def from_command(name: str, command: Command, parameters: tuple[Parameter, ...], seeded: bool) -> Algorithm:
    return Algorithm(
        name,
        " ".join(command.arguments),
        lambda run: _search(run, command.arguments, command.bundle),
        parameters,
        revision=command.revision,
        plain_revision=command.plain_revision,
        libraries=command.bundle.libraries,
        seeded=seeded,
        usual_budget=USUAL_BUDGET,
        origin=(from_command, (name, command, parameters, seeded)),
    )


def _search(run: Search, command: Sequence[str], bundle: Bundle) -> Found:
    with tempfile.TemporaryDirectory(prefix="srptw-") as scratch:
        (work := Path(scratch, "work")).mkdir()
        for entry in bundle.unpacked().iterdir():
            if entry.is_file() and entry.stat().st_size <= LARGEST_COPY:  # it may be an output, too
                shutil.copyfile(entry, work / entry.name).chmod(0o700)
            else:
                (work / entry.name).symlink_to(entry)
        files = {key: Path(scratch, f"{key}.json") for key in ("instance", "plan", "params")}
        write_instance(run.instance, files["instance"])
        files["params"].write_text(json.dumps(dict(run.params)))
        values = {key: str(path) for key, path in files.items()} | {"seed": str(run.seed)}
        values |= {limit: "0" if value is None else str(value) for limit, value in run.budget}
        values |= {f"param.{key}": shown(value) for key, value in run.params.items()}
        arguments = [
            PLACEHOLDER.sub(lambda match: values.get(match[1], ""), argument) for argument in command
        ]

        chosen = [new for new, old in zip(arguments, command, strict=True) if "{param." in old]
        named = (Path(w) for text in (*chosen, *map(shown, run.params.values())) for w in words(text))
        notes = bundle.overlooked(
            path for path in named if path.is_absolute() and os.path.isfile(path) and scratch not in str(path)
        )

        log = Path(scratch, "errors")
        try:
            with unchanged(bundle.watched, notes):
                _call(arguments, work, log, run.timeout)
            with located("its plan"):
                plan = parse_plan(text := read_text(files["plan"]))
        except FaultsError as error:
            with log.open("rb") as errors:
                errors.seek(max(0, log.stat().st_size - ERROR_BYTES))
                said = readable_output(errors.read())
            if not said:
                raise FaultsError(f"{command[0]}: {error}") from None
            last = said.splitlines()[-1][:200]  # a study's warning shows only the first line
            raise FaultsError(f"{command[0]}: {error}: {last}\nIts error output ends:\n{said}") from None
    evaluations = json.loads(text).get("evaluations")
    run.evaluations = evaluations if type(evaluations) is int and 0 <= evaluations < 2**63 else 0
    return Found(plan, note="; ".join(notes) or None)


def _call(arguments: Sequence[str], folder: Path, log: Path, timeout: float | None) -> None:
    with _process_group() as group, log.open("wb") as errors:
        try:
            status = subprocess.run(
                arguments,
                cwd=folder,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=errors,
                process_group=group,
                timeout=timeout,
            ).returncode
        except subprocess.TimeoutExpired:
            raise FaultsError(f"still running after {timeout:g} s (limits.timeout)") from None
        except OSError as error:
            raise FaultsError(f"cannot be started: {error.strerror}") from None
    if status:
        raise FaultsError(f"exited with status {status}" if status > 0 else f"was ended by signal {-status}")


@contextmanager
def _process_group() -> Iterator[int]:
    with subprocess.Popen([sys.executable, "-ISc", _GUARD], stdin=subprocess.PIPE, process_group=0) as guard:
        try:
            guard.wait()
            yield guard.pid
        finally:
            with suppress(ProcessLookupError):
                os.killpg(guard.pid, signal.SIGKILL)
