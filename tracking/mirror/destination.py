"""Where MLflow keeps its runs."""

import os
import re
from pathlib import Path
from urllib.parse import unquote, urlsplit

from srptw.errors import InputError
from srptw.schema import content_hash
from tracking.workspace import Workspace, file_name

SCHEMES = ("http", "https", "sqlite", "postgresql", "mysql", "mssql", "databricks")
# A run's artifact_uri is its experiment's location and more, in a column of 200 characters. SQLite takes any.
LONGEST_LOCATION = 200 - len(f"/{'0' * 32}/artifacts")
SETTINGS = {  # for every process of ours that imports MLflow
    "MLFLOW_DISABLE_TELEMETRY": "true",
    "MLFLOW_SUPPRESS_PRINTING_URL_TO_STDOUT": "true",
    "MLFLOW_SERVER_ENABLE_JOB_EXECUTION": "false",
    "MLFLOW_HTTP_REQUEST_MAX_RETRIES": "0",  # see `retries`
}


class Destination:
    """A tracking URI. Only `secret_uri` holds its credentials; as text it shows none."""

    def __init__(self, workspace: Workspace, uri: str | None = None) -> None:
        own = self._own_uri(workspace)
        uri = uri or os.environ.get("MLFLOW_TRACKING_URI") or own
        if uri.startswith("sqlite:///") and uri != own:
            uri = f"sqlite:///{Path(uri.removeprefix('sqlite:///')).resolve()}"
        self.secret_uri, self.own, self.on_disk = uri, uri == own, uri.startswith("sqlite:")
        self.workspace = workspace
        self.shown = uri if self.on_disk else re.sub(r"(?<=://).*@", "", uri).partition("?")[0].rstrip("/")
        if re.split("[:+]", uri)[0] not in SCHEMES:
            raise InputError(
                "tracking URI: should begin with http://, https://, sqlite:/// or another database's scheme; "
                "MLflow no longer takes a folder"
            )

    @classmethod
    def of(cls, workspace: Workspace) -> "Destination":
        """Return the workspace's own database, whatever the environment names."""
        return cls(workspace, cls._own_uri(workspace))

    @staticmethod
    def _own_uri(workspace: Workspace) -> str:
        return f"sqlite:///{workspace.mlflow}"

    def __str__(self) -> str:
        return self.shown

    @property
    def key(self) -> str:
        """Its name in the ledger. The workspace's own database has no path there, so that it can move."""
        return "" if self.own else self.shown

    def experiment_name(self, study: str) -> str:
        """Return the name of a study's experiment. Databricks takes only a path in its workspace."""
        if not self.secret_uri.startswith("databricks") or study.startswith("/"):
            return study
        folder = (os.environ.get("SRPTW_DATABRICKS_FOLDER") or "/Shared").strip("/")
        return f"/{folder}/{file_name(study) if '/' in study else study}"

    def artifact_location(self, study: str) -> str:
        """Return the folder for a study's files in MLflow, in a form that the database can hold for each run.

        Raises:
            InputError: The workspace's path is too long for that.
        """
        root = self.workspace.artifacts
        short = root / content_hash(study)[:12]
        # A URI spells a Korean syllable with nine characters, and a plain path with one.
        for location in ((root / file_name(study)).as_uri(), short.as_uri(), str(short)):
            if self.on_disk or len(location) <= LONGEST_LOCATION:
                return location
        raise InputError(
            f"{self}: cannot hold the paths of files in {self.workspace.folder}, which is "
            f"{len(str(short)) - LONGEST_LOCATION} characters too long; "
            "move the workspace, or use an MLflow server"
        )

    def redact(self, text: str) -> str:
        """Return the text without the URI's credentials."""
        login = re.search(r"://(.*)@", self.secret_uri)
        secrets = [login[1], login[1].partition(":")[2]] if login and not self.on_disk else []
        secrets += re.findall(r"[?&][^=&]*(?:pass|token|key|secret)[^=&]*=([^&]+)", self.secret_uri, re.I)
        text = text.replace(self.secret_uri, self.shown)
        for secret in filter(None, secrets):
            text = text.replace(secret, "***").replace(unquote(secret), "***")
        return text


def local_folder(location: str) -> Path | None:
    """Return the folder that an artifact location names, or None if it is not on this machine."""
    if location.startswith("file:///"):
        return Path(unquote(urlsplit(location).path))
    return Path(location) if location.startswith("/") else None
