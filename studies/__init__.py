"""Many runs, and what they mean: sweeps, tuning, baselines, reports and their history.

The names in `__all__` are the public API; the modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from studies.analysis.gate import Gate
    from studies.analysis.verdict import Verdict
    from studies.api.analysis import Effects, Standings, compare, effects
    from studies.api.archives import archive, reproduce
    from studies.api.gate import gate
    from studies.api.history import Deletion, Merge, delete, merge, rename, show, status
    from studies.api.importing import Import, import_runs
    from studies.api.report import report
    from studies.api.sweep import SweepResult, run
    from studies.api.tuner import Request, Tuner
    from studies.api.tuning import tune
    from studies.execution.pulse import Status
    from studies.history.reproduction import Reproduction
    from studies.problems.routing.command import baseline
    from studies.tuning.result import TuningResult
    from studies.tuning.sampler import ModelSampler

__all__ = [
    "Deletion",
    "Effects",
    "Gate",
    "Import",
    "Merge",
    "ModelSampler",
    "Reproduction",
    "Request",
    "Standings",
    "Status",
    "SweepResult",
    "Tuner",
    "TuningResult",
    "Verdict",
    "archive",
    "baseline",
    "compare",
    "delete",
    "effects",
    "gate",
    "import_runs",
    "merge",
    "rename",
    "report",
    "reproduce",
    "run",
    "show",
    "status",
    "tune",
]


def __getattr__(name: str) -> object:
    if name not in __all__:
        raise AttributeError(f"module 'studies' has no attribute {name!r}")
    return getattr(import_module("srptw"), name)  # on first use: an actor needs none, and a sweep no Optuna
