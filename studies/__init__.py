"""Many runs, and what they mean: sweeps, tuning, baselines and reports.

The names in `__all__` are the public API; the modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from studies.baselines import baseline
    from studies.reporting.page import report
    from studies.sweep import SweepResult, run
    from studies.tuning.result import TuningResult
    from studies.tuning.tuner import tune
    from studies.tuning.verdict import Verdict

__all__ = ["SweepResult", "TuningResult", "Verdict", "baseline", "report", "run", "tune"]

_MODULES = {  # imported on first use: an actor needs none of them, and a sweep no Optuna
    "baseline": "baselines",
    "report": "reporting.page",
    "run": "sweep",
    "SweepResult": "sweep",
    "tune": "tuning.tuner",
    "TuningResult": "tuning.result",
    "Verdict": "tuning.verdict",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'studies' has no attribute {name!r}")
    return getattr(import_module(f"studies.{_MODULES[name]}"), name)
