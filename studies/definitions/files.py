"""Study files, and the presets that ship with the package."""

import json
import os
import shlex
import tomllib
from pathlib import Path
from typing import Any, NamedTuple

from srptw.errors import InputError, located, unknown
from srptw.formats.text import PathLike, read_text, write_text

STUDY_FORMAT = "srptw-study/1"
PRESETS = {path.stem: path for path in sorted(Path(__file__).with_name("presets").glob("*.toml"))}


class StudyFile(NamedTuple):
    source: str  # as the user named it
    text: str
    content: dict[str, Any]
    folder: Path  # what its paths are relative to

    def command(self, verb: str) -> str:
        return f"srptw {verb} {shlex.quote(self.source)}"


def read_study(study: PathLike) -> StudyFile:
    """A TOML file or, where no file has that name, a preset. A study without a `name` takes its file's."""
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
        if (found := content.pop("format", STUDY_FORMAT)) != STUDY_FORMAT:
            raise InputError(
                f"format: should be {STUDY_FORMAT!r}, but is {found!r}; a newer srptw may read it"
            )
    return StudyFile(str(study), text, {"name": path.stem} | content, folder)


def write_preset(preset: str, path: PathLike) -> None:
    if preset not in PRESETS:
        raise InputError(unknown("preset", preset, PRESETS))
    if os.path.exists(path):
        raise InputError(f"{path}: exists already; choose another name with -o")
    name = json.dumps(Path(path).stem, ensure_ascii=False)  # under the preset's, it would replace that study
    write_text(path, read_text(PRESETS[preset]).replace(f'name = "{preset}"', f"name = {name}", 1))
