"""Many runs, and what they mean: sweeps, tuning, baselines and reports.

The names in `__all__` are the public API; the modules behind them may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from studies.analysis.verdict import Verdict
    from studies.api.analysis import Effects, Standings, compare, effects
    from studies.api.report import report
    from studies.api.sweep import SweepResult, run
    from studies.api.tuning import tune
    from studies.problems.routing.command import baseline
    from studies.tuning.result import TuningResult
    from studies.tuning.sampler import ModelSampler

__all__ = [
    "Effects",
    "ModelSampler",
    "Standings",
    "SweepResult",
    "TuningResult",
    "Verdict",
    "baseline",
    "compare",
    "effects",
    "report",
    "run",
    "tune",
]

_MODULES = {  # imported on first use: an actor needs none of them, and a sweep no Optuna
    "baseline": "problems.routing.command",
    "compare": "api.analysis",
    "Effects": "api.analysis",
    "effects": "api.analysis",
    "ModelSampler": "tuning.sampler",
    "report": "api.report",
    "run": "api.sweep",
    "Standings": "api.analysis",
    "SweepResult": "api.sweep",
    "tune": "api.tuning",
    "TuningResult": "tuning.result",
    "Verdict": "analysis.verdict",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module 'studies' has no attribute {name!r}")
    return getattr(import_module(f"studies.{_MODULES[name]}"), name)
