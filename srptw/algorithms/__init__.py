"""The built-in algorithms. Each is imported on first use, as most of them load Numba or a solver."""

from importlib import import_module

from srptw.algorithm import Algorithm
from srptw.errors import InputError, unknown

MODULES = {  # each module defines the algorithm under its name in capitals
    "ga": "srptw.algorithms.ga",
    "dpso": "srptw.algorithms.dpso",
    "ga-tuned": "srptw.algorithms.tuned",
    "dpso-tuned": "srptw.algorithms.tuned",
    "lns": "srptw.algorithms.lns",
    "milp": "srptw.algorithms.milp",
    "fcfs": "srptw.algorithms.rules",
    "spt": "srptw.algorithms.rules",
    "edd": "srptw.algorithms.rules",
}
# Users' own algorithms may not have these names. They may have the others, which their studies had first.
RESERVED = ("ga", "dpso", "lns", "milp", "fcfs", "spt", "edd")


def built_in(name: str) -> Algorithm:
    """Return the built-in algorithm of that name."""
    if name not in MODULES:
        raise InputError(unknown("algorithm", name, MODULES))
    algorithm: Algorithm = getattr(import_module(MODULES[name]), name.upper().replace("-", "_"))
    return algorithm
