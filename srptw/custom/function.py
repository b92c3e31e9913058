"""A user's Python function or class as an algorithm."""

import importlib
import importlib.util
import logging
import random
import sys
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager, redirect_stdout
from importlib.machinery import PathFinder
from pathlib import Path
from types import ModuleType
from typing import Any, TypeVar

import numpy as np

from srptw.algorithm import USUAL_BUDGET, Algorithm, Budget, Found, OutOfBudgetError, Search
from srptw.custom.bundle import Bundle, Collector, FileLists
from srptw.custom.imports import locations, module_files
from srptw.custom.watching import files_read, unchanged
from srptw.errors import InfeasiblePlanError, InputError, located, unknown
from srptw.parameters import Parameter
from srptw.plan import Plan
from srptw.timing import retime

log = logging.getLogger("srptw")

F = TypeVar("F")


def declare(*parameters: Parameter, seeded: bool = True) -> Callable[[F], F]:
    """Declares the parameters of a function, or a class whose instances are called, that takes a `Search`.

    It returns a `Plan`, or a dict from (worker, day) to customer ids, which then gets exact start times.
    One that is not `seeded` uses no randomness, and runs once for all seeds.
    """
    if not all(isinstance(parameter, Parameter) for parameter in parameters):
        raise InputError(
            "write @declare(Parameter(...), Parameter(...)), with each as an argument of its own"
        )

    def attach(search: Any) -> Any:
        search.srptw_declaration = parameters, seeded
        return search

    return attach


def load_function(name: str, reference: str, folder: Path, lists: FileLists | None = None) -> Algorithm:
    """`reference` is `path/file.py:name` or `package.module:name`, looked for in `folder` first."""
    place, _, attribute = reference.rpartition(":")
    if not place or not attribute.isidentifier():
        raise InputError(
            f"should be like 'my_search.py:search' or 'package.module:Search', but is {reference!r}"
        )
    if place.endswith(".py"):
        path = (folder / place).resolve()
        root, module = path.parent, path.stem
        while (root / "__init__.py").exists():
            root, module = root.parent, f"{root.name}.{module}"
        paths = [path, *module_files(root, module)]
    else:
        root, module = _root_of(place, folder.resolve()), place
        paths = module_files(root, module)
    with located(reference):
        collector = Collector(root, lists or FileLists(), folder)
        for path in paths:
            collector.send(path)
        bundle = collector.bundle()
        with files_read() as read:
            algorithm = from_bundle(name, bundle, module, attribute)
    for warning in bundle.overlooked(read):
        log.warning(f"{name}: {warning}")
    return algorithm


def _root_of(module: str, folder: Path) -> Path:
    if all(part.isidentifier() for part in module.split(".")):
        if module_files(folder, module):
            return folder
        top = module.partition(".")[0]
        spec = PathFinder.find_spec(top) or importlib.util.find_spec(top)
        for location in (spec.submodule_search_locations or [spec.origin or ""]) if spec else ():
            if module_files(Path(location).parent, module):
                return Path(location).parent
    raise InputError(f"no module {module!r} in {folder} or on Python's path")


def from_bundle(name: str, bundle: Bundle, module: str, attribute: str) -> Algorithm:
    modules = _Modules(bundle)
    target = modules.find(module, attribute)
    parameters, seeded = getattr(target, "srptw_declaration", ((), True))

    def search(run: Search) -> Found:
        instance, run.instance = run.instance, run.instance.detached()
        random.seed(run.seed)  # code that draws from the global streams is repeatable, too
        np.random.seed(run.seed % 2**32)
        notes: list[str] = []
        with unchanged(bundle.watched, notes), files_read() as read, modules.active():
            try:
                answer = (target() if isinstance(target, type) else target)(run)
            except OutOfBudgetError as stop:
                answer = stop.plan
        note = "; ".join([*notes, *bundle.overlooked(read)]) or None
        if isinstance(answer, Mapping):
            return Found(retime(instance, _plan_of(answer)), note=note)
        if not isinstance(answer, Plan):
            raise InfeasiblePlanError(
                f"{name} returned {type(answer).__name__}, not a Plan or a dict of routes"
            )
        return Found(Plan.parse(answer.model_dump()), note=note)  # a copy may have skipped the checks

    def warm_up() -> None:
        if any(b"Evaluator" in source for source in bundle.files.values()):
            importlib.import_module("srptw.custom.evaluator").warm_up()

    return Algorithm(
        name,
        f"{module}:{attribute}",
        search,
        parameters,
        revision=f"{bundle.revision} {module}:{attribute}",
        plain_revision=f"{bundle.digest} {module}:{attribute}",
        libraries=bundle.libraries,
        seeded=seeded,
        takes_start=True,
        usual_budget=Budget() if any(parameter.own_stop for parameter in parameters) else USUAL_BUDGET,
        warm_up=warm_up,
        origin=(from_bundle, (name, bundle, module, attribute)),
    )


def _plan_of(orders: Mapping[Any, Any]) -> Plan:
    routes = []
    for key, ids in orders.items():
        listed = isinstance(ids, Iterable) and not isinstance(ids, str)
        if not (isinstance(key, tuple) and len(key) == 2 and listed):
            raise InfeasiblePlanError(
                f"routes should map (worker, day) to a list of ids, but {key!r} does not"
            )
        routes.append({"worker": key[0], "day": key[1], "start": 0, "customers": tuple(ids)})
    try:
        return Plan.parse({"routes": routes})
    except InputError as error:
        raise InfeasiblePlanError(*error.faults) from None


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
        others = self._withdraw()
        sys.modules.update(self._loaded)
        sys.path.insert(0, self._folder)
        try:
            with redirect_stdout(sys.stderr):  # standard output is for results
                yield
        finally:
            sys.path.remove(self._folder)
            self._loaded = self._withdraw()
            sys.modules.update(others)

    def _withdraw(self) -> dict[str, ModuleType]:
        return {
            name: sys.modules.pop(name) for name in list(sys.modules) if name.partition(".")[0] in self._tops
        }
