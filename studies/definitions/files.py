"""Study files, the presets that ship with the package, and studies that are given as a dict."""

import inspect
import os
import re
import shlex
import shutil
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from srptw.errors import InputError, located, unknown
from srptw.formats.text import PathLike, read_text, write_text
from srptw.printable import printable
from srptw.solvers import SOLVERS
from studies.definitions.irace.scenario import is_scenario, read_scenario
from studies.definitions.ready import with_solvers, write_solver_study
from studies.definitions.space_files.reading import with_space_files
from studies.definitions.study import FEWEST_RUNS, MOST_TRAINING_RUNS
from studies.definitions.toml import toml_document, toml_key, toml_value

STUDY_FORMAT = "srptw-study/1"
PRESETS = {path.stem: path for path in sorted(Path(__file__).with_name("presets").glob("*.toml"))}
TEMPLATES = {path.name: path for path in sorted(Path(__file__).with_name("templates").glob("own-*"))}
FROM_PYTHON = "the study's dict"  # in place of a file's name
ASK_AND_TELL = "Tuner"  # the verb of a tuning whose runs others carry out
UNITS = {"d": 86_400, "h": 3600, "m": 60, "s": 1}  # of time, in seconds

StudySource = PathLike | Mapping[str, Any]


class StudyFile(NamedTuple):
    """A study as it was given.

    Attributes:
        source: Its file as the user named it.
        text: Its definition, for the record.
        content: Its keys and values.
        folder: What its paths are relative to.
        notes: What the user should know of how it was read.
        runs: The training runs that were asked for in place of its own.
        verb: The command that carries it out, if that is not the usual one.
        within: The seconds by the wall clock in which a tuning is to end.
    """

    source: str
    text: str
    content: dict[str, Any]
    folder: Path
    notes: tuple[str, ...] = ()
    runs: int | None = None
    verb: str = ""
    within: float | None = None

    def command(self, verb: str) -> str:
        """Return what a user types to `run` or `tune` it."""
        verb = self.verb or verb
        if self.source == FROM_PYTHON or verb == ASK_AND_TELL:
            study = "study" if self.source == FROM_PYTHON else repr(self.source)
            study += f", within={self.within:.0f}" if self.within else ""
            return f"studies.{verb}({study}{f', runs={self.runs}' if self.runs else ''})"
        units = (
            f"{self.within / s:.0f}{unit}"
            for unit, s in UNITS.items()
            if self.within and not round(self.within) % s
        )
        flags = (f" --for {next(units)}" if self.within else "") + (
            f" --runs {self.runs}" if self.runs else ""
        )
        return f"srptw {verb} {shlex.quote(self.source)}{flags}"


def runs_given(command: str) -> int:
    """Return the training runs that a `StudyFile.command` asks for in place of the study's own, or 0."""
    match = re.search(r"(?: --runs |, runs=)(\d+)\)?$", command)
    return int(match[1]) if match else 0


def read_study(study: StudySource, runs: int | None = None) -> StudyFile:
    """Read a TOML file, an irace scenario, a preset where no file has that name, or a dict.

    A study without a `name` takes its file's; a dict is then called `study`. A tuning gets `runs`, if given.
    """
    if runs is not None and runs not in range(FEWEST_RUNS, MOST_TRAINING_RUNS + 1):
        raise InputError(f"--runs: should be from {FEWEST_RUNS} to {MOST_TRAINING_RUNS:,}, but is {runs}")
    if not isinstance(study, Mapping) and is_scenario(path := Path(study)):
        content, notes = read_scenario(path, runs)
        return StudyFile(
            str(study), toml_document(content), content, path.resolve().parent, tuple(notes), runs
        )
    file, remarks = _read(study), list[str]()
    with located(file.source):
        content = with_solvers(with_space_files(file.content, file.folder, remarks))
    file = file._replace(content=content, notes=tuple(remarks))
    if runs is not None and isinstance(tune := file.content.get("tune"), dict):
        return file._replace(content=file.content | {"tune": tune | {"runs": runs}}, runs=runs)
    return file


