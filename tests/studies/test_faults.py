import signal
import subprocess
import sys
from contextlib import suppress

import psutil
import pytest

import tracking
from tests.lab import faulty, is_running, recorded, sweep_text, wait_for

QUICK = ["run", "study.toml", "--defer-mlflow", "--no-report"]


@pytest.mark.long
def test_faulty_runs_fail_alone_and_can_be_tried_again(lab, shared_ray):
    faults = ["none", "raise", "exit", "hang", "infeasible"]
    text = sweep_text(
        faulty(fault=faults, diary=lab.folder), seeds=6, extra="limits = { timeout = 1, retries = 1 }"
    )
    result = lab.run(text, cpus=2, defer_mlflow=False, report=True)
    failed = result.frame.query("status == 'failed'").set_index("param.fault")
    assert (result.runs, result.failed, set(failed["seed"])) == (30, 4, {2})
    assert failed[["total", "gap_pct"]].isna().all(axis=None)
    assert (
        "ZeroDivisionError: on purpose" in failed["error"]["raise"]
        and "faulty.py" in failed["error"]["raise"]
    )
    assert "process died" in failed["error"]["exit"]
    assert "still running after 1 s" in failed["error"]["hang"]
    assert "C1 is not visited" in failed["error"]["infeasible"]
    assert 2 <= len((lab.folder / "raise-2").read_text().split()) <= 6  # beyond 2, in a batch that crashed
    assert tracking.list_studies(workspace=lab.workspace)["best"].tolist() == ["faulty fault=none"]
    assert sum(run.info.status == "FAILED" and "error" in run.data.tags for run in lab.mlflow()) == 4

    (lab.folder / "mended").touch()
    assert lab.run(text, keep_failed=True).executed == 0
    again = lab.run(text, defer_mlflow=False)
    assert (again.executed, again.failed) == (4, 0)
    assert [(run.info.status, "total" in run.data.metrics) for run in lab.mlflow()] == [
        ("FINISHED", True)
    ] * 30


@pytest.mark.parametrize(
    ("number", "status"), [(signal.SIGINT, 130), (signal.SIGTERM, 130), (signal.SIGKILL, -9)]
)
def test_a_signal_keeps_finished_runs_and_leaves_no_process(lab, number, status):
    script = "setsid sleep 601 & timeout 900 sleep 601"
    sleeper = f'{{ name = "sleeper", program = ["sh", "-c", "{script}", "{{instance}}", "{{plan}}"] }}'
    lab.write(sweep_text(f"{sleeper}, {faulty(nap=0.1)}", seeds=1000))
    driver = lab.start("run", "study.toml", "--cpus", 2)
    before = wait_for(lambda: recorded(lab.workspace))

    def whole_family():
        children = psutil.Process(driver.pid).children(recursive=True)
        names = {}
        for child in children:
            with suppress(psutil.NoSuchProcess):
                names[child.pid] = child.name()
        return "raylet" in names.values() and list(names.values()).count("sleep") == 2 and names

    family = wait_for(whole_family)
    driver.send_signal(number)
    assert driver.wait(60) == status
    wait_for(lambda: not any(map(is_running, family)), 60)
    assert number == signal.SIGKILL or "Traceback" not in driver.communicate()[1]
    assert before <= len(lab.results()) < 1000


def test_two_commands_share_the_work_and_export_works_meanwhile(lab):
    lab.write(sweep_text(faulty(nap=0.1, fault="raise", diary=lab.folder), seeds=60))
    first, second = (lab.start(*QUICK, "--keep-failed", "--json") for _ in range(2))
    wait_for(lambda: recorded(lab.workspace))
    assert 0 < len(lab.results()) <= 60
    printed = [process.communicate(timeout=120) for process in (first, second)]
    assert sorted('"executed": 60' in out for out, _ in printed) == [False, True]
    assert any("Another command is running study" in err for _, err in printed)
    assert (first.returncode, second.returncode) == (1, 1)  # seed 2 has failed
    assert len((lab.folder / "raise-7").read_text().split()) == 1


def test_a_dead_address_is_refused_at_once(lab):
    lab.write(sweep_text(faulty()))
    assert "no Ray head answers" in lab.command(*QUICK, "--address", "127.0.0.1:9", status=2).stderr


COLLECTING = """
import gc, threading, time
from studies.execution.cluster import connected
with connected(1, None):
    import ray
    replies, worker = [ray.put(0) for _ in range(3000)], ray._private.worker.global_worker
    def litter():
        while worker.connected:
            time.sleep(0.0001)
        while replies:
            cycle = [replies.pop()]
            cycle += [cycle, *([] for _ in range(400))]
            time.sleep(0.0001)
    threading.Thread(target=litter, daemon=True).start()
"""


def test_garbage_that_another_thread_collects_while_ray_ends_does_no_harm():
    ended = subprocess.run([sys.executable, "-c", COLLECTING], capture_output=True, text=True)
    assert ended.returncode == 0, ended.stderr
