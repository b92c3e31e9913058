"""A user's Python function or class: found in a file or given directly, and callable in any process."""

import importlib
import inspect
import logging
import os
import pickle
import random
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, redirect_stdout, suppress
from dataclasses import dataclass, replace
from functools import cached_property
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np

from srptw.errors import FaultsError, InputError, located, unknown
from srptw.parameters import Declared
from srptw.schema import content_hash
from srptw.used_files import note_use
from srptw.usercode.bundle import Bundle, Collector, FileLists, error_text
from srptw.usercode.family import lasting
from srptw.usercode.imports import locations, module_files
from srptw.usercode.watching import files_read, unchanged

log = logging.getLogger("srptw")


class Prepared(NamedTuple):
    """The value of a function's `setup`, and a sentence on each file that it read but that is not watched."""

    context: Any
    notes: list[str]


@dataclass(frozen=True)
class UserFunction:
    """A function with all that it is made of.

    Attributes:
        reference: Its module and its name, as in `package.module:search`.
        bundle: Its files.
        pickled: The function itself, if it was given directly and so has no file of its own.
        fingerprint: The hash of the code and data in `pickled`.
        setup: What is called once in each process before it.
    """

    reference: str
    bundle: Bundle
    pickled: bytes | None = None
    fingerprint: str = ""
    setup: "UserFunction | None" = None

    def __reduce__(self) -> tuple[Any, ...]:
        return UserFunction, (self.reference, self.bundle, self.pickled, self.fingerprint, self.setup)

    @property
    def revision(self) -> str:
        """What changes with any edit to it."""
        own = f"{self.fingerprint}{self.bundle.revision} {self.reference}"
        return f"{own} after {self.setup.revision}" if self.setup else own

    @cached_property
    def essence(self) -> str:
        """The same, but for edits to comments and layout."""
        return content_hash(
            [self.fingerprint, self.bundle.essence(), self.reference, self.setup and self.setup.essence]
        )

    @property
    def plain_revision(self) -> str | None:
        """The revision, had only the files that travel counted. There was no `setup` then."""
        return None if self.setup else f"{self.fingerprint}{self.bundle.digest} {self.reference}"

    @cached_property
    def _modules(self) -> "_Modules":
        return _Modules(self.bundle)

    @cached_property
    def target(self) -> Any:
        """The function or class, which is imported on first use."""
        modules = self._modules
        return pickle.loads(self.pickled) if self.pickled else modules.find(*self.reference.rsplit(":", 1))

    @cached_property
    def prepared(self) -> "Prepared":
        """What its `setup` has given in this process. If that fails, the next use tries it again."""
        _, notes = self.target, list[str]()
        if self.setup is None:
            return Prepared(None, notes)
        setup = replace(self.setup)
        if setup.bundle == self.bundle:  # then the two see each other's global variables
            vars(setup)["_modules"] = self._modules
        try:
            with lasting(), setup.ready(0, notes) as call:
                context = call()
        except Exception as error:
            raise FaultsError(f"its setup, {setup.reference}, has failed: {error_text(error)}") from None
        return Prepared(context, notes)

    @property
    def declared(self) -> Declared:
        """Its parameters, and whether it uses randomness."""
        return getattr(self.target, "srptw_declaration", Declared())

    @property
    def further_arguments(self) -> list[str]:
        """The names of its arguments after the first, none of which it will be given."""
        return list(inspect.signature(self.target).parameters)[1:] if inspect.isfunction(self.target) else []

    def after(self, setup: "UserFunction") -> "UserFunction":
        """Return it with a `setup`, and without importing it again."""
        joined = replace(self, setup=setup)
        vars(joined).update(_modules=self._modules, target=self.target)
        return joined

    @contextmanager
    def ready(self, seed: int, notes: list[str], scratch: Path | None = None) -> Iterator[Callable[..., Any]]:
        """Yield the function to call, with its modules importable and the global random streams seeded.

        Args:
            seed: The run's seed.
            notes: Gets a sentence on each file that the call read but that is not watched.
            scratch: A folder whose files belong to the run, and need no watching.
        """
        target = self.target
        notes += self.prepared.notes
        random.seed(seed)
        np.random.seed(seed % 2**32)
        with unchanged(self.bundle.watched, notes), files_read() as read, self._modules.active():
            yield target() if isinstance(target, type) else target
        notes += self.bundle.overlooked(
            path for path in read if not (scratch and path.is_relative_to(scratch))
        )


