"""A program in any language as an algorithm: it gets an instance file and writes a plan file."""

import hashlib
import json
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
from srptw.custom.bundle import Bundle
from srptw.errors import FaultsError, InputError, located, unknown
from srptw.formats.native import parse_plan, write_instance
from srptw.formats.text import read_text
from srptw.parameters import Parameter, shown
from srptw.schema import content_hash

PLACEHOLDER = re.compile(r"\{([A-Za-z_][\w.]*)\}")
ALWAYS_KNOWN = ("instance", "plan", "seed", "evaluations", "seconds", "params")
ERROR_BYTES = 3000

# Holds the program's process group, and ends it when its input closes: even if we are killed. It forks
# first, as Ray kills an actor's direct children along with it.
_GUARD = "import os; os.fork() or (os.read(0, 1), os.killpg(0, 9))"


def load_program(
    name: str, arguments: Sequence[str], parameters: Sequence[Parameter], folder: Path, files: Sequence[str]
) -> Algorithm:
    """Arguments that name files below `folder` travel to the nodes; other files must be there already."""
    known = [*ALWAYS_KNOWN, *(f"param.{parameter.name}" for parameter in parameters)]
    used = [key for argument in arguments for key in PLACEHOLDER.findall(argument)]
    if faults := [unknown("placeholder", key, known) for key in used if key not in known]:
        raise InputError(*faults)
    if not {"instance", "plan"} <= set(used):
        raise InputError("should pass {instance}, the file to read, and {plan}, the file to write")

    root, command, shipped, outside = Path(os.path.normpath(folder.absolute())), list(arguments), [], []
    for index, argument in enumerate(arguments):
        path = Path(os.path.normpath(root / argument))
        if not os.path.isfile(path):
            if index == 0:
                if not (found := shutil.which(argument)) or "/" in argument:
                    raise InputError(f"{argument!r} is neither a file in {root} nor a command on the PATH")
                outside.append(Path(found))
        elif path.is_relative_to(root) and not Path(argument).is_absolute() and not _in_environment(path):
            shipped.append(path)
            command[index] = f"./{path.relative_to(root)}"
        else:
            outside.append(path)
            command[index] = str(path)
    bundle = Bundle.collect(root, shipped, files)
    revision = content_hash([command, bundle.digest, [_file_hash(path) for path in outside]])
    return from_bundle(name, tuple(command), tuple(parameters), bundle, revision, "seed" in used)


def _in_environment(path: Path) -> bool:
    """Python in a virtual environment works only where it is."""
    return (path.parent.parent / "pyvenv.cfg").exists()


def _file_hash(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def from_bundle(
    name: str,
    command: tuple[str, ...],
    parameters: tuple[Parameter, ...],
    bundle: Bundle,
    revision: str,
    seeded: bool,
) -> Algorithm:
    return Algorithm(
        name,
        " ".join(command),
        lambda run: _search(run, command, bundle),
        parameters,
        revision=revision,
        seeded=seeded,
        usual_budget=USUAL_BUDGET,
        origin=(from_bundle, (name, command, parameters, bundle, revision, seeded)),
    )


def _search(run: Search, command: Sequence[str], bundle: Bundle) -> Found:
    with tempfile.TemporaryDirectory(prefix="srptw-") as scratch:
        (work := Path(scratch, "work")).mkdir()
        for entry in bundle.unpacked().iterdir():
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

        log = Path(scratch, "errors")
        try:
            _call(arguments, work, log, run.timeout)
            with located("its plan"):
                plan = parse_plan(text := read_text(files["plan"]))
        except FaultsError as error:
            with log.open("rb") as errors:
                errors.seek(max(0, log.stat().st_size - ERROR_BYTES))
                said = errors.read().decode(errors="replace").strip()
            if not said:
                raise FaultsError(f"{command[0]}: {error}") from None
            last = said.splitlines()[-1][:200]  # a study's warning shows only the first line
            raise FaultsError(f"{command[0]}: {error}: {last}\nIts error output ends:\n{said}") from None
    evaluations = json.loads(text).get("evaluations")
    run.evaluations = evaluations if type(evaluations) is int and 0 <= evaluations < 2**63 else 0
    return Found(plan)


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
