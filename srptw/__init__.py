"""The service-worker routing problem with time windows, and ways to solve one instance.

The names in `__all__` are the public API; the modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from srptw.algorithm import Search
from srptw.cost import Cost, score
from srptw.errors import FaultsError, InfeasiblePlanError, InputError, WrongResultError
from srptw.formats.conversion import Conversion, convert
from srptw.formats.native import read_plan, write_instance, write_plan
from srptw.generator import generate
from srptw.instance import Instance
from srptw.parameters import Parameter, declare
from srptw.plan import Plan, Route
from srptw.solver import Result, solve
from srptw.sources import load_instance, load_instances
from srptw.timetables import timetable
from srptw.timing import retime

if TYPE_CHECKING:
    from srptw.custom.evaluator import Evaluator
    from srptw.plots import plot_plan

__all__ = [
    "Conversion",
    "Cost",
    "Evaluator",
    "FaultsError",
    "InfeasiblePlanError",
    "InputError",
    "Instance",
    "Parameter",
    "Plan",
    "Result",
    "Route",
    "Search",
    "WrongResultError",
    "convert",
    "declare",
    "generate",
    "load_instance",
    "load_instances",
    "plot_plan",
    "read_plan",
    "retime",
    "score",
    "solve",
    "timetable",
    "write_instance",
    "write_plan",
]

_ON_FIRST_USE = {"Evaluator": "custom.evaluator", "plot_plan": "plots"}  # they load Numba and Matplotlib


def __getattr__(name: str) -> object:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module 'srptw' has no attribute {name!r}")
    return getattr(import_module(f"srptw.{_ON_FIRST_USE[name]}"), name)