def load_function(
    name: str,
    given: str | Callable[..., Any],
    folder: Path,
    lists: FileLists | None = None,
    companion: object = None,
) -> UserFunction:
    """Find a function and gather its files.

    Args:
        name: What warnings call it.
        given: `path/file.py:name` or `package.module:name`, looked for in `folder` first; or the function.
        folder: What paths are relative to.
        lists: Further files, and those to leave unwatched.
        companion: Another function. If it is imported from the same folder, the two get the same files.
    """
    if not isinstance(given, str):
        from srptw.usercode.inline import capture

        collector = Collector(folder, lists or FileLists(), sends=False)
        reference, pickled, fingerprint = capture(given, collector)
        return UserFunction(reference, collector.bundle(), pickled, fingerprint)
    root, module, attribute, paths = _locate(given, folder)
    with suppress(InputError):  # loading the companion will say so
        if isinstance(companion, str) and (other := _locate(companion, folder))[0] == root:
            paths = sorted({*paths, *filter(os.path.isfile, other[3])})
    with located(given):
        collector = Collector(root, lists or FileLists(), folder)
        for path in paths:
            collector.send(path)
        function = UserFunction(f"{module}:{attribute}", collector.bundle())
        if root != folder.resolve() and not given.rpartition(":")[0].endswith(".py"):  # on Python's path
            for file, content in function.bundle.files.items():
                note_use(root / file, content, file)
        with files_read() as read:
            _ = function.target
    for warning in function.bundle.overlooked(read):
        log.warning(f"{name}: {warning}")
    return function


def _locate(reference: str, folder: Path) -> tuple[Path, str, str, list[Path]]:
    """Return the folder to import from, the module, the function's name, and the files of that module."""
    place, _, attribute = reference.rpartition(":")
    if not place or not attribute.isidentifier():
        raise InputError(
            f"should be like 'my_search.py:search' or 'package.module:Search', but is {reference!r}"
        )
    if not place.endswith(".py"):
        root = _root_of(place, folder.resolve())
        return root, place, attribute, module_files(root, place)
    path = (folder / place).resolve()
    root, module = path.parent, path.stem
    while (root / "__init__.py").exists():
        root, module = root.parent, f"{root.name}.{module}"
    return root, module, attribute, [path, *module_files(root, module)]


def _root_of(module: str, folder: Path) -> Path:
    if all(part.isidentifier() for part in module.split(".")):
        if module_files(folder, module):
            return folder
        top = module.partition(".")[0]
        spec = PathFinder.find_spec(top)  # a module of that name may be loaded already, from elsewhere
        for location in (spec.submodule_search_locations or [spec.origin or ""]) if spec else locations(top):
            if module_files(Path(location).parent, module):
                return Path(location).parent
    raise InputError(f"no module {module!r} in {folder} or on Python's path")


class _Modules:
    """A bundle's modules, importable only while it is active: two bundles may use the same names."""

    def __init__(self, bundle: Bundle) -> None:
        self._folder = str(bundle.unpacked())
        self._tops = {
            Path(name).parts[0].removesuffix(".py") for name in bundle.files if name.endswith(".py")
        }
        self._loaded: dict[str, ModuleType] = {}
        for (
            file
        ) in bundle.watched:  # the driver may have found it through a relative path, or one set in code
            if file.name and not locations(file.name.split("/")[0].split(".")[0]):
                sys.path.append(file.path.removesuffix(file.name))

    def find(self, module: str, attribute: str) -> Any:
        try:
            with self.active():
                names = vars(importlib.import_module(module))
        except (Exception, SystemExit) as error:
            frames = [
                f for f in traceback.extract_tb(error.__traceback__) if f.filename.startswith(self._folder)
            ]
            where = f"{Path(frames[-1].filename).name}, line {frames[-1].lineno}: " if frames else ""
            raise InputError(f"cannot be imported: {where}{type(error).__name__}: {error}") from None
        if not callable(names.get(attribute)):
            raise InputError(unknown("function", attribute, [n for n, v in names.items() if callable(v)]))
        return names[attribute]

    @contextmanager
    def active(self) -> Iterator[None]:
        # Looking through all modules would take longer than a short run, so it is done only where needed.
        others = self._withdraw(sys.modules if any(map(sys.modules.get, self._tops)) else ())
        sys.modules.update(self._loaded)
        before = len(sys.modules), next(reversed(sys.modules))
        sys.path.insert(0, self._folder)
        try:
            with redirect_stdout(sys.stderr):  # standard output is for results
                yield
        finally:
            sys.path.remove(self._folder)
            has_imported = before != (len(sys.modules), next(reversed(sys.modules)))
            self._loaded = self._withdraw(sys.modules if has_imported else self._loaded)
            sys.modules.update(others)

    def _withdraw(self, names: Iterable[str]) -> dict[str, ModuleType]:
        return {name: sys.modules.pop(name) for name in list(names) if name.partition(".")[0] in self._tops}
