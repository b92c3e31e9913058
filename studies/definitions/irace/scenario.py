"""Puts a scenario's files together as the keys of a study."""

import os
import re
import tomllib
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

from srptw.algorithm import Algorithm, Budget
from srptw.errors import InputError, counted, located
from srptw.printable import printable
from studies.definitions.irace.calls import USUAL_ARGUMENTS, check_arguments
from studies.definitions.irace.configurations import read_configurations
from studies.definitions.irace.files import path_from, text_in
from studies.definitions.irace.instances import arguments_of, lines_in_file, lines_in_folder
from studies.definitions.irace.parameters import MOST_DIGITS, TYPES, Parameters, read_parameters
from studies.definitions.irace.settings import KEYS, LARGEST, ScenarioSettings
from studies.definitions.space import Space
from studies.definitions.study import FEWEST_RUNS, MOST_TRAINING_RUNS

NO_TIMEOUT = 30 * 24 * 3600  # seconds; irace waits for a runner without end
USUAL_FOLDER = "./Instances"
_OWN_KEYS = "|".join(key for key in KEYS if key not in ("seed", "instances", "parameters", "digits"))
SEEDS = 10**7  # only the last digits of a scenario's seed count; stored tunings rely on that
_SETS_A_KEY = re.compile(rf"^[ \t]*+(?:{_OWN_KEYS})[ \t]*+(?:=|<-)", re.MULTILINE)


class Scenario(NamedTuple):
    """The `content` of a study file that lies beside the scenario, and `notes` for the user."""

    content: dict[str, Any]
    notes: list[str]


def is_scenario(path: Path) -> bool:
    """Tell whether a file is meant as a scenario, and not as a study file or as data."""
    if path.suffix == ".toml" or not os.path.isfile(path):
        return False
    try:
        text = text_in(path)
    except InputError:
        return False
    with suppress(tomllib.TOMLDecodeError, RecursionError):
        if tomllib.loads(text).keys() & {"tune", "algorithms"}:
            return False
    return path.name == "scenario.txt" or bool(_SETS_A_KEY.search(text))


def read_scenario(path: Path, runs: int | None = None) -> Scenario:
    """Read a scenario and the files that it names. `runs` stands in place of its own limit on runs."""
    settings, name = ScenarioSettings(path), printable(path.resolve().parent.name).strip()[:200] or "scenario"
    forbidden = _path(settings, "forbiddenFile")
    source = _path(settings, "parameterFile") or path.parent / "parameters.txt"
    parameters = read_parameters(source, settings.count("digits", MOST_DIGITS), forbidden)
    notes = [f"These keys have no effect here: {', '.join(settings.idle)}."] * bool(settings.idle)
    notes += parameters.notes
    bound = settings.number("boundMax")
    effort, seed = _effort(settings, runs, notes), settings.count("seed", least=-LARGEST)
    tune = {
        "algorithm": name,
        **effort,
        **({} if seed is None else {"seed": seed % SEEDS}),
        "test_seeds": 1,
        **_instances(settings, notes),
        **_given(params=parameters.fixed, forbid=parameters.forbid),
        **_first_configurations(settings, parameters, forbidden or source, effort.get("runs"), notes),
        "space": parameters.space,
    }
    limits = {
        "timeout": settings.number("targetRunnerTimeout") or NO_TIMEOUT,
        "retries": min(settings.count("targetRunnerRetries") or 0, 100),
        "cpus": settings.count("parallel", 10_000) or 1,
    }
    if not settings.text("parallel"):
        notes.append(
            "Without `parallel`, --cpus or --address, the runner gets one call at a time, as in irace."
        )
    if settings.text("targetEvaluator"):
        notes.append(
            "The targetEvaluator is called after each run, and is told of that configuration alone. If it "
            "scales a cost by those of the others, as for a hypervolume, give it fixed bounds."
        )
    problem = {
        "name": name,
        **_runner(settings),
        **_timing(settings, notes),
        "switches": _switches(parameters),
    }
    budget = _given(budget=_given(seconds=bound))
    return Scenario({"name": name, "problem": problem, **budget, "limits": limits, "tune": tune}, notes)


def _given(**values: Any) -> dict[str, Any]:
    return {key: value for key, value in values.items() if value}


def _path(settings: ScenarioSettings, key: str) -> Path | None:
    if not (name := settings.text(key)):
        return None
    with settings.at(key):
        if not os.path.exists(path := path_from(settings.path.resolve().parent, name)):
            raise InputError(f"{path}: no such file or folder")
    return path


def _switches(parameters: Parameters) -> dict[str, Any]:
    return {
        name: {"switch": line.switch, "type": TYPES[line.type]} for name, line in parameters.lines.items()
    }


def _effort(settings: ScenarioSettings, runs: int | None, notes: list[str]) -> dict[str, Any]:
    most, seconds = (
        max(settings.count(key) or 0 for key in ("maxExperiments", "minExperiments")),
        settings.number("maxTime"),
    )
    if runs is None and 0 < most < FEWEST_RUNS:
        with settings.at("maxExperiments"):
            raise InputError(f"should be {FEWEST_RUNS} or more, but is {most}")
    if runs is None and most > MOST_TRAINING_RUNS:
        notes.append(f"A tuning takes up to {MOST_TRAINING_RUNS:,} runs, so maxExperiments is cut to that.")
    if runs is None and not most and not seconds:
        notes.append("The scenario has neither maxExperiments nor maxTime, so the usual 1,000 runs apply.")
    return _given(
        runs=min(most, MOST_TRAINING_RUNS) if runs is None else runs, hours=seconds and seconds / 3600
    )


