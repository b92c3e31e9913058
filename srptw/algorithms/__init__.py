"""The built-in algorithms. Each is imported on first use, as most of them load Numba or a solver."""

from importlib import import_module
from pathlib import Path

from srptw.algorithm import Algorithm
from srptw.custom.function import load_function
from srptw.errors import InputError, unknown

MODULES = {  # each module defines the algorithm under its name in capitals
    "ga": "srptw.algorithms.ga",
    "dpso": "srptw.algorithms.dpso",
    "lns": "srptw.algorithms.lns",
    "milp": "srptw.algorithms.milp",
    "fcfs": "srptw.algorithms.rules",
    "spt": "srptw.algorithms.rules",
    "edd": "srptw.algorithms.rules",
}


def named(name: str, folder: Path = Path()) -> Algorithm:
    """A built-in algorithm, or a user's function given as `file.py:name` below `folder`."""
    if ":" in name:
        return load_function(name.rpartition(":")[2], name, folder)
    if name.endswith(".py"):
        raise InputError(f"{name}: name its function, too, as in {name}:search")
    if name not in MODULES:
        raise InputError(unknown("algorithm", name, MODULES))
    algorithm: Algorithm = getattr(import_module(MODULES[name]), name.upper())
    return algorithm
