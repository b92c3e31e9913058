"""Archives, and runs that are computed again."""

import hashlib
import json
import shutil
import sqlite3
import tarfile
import zipfile
from contextlib import closing
from pathlib import Path

import pytest

import studies
from srptw import InputError
from studies.history import zipping
from tests.lab import sweep_text

pytestmark = [pytest.mark.long, pytest.mark.usefixtures("shared_ray")]

SEARCH = """
from pathlib import Path
from helper import SCALE

def search(run):
    if run.params["x"] > 5:
        raise RuntimeError(f"nothing in {Path.home()}/notes")
    return SCALE * len(run.instance.read_text()) + (run.params["x"] - 0.3) ** 2 + run.rng.random() / 100
"""
ENTRY = "function = 'code/mine.py:search'\nparameters.x = { default = 0.9, tune = [0.0, 1.0] }"


@pytest.fixture
def project(lab, monkeypatch):
    """A study in a home, with instances beside it, above it and at an absolute path."""
    home = lab.folder / "homes" / "ada"
    files = {
        "project/code/mine.py": SEARCH,
        "project/code/helper.py": "SCALE = 2",
        "project/a.txt": "a",
        "shared/b.txt": "bb",
        "my data/c.txt": "ccc",
        "bin/solver.sh": "echo $(($1 + $(wc -c <$2)))",
        "project/study.toml": f"""# from https://ada:s3cret@example.org/data
instances = ["a.txt", "../shared/b.txt", "{home}/my data/*.txt"]
seeds = 2
limits.retries = 0
[problem]
[[algorithms]]
name = "mine"
{ENTRY}
params.x = [0.1, 9.0]
[[algorithms]]
name = "script"
program = ["sh", "~/bin/solver.sh", "{{seed}}", "{{instance}}"]
""",
    }
    for name, text in files.items():
        (home / name).parent.mkdir(parents=True, exist_ok=True)
        (home / name).write_text(text)
    monkeypatch.setenv("HOME", str(home))
    monkeypatch.setenv("SRPTW_CACHE", str(lab.folder / "cache"))
    studies.run(home / "project/study.toml", cpus=1, defer_mlflow=True, report=False)
    return home


