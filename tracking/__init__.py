"""What is remembered: the ledger, baselines, provenance, and their mirror in MLflow.

The names in `__all__` are the public API; the modules behind them may change.
"""

from tracking.ledger.frames import list_baselines, list_studies
from tracking.ledger.ioh import export_ioh
from tracking.ledger.queries import list_runs, list_traces
from tracking.mirror.mirror import sync

__all__ = ["export_ioh", "list_baselines", "list_runs", "list_studies", "list_traces", "sync"]
