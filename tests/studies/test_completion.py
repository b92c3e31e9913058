"""What the Tab key offers."""

import subprocess

import pytest
from typer.testing import CliRunner

from studies.cli import app
from tests.lab import Lab, sweep_text
from tracking.ledger.ledger import Ledger
from tracking.workspace import Workspace


def offers(line):
    words = f"srptw {line}"
    variables = {"COMP_WORDS": words, "COMP_CWORD": str(len(words.split(" ")) - 1)}
    variables["_SRPTW_COMPLETE"] = "complete_bash"
    return CliRunner().invoke(app, prog_name="srptw", env=variables).stdout.split()


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return tmp_path


def test_bash_completes_with_the_script_that_the_command_prints(folder):
    session = """
        eval "$(srptw --show-completion)"
        COMP_WORDS=(srptw rep) COMP_CWORD=1
        _srptw_completion srptw
        echo "${COMPREPLY[@]}"
    """
    done = subprocess.run(["bash", "-c", session], capture_output=True, text=True, check=True)
    assert done.stdout.split() == ["report", "reproduce"]


def test_presets_come_with_the_files_that_fit(folder):
    for name in ("tune.toml", "tune it.toml", "mine.toml"):
        (folder / name).touch()
    (folder / "tunings").mkdir()
    assert offers("tune tun")[-3:] == ["tune-ga", "tune.toml", "tunings/"]
    assert offers("run q") == ["quickstart"] and "tune-ga" not in offers("run ")
    assert offers("run mi") == []  # which leaves the files to the shell
    assert offers("init own-p") == ["own-program"]
    assert offers("solve week.json -a dp") == ["dpso", "dpso-tuned"]
    assert offers("run quickstart --dr") == ["--dry-run"]


def test_stored_studies_are_offered_without_a_change_to_the_workspace(folder):
    assert offers("report ") == [] and not any(folder.iterdir())
    lab = Lab(folder)
    for name in ("first", "second", "a; touch b", "$(touch b)", "*"):
        lab.run(sweep_text('{ name = "edd" }').replace('"study"', f'"{name}"'))
    before = {path: path.stat().st_mtime_ns for path in lab.workspace.rglob("*")}
    assert offers("report ") == ["first", "second"] and offers("delete s") == ["second"]
    assert {path: path.stat().st_mtime_ns for path in lab.workspace.rglob("*")} == before

    lab.workspace.rename("moved")
    with Ledger(Workspace("moved")) as ledger:  # as by a study that is running
        ledger.rows("UPDATE studies SET name = 'third' WHERE name = 'second'")
        assert offers("status --workspace moved ") == ["first", "third"]
    (folder / "moved" / "ledger.db").write_text("no ledger")
    assert offers("status --workspace moved ") == []
