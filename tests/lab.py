"""A folder in which a test works as a user would."""

import json
import os
import shutil
import signal
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from pathlib import Path

import psutil
import pytest

import studies
import tracking
from tests.known import CASES
from tracking.ledger.ledger import Ledger
from tracking.mirror.destination import SETTINGS, Destination
from tracking.mirror.entries import Entries
from tracking.mirror.synchroniser import Synchroniser
from tracking.mirror.writer_pool import WriterPool
from tracking.workspace import Workspace

SRPTW = [sys.executable, "-P", "-m", "srptw"]
# A second actor costs seconds to start, so only the tests of running side by side ask for one.
LEAN = {"cpus": 1, "defer_mlflow": True, "report": False}
RESULT_COLUMNS = ["instance", "configuration", "seed", "status", "total", "travel", "late", "evaluations"]


def sweep_text(algorithms='{ name = "ga" }', instances='"table2.json"', seeds=2, evaluations=300, extra=""):
    return f"""
        name = "study"
        instances = [{instances}]
        seeds = {seeds}
        algorithms = [{algorithms}]
        budget = {{ evaluations = {evaluations} }}
        {"" if "baseline" in extra else "baseline = { seconds = 0 }"}
        {extra}
    """


def deliver(lab, name="study", uri=None):
    """What the mirror's process does, in this one."""
    workspace = Workspace(lab.workspace)
    with Ledger(workspace) as ledger:
        destination, study = Destination(workspace, uri), ledger.study(name)
        with closing(Synchroniser(ledger, study, destination, WriterPool(destination))) as synchroniser:
            synchroniser.deliver(Entries(ledger, study).all(), lambda count: None)
            synchroniser.refresh_statistics()


def wait_for(condition, seconds=120):
    deadline, worked = time.monotonic() + seconds, time.thread_time()
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(min(0.05 + 2 * (time.thread_time() - worked), 0.3))  # lest asking take the core
        worked = time.thread_time()
    return value


def mlflow_runs(uri, experiment="study", kind="replication"):
    from mlflow import MlflowClient

    client = MlflowClient(uri)
    found = client.get_experiment_by_name(experiment)
    return (
        client.search_runs([found.experiment_id], f"tags.kind = '{kind}'", max_results=50_000)
        if found
        else []
    )


class Lab:
    def __init__(self, folder: Path):
        self.folder, self.workspace = folder, folder / "results"
        shutil.copy(CASES / "table2.json", folder)

    @property
    def uri(self):
        return f"sqlite:///{self.workspace / 'mlflow.db'}"

    def write(self, text, name="study.toml"):
        (self.folder / name).write_text(text, encoding="utf-8")
        return self.folder / name

    def run(self, study, **options):
        """A sweep of a text or a dict; on one core, without MLflow and report, unless asked otherwise."""
        source = study if isinstance(study, dict) else self.write(study)
        return studies.run(source, **{"workspace": self.workspace} | LEAN | options)

    def tune(self, study, **options):
        """A tuning of a path or a dict, with the same defaults as `run`."""
        return studies.tune(study, **{"workspace": self.workspace} | LEAN | options)

    def results(self, name="study"):
        return tracking.list_runs(name, workspace=self.workspace)

    def mlflow(self, experiment="study", kind="replication"):
        return mlflow_runs(self.uri, experiment, kind)

    def start(self, *arguments, **options):
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
        return subprocess.Popen([*SRPTW, *map(str, arguments)], cwd=self.folder, **pipes | options)

    def command(self, *arguments, status=0, **options):
        process = self.start(*arguments, **options)
        out, err = process.communicate(timeout=600)
        assert process.returncode == status, err
        assert "Traceback" not in err
        return subprocess.CompletedProcess(arguments, status, out, err)

    def json(self, *arguments, **options):
        return json.loads(self.command(*arguments, "--json", **options).stdout)


def is_running(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def recorded(workspace):
    """How many runs a ledger holds; 0 while it is being made."""
    try:
        with closing(sqlite3.connect(f"file:{workspace}/ledger.db?mode=ro", uri=True)) as ledger:
            return ledger.execute("SELECT count(*) FROM runs").fetchone()[0]
    except sqlite3.OperationalError:
        return 0


def free_port():
    with socket.create_server(("127.0.0.1", 0)) as probe:
        return probe.getsockname()[1]


def is_listening(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def mlflow_server(database_uri, port, folder):
    command = [
        sys.executable,
        "-m",
        "mlflow",
        "server",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        "--workers",
        "1",
    ]
    command += ["--backend-store-uri", database_uri]
    silent = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    with subprocess.Popen(
        command, cwd=folder, env=os.environ | SETTINGS, process_group=0, **silent
    ) as server:
        try:
            wait_for(lambda: is_listening(port))
            yield f"http://127.0.0.1:{port}"
        finally:
            os.killpg(server.pid, signal.SIGKILL)
    wait_for(lambda: not is_listening(port))


@contextmanager
def postgresql():
    """The URI of an empty database on a server of its own."""
    if not (programs := sorted(Path("/usr/lib/postgresql").glob("*/bin/initdb"))):
        pytest.skip("needs Debian's postgresql")
    port, user = free_port(), None if os.getuid() else "postgres"  # it refuses to run as root
    with tempfile.TemporaryDirectory() as data:
        shutil.chown(data, user or os.getuid())

        def call(program, *arguments):
            command = [programs[-1].with_name(program), "-D", data, *arguments]
            subprocess.run(command, check=True, user=user, cwd=data, stdout=subprocess.DEVNULL)

        call("initdb", "--auth=trust", "--username=postgres", "--encoding=UTF8", "--no-sync")
        call("pg_ctl", "start", "-l", f"{data}/log", "-o", f"-F -h 127.0.0.1 -p {port} -k {data}")
        try:
            yield f"postgresql+psycopg://postgres:s3cret@127.0.0.1:{port}/postgres"
        finally:
            call("pg_ctl", "stop", "-m", "immediate")


def faulty(**params):
    """A sweep's entry for the algorithm in `studies/faulty.py`."""
    values = ", ".join(f"{name} = {json.dumps(value, default=str)}" for name, value in params.items())
    source = Path(__file__).parent / "studies" / "faulty.py"
    return f"{{ name = 'faulty', function = '{source}:search', params = {{ {values} }} }}"
