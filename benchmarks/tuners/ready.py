"""What `srptw init` and `srptw tune --for` make of HiGHS, CP-SAT and CPLEX, as whole commands.

usage: python -m benchmarks.tuners.ready [--folder FOLDER] [FAMILY...]

It goes on from what its folder holds. CPLEX's own tuning tool works beside ours, each on one core.
"""

import argparse
import json
import math
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np

import srptw
from benchmarks.commands import apart
from benchmarks.commands import srptw as command
from studies.analysis.statistics import estimate
from studies.definitions.files import read_study
from studies.definitions.ready import set_cover
from studies.definitions.stored import Stored
from studies.definitions.tuning import parse_tuning
from studies.problems import problem_of

EXAMPLES = Path(__file__).parents[2] / "examples"
FAMILIES = {  # each with its solver, its seconds, and the example that writes its models
    "highs-routes": ("highs", 600, ("milp", "12")),
    "highs-covers": ("highs", 600, ()),
    "cp-sat-shops": ("cp-sat", 600, ("job-shop",)),
    "cplex-routes": ("cplex", 300, ("milp", "13")),
}
CUTOFF, FRESH_SEEDS = 60, 5


def tuned(folder, cores):
    """Return the tuning's runs, and the seconds that its command took."""
    solver, seconds, _ = FAMILIES[folder.name]
    if not (path := folder / "seconds.json").exists():
        took = command(folder, "tune", f"{solver}/tune.toml", "--for", f"{seconds}s", "--cpus", cores)
        path.write_text(json.dumps(took.seconds))
    return srptw.list_runs(solver, workspace=folder / "results"), json.loads(path.read_text())


def prepare(folder):
    (solver, _, example), models = FAMILIES[folder.name], folder / "models"
    if (folder / solver).exists():
        return
    models.mkdir(parents=True, exist_ok=True)
    if example:
        subprocess.run(
            [sys.executable, EXAMPLES / example[0] / "models.py", models, *example[1:]], check=True
        )
    for seed in () if example else range(1, 41):
        (models / f"cover-{seed:02}.mps").write_text("\n".join([*set_cover(seed, 140, 70), ""]))
    command(folder, "init", solver, "--models", "models")


def speed_up(runs, slower, faster):
    """Return the geometric mean of the instances' ratios with its 95% t interval, and both mean times."""
    logs = np.log(runs["total"]).groupby([runs["instance"], runs["configuration"]]).mean().unstack()
    ratio, low, high = map(math.exp, estimate(logs[slower] - logs[faster]))
    times = (f"{math.exp(logs[name].mean()):.3f}" for name in (slower, faster))
    return f"{ratio:.2f} ({low:.2f} to {high:.2f}) on {len(logs)} instances: {' s against '.join(times)} s"


def own_tool(models, seconds):
    """Return what CPLEX's tuning tool finds, with the settings that its manual gives for a set of models."""
    import cplex

    solver = cplex.Cplex()
    solver.set_results_stream(None), solver.set_log_stream(None)
    options = solver.parameters
    options.timelimit.set(seconds), options.tune.timelimit.set(CUTOFF), options.threads.set(1)
    status = options.tune_problem_set(models, fixed_parameters_and_values=[(options.threads, 1)])
    found = {repr(option).removeprefix("parameters."): value for option, value in options.get_changed()}
    idle = ("timelimit", "tune.timelimit", "threads", "read.datacheck")
    return {
        "status": options.tuning_status[status],
        "params": {k: v for k, v in found.items() if k not in idle},
    }


def beside_cplex(folder):
    file = read_study(folder / "cplex" / "tune.toml")
    tuning = parse_tuning(file, problem_of(file), Stored())
    train, test = ([str(each.path) for each in tuning.listed(part)] for part in (tuning.train, tuning.test))
    with ThreadPoolExecutor() as pool:
        ours = pool.submit(tuned, folder, 1)
        if not (path := folder / "tool.json").exists():
            path.write_text(json.dumps(apart(own_tool, train, FAMILIES[folder.name][1])))
    theirs = json.loads(path.read_text())
    print(f"cplex: ours took {ours.result()[1]:.0f} s. Its own tool found {theirs}")
    entries = {"default": {}, "ours": {"tuned": "cplex"}, "its own": {"params": theirs["params"]}}
    study = {"name": "beside", "instances": test, "seeds": FRESH_SEEDS, "budget": {"seconds": CUTOFF}}
    study["algorithms"] = [
        {"name": "cplex", "solver": "cplex", "label": key, **own} for key, own in entries.items()
    ]
    runs = srptw.run(study, workspace=folder / "results", report=False, defer_mlflow=True).frame
    for slower, faster in (("default", "ours"), ("default", "its own"), ("its own", "ours")):
        if {slower, faster} <= set(runs["configuration"]):
            print(f"  {slower} over {faster}: {speed_up(runs, slower, faster)}")


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--folder", type=Path, default=Path("results/ready"))
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    options = parser.parse_args()
    for name in options.families:
        prepare(folder := (options.folder / name).resolve())
        if name.startswith("cplex"):
            beside_cplex(folder)
            continue
        runs, seconds = tuned(folder, 2)
        test = runs[runs["stage"] == "test"]
        winner = next((name for name in test["configuration"] if name != "default"), "default")
        trained = (runs["stage"] == "train").sum()
        print(f"{name}: {trained} training runs, {seconds:.0f} s in all; {speed_up(test, 'default', winner)}")


if __name__ == "__main__":
    main()
