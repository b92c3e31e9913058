"""After an edit to a file that decides a result, the revision is new or the user is told."""

import importlib
import json
import os
import shutil
import sys
from pathlib import Path

import pytest

from srptw import Parameter
from srptw.algorithm import Budget
from srptw.errors import FaultsError
from srptw.routing.solver import execute
from srptw.usercode.bundle import FileLists
from tests.known import load_function, load_program

EXAMPLE = Path(__file__).parents[2] / "examples" / "routing" / "by_window.py"
EDD = "import srptw\ndef search(run):\n    {}\n    return srptw.solve(run.instance, 'edd').plan\n"


@pytest.fixture
def study(tmp_path, monkeypatch):
    """A study's folder. Beside it lies `away`, which is on Python's path and on the PATH."""
    for name in ("study", "away"):
        (tmp_path / name).mkdir()
    monkeypatch.syspath_prepend(tmp_path / "away")
    monkeypatch.setenv("PATH", f"{tmp_path / 'away'}:{os.environ['PATH']}")
    before = set(sys.modules)
    yield tmp_path / "study"
    for name in set(sys.modules) - before:
        if name.startswith("own"):
            del sys.modules[name]


def write(path, text="x = 1\n"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    path.chmod(0o755 if text.startswith("#!") else 0o644)
    importlib.invalidate_caches()
    return path


def edit(path):
    path.write_text(path.read_text() + "# edited\n")


def program(study, *arguments, parameters=(), **lists):
    return load_program("mine", [*arguments, "{instance}", "{plan}"], parameters, study, FileLists(**lists))


def shell(study, script, *arguments, **options):
    """A program that runs `script`, and then writes a plan."""
    shutil.copy(EXAMPLE, study)
    write(study / "run", f'#!/bin/sh\nset -e\n{script}\nshift $(($# - 2))\npython3 by_window.py "$@" 1 0\n')
    return program(study, "./run", *arguments, files=["by_window.py"], **options)


def function(study, statement, **lists):
    write(study / "mine.py", EDD.format(statement))
    return load_function("mine", "mine.py:search", study, FileLists(**lists))


def run(algorithm, instance):
    return execute(instance, algorithm.configure({}, Budget()), 1)


@pytest.mark.parametrize(
    "form", ["--config={}", "config={}", "-c{}", "@{}", "--files=x,{}", "-Dpath=x:{}", "solve '{}' | sort"]
)
@pytest.mark.parametrize("name", ["cfg.txt", "sub/cfg.txt", "../away/cfg.txt", "{study}/cfg.txt"])
def test_a_file_inside_an_argument(study, form, name):
    name = name.format(study=study)
    path = write(study / name)
    before = program(study, "true", form.format(name))
    edit(path)
    assert program(study, "true", form.format(name)).revision != before.revision


@pytest.mark.parametrize("name", ["cfg.txt", "my cfg.txt", "sub/cfg.txt", "../away/cfg.txt"])
def test_the_program_finds_a_relative_file(study, table2, name):
    write(study / name)
    assert run(shell(study, 'grep -q x "${1#*=}"', f"--config={name}"), table2).note is None


@pytest.mark.parametrize(
    ("arguments", "edited"),
    [
        (["timeout", "9", "own-solver"], "away/own-solver"),
        (["sh", "wrapper.sh"], "away/own-solver"),
        (["../away/outer.sh"], "away/own-solver"),
        (["own-solver"], "away/own_lib.py"),
        (["python3", "script.py"], "away/own_lib.py"),
        (["python3", "../other/script.py"], "other/sibling.py"),
        (["python3", "-m", "own_lib"], "away/own_lib.py"),
        (["python3", "-m", "script"], "study/script.py"),
    ],
)
def test_what_a_program_starts_or_imports(study, arguments, edited):
    top = study.parent
    write(top / "away/own_lib.py")
    write(top / "away/own-solver", "#!/usr/bin/env python3\nimport own_lib\n")
    write(top / "away/outer.sh", '#!/bin/bash\nexec "$(dirname "$0")/own-solver" "$@"\n')
    write(top / "other/script.py", "import sibling\n")
    write(top / "other/sibling.py")
    write(study / "script.py", "from own_lib import x\n")
    write(study / "wrapper.sh", f"{top}/away/own-solver $1 >> {write(top / 'log')}\n")
    before = program(study, *arguments).revision
    edit(top / "log")
    assert program(study, *arguments).revision == before
    edit(top / edited)
    assert program(study, *arguments).revision != before


@pytest.mark.parametrize("edited", ["own_package/__init__.py", "own_package/inner.py", "own_lib.py"])
def test_own_modules_on_pythons_path(study, edited):
    away = study.parent / "away"
    write(away / "own_package/__init__.py", "")
    write(away / "own_package/moves.py", "from . import inner\n")
    write(away / "own_package/inner.py", "import own_lib, numpy, json\n")
    write(away / "own_lib.py")
    before = function(study, "from own_package.moves import inner")
    assert list(before.libraries) == ["numpy"]
    edit(away / edited)
    assert function(study, "from own_package.moves import inner").revision != before.revision


@pytest.mark.parametrize(("source", "watched"), [("away", True), ("gone", False)])
def test_a_package_installed_from_a_folder(study, monkeypatch, source, watched):
    site = study.parent / "site-packages"
    module = write(site / "own_lib.py")
    write(site / "own_lib-1.dist-info/METADATA", "Name: own_lib\nVersion: 1\n")
    origin = {"url": (study.parent / source).as_uri(), "dir_info": {}}
    write(site / "own_lib-1.dist-info/direct_url.json", json.dumps(origin))
    monkeypatch.syspath_prepend(site)
    before = function(study, "import own_lib")
    edit(module)
    assert (function(study, "import own_lib").revision != before.revision) == watched
    assert before.libraries == ({} if watched else {"own_lib": "1"})


def test_an_edit_in_the_middle_of_a_study_gives_no_number(study, table2):
    module = write(study.parent / "away/own_lib.py")
    algorithm = function(study, "import own_lib")
    assert run(algorithm, table2).note is None
    edit(module)
    with pytest.raises(FaultsError, match=r"own_lib\.py is not the file that the study began with"):
        run(algorithm, table2)


@pytest.mark.parametrize("statement", ["open('{}').read()", "__import__('own_' + 'lib')"])
def test_what_a_function_reads_unwatched_is_named(study, table2, statement):
    path = write(study.parent / "away/own_lib.py")
    assert f"{path}: not watched" in run(function(study, statement.format(path)), table2).note
    for lists in ({"files": [str(path)]}, {"unwatched": ["../away"]}):
        sys.modules.pop("own_lib", None)
        assert run(function(study, statement.format(path), **lists), table2).note is None


def test_what_a_program_may_read_unwatched_is_named(study, table2, caplog):
    data = write(study.parent / "away/data.txt")
    write(study / "script.py", "import nowhere_to_be_found\n")
    shell(study, f"cat {data}")
    assert f"{data}: not watched" in caplog.text
    program(study, "python3", "script.py", f"--data={data.parent}")
    assert f"{data.parent}: not watched" in caplog.text and "nowhere_to_be_found: not watched" in caplog.text
    chosen = shell(study, "", "{param.data}", parameters=[Parameter("data", str(data))])
    assert f"{data}: not watched" in run(chosen, table2).note


def test_an_output_in_an_argument_can_be_left_unwatched(study, table2):
    log = write(study.parent / "calls.log")
    script, argument = 'echo call >> "${1#*=}"', f"--log={log}"
    assert "if it is an output" in run(shell(study, script, argument), table2).note
    before = shell(study, script, argument, unwatched=[str(log)])
    assert run(before, table2).note is None
    assert shell(study, script, argument, unwatched=[str(log)]).revision == before.revision


def test_a_parameter_that_the_program_never_gets_is_named(study, caplog):
    program(study, "true", parameters=[Parameter("heat", 1.0)])
    assert "heat can have no effect" in caplog.text
