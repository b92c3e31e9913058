"""Puts what a space's file says in the place of its name, in a study's keys."""

import json
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from srptw.errors import InputError, located
from srptw.formats.text import read_text
from studies.definitions.space_files.pcs import Table, parse_pcs
from studies.definitions.space_files.translation import Translation


def read_space(path: Path) -> Translation:
    """Read a `.pcs` file, or ConfigSpace's JSON or YAML."""
    import yaml  # only such a study should wait for it

    with located(path):
        if (suffix := path.suffix.lower()) not in (".pcs", ".json", ".yaml", ".yml"):
            raise InputError("should be a table, or the name of a .pcs, .json or .yaml file")
        text = read_text(path)
        if suffix == ".pcs":
            return Translation(parse_pcs(text))
        try:
            tables = json.loads(text) if suffix == ".json" else yaml.safe_load(text)
        except (ValueError, RecursionError, yaml.YAMLError) as error:
            raise InputError(f"is not valid {suffix[1:].upper()}: {' '.join(str(error).split())}") from None
        if not isinstance(tables, dict):
            raise InputError("should be a table with hyperparameters, as ConfigSpace writes it")
        return Translation(tables)


def with_space_files(content: Mapping[str, Any], folder: Path, notes: list[str]) -> dict[str, Any]:
    """Return a study's keys with the files under `parameters` and `space` read. Remarks join the `notes`."""
    content = dict(content)
    if isinstance(tune := content.get("tune"), dict):
        with located("tune"):
            content["tune"] = _declared(_with_space(tune, tune, folder, notes), folder)
    if isinstance(entries := content.get("algorithms"), list):
        content["algorithms"] = entries = list(entries)
        for index, entry in (
            (index, entry) for index, entry in enumerate(entries) if isinstance(entry, dict)
        ):
            with located(f"algorithms[{index}]"):
                entries[index] = _declared(entry, folder)
                if isinstance(entry.get("tune"), dict):
                    entries[index] |= {"tune": _with_space(entry["tune"], entry, folder, notes)}
    return content


def _declared(entry: Table, folder: Path) -> Table:
    if not isinstance(name := entry.get("parameters"), str):
        return dict(entry)
    return entry | {"parameters": read_space(folder / Path(name).expanduser()).parameters}


def _with_space(tune: Table, entry: Table, folder: Path, notes: list[str]) -> Table:
    """Return a tuning with the space in the file that it names, or else in that of the parameters."""
    if not isinstance(name := tune.get("space", entry.get("parameters")), str):
        return tune
    found, held, forbid = (
        read_space(folder / Path(name).expanduser()),
        entry.get("params"),
        tune.get("forbid", []),
    )
    notes += found.notes
    space = {name: own for name, own in found.space.items() if not (isinstance(held, dict) and name in held)}
    return tune | {"space": space, "forbid": [*found.forbid, *forbid] if isinstance(forbid, list) else forbid}
