"""clasp on a formula, with its number of conflicts as the total."""

import re
import subprocess

from srptw import Parameter, declare


def choice(name, *values, **when):
    return Parameter(name, values[0], tune=values, when=when)


@declare(
    choice("heuristic", "Vsids", "Berkmin", "Vmtf"),
    Parameter("decay", 95, tune=(70, 99), when={"heuristic": "Vsids"}),
    choice("vsids_acids", False, True, heuristic="Vsids"),
    choice("berk_huang", False, True, heuristic="Berkmin"),
    Parameter("moved", 8, tune=(2, 64), log=True, when={"heuristic": "Vmtf"}),
    choice("init_moms", True, False),
    choice("score_res", "auto", "min", "set", "multiset"),
    choice("score_other", "auto", "no", "all"),
    choice("sign_def", "asp", "pos", "neg", "rnd"),
    choice("save_progress", "0", "1", "20", "180"),
    choice("init_watches", "least", "rnd", "first"),
    choice("rand_freq", "0.01", "0.05", "0.2"),
    choice("strengthen", "recursive", "local", "no"),
    choice("otfs", "0", "1", "2"),
    choice("reverse_arcs", "0", "1", "2", "3"),
    choice("restarts", "x", "L", "F", "D"),
    Parameter("restart_unit", 100, tune=(10, 2000), log=True),
    choice("local_restarts", False, True),
    choice("deletion", "basic", "sort", "ipHeap"),
    choice("deletion_score", "activity", "lbd", "mixed"),
)
def solve(run):
    params = dict(run.params)
    heuristic = [params.pop(name) for name in ("heuristic", "decay", "moved") if name in params]
    schedule = params.pop("restarts")
    options = {
        "heuristic": ",".join(map(str, heuristic)),
        "restarts": f"{schedule},{params.pop('restart_unit')}" + {"x": ",1.5", "D": ",0.7"}.get(schedule, ""),
        "deletion": f"{params.pop('deletion')},75,{params.pop('deletion_score')}",
        "seed": run.seed % 2**31,
        "solve_limit": run.budget.evaluations,
    }
    flags = [flag(name.replace("_", "-"), value) for name, value in (options | params).items()]
    ended = subprocess.run(
        ["clasp", "--stats", "--quiet", *flags, run.instance], capture_output=True, text=True
    )
    return int(re.search(r"Conflicts\s*: (\d+)", ended.stdout)[1])


def flag(name, value):
    if isinstance(value, bool):
        return f"--{name}" if value else f"--no-{name}"
    return f"--{name}={value}"
