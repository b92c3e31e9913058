"""A target runner behind the toolkit's seam."""

import json
import os
import shutil
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Annotated, Any, Literal, Self

from pydantic import Field, StrictBool, StrictInt, StrictStr

from srptw.algorithm import Algorithm, Budget
from srptw.errors import InputError, located
from srptw.parameters import Parameter, Value
from srptw.schema import Amount, Name, Number, Record, content_hash
from studies.definitions.algorithms import RESOURCE_KEYS, AlgorithmSource
from studies.definitions.classes import ClassesRecord
from studies.definitions.files import StudyFile
from studies.definitions.instances import InstanceList
from studies.definitions.irace.calls import USUAL_ARGUMENTS, check_arguments, command_line
from studies.definitions.irace.configurations import configurations_text
from studies.definitions.irace.files import path_from
from studies.definitions.irace.parameters import EXAMPLES
from studies.definitions.irace.scenario import is_scenario
from studies.definitions.problem import Compute, Locate, Problem
from studies.problems.runner import programs
from studies.problems.runner.instances import LineInstance, hash_of, list_instances
from studies.problems.runner.running import Runner, TimeRules
from tracking.ledger.ledger import Ledger
from tracking.ledger.objective import Objective
from tracking.ledger.records import Finished, Outcome, Run, StudyInstance

NEEDS = "Each node needs the runner, its programs, its folder and the instances at the driver's paths"


class Switch(Record):
    """A parameter of the runner.

    Attributes:
        switch: What stands before its value on the command line.
        type: The type of that value.
    """

    switch: StrictStr
    type: Literal["text", "whole", "real"]


class RunnerRecord(ClassesRecord):
    """The table `[problem]` with a `runner`. Most of its keys stand for one of an irace scenario.

    Attributes:
        name: The problem's name. Only studies with the same one can be compared.
        home: The scenario's folder, to which the other paths are relative.
        runner: The program that irace calls `targetRunner`.
        evaluator: A program that prints the cost after each call of the runner, like `targetEvaluator`.
        launcher: A program that starts the runner, like `targetRunnerLauncher`.
        arguments: The runner's arguments, like `targetCmdline`.
        exec_dir: The folder in which the runner is called, like `execDir`.
        files: Further files that the runner reads, so that an edit to them is noticed.
        unwatched: Files whose edits do not count, such as a program that the runner builds itself.
        deterministic: Whether no configuration should run twice on an instance.
        states_time: Whether the runner prints its time after its cost, as under `maxTime`.
        least_time: The least time that a run counts as, like `minMeasurableTime`.
        capping: Whether the cost is a time, and poor candidates get a lower bound on it.
        bound_digits: The decimal places of that bound, like `boundDigits`.
        penalty: The factor on a cost that reaches the bound, like `boundPar`.
        switches: The runner's parameters, by name.
    """

    name: Name = "your own problem"
    home: StrictStr = "."
    runner: Name
    evaluator: Name | None = None
    launcher: Name | None = None
    arguments: StrictStr = USUAL_ARGUMENTS
    exec_dir: StrictStr = "."
    files: tuple[StrictStr, ...] = ()
    unwatched: tuple[StrictStr, ...] = ()
    deterministic: StrictBool = False
    states_time: StrictBool = False
    least_time: Amount = 0.01
    capping: StrictBool = False
    bound_digits: Annotated[StrictInt, Field(ge=0, le=15)] = 0
    penalty: Annotated[Number, Field(ge=1)] = 1.0
    switches: dict[str, Switch]


