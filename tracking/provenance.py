"""Which code, libraries and machine produced a result."""

import json
import os
import platform
import re
import subprocess
from collections.abc import Mapping
from contextlib import suppress
from functools import cache
from importlib.metadata import PackageNotFoundError, distribution, version
from pathlib import Path

from srptw.cache import source_hash

LIBRARIES = ("srptw", "numpy", "numba", "ray", "optuna", "mlflow", "highspy", "docplex", "cplex")
ROOT = Path(__file__).parents[1]


@cache
def code_hash() -> str:
    """Return the hash of the installed source of all three packages."""
    return source_hash(
        path for name in ("srptw", "tracking", "studies") for path in (ROOT / name).rglob("*.py")
    )


def facts(study_folder: Path | None = None, libraries: Mapping[str, str] | None = None) -> dict[str, str]:
    """Describe this set-up. `libraries` holds the versions of those that the study's algorithms import."""
    found = {
        "code": code_hash(),
        "git_commit": _own_commit(),
        "study_commit": _commit(study_folder) if study_folder else "",
        "driver": platform.node(),
        "platform": f"{platform.system()} {platform.machine()}",
        **_hardware(),
        "version.python": platform.python_version(),
    }
    for library in LIBRARIES:
        with suppress(PackageNotFoundError):
            found[f"version.{library}"] = version(library)
    found |= {f"version.{library}": number for library, number in (libraries or {}).items()}
    return {key: value for key, value in found.items() if value}


def _hardware() -> dict[str, str]:
    """Describe this machine's processor and memory, as far as Linux tells."""
    with suppress(OSError, AttributeError, ValueError):
        model = re.search(r"(?m)^model name\s*: (.+)", Path("/proc/cpuinfo").read_text(errors="replace"))
        memory = os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE") / 2**30
        return {
            "processor": model[1] if model else "",
            "cores": str(os.cpu_count()),
            "memory": f"{memory:.0f} GiB",
        }
    return {}


def _own_commit() -> str:
    if (ROOT / ".git").exists():
        return _commit(ROOT)
    with suppress(PackageNotFoundError):
        origin = json.loads(distribution("srptw").read_text("direct_url.json") or "{}")
        return str(origin.get("vcs_info", {}).get("commit_id", ""))
    return ""


def _commit(folder: Path) -> str:
    """Return the commit that `folder` is at, with `-dirty` if tracked files differ from it."""
    command = ["git", "describe", "--always", "--dirty", "--abbrev=40", "--exclude=*"]
    try:
        return subprocess.run(command, cwd=folder, capture_output=True, text=True, timeout=5).stdout.strip()
    except (OSError, subprocess.TimeoutExpired):
        return ""
