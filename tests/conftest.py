import gc
import os
import shutil
import sys
from contextlib import chdir
from pathlib import Path

import pytest

# Before Numba is imported, and inherited by every process that a test starts.
os.environ["NUMBA_BOUNDSCHECK"] = "1"
os.environ["MLFLOW_DISABLE_TELEMETRY"] = "true"
os.environ["OPENBLAS_THREAD_TIMEOUT"] = "4"  # or its idle threads spin on the cores that other tests need
os.environ["PATH"] = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"  # for `python3`
for variable in ("RAY_ADDRESS", "MLFLOW_TRACKING_URI", "SRPTW_WORKSPACE"):
    os.environ.pop(variable, None)
gc.set_threshold(50_000)  # or the collector searches all of MLflow, Ray and Numba over and over


@pytest.fixture
def table2():
    from tests.known import case

    return case("table2")


@pytest.fixture(scope="module")
def shared_ray():
    """One local Ray for a module's studies, which saves each of them its start."""
    from studies.execution.cluster import connected

    with connected(cpus=2, address=None):
        yield


@pytest.fixture(scope="session")
def empty_mlflow(tmp_path_factory):
    from tracking.mirror.destination import Destination
    from tracking.mirror.store import open_store
    from tracking.workspace import Workspace

    workspace = Workspace(tmp_path_factory.mktemp("empty"))
    with chdir(workspace.folder):
        open_store(Destination(workspace))
    return workspace.mlflow


@pytest.fixture
def lab(tmp_path, empty_mlflow, monkeypatch):
    """A user's folder. MLflow's tables, which take seconds to create, are there already."""
    from tests.lab import Lab

    monkeypatch.chdir(tmp_path)
    (tmp_path / "results").mkdir()
    shutil.copy(empty_mlflow, tmp_path / "results")
    return Lab(tmp_path)
