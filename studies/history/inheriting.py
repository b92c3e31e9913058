"""Completes a sweep's entry that gives little but `tuned`, from the file of that tuning."""

import glob
from pathlib import Path
from typing import Any

from srptw.errors import InputError, located
from srptw.schema import mapped
from studies.definitions.algorithms import AlgorithmSource
from studies.definitions.files import StudyFile
from studies.history.functions import thawed
from studies.history.winners import finished_tuning
from tracking.ledger.ledger import Ledger
from tracking.ledger.versions import versions
from tracking.workspace import Workspace

Table = dict[str, Any]

SOLVER_KEYS = {"function", "program", "solver"}
PATH_KEYS = ("function", "setup", "program", "files", "unwatched", "check", "best_known", "features", "home")


def with_inherited(file: StudyFile, workspace: Workspace) -> StudyFile:
    """Give each such entry its tuning's solver and budget, and the sweep its `[problem]` and `[objective]`.

    What the sweep states stands. An entry that names its solver inherits only the features for a portfolio.
    """
    entries = file.content.get("algorithms")
    is_sound = isinstance(entries, list) and isinstance(file.content.get("problem", {}), dict)
    if not (entries and is_sound and workspace.ledger.exists()):
        return file
    content = file.content | {"algorithms": list(entries)}
    for index, entry in enumerate(entries):
        if isinstance(entry, dict) and isinstance(entry.get("tuned"), str):
            with (
                located(f"{file.source}: algorithms[{index}]: tuned"),
                Ledger(workspace, reading=True) as ledger,
            ):
                shared, own = _inheritance(entry, content, file.folder, ledger)
            problem = (
                {"problem": shared["problem"] | content.get("problem", {})} if "problem" in shared else {}
            )
            content = shared | content | problem
            content["algorithms"][index] = own | entry
    return file._replace(content=content)


def _inheritance(entry: Table, sweep: Table, folder: Path, ledger: Ledger) -> tuple[Table, Table]:
    """Return the keys that a tuning has for the sweep, and those for its entry."""
    name, tuning, findings = finished_tuning(ledger, entry["tuned"])
    study = ledger.study(name)
    latest = next(iter(versions(ledger, study)), None)
    keys = latest.version.content if latest else study.content
    solver = {
        key: value for key, value in keys.get("tune", {}).items() if key in AlgorithmSource.model_fields
    }
    solver = {} if entry.keys() & SOLVER_KEYS else solver
    shared: Table = {key: keys[key] for key in ("problem", "objective") if key in keys}
    own: Table = {}
    if "name" in entry and not solver.keys() & SOLVER_KEYS:
        features = findings.portfolios and shared.get("problem", {}).get("features")
        if not features or "features" in sweep.get("problem", {}):
            return {}, {}
        shared = {"problem": {"features": features}}
    else:
        limits = {} if "budget" in sweep else tuning.identity["budget"]
        own = {"name": tuning.identity["algorithm"], **solver} | ({"budget": limits} if limits else {})
    if "problem" not in shared and not solver:
        return shared, own
    if latest is None or not latest.is_trusted:
        cause = (
            "is from an archive, whose code is not run unasked" if latest else "has no record of its files"
        )
        raise InputError(f"{name} {cause}. Run `{study.command}` once more, or give the entry its solver")
    old = Path(latest.version.folder)
    if "problem" in shared:
        kind = {"routing": {"kind": "routing"}, "runner": {"home": "."}}.get(study.objective.problem, {})
        shared["problem"] = _moved(kind | shared["problem"], old, folder)
    return shared, _moved(own, old, folder)


def _moved(table: Table, old: Path, new: Path) -> Table:
    """Return a stored table with paths that lead from the `new` folder to what it names in the `old` one."""

    def path(text: str) -> str:
        file = text.rpartition(":")[0] if ".py:" in text else text
        is_there = old != new and file and glob.glob(file, root_dir=old, recursive=True)  # noqa: PTH207
        return str(old / file) + text.removeprefix(file) if is_there else text

    keys = table.keys() & ({"home", "features"} if "runner" in table else set(PATH_KEYS))
    return table | {key: mapped(thawed(table[key]), lambda each: isinstance(each, str), path) for key in keys}
