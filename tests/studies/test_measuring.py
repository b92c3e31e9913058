"""What a run's processes use together, and what becomes of one that wants too much."""

import json
import os
import subprocess
import sys
from pathlib import Path

import pytest

from srptw import InputError
from srptw.usercode import cgroups
from srptw.usercode.cgroups import ControlGroup, usable_group
from tests.lab import wait_for
from tests.studies import trees
from tests.studies.test_own_runs import folder, outcome, python, shell  # noqa: F401

ROOT = Path(__file__).parents[2]
GREEDY = "import mmap\nheld = []\nfor _ in range(600): held.append(b'x' * 2**20)\nprint(1)"


@pytest.fixture(params=["cgroup", "sampled"])
def meter(request, monkeypatch):
    monkeypatch.setenv("SRPTW_CGROUP", "off" if request.param == "sampled" else "")
    if request.param == "cgroup" and not usable_group():
        pytest.skip("needs the right to make control groups")
    return request.param


@pytest.mark.long
@pytest.mark.parametrize("kind", trees.KINDS)
def test_a_tree_is_measured_whole(tmp_path, meter, kind):
    command = trees.command(kind, times := tmp_path / "times", 200, 0.6)
    result = outcome({"program": command, "unwatched": [str(times)]}, {"measure": "seconds"})
    assert result.meter.startswith(meter) and result.total == result.cpu_seconds
    # The benchmark has the close figures. Here other tests run alongside, which lengthens each exit.
    assert 0.9 * trees.reported(times) <= result.cpu_seconds <= 1.3 * trees.reported(times)
    assert 190 <= result.memory_mib <= 240


def test_a_small_program_is_not_charged_with_the_memory_of_its_starter(meter):
    with trees.hold(100):
        assert 0 < outcome(shell("echo 1")).memory_mib < 30


def in_a_new_process(*functions, **keys):
    """The outcomes of functions in a worker of their own, whose memory no other test has a part in."""
    script = (
        "import json, subprocess, sys\nfrom tests.studies import trees\n"
        "from tests.studies.test_own_runs import outcome\n"
        f"results = [outcome({{'function': each, **{keys}}}) for each in [{', '.join(functions)}]]\n"
        "print(json.dumps([[r.termination, r.total, r.cpu_seconds, r.memory_mib] for r in results]))"
    )
    variables = os.environ | {"PYTHONPATH": str(ROOT)}
    return json.loads(subprocess.check_output([sys.executable, "-c", script], env=variables))


def test_a_function_is_charged_only_with_what_it_adds():
    def holding(mib):
        return f"lambda run: len([bytearray(b'x') * 2**15 for _ in range({32 * mib})])"

    child = f"lambda run: subprocess.call({trees.command('forks', 'times', 120, 0.3)})"
    *own, (_, _, seconds, childs) = in_a_new_process(holding(80), holding(0), holding(40), child)
    assert [memory for *_, memory in own] == pytest.approx([80, 0, 40], abs=12)
    assert childs == pytest.approx(125, abs=25) and seconds >= 0.3


@pytest.mark.parametrize(
    "entry",
    [python(GREEDY), shell(f'"$1" -c "{GREEDY}"; echo 1', sys.executable)],
    ids=["itself", "a child whose death is overlooked"],
)
def test_a_greedy_program_ends_as_memout(meter, entry):
    result = outcome(entry | {"memory": "100 MiB"})
    assert (result.termination, result.total, result.error) == ("memout", None, None)
    assert result.memory_mib > 90


def test_the_limit_is_on_all_processes_together(tmp_path, meter):
    entry = {"program": trees.command("forks", tmp_path / "times", 160, 0)}
    ends = [
        outcome(entry | {"memory": size}, {"measure": "seconds"}).termination for size in ("100 MiB", "1 GiB")
    ]
    assert ends == ["memout", "normal"]


