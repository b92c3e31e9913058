"""This tuner beside irace, plain Optuna and random search: the same algorithm, space, instances and test.

usage: python -m benchmarks.tuners [ALGORITHM...]      irace needs R, as in Debian's r-cran-irace.
"""

import subprocess
import sys
import tempfile
from functools import cache
from pathlib import Path
from statistics import fmean, stdev

import optuna

from srptw import InputError, algorithms, generate, solve
from srptw.algorithm import Budget
from studies.analysis.statistics import p_text, paired
from studies.definitions.space import Space
from studies.tuning.race import Race, Rules

RUNS, TUNING_SEEDS, EVALUATIONS = 500, range(1, 11), 10_000
TRAIN, TEST = (
    [generate(workers=4, customers=80, days=3, seed=seed) for seed in seeds]
    for seeds in (range(1, 9), range(11, 19))
)
TEST_SEEDS = range(10**9, 10**9 + 8)

IRACE = """
library(irace)
requests <- file("stdin", "r")
ask <- function(experiment, scenario) {
    values <- Filter(Negate(is.na), as.list(experiment$configuration))
    cat("run", experiment$instance, experiment$seed, paste0(names(values), "=", values), "\\n")
    flush(stdout())
    list(cost = as.numeric(readLines(requests, 1)))
}
given <- commandArgs(trailingOnly = TRUE)
scenario <- list(targetRunner = ask, instances = 0:7, maxExperiments = as.integer(given[1]),
                 seed = as.integer(given[2]), configurationsFile = "default.txt", logFile = "")
best <- removeConfigurationsMetaData(irace(scenario, readParameters("space.txt"))[1, ])
values <- Filter(Negate(is.na), as.list(best))
cat("best", paste0(names(values), "=", values), "\\n")
"""


def cost(space, params, instance, seed):
    try:
        return solve(
            instance, space.algorithm.name, seed=seed, params=params, evaluations=EVALUATIONS
        ).cost.total
    except InputError:
        return 1e9


def ours(space, runs, seed):
    race = Race(space, Rules(len(TRAIN), seed=seed), runs)
    while race.state.winner is None:
        for slot in race.ordered():
            params, instance = (
                race.state.candidates[slot.candidate].params,
                TRAIN[(slot.pair + seed) % len(TRAIN)],
            )
            race.costs[slot] = cost(space, params, instance, 10**6 * seed + 10**4 * slot.phase + slot.pair)
        race.step()
    return race.state.candidates[race.state.winner].params


def on_all_instances(sampler):
    def tune(space, runs, seed):
        study, tried = optuna.create_study(sampler=sampler(seed=seed)), []

        def objective(trial):
            tried.append(space.suggest(trial))
            return fmean(
                cost(space, tried[-1], i, 10**6 * seed + n) / reference(i) for n, i in enumerate(TRAIN)
            )

        study.enqueue_trial(space.default_params())
        study.optimize(objective, n_trials=runs // len(TRAIN))
        return tried[study.best_trial.number]

    return tune


def irace(space, runs, seed):
    def parsed(pairs):
        return {
            name: space.algorithm.parameter(name).parse(v) for name, v in (pair.split("=") for pair in pairs)
        }

    lines = []
    for name, span in space.described().items():
        parameter = space.algorithm.parameter(name)
        kind = (
            "c" if isinstance(span, list) else "ri"[isinstance(parameter.default, int)] + ",log" * span["log"]
        )
        values = ", ".join(map(str, span if isinstance(span, list) else (span["low"], span["high"])))
        lines.append(
            f'{name} "" {kind} ({values})' + "".join(f' | {k} == "{v}"' for k, v in parameter.when.items())
        )
    default = [str(space.default_params().get(name, "NA")) for name in space.distributions]
    files = {
        "tune.R": [IRACE],
        "space.txt": lines,
        "default.txt": [" ".join(space.distributions), " ".join(default)],
    }
    with tempfile.TemporaryDirectory() as folder:
        for name, content in files.items():
            Path(folder, name).write_text("\n".join(content) + "\n")
        command = ["Rscript", "tune.R", str(runs), str(seed)]
        with subprocess.Popen(
            command, cwd=folder, stdin=subprocess.PIPE, stdout=subprocess.PIPE, text=True
        ) as r:
            for line in r.stdout:
                match line.split():
                    case ["run", instance, run_seed, *pairs]:
                        print(
                            cost(space, parsed(pairs), TRAIN[int(instance)], int(run_seed)),
                            file=r.stdin,
                            flush=True,
                        )
                    case ["best", *pairs]:
                        return parsed(pairs)
    raise RuntimeError("irace named no winner")


@cache
def reference(instance):
    return solve(instance, "lns", evaluations=40_000).cost.total


def mean_gap(space, params):
    return fmean(100 * (cost(space, params, i, seed) / reference(i) - 1) for i in TEST for seed in TEST_SEEDS)


TUNERS = [
    ("irace", irace, RUNS),
    ("srptw", ours, RUNS // 2),
    ("srptw", ours, RUNS),
    ("Optuna, all instances", on_all_instances(optuna.samplers.TPESampler), RUNS),
    ("random search", on_all_instances(optuna.samplers.RandomSampler), RUNS),
]

if __name__ == "__main__":
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    for name in sys.argv[1:] or ["ga", "dpso"]:
        space, gaps = Space(algorithms.built_in(name), {}, None, Budget(evaluations=EVALUATIONS)), []
        print(f"{name}: the default's mean test gap is {mean_gap(space, {}):.2f}%")
        for title, tuner, runs in TUNERS:
            gaps.append([mean_gap(space, tuner(space, runs, seed)) for seed in TUNING_SEEDS])
            figures = f"{fmean(gaps[-1]):.2f}% (s.d. {stdev(gaps[-1]):.2f})"
            print(
                f"  {title:<22}{runs} runs: {figures}, against irace {p_text(paired(gaps[-1], gaps[0]).p)}",
                flush=True,
            )
