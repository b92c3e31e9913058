"""The modules that have moved to `srptw.routing`, under the names that they had in earlier releases.

Stored pickles name those modules, and so do the hashes of functions that are given directly. Both must stay
valid, or stored runs could be neither reused nor repeated.
"""

import re
import sys
from importlib import import_module
from importlib.abc import Loader, MetaPathFinder
from importlib.machinery import ModuleSpec
from types import ModuleType

_MOVED = re.compile(
    r"srptw\.(algorithms|cost|custom|exact|generator|instance|kernels|plan|plots|solver|sources|timetables"
    r"|timing|travel|formats\.(benchmarks|conversion|doubts|matrix|native|strays|tables|workbook))(\..+)?"
)


def first_name(module: str) -> str:
    """Return the name that a module had when it was first released."""
    earlier = module.replace("srptw.routing.", "srptw.", 1)
    return earlier if _MOVED.fullmatch(earlier) else module


class EarlierNames(MetaPathFinder, Loader):
    """Makes an import by an earlier name give the very module that has moved."""

    def find_spec(self, fullname: str, path: object = None, target: object = None) -> ModuleSpec | None:
        """Take on the import if it is by such a name."""
        return ModuleSpec(fullname, self) if _MOVED.fullmatch(fullname) else None

    def exec_module(self, module: ModuleType) -> None:
        """Put the real module in the place of the empty one."""
        sys.modules[module.__name__] = import_module(module.__name__.replace("srptw.", "srptw.routing.", 1))
