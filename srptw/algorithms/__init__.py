"""The built-in algorithms. Each is imported on first use, as most of them load Numba or a solver."""

from importlib import import_module

from srptw.algorithm import Algorithm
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


def built_in(name: str) -> Algorithm:
    """Return the built-in algorithm of that name."""
    if name not in MODULES:
        raise InputError(unknown("algorithm", name, MODULES))
    algorithm: Algorithm = getattr(import_module(MODULES[name]), name.upper())
    return algorithm
