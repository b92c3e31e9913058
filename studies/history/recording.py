"""Turns a study that has just been read into the version that the ledger keeps of it."""

import os
import re
import shlex
import shutil
from collections.abc import Mapping, Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path

from srptw.algorithm import Algorithm
from srptw.errors import InputError
from srptw.used_files import Use, files_used
from srptw.usercode.watching import belongs_to_the_machine
from studies.definitions.files import PRESETS, StudyFile, read_study
from studies.definitions.sweep import parse_sweep
from studies.definitions.tuning import parse_tuning
from studies.execution.revisions import StoredIn
from studies.history.functions import frozen
from studies.history.winners import winner
from studies.problems import problem_of
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.versions import StoredVersion, UsedFile, Version, versions
from tracking.workspace import Workspace


def version_of(
    file: StudyFile, used: Mapping[str, Use], algorithms: Sequence[Algorithm], workspace: Workspace
) -> Version:
    """Describe a study, given the files that reading it has `used` and the algorithm of each entry."""
    own, files = {os.path.abspath(file.source), *map(str, PRESETS.values())}, []  # noqa: PTH100
    for path, use in used.items():
        if path not in own and Path(path).is_file():
            is_executable = os.access(path, os.X_OK)
            is_system = is_executable and not use.module and _is_installed(Path(path), file)
            files.append(
                UsedFile(path, use.sha256, Path(path).stat().st_size, is_executable, is_system, use.module)
            )
    return Version(
        definition=file.text,
        content=frozen(file.content),
        revisions=[algorithm.revision for algorithm in algorithms],
        files=files,
        folder=str(file.folder),
        workspace=str(workspace.folder),
        home=str(Path.home()),
    )


def _is_installed(program: Path, study: StudyFile) -> bool:
    """Tell whether a program is the machine's: of its system, a Python, or known only through the PATH."""
    is_named = program.is_relative_to(study.folder) or f"/{program.name}" in study.text
    is_python = re.fullmatch(r"python[\d.]*", program.name) is not None
    return (
        belongs_to_the_machine(program)
        or is_python
        or (not is_named and shutil.which(program.name) == str(program))
    )


def known_versions(ledger: Ledger, study: Study) -> list[StoredVersion]:
    """Return a study's versions. If the ledger is too old to have any, look for the file that it names."""
    if stored := versions(ledger, study):
        return stored
    words, workspace = shlex.split(study.command), ledger.workspace
    for folder in (workspace.folder.parent, Path()) if words[:1] == ["srptw"] and words[2:] else ():
        with suppress(InputError), files_used() as used:
            if (file := read_study(folder / words[2])).text == study.definition:
                revised = StoredIn(workspace, remember=False)
                if study.kind == "tuning":
                    algorithms = [parse_tuning(file, problem_of(file), revised).space.algorithm]
                else:
                    algorithms = parse_sweep(
                        file, problem_of(file), partial(winner, workspace), revised
                    ).algorithms
                return [StoredVersion(version_of(file, used, algorithms, workspace), study.updated)]
    return []