class RunnerProblem(Problem):
    """A problem whose one solver is a runner. It and its files are used where they lie, on any node."""

    tuning_budget = Budget()
    works_in_place = True
    records = (RunnerRecord,)

    def __init__(self, table: object, folder: Path) -> None:
        self._record = record = RunnerRecord.parse(table)
        self._home = home = path_from(folder, record.home).resolve()
        exec_dir = path_from(home, record.exec_dir).resolve()
        if not os.path.isdir(exec_dir):
            raise InputError(f"the runner's execDir, {exec_dir}, is no folder; make it")
        with located("runner"):
            path = programs.found(record.runner, home, executable=not record.launcher)
            path = path.resolve() if path.is_relative_to(home) and "python" not in path.name else path
            start = [] if record.launcher else programs.starter(path)
        with located("launcher"):
            start = start or programs.starter(programs.found(record.launcher or "", home, executable=True))
        with located("evaluator"):
            evaluator = programs.found(record.evaluator, home, executable=True) if record.evaluator else None
            evaluating = programs.starter(evaluator) if evaluator else []
        with located("arguments"):
            check_arguments(record.arguments)
        has_runner = not record.launcher or "{targetRunner}" in record.arguments
        self._runner = Runner(
            start=start,
            path=path,
            arguments=record.arguments if has_runner else f"{{targetRunner}} {record.arguments}",
            folder=exec_dir,
            switches={name: each.switch for name, each in record.switches.items()},
            timing=TimeRules(**{key: getattr(record, key) for key in TimeRules._fields}),
            evaluator=evaluating,
        )
        files = programs.watched(path, record.arguments, (exec_dir, path.parent, home))
        files += programs.watched(evaluator, "", (exec_dir, evaluator.parent, home)) if evaluator else []
        files += [path_from(home, name).resolve() for name in record.files]
        unwatched = {path_from(home, name).resolve() for name in record.unwatched}
        self._programs = {file: hash_of(file) for file in files if file not in unwatched}
        self._instances: dict[Path, str] = {}
        self._listed: list[LineInstance] = []
        self.objective = Objective(problem="runner", name=record.name, timed=record.capping)

    @classmethod
    def of(cls, file: StudyFile) -> Self:
        """Return the problem of the table `[problem]`, which a scenario's own keys may stand for."""
        with located(file.source if is_scenario(Path(file.source)) else f"{file.source}: problem"):
            return cls(file.content["problem"], file.folder)

    def instances(self, key: str, sources: Sequence[Any] | None, settings: Mapping[str, Any]) -> InstanceList:
        """Return the lines, and remember their files for the check of each node."""
        if settings or sources is None:
            raise InputError("settings: belongs to routing" if settings else f"{key}: is missing; add it")
        listed = list_instances(key, sources, self._home, self._runner.folder)
        for instance in (each.instance for each in listed):
            assert isinstance(instance, LineInstance)
            self._listed.append(instance)
            if instance.file:
                self._instances[instance.file] = instance.sha256
        return InstanceList(key, len(listed), lambda: listed)

    def algorithm(self, name: str, source: AlgorithmSource) -> Algorithm:
        """Return the runner under any name. Its revision covers its programs, its call and its timing."""
        for key in (key for key in source.source_keys() if key not in RESOURCE_KEYS):
            raise InputError(f"{key}: does not go with a [problem] that has a runner")
        record, runner = self._record, self._runner
        with located("problem: switches"):
            parameters = tuple(Parameter(name, EXAMPLES[each.type]) for name, each in record.switches.items())
        calling = [
            record.runner,
            record.launcher,
            record.arguments,
            record.exec_dir,
            list(runner.switches.items()),
            *[record.evaluator] * bool(record.evaluator),
        ]
        revision = content_hash([list(self._programs.values()), calling, runner.timing])
        return source.reserving(_algorithm(name, parameters, revision, not record.deterministic))

    def as_given(self, listed: StudyInstance) -> Any:
        """Return the path of its file, or else its line."""
        return listed.path or listed.base

    def describe(self, instance: LineInstance) -> str:
        """Return its line, and the hash of its file."""
        return json.dumps({"line": instance.name, "sha256": instance.sha256})

    def restore(self, name: str, description: str, locate: Locate) -> LineInstance:
        """Return it from among those that `instances` has listed. Its folder may have moved since."""
        known = json.loads(description)
        twins = [each for each in self._listed if each.sha256 == known["sha256"]]
        for same in (lambda line: line == name, lambda line: Path(line).name == Path(name).name):
            if found := next((each for each in twins if same(each.name)), None):
                return found
        raise InputError(f"{name}: is no longer among the study's instances, or has changed")

    def with_best_known(self, instances: list[StudyInstance]) -> list[StudyInstance]:
        """Return the instances as they are, since a scenario knows no best totals."""
        return instances

    def provide_baselines(
        self, ledger: Ledger, instances: Sequence[Any], seconds: float | None, compute: Compute
    ) -> None:
        """Compute none, as there is no reference solver."""

    def prepare(self, algorithm: Algorithm, params: Mapping[str, Value] | None = None) -> None:
        """Do nothing, as each run starts the runner anew."""

    def solve(self, run: Run, timeout: float) -> Outcome:
        """Call the runner, and read its cost."""
        return self._runner.outcome(run, timeout)

    def review(self, ledger: Ledger, finished: Finished) -> Finished:
        """Refuse outcomes that may come from another program or instance than their key says."""
        instances = {run.instance.file: run.instance.sha256 for run, _ in finished if run.instance.file}
        for path, sha256 in (self._programs | instances).items():
            if hash_of(path) != sha256:
                raise InputError(
                    f"{path}: has changed since the study began, so it stops here. If the runner writes "
                    "this program, convert the scenario and list the file under [problem] unwatched"
                )
        return finished

    def check_node(self) -> None:
        """Refuse a node on which the runner's folder, programs or instances are missing or differ."""
        runner = self._runner
        try:
            if not os.path.isdir(runner.folder):
                raise InputError(f"{runner.folder}: no such folder")
            if shutil.which(runner.start[0]) is None or not os.path.isfile(runner.path):
                raise InputError(
                    f"{runner.path if shutil.which(runner.start[0]) else runner.start[0]}: cannot be run"
                )
            for path, sha256 in (self._programs | self._instances).items():
                if hash_of(path) != sha256:
                    raise InputError(f"{path}: differs from the driver's")
        except InputError as error:
            raise InputError(f"{error}. {NEEDS}") from None

    def command_line(self, params: Mapping[str, Value]) -> str:
        """Return the switches that the runner gets."""
        return command_line(self._runner.switches, params)

    def configurations_file(self, params: Mapping[str, Value]) -> str:
        """Return the text of irace's `configurationsFile`."""
        return configurations_text(list(self._runner.switches), params)


def _algorithm(name: str, parameters: tuple[Parameter, ...], revision: str, seeded: bool) -> Algorithm:
    return Algorithm(
        name,
        "a target runner",
        lambda search: None,  # its problem calls the runner
        parameters,
        revision=revision,
        seeded=seeded,
        has_defaults=False,
        limits=("seconds",),
        origin=(_algorithm, (name, parameters, revision, seeded)),
    )