def _runner(settings: ScenarioSettings) -> dict[str, Any]:
    launcher, arguments = settings.text("targetRunnerLauncher"), settings.text("targetCmdline")
    key = "targetCmdline"
    if launcher and (wrapping := settings.text("targetRunnerLauncherArgs")):
        key, arguments = (
            "targetRunnerLauncherArgs",
            wrapping.replace("{targetRunnerArgs}", arguments or USUAL_ARGUMENTS),
        )
    with settings.at(key):
        check_arguments(arguments or USUAL_ARGUMENTS)
    return _given(
        runner=settings.text("targetRunner") or "./target-runner",
        evaluator=settings.text("targetEvaluator"),
        launcher=launcher,
        arguments=arguments,
        exec_dir=settings.text("execDir"),
        deterministic=settings.flag("deterministic"),
    )


def _timing(settings: ScenarioSettings, notes: list[str]) -> dict[str, Any]:
    """Return how the runner deals with time. Only with capping is its cost a time, which may be penalised."""
    bound, capping = settings.number("boundMax"), settings.flag("capping")
    states_time, penalty = bool(settings.number("maxTime")), max(settings.number("boundPar") or 0, 1)
    with settings.at("capping"):
        if capping and not bound:
            raise InputError("needs boundMax, the time that a run may take")
    if capping is None and states_time and bound:  # irace 3 would not cap, and irace 4 would
        capping = penalty > 1
        notes.append(
            "By boundPar the cost is a time, so capping is on, as in irace 4."
            if capping
            else "Capping is off, as in irace 3. If the cost is a time, capping = 1 saves some."
        )
    if penalty > 1 and not capping:
        notes.append("Without capping, boundPar has no effect, here as in irace.")
    return _given(
        states_time=states_time,
        least_time=settings.number("minMeasurableTime"),
        capping=capping,
        bound_digits=capping and settings.count("boundDigits", MOST_DIGITS),
        penalty=capping and penalty > 1 and penalty,
    )


def _listed(settings: ScenarioSettings, part: str, direct: str) -> tuple[str, list[str]]:
    """Return the folder, which may be empty, and the lines of the instances to `train` or to `test` on."""
    if lines := settings.texts(direct):
        return "", lines
    home, key, file = (
        settings.path.resolve().parent,
        f"{part}InstancesDir",
        _path(settings, f"{part}InstancesFile"),
    )
    folder = settings.text(key)
    lines = lines_in_file(file) if file else []
    if part == "train" and not settings.names(key) and (not file or _needs_usual_folder(home, lines)):
        folder = USUAL_FOLDER
    if file:
        return folder, lines
    with settings.at(key):
        if part == "train" and not folder:
            raise InputError("is empty, and there is no trainInstancesFile; give one of them")
        return folder, lines_in_folder(path_from(home, folder)) if folder else []


def _needs_usual_folder(home: Path, lines: list[str]) -> bool:
    """Tell whether lines lie in version 3's default folder. Version 4 has none, so they may do without."""
    words = [arguments_of(line, None) for line in lines]

    def found(folder: Path) -> int:
        return sum(os.path.exists(folder / first) for first, *_ in words)

    can_do_without = any(
        own[0].startswith("-") or any(os.path.exists(home / word) for word in own) for own in words
    )
    return os.path.isdir(home / USUAL_FOLDER) and (
        found(home / USUAL_FOLDER) > found(home) or not can_do_without
    )


def _instances(settings: ScenarioSettings, notes: list[str]) -> dict[str, Any]:
    def identity(folder: str, line: str) -> tuple[str, ...]:
        first, *others = arguments_of(line, path_from(home, folder) if folder else None)
        return os.path.realpath(home / first), *others

    home = settings.path.resolve().parent
    (folder, lines), (test_folder, test_lines) = (
        _listed(settings, "train", "instances"),
        _listed(settings, "test", "testInstances"),
    )
    seen = {identity(folder, line) for line in lines}
    unseen = [line for line in test_lines if identity(test_folder, line) not in seen]
    if left_out := len(test_lines) - len(unseen):
        notes.append(f"The test leaves out {counted(left_out, 'instance')} that the training has too.")
    if not unseen:
        notes.append("Without test instances, nothing can be claimed of the winner on unseen ones.")
    block_size = settings.count("blockSize") or 1
    with settings.at("blockSize"):
        if len(lines) % block_size:
            raise InputError(f"the {len(lines)} training instances do not fill blocks of {block_size}")
    return {
        "train": _given(folder=folder, lines=lines, block_size=block_size > 1 and block_size),
        "test": _given(folder=test_folder, lines=unseen) if unseen else [],
    }


def _first_configurations(
    settings: ScenarioSettings, parameters: Parameters, rules: Path, runs: int | None, notes: list[str]
) -> dict[str, Any]:
    algorithm = Algorithm("the runner's", "", print, parameters.declarations(), has_defaults=False)
    with located(rules):
        space = Space(algorithm, parameters.fixed, parameters.space, Budget(), parameters.forbid)
    path = _path(settings, "configurationsFile")
    if not (path and (configurations := read_configurations(path, space, notes))):
        notes.append(
            "Without a configurationsFile there is no default configuration, so no gain can be claimed."
        )
        return {}
    if runs and runs < 2 * len(configurations):
        raise InputError(
            f"{path}: its {len(configurations)} configurations would take over half of the {runs} runs; "
            f"list fewer, or raise maxExperiments or --runs to {2 * len(configurations)}"
        )
    notes.append(
        f"The first configuration of {path.name} counts as the default, which the winner has to beat."
    )
    return {"default": configurations[0], **_given(start=configurations[1:])}
