"""How long a run has taken, when it is cut off, and that nothing which it has started outlives it."""

import shlex
import subprocess
import sys
import time

import pytest

from tests.lab import is_running, wait_for
from tests.studies.test_own_runs import folder, outcome, python, shell  # noqa: F401

TIMED = {"measure": "seconds", "penalty": 3}
BURN = (
    "import sys, time\nwhile time.process_time() < 0.4: pass\nopen(sys.argv[1], 'w').close(); time.sleep(60)"
)


def spin(run):
    while True:
        pass


def give_up_at_the_limit(run):
    """As a solver with its own limit on the clock, which shares its core."""
    while run.spent < 1:
        time.sleep(0.001)
    return 5


@pytest.mark.parametrize(
    "entry",
    [
        {"function": spin},
        {"function": lambda run: time.sleep(60)},
        {"function": lambda run: time.sleep(0.35)},
        {"function": give_up_at_the_limit},
        shell("sh -c 'while :; do :; done'; true"),
        shell("sleep 60"),
        shell('sleep "$1"; echo 5', "{seconds}"),
    ],
    ids=["busy", "idle", "just too idle", "own limit", "busy program", "idle program", "program's own limit"],
)
def test_a_run_past_its_time_counts_as_the_penalty(entry):
    result = outcome(entry, TIMED, budget={"seconds": 0.25})
    assert (result.error, result.total, result.metrics) == (None, 0.75, {"cut_off": 1})


def test_a_run_that_has_mostly_waited_says_so():
    assert (
        "it slept, or the cores were overloaded"
        in outcome(shell("sleep 9"), TIMED, budget={"seconds": 0.1}).note
    )


@pytest.mark.parametrize(
    "entry",
    [{"function": lambda run: {"cut_off": True, "gap": 2}}, shell("""echo '{"cut_off": 1, "gap": 2}'""")],
)
def test_a_solver_may_say_that_it_has_given_up(entry):
    result = outcome(entry, TIMED, budget={"seconds": 30})
    assert (result.total, result.metrics) == (90, {"gap": 2, "cut_off": 1})
    assert "there is no budget.seconds" in outcome(entry, TIMED).error


def test_a_solvers_metric_is_not_overwritten_by_one_of_ours():
    result = outcome({"function": lambda run: {"total": 4, "result": "sat", "cut_off": 0}}, TIMED)
    assert result.metrics == {"solver.result": "sat", "result": 4, "cut_off": 0}


def test_the_total_is_cpu_time_and_not_the_clock():
    source = "import time\ntime.sleep(0.5)\nwhile time.process_time() < 0.2: pass\nprint(time.process_time())"
    result = outcome(python(source), {"measure": "seconds"}, budget={"seconds": 30})
    assert result.metrics["result"] <= result.total <= result.seconds - 0.45


def as_function(script):
    return {"function": lambda run: subprocess.run(["sh", "-c", script], check=True).returncode}


@pytest.mark.parametrize("kind", [shell, as_function])
@pytest.mark.parametrize(
    "start",
    ["({} &)", "setsid env -i {} &", "{} & trap 'kill -9 $!' EXIT"],
    ids=["orphan", "detached", "killed"],
)
def test_children_count_although_nobody_waits_for_them(tmp_path, kind, start):
    burner = shlex.join([sys.executable, "-ISc", BURN, str(done := tmp_path / "done")])
    script = f"{start.format(burner)}\nuntil test -e {done}; do sleep 0.05; done"
    assert outcome(kind(script), TIMED, budget={"seconds": 60}).total >= 0.4


def escaping(pids):
    """A script whose three processes each leave the process group, and write their ids to a file."""
    sleeper = f"sh -c 'echo $$ >>{pids}; exec sleep 600'"
    return f"timeout 700 {sleeper} & setsid {sleeper} & (setsid env -i /bin/{sleeper} &)\n" + (
        f'until test "$(wc -l <{pids})" = 3; do sleep 0.01; done'
    )


@pytest.mark.parametrize("kind", [shell, as_function])
@pytest.mark.parametrize(("ending", "problem"), [("; echo 1", {}), ("; sleep 600", TIMED), ("; exit 1", {})])
def test_nothing_outlives_a_run(tmp_path, kind, ending, problem):
    (pids := tmp_path / "pids").touch()
    outcome(kind(escaping(pids) + ending), problem, budget={"seconds": 1.5})
    assert [is_running(int(pid)) for pid in pids.read_text().split()] == [False] * 3


KILLED = """
import multiprocessing, subprocess, sys, time
from srptw.usercode.family import nothing_left_behind
with nothing_left_behind():
    (copy := multiprocessing.get_context("fork").Process(target=time.sleep, args=(600,))).start()
    subprocess.run(["sh", "-c", sys.argv[1]])
    print(copy.pid, flush=True)
    time.sleep(600)
"""


def test_nor_the_death_of_the_process_that_runs_it(tmp_path):
    (pids := tmp_path / "pids").touch()
    with subprocess.Popen([sys.executable, "-c", KILLED, escaping(pids)], stdout=subprocess.PIPE) as actor:
        started = [int(actor.stdout.readline()), *map(int, pids.read_text().split())]
        assert all(map(is_running, started))
        actor.kill()
    wait_for(lambda: not any(map(is_running, started)), 30)


def test_a_process_from_before_the_run_is_left_alone():
    with subprocess.Popen(["sleep", "600"]) as older:
        assert outcome(shell("echo 1")).total == 1 and older.poll() is None
        older.kill()


def test_a_script_may_wait_for_an_orphans_id_to_vanish():
    script = "p=$(sleep 0.1 >/dev/null 2>&1 & echo $!); while kill -0 $p; do sleep 0.02; done; echo 0"
    assert outcome(shell(script), timeout=20).total == 0


class SlowToMake:
    def __init__(self):
        time.sleep(1.1)

    def __call__(self, run):
        return {"cut_off": "FALSE"}


def test_making_a_solver_is_not_part_of_its_time():
    assert outcome({"function": SlowToMake}, TIMED, budget={"seconds": 1}).metrics == {"cut_off": 0}


@pytest.mark.parametrize("wrapper", [["setsid"], ["timeout", "60"]])
def test_a_program_may_leave_its_process_group_and_is_still_waited_for(wrapper):
    assert outcome({"program": [*wrapper, "sh", "-c", "sleep 0.2; echo 4"]}).total == 4
