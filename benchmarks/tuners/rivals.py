"""irace, SMAC3 and Optuna, each as its manual advises, and each with the default as its first configuration.

A tuner takes a scenario, a seed and budgets in runs. It yields each budget with its winner.
"""

import math
import subprocess
import tempfile
from collections import defaultdict
from itertools import chain
from pathlib import Path
from statistics import fmean

import numpy as np
import optuna

from srptw.parameters import shown
from studies.tuning.distributions import suggest

IRACE_BUDGETS = (100, 250, 500)  # its plan depends on the budget, so each is a tuning of its own
MILLISECONDS = 1000  # in a second; irace takes only a whole number as its cutoff
REFUSED = 1e12  # the total of refused values, for tuners that need a finite one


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
    def parsed(pairs):
        texts = dict(pair.split("=") for pair in pairs)
        return {name: scenario.space.algorithm.parameter(name).parse(text) for name, text in texts.items()}

    def total(instance, run_seed, bound, *pairs):
        seconds = float(bound) / MILLISECONDS
        outcome = scenario.outcome(parsed(pairs), scenario.train[int(instance)], int(run_seed), seconds)
        if outcome is None or not seconds:
            return outcome.total if outcome else "Inf"
        return bound if outcome.metrics["cut_off"] else outcome.total * MILLISECONDS  # irace adds the penalty

    keys = (f"{key}={value}" for key, value in ({"maxExperiments": runs, "seed": seed} | settings).items())
    command = ["Rscript", Path(__file__).with_name("irace.R"), ",".join(map(str, order)), *keys]
    with tempfile.TemporaryDirectory() as folder, tempfile.TemporaryFile("w+") as errors:
        _write_irace_files(scenario, Path(folder))
        pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": errors}
        with subprocess.Popen(command, cwd=folder, text=True, **pipes) as process:
            for line in process.stdout:
                match line.split():
                    case ["@run", *request]:
                        print(total(*request), file=process.stdin, flush=True)
                    case ["@best", *pairs]:
                        return parsed(pairs)
        errors.seek(0)
        raise RuntimeError(f"irace named no winner: {errors.read()}")


def _write_irace_files(scenario, folder):
    lines, default = [], scenario.space.default_params()
    for parameter, span in scenario.parameters():
        if isinstance(span, list):
            domain = "c (" + ", ".join(f'"{shown(value)}"' for value in span) + ")"
        else:
            kind = "i" if isinstance(parameter.default, int) else "r"
            domain = f"{kind}{',log' * span['log']} ({span['low']}, {span['high']})"
        condition = " && ".join(f'{name} == "{shown(value)}"' for name, value in parameter.when.items())
        lines.append(f'{parameter.name} "" {domain}' + f" | {condition}" * bool(condition))
    names = [parameter.name for parameter, _ in scenario.parameters()]
    values = [f'"{shown(default[name])}"' if name in default else "NA" for name in names]
    (folder / "space.txt").write_text("\n".join(lines) + "\n")
    (folder / "default.txt").write_text(f"{' '.join(names)}\n{' '.join(values)}\n")


def smac(scenario, seed, budgets, features=(), logs=False):
    """SMAC3's facade for algorithm configuration, which is told the `features` of these names.

    It models the logarithm of a run time, and with `logs` that of any total.
    """
    from joblib import parallel_config
    from smac import AlgorithmConfigurationFacade, Scenario
    from smac.acquisition.function import EI
    from smac.model.random_forest import RandomForest
    from smac.runhistory import TrialValue
    from smac.runhistory.encoder import RunHistoryLogScaledEncoder

    def params(configuration):
        return {name: np.asarray(value).item() for name, value in configuration.items()}

    instances = [str(number) for number in range(len(scenario.train))]
    features = {
        instance: [float(listed.features[name]) for name in features] or [float(instance)]
        for instance, listed in zip(instances, scenario.listed, strict=True)
    }
    with tempfile.TemporaryDirectory() as folder, parallel_config("sequential"):  # one core for each tuning
        space = _configuration_space(scenario, seed)
        setting = Scenario(
            space,
            n_trials=max(budgets),
            instances=instances,
            instance_features=features,
            seed=seed,
            output_directory=Path(folder),
        )
        # Its reduction of four features or more fails an assertion of its own, so it gets them as they are.
        parts = {"model": AlgorithmConfigurationFacade.get_model(setting, pca_components=None)}
        if scenario.cutoff or logs:
            parts = {
                "model": RandomForest(space, log_y=True, instance_features=features, max_depth=20, seed=seed),
                "acquisition_function": EI(log=True),
                "runhistory_encoder": RunHistoryLogScaledEncoder(setting),
            }
        facade = AlgorithmConfigurationFacade(
            setting, lambda config, instance, seed: 0.0, logging_level=False, overwrite=True, **parts
        )
        for spent in range(1, max(budgets) + 1):
            trial = facade.ask()
            total = scenario.total(params(trial.config), scenario.train[int(trial.instance)], trial.seed + 1)
            facade.tell(trial, TrialValue(min(total, REFUSED)), save=False)
            if spent in budgets:
                yield spent, params(facade.intensifier.get_incumbent())


def _configuration_space(scenario, seed):
    from ConfigSpace import Categorical, ConfigurationSpace, EqualsCondition, Float, Integer

    space = ConfigurationSpace(seed=seed)
    for parameter, span in scenario.parameters():
        if isinstance(span, list):
            space.add(Categorical(parameter.name, span, default=parameter.default))
        else:
            kind = Integer if isinstance(parameter.default, int) else Float
            space.add(
                kind(parameter.name, (span["low"], span["high"]), default=parameter.default, log=span["log"])
            )
        for other, value in parameter.when.items():
            space.add(EqualsCondition(space[parameter.name], space[other], value))
    return space


def optuna_tpe(scenario, seed, budgets):
    """TPE with the Wilcoxon pruner. A trial takes the instances in a random order, and reports each one."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    sampler, pruner = optuna.samplers.TPESampler(seed=seed), optuna.pruners.WilcoxonPruner(p_threshold=0.1)
    study, rng = optuna.create_study(sampler=sampler, pruner=pruner), np.random.default_rng(seed)
    study.enqueue_trial(scenario.space.default_params())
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
