"""What the shell offers at the Tab key. It must be quick, change nothing, and never fail."""

import glob
import os
import re
from collections.abc import Iterable

from typer import Context

from srptw.solvers import SOLVERS
from studies.definitions.files import PRESETS, TEMPLATES
from tracking.ledger.snapshots import glimpse_study_names
from tracking.workspace import Workspace

PLAIN = re.compile(r"\w[\w./+-]*")  # a shell pastes an offer as it is, so none may need quotes


def starts() -> list[str]:
    """Offer what `init` can write."""
    return [*TEMPLATES, *SOLVERS, *PRESETS]


def sweeps(incomplete: str) -> list[str]:
    """Offer the presets of sweeps, and files."""
    return beside_files((name for name in PRESETS if not name.startswith("tune-")), incomplete)


def tunings(incomplete: str) -> list[str]:
    """Offer the presets of tunings, and files."""
    return beside_files((name for name in PRESETS if name.startswith("tune-")), incomplete)


def stored(context: Context) -> list[str]:
    """Offer the names of the studies in the command's workspace."""
    names = glimpse_study_names(Workspace(context.params.get("workspace")).ledger)
    return [name for name in names if PLAIN.fullmatch(name)]


def stored_or_files(context: Context, incomplete: str) -> list[str]:
    """Offer the names of the workspace's studies, and files."""
    return beside_files(stored(context), incomplete)


def beside_files(names: Iterable[str], incomplete: str) -> list[str]:
    """Return the names that fit, with the files that do. If no name fits, the shell lists files better."""
    if not (fitting := [name for name in names if name.startswith(incomplete)]):
        return []
    files = sorted(filter(PLAIN.fullmatch, glob.glob(f"{glob.escape(incomplete)}*")))
    return fitting + [name + ("/" if os.path.isdir(name) else "") for name in files]