def members(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewritten(path, files, *, with_checksums):
    if with_checksums:
        sums = (
            f"{hashlib.sha256(data).hexdigest()}  {name}\n"
            for name, data in files.items()
            if name != "SHA256SUMS"
        )
        files = files | {"SHA256SUMS": "".join(sums).encode()}
    with zipfile.ZipFile(path, "w") as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return path


def counts(result):
    return result.same, result.different, result.timed, result.skipped


def test_an_archive_holds_the_code_that_ran_and_reproduces_without_the_originals(lab, project):
    (project / "project/code/helper.py").write_text("SCALE = 3")
    assert counts(studies.reproduce("study", cpus=1)) == (12, 0, 0, 6)
    files = members(studies.archive("study", output="study.zip"))
    shutil.rmtree(project)
    assert not [
        name for name, data in files.items() for word in (b"/ada", b"s3cret") if word in data + name.encode()
    ]
    assert {"README.md", "requirements.txt", "studies/study/report/index.html"} < files.keys()

    with pytest.raises(InputError, match="mine is an archive's own code, which runs only with --trust"):
        studies.reproduce("study.zip", workspace="empty")
    assert counts(studies.reproduce("study.zip", workspace="empty", trust=True, cpus=1)) == (12, 0, 0, 6)
    [unpacked] = Path("empty/archives").iterdir()
    again = studies.run(
        next(unpacked.rglob("study.toml")), workspace="again", cpus=1, defer_mlflow=True, report=False
    )
    assert again.frame["total"].equals(lab.results()["total"])

    studies.merge(unpacked, workspace="merged", defer_mlflow=True)
    shutil.rmtree("empty")
    with pytest.raises(InputError, match="--trust"):
        studies.reproduce("study", workspace="merged")
    sample = studies.reproduce("study", workspace="merged", trust=True, sample=2, cpus=1).frame.query(
        "verdict == 'same'"
    )
    assert set(sample["configuration"]) == {"mine x=0.1", "script"}


def test_a_tuning_comes_with_the_sweep_that_uses_it_also_if_its_function_has_no_file(lab):
    def bowl(run):
        return (run.params["x"] - 0.3) ** 2 + run.rng.random() / 100

    source = {"function": bowl, "parameters": {"x": {"default": 0.9, "tune": [0.0, 1.0]}}}
    tuned = lab.tune(
        {"name": "tuned", "problem": {}, "tune": {"algorithm": "bowl", "runs": 20, "test_seeds": 2, **source}}
    )
    lab.run({"problem": {}, "algorithms": [{"name": "bowl", "tuned": "tuned", **source}]})
    runs = len(tuned.frame) + 1
    studies.rename("tuned", "renamed")
    studies.archive("study", output="both.zip")
    result = studies.reproduce("both.zip", workspace="empty", trust=True, cpus=1)
    assert counts(result) == (runs, 0, 0, 0)


def test_an_irace_scenario_reproduces_from_its_archive(lab):
    files = {
        "scenario.txt": 'maxExperiments = 20\nexecDir = "./arena"\ntrainInstancesDir = "../instances"',
        "parameters.txt": 'x "" i (1, 9)',
        "target-runner": "#!/bin/sh\necho $(($5 + $3 % 3 + $(wc -c <$4)))",
        "../instances/one": "1",
        "../instances/two": "22",
    }
    for folder in ("work/tuning/arena", "work/instances"):
        Path(folder).mkdir(parents=True)
    for name, text in files.items():
        lab.write(text, f"work/tuning/{name}").chmod(0o755)
    runs = len(lab.tune("work/tuning/scenario.txt").frame)
    studies.archive("tuning", output="tuning.zip")
    shutil.rmtree("work")
    assert counts(studies.reproduce("tuning.zip", workspace="empty", trust=True, cpus=1)) == (runs, 0, 0, 0)
    assert counts(studies.reproduce("tuning", sample=3, cpus=1)) == (3, 0, 0, 0)


def test_a_total_that_was_changed_by_hand_is_caught_wherever_it_stands(lab):
    run = lab.run(sweep_text('{ name = "ga" }, { name = "fcfs" }')).frame.iloc[0]
    files = members(studies.archive("study", output="study.zip"))
    assert counts(studies.reproduce("study.zip", cpus=1)) == (3, 0, 0, 0)

    def forged(*names):
        def changed(line):
            return line.replace(f"{run['total']}".encode(), b"1.5") if run["run"].encode() in line else line

        return files | {name: b"".join(map(changed, files[name].splitlines(True))) for name in names}

    table, record = "studies/study/runs.csv", "record/runs.jsonl"
    with pytest.raises(InputError, match=f"{record} was changed"):
        studies.reproduce(rewritten("a.zip", forged(record), with_checksums=False))
    with pytest.raises(InputError, match=r"has the total 1\.5 in runs\.csv"):
        studies.reproduce(rewritten("b.zip", forged(table), with_checksums=True))
    result = lab.json(
        "reproduce", rewritten("c.zip", forged(table, record), with_checksums=True), "--cpus", 1, status=1
    )
    assert (result["checked"], result["same"], result["different"]) == (3, 2, 1)
    assert [(each["run"], each["recorded"], each["now"]) for each in result["runs"]] == [
        (run["run"], 1.5, run["total"])
    ]


def test_a_run_by_the_clock_may_differ_but_must_fit_its_plan(lab):
    lab.write("import time\ndef clock(run):\n    return time.time()\n", "clock.py")
    lab.run("problem = {}\nbudget.seconds = 1\nalgorithms = [{ name = 'c', function = 'clock.py:clock' }]")
    assert counts(studies.reproduce("study", cpus=1)) == (0, 0, 1, 0)
    lab.run(sweep_text(seeds=1).replace("evaluations = 300", "seconds = 0.01").replace('"study"', '"timed"'))
    with closing(sqlite3.connect(lab.workspace / "ledger.db")) as ledger, ledger:
        ledger.execute("UPDATE runs SET total = total - 0.5")
    [check] = studies.reproduce("timed", cpus=1).checks
    assert check.verdict == "different" and "recorded solution has the total" in check.remark


def test_an_archive_stays_inside_the_workspace_and_below_its_limit(lab, monkeypatch):
    lab.run(sweep_text('{ name = "fcfs" }'))
    files = members(studies.archive("study", output="study.zip"))
    version = json.loads(files["record/versions.jsonl"])
    version["record"]["text"] = version["record"]["text"].replace(
        "studies/study/files/table2.json", "../../table2.json"
    )
    for changes, fault in (
        ({"../outside": b""}, "no plain path"),
        ({f"{lab.folder}/outside": b""}, "no plain path"),
        ({"studies\\..\\..\\outside": b""}, "no plain path"),
        ({"ledger.db": b""}, "is no part of an archive"),
        ({"record/versions.jsonl": json.dumps(version).encode()}, "no plain path"),
        ({"record/runs.jsonl": b"{}"}, r"runs\.jsonl, line 1"),
        ({"archive.json": b'{"format": "srptw-archive/2"}'}, "a newer srptw"),
    ):
        with pytest.raises(InputError, match=fault):
            studies.reproduce(
                rewritten("bad.zip", files | changes, with_checksums=True), workspace="deep/empty"
            )
    with pytest.raises(InputError, match="not a readable zip"):
        studies.reproduce(lab.write("text", "bad.zip"), workspace="deep/empty")
    monkeypatch.setattr(zipping, "LARGEST_ARCHIVE", 10_000)
    with pytest.raises(InputError, match="the limit is"):
        studies.reproduce("study.zip", workspace="deep/empty")
    assert not list(lab.folder.rglob("outside")) and not list(Path("deep/empty/archives").iterdir())


def test_a_large_file_that_has_gone_is_named_and_no_archive_is_written(lab, monkeypatch):
    monkeypatch.setattr("tracking.ledger.versions.MOST_KEPT", 0)
    lab.run(sweep_text('{ name = "fcfs" }'))
    Path("table2.json").unlink()
    with pytest.raises(InputError, match=r"table2\.json: has changed or gone"):
        studies.archive("study", output="study.zip")
    assert not Path("study.zip").exists() and studies.reproduce("study", cpus=1).same == 1


@pytest.mark.long
def test_a_released_workspace_is_archived_and_reproduced(tmp_path, monkeypatch):
    with tarfile.open(Path(__file__).parents[1] / "tracking/workspace-2-studies.tar.xz") as stored:
        stored.extractall(tmp_path, filter="data")
    monkeypatch.chdir(tmp_path)
    studies.archive("sweep", output="sweep.zip")
    frame = studies.reproduce("sweep.zip", trust=True, cpus=1).frame.dropna(subset="recorded")
    assert set(frame["verdict"]) == {"same"} and "program" in set(frame["configuration"])


def test_credentials_stay_out_wherever_they_stood_and_only_their_runs_are_skipped(lab, monkeypatch):
    monkeypatch.setenv("HOME", str(home := lab.folder.parent / "ada"))
    monkeypatch.setenv("SRPTW_CACHE", str(lab.folder / "cache"))
    home.mkdir()
    (home / "table.txt").write_text("4")
    lab.write(
        "def search(run):\n    run.solution.write_text('password=hunter22')\n"
        "    return float(open(run.params['table']).read()) if 'table' in run.params else 1\n",
        "mine.py",
    )
    lab.run(
        f"""instances = [{{ n = 1 }}, {{ db = "postgres://bob:hunter22@db/x", password = "swordfish" }}]
        [problem]
        [[algorithms]]
        name = "keyed"
        function = "mine.py:search"
        parameters.api_key = "none"
        params.api_key = ["sk-first", "sk-second"]
        [[algorithms]]
        name = "filed"
        function = "mine.py:search"
        files = ["{home}/table.txt"]
        parameters.table = "{home}/table.txt"
        """
    )
    files = members(studies.archive("study", output="study.zip"))
    words = b"hunter22", b"swordfish", b"sk-first", b"/ada"
    assert {name for name, data in files.items() if any(w in data for w in words)} == {
        "studies/study/files/mine.py"
    }
    shutil.rmtree(home)
    assert counts(studies.reproduce("study.zip", trust=True, cpus=1)) == (1, 0, 0, 5)


def test_a_project_that_was_moved_merged_renamed_and_edited_is_archived_as_it_ran(lab):
    for folder, name in (("here", "one"), ("there", "two")):
        Path(folder).mkdir()
        lab.write("SCALE = 2", f"{folder}/helper.py")
        lab.write("from helper import SCALE\ndef f(run):\n    return SCALE * run.seed", f"{folder}/{name}.py")
        lab.write(
            f"problem = {{}}\nalgorithms = [{{ name = '{name}', function = '{name}.py:f' }}]",
            f"{folder}/u.toml",
        )
        studies.run(
            f"{folder}/u.toml", workspace=f"{folder}/results", cpus=1, defer_mlflow=True, report=False
        )
    where = {"workspace": Path("here").rename("moved") / "results"}
    lab.write("SCALE = 3", "moved/helper.py")
    studies.merge("there/results", defer_mlflow=True, **where)
    shutil.rmtree("there")
    studies.rename("u", "v", **where)
    assert counts(studies.reproduce("v", cpus=1, **where)) == (2, 0, 0, 0)
    files = members(studies.archive("v", output="v.zip", **where))
    assert files["studies/v/files/helper.py"] == b"SCALE = 2" and "studies/v/files/one.py" in files
    assert all(word in files["studies/v/files/study.toml"] for word in (b'name = "v"', b"one.py"))
