"""How truly a run's processes are measured, beside BenchExec and GNU time, and what measuring costs.

BenchExec's `runexec` and `/usr/bin/time` are left out where they are missing or cannot run.

usage: python -m benchmarks.measuring [accuracy] [cost]
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from random import Random
from statistics import median

from benchmarks.commands import ROUNDS
from srptw import load_instance, solve
from srptw.usercode.cgroups import usable_group
from srptw.usercode.process import Oversight, run_process
from srptw.usercode.stopwatch import Stopwatch
from tests.studies import trees

MIB, SECONDS = 300, 1.0
CALLS = 500


def ours(setting):
    def measure(command, folder):
        os.environ["SRPTW_CGROUP"] = setting
        return run_process(command, folder, [lambda *_: None] * 2, Oversight()).usage[:2]

    return measure


def runexec(command, folder):
    options = ["--no-container", "--output", folder / "log"]
    printed = subprocess.run(["runexec", *options, "--", *command], capture_output=True, text=True).stdout
    found = dict(re.findall(r"(?m)^(cputime|memory)=([\d.]+)", printed))
    return (float(found["cputime"]), float(found["memory"]) / 2**20) if len(found) == 2 else None


def gnu_time(command, folder):
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    timed = ["/usr/bin/time", "-f", "%U %S %M", "-o", folder / "log", *command]
    with subprocess.Popen(timed, process_group=0, **quiet) as process:
        os.waitid(os.P_PID, process.pid, os.WEXITED | os.WNOWAIT)
        os.killpg(process.pid, 9)  # it leaves running what the tree does
    user, system, kib = map(float, (folder / "log").read_text().split())
    return user + system, kib / 1024


def meters():
    os.environ["SRPTW_CGROUP"] = ""
    return ({"cgroup": ours("")} if usable_group() else {}) | {"sampled": ours("off")}


def accuracy():
    """Print each tool's worst error over the rounds, in percent of the known CPU time and memory."""
    tools = meters()
    tools |= {"runexec": runexec} if shutil.which("runexec") else {}
    tools |= {"GNU time": gnu_time} if shutil.which("/usr/bin/time") else {}
    print(f"| Tree | {' | '.join(tools)} |", "|---" * (1 + len(tools)) + "|", sep="\n")
    for kind in trees.KINDS:
        cells = []
        for measure in tools.values():
            errors = [error for _ in range(ROUNDS) if (error := errors_of(measure, kind))]
            cells.append(" / ".join(f"{max(each, key=abs):+.1f}" for each in zip(*errors, strict=True)))
        print(f"| {kind.replace('_', ' ').capitalize()} | {' | '.join(cells)} |", flush=True)


def errors_of(measure, kind):
    with tempfile.TemporaryDirectory() as name:
        if used := measure(trees.command(kind, times := Path(name, "times"), MIB, SECONDS), Path(name)):
            return 100 * (used[0] / trees.reported(times) - 1), 100 * (used[1] / MIB - 1)
    return None


def cost():
    """Print the median time of a trivial program and of a short GA run, measured and not, taking turns."""
    ways = {"not measured": lambda command, _: subprocess.run(command, capture_output=True)}
    ways |= meters()
    compare("/bin/true", {name: lambda way=way: way(["/bin/true"], Path()) for name, way in ways.items()})
    instance = load_instance("paper:large/1")

    def search():
        solve(instance, evaluations=5000)

    def watched():
        with Stopwatch():
            search()

    compare("GA, 5,000 evaluations", {"not measured": search, "measured": watched})


def compare(title, ways):
    times = {name: [] for name in ways}
    for call in range(CALLS):
        for name, way in Random(call).sample(list(ways.items()), len(ways)):
            began = time.perf_counter()
            way()
            times[name].append(1000 * (time.perf_counter() - began))
    plain = median(times["not measured"])
    for name, own in times.items():
        print(
            f"{title}, {name}: {median(own):.2f} ms, {median(own) - plain:+.2f}, {median(own) / plain:.3f} x"
        )


if __name__ == "__main__":
    for part in sys.argv[1:] or ("accuracy", "cost"):
        {"accuracy": accuracy, "cost": cost}[part]()
