"""Completes the entries of a study that name a `solver`, and writes such a study to start from."""

import glob
import os
import re
from collections.abc import Iterator, Mapping
from pathlib import Path
from random import Random
from typing import Any

from srptw.errors import InputError
from srptw.formats.text import write_text
from srptw.solvers import SOLVERS, solver_named
from studies.definitions.toml import toml_value

MODEL = re.compile(r"(?i)(\.(lp|mps|sav|cip)(\.gz)?|\.pb|\.bin|\.pbtxt|\.pb\.txt|\.textproto)$")
SAMPLES, HELD_OUT = 16, 0.4
STUDY = """\
# Tunes {title} to solve your models faster, and tests that on some which it has not seen:
#   srptw tune tune.toml --for 1h
format = "srptw-study/1"
name = {name}

[problem]
measure = "seconds"  # the CPU time to a proved optimum

[objective]
aggregate = "geometric"

[budget]
seconds = 60  # a run that takes longer counts as ten times that

[tune]
algorithm = "{solver}"
solver = "{solver}"  # `srptw tune tune.toml --dry-run` lists its options that are tuned
train = {models}
hold_out = {held_out}  # this share of them is kept for the test
test_seeds = 3
"""


def with_solvers(content: Mapping[str, Any]) -> dict[str, Any]:
    """Return a study's keys, with each option that an entry sets or tunes among its `options`.

    A study of solvers that has no `[problem]` measures their time.
    """
    content = dict(content)
    if isinstance(entries := content.get("algorithms"), list):
        content["algorithms"] = entries = list(map(_with_options, entries))
    if "tune" in content:
        content["tune"] = _with_options(content["tune"])
    entries = entries if isinstance(entries, list) else [content.get("tune")]
    is_ready = any(isinstance(entry, dict) and "solver" in entry for entry in entries)
    return ({"problem": {"measure": "seconds"}} if is_ready else {}) | content


def _with_options(entry: Any) -> Any:
    if not (isinstance(entry, dict) and isinstance(kind := entry.get("solver"), str) and kind in SOLVERS):
        return entry
    solver, tune = solver_named(kind), entry.get("tune", entry)
    held, tuned = (
        list(table) if isinstance(table, dict) else []
        for table in (entry.get("params"), tune.get("space") if isinstance(tune, dict) else None)
    )
    for name in held + tuned:
        if re.search(solver.reserved, name):
            raise InputError(f"{name}: is not for a study to set; its budget, seeds and threads decide that")
        if name in tuned and solver.changes_the_answer(name):
            raise InputError(
                f"space: {name}: changes the answer, so it cannot be tuned; hold it under params"
            )
    further, given = [name for name in held + tuned if name not in solver.space], entry.get("options", [])
    return (
        entry | {"options": list(dict.fromkeys([*given, *further]))}
        if further and isinstance(given, list)
        else entry
    )


def write_solver_study(solver: str, folder: Path, models: Path | None) -> Path:
    """Write a tuning of a solver into a folder, for a folder of `models` or else for some samples."""
    solver_named(solver).version(solver)
    if models is None:
        patterns = ["models/*.mps"]
        for number in range(1, SAMPLES + 1):
            write_text(folder / "models" / f"cover-{number:02}.mps", "\n".join([*set_cover(number), ""]))
    else:
        patterns = _patterns(models, os.path.relpath(models.resolve(), folder.resolve()))
    fields = {"name": toml_value(folder.resolve().name), "models": toml_value(patterns), "held_out": HELD_OUT}
    write_text(
        path := folder / "tune.toml", STUDY.format(title=solver_named(solver).title, solver=solver, **fields)
    )
    return path


def _patterns(models: Path, prefix: str) -> list[str]:
    """Return a pattern for each kind of model file in a folder or below it."""
    if not models.is_dir():
        raise InputError(f"--models: {models} is no folder")
    found = [(path, match[0]) for path in models.rglob("*") if (match := MODEL.search(path.name))]
    if len(found) < 2:
        raise InputError(f"--models: {models} should hold several models, as .lp or .mps files or the like")
    bare: dict[Path, Path] = {}
    for path, ending in sorted(found):
        if (twin := bare.setdefault(path.with_name(path.name.removesuffix(ending)), path)) != path:
            raise InputError(
                f"--models: {twin} and {path.name} look like one model; keep one, or the test may see it"
            )
    below = "**/" * any(path.parent != models for path, _ in found)
    return [f"{glob.escape(prefix)}/{below}*{ending}" for ending in sorted({ending for _, ending in found})]


def set_cover(seed: int, elements: int = 60, sets: int = 30) -> Iterator[str]:
    """Yield the lines of a random set-covering model as an MPS file."""
    rng = Random(seed)
    covering = [rng.sample(range(sets), 4) for _ in range(elements)]
    yield from (
        f"NAME cover-{seed}",
        "ROWS",
        " N cost",
        *(f" G e{row}" for row in range(elements)),
        "COLUMNS",
    )
    yield " whole 'MARKER' 'INTORG'"
    for column in range(sets):
        yield f" s{column} cost {rng.randint(10, 20)}"
        yield from (f" s{column} e{row} 1" for row in range(elements) if column in covering[row])
    yield from (" whole 'MARKER' 'INTEND'", "RHS", *(f" need e{row} 1" for row in range(elements)), "BOUNDS")
    yield from (*(f" UP limit s{column} 1" for column in range(sets)), "ENDATA")
