"""The project as users get it: built from a git URL, and installed away from this checkout."""

import json
import os
import shutil
import subprocess
import sys
import sysconfig
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]


def call(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


@pytest.mark.long
def test_the_installed_command_runs_the_quickstart_beside_a_users_own_packages(tmp_path):
    repository, environment, folder = (tmp_path / name for name in ("repository", "venv", "folder"))
    for package in ("srptw", "tracking", "studies"):
        shutil.copytree(ROOT / package, repository / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", ".gitignore"):
        shutil.copy(ROOT / name, repository)
    git = ["git", "-C", repository, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "Release"]):
        call(*git, *arguments)

    # The libraries are borrowed from this environment; its editable install of the project is not.
    venv.create(environment, symlinks=True)
    packages = Path(sysconfig.get_path("purelib", vars={"base": environment}))
    (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
    pip = [environment / "bin" / "python", "-m", "pip", "-q", "--disable-pip-version-check"]
    offline = ["--no-deps", "--no-build-isolation", "--no-index"]
    call(sys.executable, *pip[1:], "wheel", *offline, "-w", tmp_path, f"git+{repository.as_uri()}")
    call(*pip, "install", *offline, "--ignore-installed", *tmp_path.glob("*.whl"))

    for package in ("studies", "tracking"):
        (folder / package).mkdir(parents=True)
        (folder / package / "__init__.py").write_text("raise SystemExit('the wrong package')")
    variables = os.environ | {
        "SRPTW_CACHE": str(tmp_path / "cache"),
        "NUMBA_BOUNDSCHECK": "0",
        "PYTHONPATH": "",
    }
    printed = call(environment / "bin" / "srptw", "run", "quickstart", "--json", cwd=folder, env=variables)
    assert json.loads(printed).items() >= {"executed": 156, "failed": 0, "waiting": 0}.items()
    assert (packages / "studies" / "definitions" / "presets" / "quickstart.toml").exists()
