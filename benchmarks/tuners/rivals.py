"""irace, SMAC3 and Optuna, each as its manual advises, and each with the default as its first configuration.

A tuner takes a scenario, a seed and budgets in runs. It yields each budget with its winner.
"""

import math
import re
import subprocess
import tempfile
from collections import defaultdict
from itertools import chain
from pathlib import Path
from statistics import fmean

import numpy as np
import optuna

from benchmarks.tuners.smac3 import REFUSED, Smac
from srptw.parameters import shown
from studies.tuning.distributions import suggest

IRACE_BUDGETS = (100, 250, 500)  # its plan depends on the budget, so each is a tuning of its own
MILLISECONDS = 1000  # in a second; irace takes only a whole number as its cutoff


def irace(scenario, seed, budgets, capping=False):
    """irace with its own settings. Run times get the t-test, as its manual advises."""
    settings = {"testType": "t-test"} if scenario.cutoff else {}
    if capping:
        bound = round(scenario.cutoff * MILLISECONDS)
        settings |= {"capping": 1, "boundMax": bound, "boundPar": 10, "boundDigits": 1}
    for runs in budgets:
        if runs in IRACE_BUDGETS:
            yield runs, _irace(scenario, seed, runs, range(len(scenario.train)), settings)


def irace_in_blocks(scenario, seed, budgets, **settings):
    """irace 4 with its instances in blocks, each of which holds one of every class."""
    classes = defaultdict(list)
    for number, listed in enumerate(scenario.listed):
        classes[listed.class_name].append(number)
    order = list(chain(*zip(*classes.values(), strict=True)))
    for runs in budgets:
        yield runs, _irace(scenario, seed, runs, order, {"blockSize": len(classes), **settings})


def _irace(scenario, seed, runs, order, settings):
    def total(params, instance, run_seed, bound):
        outcome = scenario.outcome(params, scenario.train[instance], run_seed, bound and bound / MILLISECONDS)
        if outcome is None or not bound:
            return outcome.total if outcome else math.inf
        return bound if outcome.metrics["cut_off"] else outcome.total * MILLISECONDS  # irace adds the penalty

    settings = {"maxExperiments": runs, "seed": seed} | settings
    *_, winner = irace_races(scenario, order, settings, lambda step: [(total(*run),) * 2 for run in step])
    return winner


def irace_races(scenario, order, settings, carry_out):
    """Yield the winner of each race, and last that of all.

    `carry_out` is given a step's runs, each as values, an instance, a seed and a bound. It returns their
    totals, each with a time, which counts only under a bound or a `maxTime`.
    """
    spans = {_word(parameter.name): (parameter, span) for parameter, span in scenario.parameters()}

    def parsed(pairs):
        texts = ((spans[word][0], text) for word, text in (pair.split("=") for pair in pairs))
        return {parameter.name: parameter.parse(text) for parameter, text in texts}

    keys, step, known = (f"{key}={value}" for key, value in settings.items()), [], {}
    command = ["Rscript", Path(__file__).with_name("irace.R"), ",".join(map(str, order)), *keys]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
        _write_irace_files(spans, scenario.space.default_params(), Path(folder))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors}
        with subprocess.Popen(command, cwd=folder, text=True, **pipes) as process:
            for line in process.stdout:
                match line.split():
                    case ["@run", number, instance, run_seed, bound, *pairs]:
                        known[number] = parsed(pairs)
                        step.append((known[number], int(instance), int(run_seed), float(bound) or None))
                    case ["@step"]:
                        print(
                            *(f"{a} {b}" for a, b in carry_out(step)),
                            sep="\n",
                            file=process.stdin,
                            flush=True,
                        )
                        step = []
                    case ["Best-so-far", "configuration:", number, *_]:
                        yield known[number]
                    case ["@best", *pairs]:
                        yield parsed(pairs)
                        return
        errors.seek(0)
        raise RuntimeError(f"irace named no winner: {errors.read()}")


def _word(name):
    return re.sub(r"\W", "_", name)


def _write_irace_files(spans, default, folder):
    lines = []
    for word, (parameter, span) in spans.items():
        if "choices" in span:
            values = ", ".join(f'"{shown(value)}"' for value in span["choices"])
            domain = f"{'o' if span['ordered'] else 'c'} ({values})"
        else:
            kind = "i" if isinstance(parameter.default, int) else "r"
            domain = f"{kind}{',log' * span['log']} ({span['low']}, {span['high']})"
        condition = " && ".join(
            f'{_word(name)} == "{shown(value)}"' for name, value in parameter.when.items()
        )
        lines.append(f'{word} "" {domain}' + f" | {condition}" * bool(condition))
    values = [
        f'"{shown(default[each.name])}"' if each.name in default else "NA" for each, _ in spans.values()
    ]
    (folder / "space.txt").write_text("\n".join(lines) + "\n")
    (folder / "default.txt").write_text(f"{' '.join(spans)}\n{' '.join(values)}\n")


def smac(scenario, seed, budgets, features=(), logs=False):
    """SMAC3, which is told the `features` of these names, or else each instance's number."""
    rows = [
        [float(each.features[name]) for name in features] or [float(n)]
        for n, each in enumerate(scenario.listed)
    ]
    tuner = Smac(scenario, seed, max(budgets), rows, logs)
    for spent in range(1, max(budgets) + 1):
        trial, params, instance, run_seed = tuner.ask()
        tuner.tell(trial, scenario.total(params, scenario.train[instance], run_seed))
        if spent in budgets:
            yield spent, tuner.best


def optuna_study(scenario, seed):
    """TPE with the Wilcoxon pruner."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler, pruner = optuna.samplers.TPESampler(seed=seed), optuna.pruners.WilcoxonPruner(p_threshold=0.1)
    study = optuna.create_study(sampler=sampler, pruner=pruner)
    study.enqueue_trial(scenario.space.default_params())
    return study


def optuna_tpe(scenario, seed, budgets):
    """A trial takes the instances in a random order, and reports each one."""
    study, rng = optuna_study(scenario, seed), np.random.default_rng(seed)
    spent, best, winner = 0, math.inf, scenario.space.default_params()
    while spent < max(budgets):
        trial, totals = study.ask(), []
        params = suggest(scenario.space, trial)
        for number in rng.permutation(len(scenario.train)).tolist():
            totals.append(min(scenario.total(params, scenario.train[number], 1000 * seed + number), REFUSED))
            trial.report(totals[-1], number)
            if len(totals) == len(scenario.train) and fmean(totals) < best:
                best, winner = fmean(totals), params
            if (spent := spent + 1) in budgets:
                yield spent, winner
            if trial.should_prune() or spent == max(budgets):
                break
        study.tell(trial, fmean(totals))  # the manual advises the mean so far in place of a pruned state
