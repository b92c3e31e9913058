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


@pytest.fixture(scope="module")
def warm_ray(shared_ray):
    """That Ray, whose idle actors pass from one study to the next, as each takes seconds to start.

    It is for tests of what becomes of results. Tests of running, and of archives, get fresh actors.
    """
    from srptw.resources import ONE_CORE
    from studies.execution.actors import RayActors
    from studies.execution.pool import Pool

    spare, close, start = [], Pool.close, RayActors.start

    def keep_and_close(pool):
        for actor in pool._lanes.actors():
            if actor.node and not actor.calls and actor.resources == ONE_CORE:
                pool._lanes[actor].actors.remove(actor)
                spare.append(actor.handle)
        close(pool)

    def reuse_or_start(self, resources, refused):
        if resources != ONE_CORE:  # the idle actors hold the cores
            while spare:
                self.kill(spare.pop())
        if not spare:
            return start(self, resources, refused)
        return spare[-1], self.greet(spare.pop(), resources)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Pool, "close", keep_and_close)
        patch.setattr(RayActors, "start", reuse_or_start)
        yield
        spare.clear()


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
