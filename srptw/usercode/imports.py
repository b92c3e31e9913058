"""What a user's Python source imports, found without running it."""

import ast
import importlib.util
import json
import sys
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cache
from importlib.machinery import EXTENSION_SUFFIXES
from importlib.metadata import Distribution, distributions, packages_distributions
from pathlib import Path
from urllib.parse import unquote, urlsplit

from srptw.siblings import HOME, SIBLINGS

OWN_PACKAGES = ("srptw", *SIBLINGS)


def imported_modules(source: bytes, package: Sequence[str]) -> Iterator[str]:
    """Yield the full name of everything that `source`, a module of `package`, imports anywhere."""
    try:
        tree = ast.parse(source)
    except (SyntaxError, ValueError):
        return  # importing it will say so
    for node in ast.walk(tree):
        modules = []
        if isinstance(node, ast.Import):
            modules = [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            parents = package[: len(package) + 1 - node.level] if node.level else ()
            modules = [".".join([*parents, *filter(None, [node.module]), a.name]) for a in node.names]
        yield from modules


def module_files(root: Path, module: str, suffixes: Sequence[str] = (".py",)) -> list[Path]:
    """Return the files below `root` that importing `module` would run."""
    steps = [root.joinpath(*module.split(".")[:depth]) for depth in range(1, module.count(".") + 2)]
    candidates = (
        path for step in steps for end in suffixes for path in (step / f"__init__{end}", Path(f"{step}{end}"))
    )
    return [path for path in candidates if path.is_file()]


def files_beside(folder: Path, module: str) -> list[Path]:
    """Return those files of a module in a user's folder, unless the module is ours."""
    is_ours = module.partition(".")[0] in (OWN_PACKAGES if folder.resolve() == HOME else ("srptw",))
    return [] if is_ours else module_files(folder, module)


def locations(top: str) -> list[Path]:
    """Return the file, or the folders, from which Python would import a top-level module."""
    with suppress(ImportError, ValueError):
        if spec := importlib.util.find_spec(top):
            places = spec.submodule_search_locations or [
                spec.origin if spec.has_location and spec.origin else ""
            ]
            return [Path(place).absolute() for place in places if place]
    return []


def installed_files(module: str) -> dict[str, Path]:
    """Return the files that importing `module` from Python's path would run, by name in their package."""
    top, _, rest = module.partition(".")
    found = {}
    for place in locations(top):
        if place.is_file():
            found[place.name] = place
        else:
            for path in module_files(place, rest or "__init__", (".py", *EXTENSION_SUFFIXES)):
                found[f"{top}/{path.relative_to(place).as_posix()}"] = path
            if (first := place / "__init__.py").is_file():
                found[f"{top}/__init__.py"] = first
    return found


def is_standard(top: str) -> bool:
    """Tell whether a top-level module comes with Python."""
    return top in sys.stdlib_module_names or top == "__main__"


def library_of(top: str) -> Distribution | None:
    """Return the published library that provides a top-level module, or None if it is the user's own.

    The user's own lie on `PYTHONPATH`, or were installed from a folder that is still there.
    """
    for folder in (place.parent for place in locations(top)):
        if folder.name not in ("site-packages", "dist-packages") and not any(folder.glob("*.dist-info")):
            continue
        named = [*distributions(name=top, path=[str(folder)])] or [
            found
            for name in _providers().get(top, ())
            for found in distributions(name=name, path=[str(folder)])
        ]
        for library in named:
            origin = json.loads(library.read_text("direct_url.json") or "{}")
            if not ("dir_info" in origin and Path(unquote(urlsplit(origin["url"]).path)).exists()):
                return library
    return None


@cache
def _providers() -> dict[str, list[str]]:
    return dict(packages_distributions())
