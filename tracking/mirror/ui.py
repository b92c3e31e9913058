"""MLflow's web interface on a workspace, served on loopback."""

import logging
import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
import webbrowser
from contextlib import closing, suppress

from srptw.errors import InputError
from srptw.formats.text import PathLike
from tracking.ledger.ledger import Ledger
from tracking.mirror.deliveries import DeliveryLog
from tracking.mirror.destination import SETTINGS, Destination
from tracking.mirror.front_page import view_link
from tracking.mirror.mirror import sync_studies
from tracking.mirror.store import prepare_store
from tracking.mirror.tables import Tables
from tracking.workspace import Workspace, database_uri

log = logging.getLogger("srptw")

HOST = "127.0.0.1"


def serve(folder: PathLike | None, port: int, name: str | None) -> None:
    """Serve a workspace on this port of the loopback address, until interrupted.

    It opens on the study of that name, or else on the latest one, which is brought up to date first.
    """
    workspace, server = Workspace(folder), f"http://{HOST}:{port}"
    with Ledger(workspace) as ledger:  # it stays open, as that keeps other machines out where locks cannot
        if _listening(port):
            raise InputError(f"--port: {port} is taken; choose another")
        own, link = Destination.of(workspace), server
        for study in [ledger.study(name)] if name else sorted(ledger.studies(), key=lambda s: s.updated)[-1:]:
            log.info(f"Bringing {study.name} up to date in MLflow")
            sync_studies([study.name], workspace, own.secret_uri, lambda *_: None)
            if experiment := DeliveryLog(ledger, study, own.key).experiment:
                link = view_link(server, experiment)
        _serve(own, port, link)


def _serve(own: Destination, port: int, link: str) -> None:
    workspace = own.workspace
    log.info("Starting MLflow")
    prepare_store(own)
    with closing(Tables.of_file(workspace.mlflow)) as tables:
        tables.refresh_statistics()
    command = [sys.executable, "-P", "-m", "mlflow", "server"]
    command += ["--host", HOST, "--port", str(port), "--workers", "1"]
    command += ["--backend-store-uri", database_uri(workspace.mlflow), "--no-serve-artifacts"]
    command += ["--default-artifact-root", workspace.artifacts.as_uri()]
    with tempfile.TemporaryDirectory(prefix="srptw-") as scratch, tempfile.TemporaryFile("w+") as printed:
        server = subprocess.Popen(
            command,
            cwd=scratch,
            env=os.environ | SETTINGS,
            stdout=printed,
            stderr=printed,
            start_new_session=True,
        )
        try:
            while server.poll() is None and not _listening(port):
                time.sleep(0.2)
            if server.poll() is None:
                log.info(f"MLflow is at {link}\nCtrl-C ends it")
                if sys.stdout.isatty() and (sys.platform != "linux" or "DISPLAY" in os.environ):
                    webbrowser.open(link)
            server.wait()
        finally:
            with suppress(ProcessLookupError):
                os.killpg(server.pid, signal.SIGTERM)
            server.wait()
        printed.seek(0)
        raise InputError(f"MLflow's server ended: {printed.read()[-1000:]}")


def _listening(port: int) -> bool:
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0
