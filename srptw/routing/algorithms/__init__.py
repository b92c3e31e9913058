"""The built-in algorithms. Each is imported on first use, as most of them load Numba or a solver."""

from importlib import import_module

from srptw.algorithm import Algorithm
from srptw.errors import InputError, unknown

MODULES = {  # each module defines the algorithm under its name in capitals
    "ga": "srptw.routing.algorithms.ga",
    "dpso": "srptw.routing.algorithms.dpso",
    "ga-tuned": "srptw.routing.algorithms.tuned",
    "dpso-tuned": "srptw.routing.algorithms.tuned",
    "lns": "srptw.routing.algorithms.lns",
    "milp": "srptw.routing.algorithms.milp",
    "fcfs": "srptw.routing.algorithms.rules",
    "spt": "srptw.routing.algorithms.rules",
    "edd": "srptw.routing.algorithms.rules",
}
# Users' own algorithms may not have these names. They may have the others, which their studies had first.
RESERVED = ("ga", "dpso", "lns", "milp", "fcfs", "spt", "edd")


def built_in(name: str) -> Algorithm:
    """Return the built-in algorithm of that name."""
    if name not in MODULES:
        raise InputError(unknown("algorithm", name, MODULES))
    algorithm: Algorithm = getattr(import_module(MODULES[name]), name.upper().replace("-", "_"))
    return algorithm
