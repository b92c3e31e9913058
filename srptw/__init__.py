"""Tunes and compares any solver, keeps every run, and routes service workers.

The names in `__all__` are the public API; the modules behind them may change. Each is imported on first use,
so that a worker loads only what its runs need.
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING

from srptw.moved import EarlierNames

if TYPE_CHECKING:
    from srptw.algorithm import Search
    from srptw.errors import FaultsError, InfeasiblePlanError, InputError, WrongResultError
    from srptw.parameters import Parameter, declare
    from srptw.routing.cost import Cost, score
    from srptw.routing.custom.evaluator import Evaluator
    from srptw.routing.formats.conversion import Conversion, convert
    from srptw.routing.formats.native import read_plan, write_instance, write_plan
    from srptw.routing.generator import generate
    from srptw.routing.instance import Instance
    from srptw.routing.plan import Plan, Route
    from srptw.routing.plots import plot_plan
    from srptw.routing.solver import Result, solve
    from srptw.routing.sources import load_instance, load_instances
    from srptw.routing.timetables import timetable
    from srptw.routing.timing import retime
    from studies import (
        Deletion,
        Effects,
        Gate,
        Import,
        Merge,
        ModelSampler,
        Reproduction,
        Request,
        Standings,
        Status,
        SweepResult,
        Tuner,
        TuningResult,
        Verdict,
        archive,
        baseline,
        compare,
        delete,
        effects,
        gate,
        import_runs,
        merge,
        rename,
        report,
        reproduce,
        run,
        show,
        status,
        tune,
    )
    from tracking import export_ioh, list_baselines, list_runs, list_studies, list_traces, sync

__all__ = [
    "Conversion",
    "Cost",
    "Deletion",
    "Effects",
    "Evaluator",
    "FaultsError",
    "Gate",
    "Import",
    "InfeasiblePlanError",
    "InputError",
    "Instance",
    "Merge",
    "ModelSampler",
    "Parameter",
    "Plan",
    "Reproduction",
    "Request",
    "Result",
    "Route",
    "Search",
    "Standings",
    "Status",
    "SweepResult",
    "Tuner",
    "TuningResult",
    "Verdict",
    "WrongResultError",
    "archive",
    "baseline",
    "compare",
    "convert",
    "declare",
    "delete",
    "effects",
    "export_ioh",
    "gate",
    "generate",
    "import_runs",
    "list_baselines",
    "list_runs",
    "list_studies",
    "list_traces",
    "load_instance",
    "load_instances",
    "merge",
    "plot_plan",
    "read_plan",
    "rename",
    "report",
    "reproduce",
    "retime",
    "run",
    "score",
    "show",
    "solve",
    "status",
    "sync",
    "timetable",
    "tune",
    "write_instance",
    "write_plan",
]

_HOMES = {
    "srptw.algorithm": "Search",
    "srptw.errors": "FaultsError InfeasiblePlanError InputError WrongResultError",
    "srptw.parameters": "Parameter declare",
    "srptw.routing.cost": "Cost score",
    "srptw.routing.custom.evaluator": "Evaluator",
    "srptw.routing.formats.conversion": "Conversion convert",
    "srptw.routing.formats.native": "read_plan write_instance write_plan",
    "srptw.routing.generator": "generate",
    "srptw.routing.instance": "Instance",
    "srptw.routing.plan": "Plan Route",
    "srptw.routing.plots": "plot_plan",
    "srptw.routing.solver": "Result solve",
    "srptw.routing.sources": "load_instance load_instances",
    "srptw.routing.timetables": "timetable",
    "srptw.routing.timing": "retime",
    "studies.analysis.gate": "Gate",
    "studies.analysis.verdict": "Verdict",
    "studies.api.analysis": "Effects Standings compare effects",
    "studies.api.archives": "archive reproduce",
    "studies.api.gate": "gate",
    "studies.api.history": "Deletion Merge delete merge rename show status",
    "studies.api.importing": "Import import_runs",
    "studies.api.report": "report",
    "studies.api.sweep": "SweepResult run",
    "studies.api.tuner": "Request Tuner",
    "studies.api.tuning": "tune",
    "studies.execution.pulse": "Status",
    "studies.history.reproduction": "Reproduction",
    "studies.problems.routing.command": "baseline",
    "studies.tuning.result": "TuningResult",
    "studies.tuning.sampler": "ModelSampler",
    "tracking.ledger.frames": "list_baselines list_studies",
    "tracking.ledger.ioh": "export_ioh",
    "tracking.ledger.queries": "list_runs list_traces",
    "tracking.mirror.mirror": "sync",
}

sys.meta_path.insert(0, EarlierNames())


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'srptw' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names.split()))
    if not home.startswith("srptw."):
        import_module("srptw.siblings").claim_siblings()
    globals()[name] = getattr(import_module(home), name)
    return globals()[name]


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
