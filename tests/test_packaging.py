"""The project as users get it: built, installed away from this checkout, and described by its metadata."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tomllib
import venv
from pathlib import Path

import pytest
import yaml

ROOT = Path(__file__).parents[1]
OFFLINE = ["-q", "--disable-pip-version-check", "--no-deps", "--no-build-isolation", "--no-index"]


def call(*command, **options):
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True, **options).stdout


def sources(folder):
    """Return the wheel, the source archive and a git URL, all of a copy of the project."""
    for package in ("srptw", "tracking", "studies"):
        shutil.copytree(ROOT / package, folder / package, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md", "LICENSE", ".gitignore"):
        shutil.copy(ROOT / name, folder)
    git = ["git", "-C", folder, "-c", "user.name=test", "-c", "user.email=test@example.invalid"]
    for arguments in (["init", "-q"], ["add", "."], ["commit", "-qm", "Release"]):
        call(*git, *arguments)
    call(sys.executable, "-m", "hatchling", "build", cwd=folder)
    [wheel], [archive] = folder.glob("dist/*.whl"), folder.glob("dist/*.tar.gz")
    return wheel, archive, f"git+{folder.as_uri()}"


@pytest.mark.long
def test_each_kind_of_install_runs_a_sweep_a_tuning_and_a_report(tmp_path):
    environment = tmp_path / "venv"  # one place for all three, so that the kernels are compiled once
    variables = {"SRPTW_CACHE": str(tmp_path / "cache"), "NUMBA_BOUNDSCHECK": "0", "PYTHONPATH": ""}

    def srptw(folder, *arguments):
        return call(environment / "bin" / "srptw", *arguments, cwd=folder, env=os.environ | variables)

    for number, source in enumerate(sources(tmp_path / "repository")):
        # The libraries are borrowed from this environment; its editable install of the project is not.
        venv.create(environment, clear=True, symlinks=True)
        packages = Path(sysconfig.get_path("purelib", vars={"base": environment}))
        (packages / "borrowed.pth").write_text(sysconfig.get_path("purelib"))
        call(environment / "bin" / "python", "-m", "pip", "install", *OFFLINE, "--ignore-installed", source)
        assert list(packages.glob("srptw-*.dist-info/licenses/LICENSE"))

        folder = tmp_path / f"folder-{number}"
        for package in ("studies", "tracking"):  # a user's own, of the same names as ours
            (folder / package).mkdir(parents=True)
            (folder / package / "__init__.py").write_text("raise SystemExit('the wrong package')")
        swept = json.loads(srptw(folder, "run", "quickstart", "--json", "--no-report"))
        assert swept.items() >= {"executed": 156, "failed": 0, "waiting": 0}.items()
        srptw(folder, "init", "own-function")
        tuned = json.loads(
            srptw(folder, "tune", "own-function/tune.toml", "--runs=30", "--json", "--no-report")
        )
        assert tuned["failed"] == 0 and tuned["test"]["tuned_total"] < tuned["test"]["default_total"]
        page = Path(srptw(folder, "report", "tune-anneal", "-o", "report").strip())
        assert "unseen instances" in (folder / page).read_text(encoding="utf-8")


def test_the_citation_is_of_this_version_and_credits_the_paper():
    citation = yaml.safe_load((ROOT / "CITATION.cff").read_text(encoding="utf-8"))
    project = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))["project"]
    assert (citation["version"], citation["license"]) == (project["version"], project["license"])
    assert citation["references"][0]["doi"] in (ROOT / "docs/reference/model.md").read_text(encoding="utf-8")


def test_the_hooks_run_what_ci_runs():
    def targets(file):
        lines = re.findall(r"(?m)(?:^\s*|entry: )make ([a-z -]+)$", (ROOT / file).read_text(encoding="utf-8"))
        return set(" ".join(lines).split())

    assert targets(".pre-commit-config.yaml") == targets(".ci/run") == {"lint", "docs", "test", "test-long"}