def study_text(content: Mapping[str, Any]) -> str:
    """Return a study's keys as TOML. The source of each function among them follows as a comment."""
    functions: list[Any] = []
    lines = [f"{toml_key(key)} = {toml_value(value)}" for key, value in _plain(content, functions).items()]
    for function in functions:
        with suppress(OSError, TypeError):
            lines += ["", *(f"# {line}" for line in inspect.getsource(function).splitlines())]
    return "\n".join([*lines, ""])


def write_scenario(scenario: Path, path: Path, name: str | None = None) -> StudyFile:
    """Write an irace scenario as a study file that tunes alike, wherever it lies, and return the scenario."""
    file = read_study(scenario)
    home = os.path.relpath(file.folder, path.resolve().parent)
    problem = ({} if home == "." else {"home": home}) | file.content["problem"]
    content = (
        {"format": STUDY_FORMAT} | file.content | {"problem": problem} | ({"name": name} if name else {})
    )
    comments = "".join(f"# {printable(line)}\n" for note in file.notes for line in note.splitlines())
    write_text(path, comments + toml_document(content))
    return file


def _read(study: StudySource) -> StudyFile:
    if isinstance(study, Mapping):
        content = _plain(study, [])
        with located(FROM_PYTHON):
            _take_format(content)
        return StudyFile(FROM_PYTHON, study_text(study), {"name": "study"} | content, Path.cwd())
    path, folder = Path(study), Path(study).resolve().parent
    if not os.path.isfile(path) and str(study) in PRESETS:
        path, folder = PRESETS[str(study)], Path.cwd()
    elif not os.path.exists(path) and not path.suffix:
        if os.path.isfile(f"{study}.toml"):
            raise InputError(f"{study}: no such file; did you mean {study}.toml?")
        raise InputError(f"{study}: no such file, and {unknown('preset', str(study), PRESETS)}")
    with located(study):
        text = read_text(path)
        try:
            content = tomllib.loads(text)
        except (tomllib.TOMLDecodeError, RecursionError) as error:
            advice = "; write paths with / or in 'single quotes'" if "\\" in text else ""
            raise InputError(f"not valid TOML: {error}{advice}") from None
        _take_format(content)
    return StudyFile(str(study), text, {"name": path.stem} | content, folder)


def _take_format(content: dict[str, Any]) -> None:
    if (found := content.pop("format", STUDY_FORMAT)) != STUDY_FORMAT:
        raise InputError(f"format: should be {STUDY_FORMAT!r}, but is {found!r}; a newer srptw may read it")


def _plain(value: Any, functions: list[Any]) -> Any:
    """Return Python's own spellings as TOML would give them, and gather the functions among them."""
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, Mapping):
        return {str(key): _plain(inner, functions) for key, inner in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(inner, functions) for inner in value]
    if callable(value) and not any(value is known for known in functions):
        functions.append(value)
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def write_start(name: str, path: Path | None, models: Path | None = None) -> Path:
    """Write a preset as a file, or any other start as a folder, and return the study to run first."""
    if name not in (starts := [*PRESETS, *TEMPLATES, *SOLVERS]):
        raise InputError(unknown("preset", name, starts))
    if models is not None and name not in SOLVERS:
        raise InputError(f"--models: goes with a solver: {', '.join(SOLVERS)}")
    path = path or Path(f"{name}.toml" if name in PRESETS else name)
    is_empty_folder = name not in PRESETS and os.path.isdir(path) and not any(path.iterdir())
    if os.path.exists(path) and not is_empty_folder:
        raise InputError(f"{path}: exists already; choose another name with -o")
    if name in SOLVERS:
        return write_solver_study(name, path, models)
    if name in TEMPLATES:
        try:
            shutil.copytree(
                TEMPLATES[name],
                path,
                ignore=shutil.ignore_patterns("__pycache__"),
                copy_function=shutil.copyfile,
                dirs_exist_ok=True,
            )
            for folder in (path, *filter(Path.is_dir, path.rglob("*"))):
                folder.chmod(folder.stat().st_mode | 0o700)  # the package may be installed read-only
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror or error}") from None
        return path / "study.toml"
    own = toml_value(path.stem)  # under the preset's name, it would replace that study
    write_text(path, read_text(PRESETS[name]).replace(f'name = "{name}"', f"name = {own}", 1))
    return path