def test_a_greedy_function_takes_nothing_down_with_it(meter):
    greedy, modest = "lambda run: len(b'x' * 2**29)", "lambda run: len(trees.hold(40)) / 2**20 + run.seed"
    first, second = in_a_new_process(greedy, modest, memory="150 MiB")
    assert (first[:2], second[:2]) == (["memout", None], ["normal", 47])
    assert 35 < second[3] < 100


def reporting(run):
    run.report(5, 9.0)
    return {"total": 3, "seed": run.seed}


def test_a_function_under_a_limit_reports_and_fails_as_any_other():
    free, limited = (outcome({"function": reporting, **keys}) for keys in ({}, {"memory": "1 GiB"}))
    assert (limited.total, limited.metrics, limited.evaluations, limited.used_seed) == (
        3,
        free.metrics,
        5,
        True,
    )
    assert "ZeroDivisionError" in outcome({"function": lambda run: 1 / 0, "memory": "1 GiB"}).error
    assert "signal 9" in outcome({"function": lambda run: os.kill(os.getpid(), 9), "memory": "1 GiB"}).error


def test_a_memory_error_is_a_memout_and_in_a_timed_study_unsolved():
    def refused(run):
        raise MemoryError

    assert outcome({"function": refused}).termination == "memout"
    timed = outcome({"function": refused}, {"measure": "seconds"}, budget={"seconds": 3})
    assert (timed.termination, timed.total) == ("memout", 30)


KILLED = """
import sys
from pathlib import Path
from srptw.usercode.process import Oversight, run_process
show = lambda block, _: print(block.decode(), end="", flush=True)
script = "grep -o 'srptw-.*' /proc/self/cgroup; sleep 600"
run_process(["sh", "-c", script], Path(), [show, show], Oversight())
"""


def test_no_control_group_outlives_its_run_or_its_starter():
    if not (parent := usable_group()):
        pytest.skip("needs the right to make control groups")
    name = outcome(
        shell("grep -o 'srptw-.*' /proc/self/cgroup; echo 1", metrics={"group": "srptw-.*"})
    ).metrics["group"]
    assert not any((each / name).exists() for each in parent.folders)
    with subprocess.Popen([sys.executable, "-c", KILLED], stdout=subprocess.PIPE, text=True) as actor:
        name = actor.stdout.readline().strip()
        assert (parent.memory / name).is_dir()
        actor.kill()
    wait_for(lambda: not any((each / name).exists() for each in parent.folders), 60)


def test_the_files_of_version_2(tmp_path):
    files = {
        "cpu.stat": "usage_usec 1500000\nuser_usec 1\n",
        "memory.stat": "anon 100\nfile 50\nshmem 20\n",
        "memory.events": "oom 1\noom_kill 1\n",
        "memory.peak": "400\n",
    }
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    (group := ControlGroup(2, tmp_path, tmp_path)).limit(999)
    assert (group.cpu_seconds(), group.reading(), group.peak(), group.has_killed()) == (
        1.5,
        (120, 30),
        400,
        True,
    )
    assert [(tmp_path / f"memory.{name}").read_text() for name in ("max", "swap.max")] == ["999", "0"]
    assert group.doors == [str(tmp_path / "cgroup.procs")]


def test_a_named_group_that_is_none_is_refused(tmp_path, monkeypatch):
    monkeypatch.setenv(cgroups.VARIABLE, str(tmp_path))
    with pytest.raises(InputError, match="SRPTW_CGROUP: should be `off`, or a control group"):
        usable_group()
    assert not any(tmp_path.iterdir())


def test_a_program_gets_its_surroundings_unchanged(monkeypatch):
    monkeypatch.setenv("BASH_FUNC_load%%", "() { echo 5\n}")
    assert outcome({"program": ["bash", "-c", "load"]}).total == 5
    source = "import os, signal, sys; print(len(sys.stdin.read()) + (len(os.listdir('/proc/self/fd')) != 4))"
    assert outcome(python(source)).total == 0


def test_a_program_that_ends_at_once_is_never_missed():
    assert {outcome({"program": ["echo", "2"]}).total for _ in range(30)} == {2}
