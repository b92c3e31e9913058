"""The keys of a scenario file: what each is set to, and where."""

import math
from contextlib import AbstractContextManager
from pathlib import Path
from typing import NamedTuple

from srptw.errors import InputError, located, unknown
from studies.definitions.irace.files import path_from, text_in
from studies.definitions.irace.syntax import Call, Token, parsed, statements, unquoted
from studies.definitions.irace.values import FALSE_TEXTS, TRUE_TEXTS, Vector, as_number, as_text, evaluated

HONOURED = """
    parameterFile forbiddenFile configurationsFile digits execDir trainInstancesDir trainInstancesFile
    testInstancesDir testInstancesFile instances testInstances targetRunner targetRunnerLauncher
    targetRunnerLauncherArgs targetCmdline targetRunnerRetries targetRunnerTimeout deterministic seed
    parallel maxExperiments minExperiments maxTime minMeasurableTime capping boundMax boundDigits boundPar
    blockSize targetEvaluator
""".split()
WITHOUT_EFFECT = """
    boundAsTimeout boundType budgetEstimation cappingAfterFirstTest cappingType confidence
    debugLevel eachTest elitist elitistLimit elitistNewInstances firstTest loadBalancing logFile
    minNbSurvival mpi mu nbConfigurations nbExperimentsPerIteration nbIterations postselection quiet
    recoveryFile sampleInstances scenarioFile softRestart softRestartThreshold targetRunnerData
    testIterationElites testNbElites testType
""".split()
REFUSED = {  # unless they are switched off
    "batchmode": "its runner only submits jobs; let it run them and print the cost, and use --address",
    "aclib": "the runner is called in irace's own way only; wrap it in a script that is",
    "repairConfiguration": "it is an R function; state the rule as a forbidden line or a dependent bound",
    "targetRunnerParallel": "it is an R function; give a targetRunner, and use --cpus or --address",
    "initConfigurations": "it is an R object; use configurationsFile",
    "parameters": "it is an R object; use parameterFile",
    "forbiddenExps": "it is an R object; use forbiddenFile or [forbidden]",
}
KEYS = (*HONOURED, *WITHOUT_EFFECT, *REFUSED)
INCLUDES = ("source", "include.scenario")
LOADERS = ("library", "require")
MOST_INCLUDES = 20
LARGEST = 1e12


class Setting(NamedTuple):
    """A key's value, with the file and line that set it."""

    value: Vector
    place: str


class ScenarioSettings:
    """What a scenario sets. An empty text, NULL and NA leave a key unset.

    Attributes:
        idle: The keys that it sets and that have no effect.

    Raises:
        InputError: It has faults, which are all listed.
    """

    def __init__(self, path: Path) -> None:
        self.path, self.idle = path, list[str]()
        self._set: dict[str, Setting] = {}
        self._variables: dict[str, Vector] = {}
        self._functions: set[str] = set()
        self._faults: list[str] = []
        self._included = 0
        self._read(path)
        if self._faults:
            raise InputError(*self._faults)

    def _read(self, path: Path) -> None:
        for tokens in statements(text_in(path)):
            place = f"{path}: line {tokens[0].line}"
            try:
                with located(place):
                    if tokens[0].kind in ("name", "text") and [t.text for t in tokens[1:2]] in (
                        ["="],
                        ["<-"],
                        ["<<-"],
                    ):
                        self._assign(unquoted(tokens[0]), tokens[2:], place)
                    elif tokens[0].text in LOADERS:
                        parsed(tokens)  # or an open bracket would swallow the lines below
                    else:
                        self._include(tokens, path)
            except InputError as error:
                self._faults += error.faults
            except RecursionError:
                self._faults.append(f"{place}: is nested too deeply")

    def _include(self, tokens: list[Token], path: Path) -> None:
        call = parsed(tokens) if tokens[0].text in INCLUDES else None
        if not (isinstance(call, Call) and call.function in INCLUDES and call.arguments):
            raise InputError(
                f"expected `key = value`, but found {' '.join(t.text for t in tokens[:12])[:60]!r}"
            )
        self._included += 1
        if self._included > MOST_INCLUDES:
            raise InputError("files include each other without end")
        for name in evaluated(call.arguments[0], self._variables)[:1]:
            self._read(path_from(path.parent, _checked(as_text(name))))

    def _assign(self, key: str, tokens: list[Token], place: str) -> None:
        first = unquoted(tokens[0]) if tokens else ""
        if first in self._functions or (tokens and tokens[0].text in ("function", "\\")):
            self._functions.add(key)
            if key in KEYS and key not in WITHOUT_EFFECT:
                reason = REFUSED.get(key, "it is an R function, and no R is run; give a program instead")
                raise InputError(f"{key} cannot be honoured: {reason}")
        elif key in REFUSED:
            if len(tokens) != 1 or first not in ("", "0", "0L", "FALSE", "F", "NULL", "NA"):
                raise InputError(f"{key} cannot be honoured: {REFUSED[key]}")
        elif key in WITHOUT_EFFECT:
            with located(key):
                parsed(tokens)  # or an open bracket would swallow the lines below
            self.idle += [key] * (key not in self.idle)
        elif key in HONOURED or key.startswith("."):
            with located(key):
                value = self._variables[key] = evaluated(parsed(tokens), self._variables)
            self._set[key] = Setting(value, place)
        else:
            raise InputError(unknown("key", key, KEYS))

    def at(self, key: str) -> AbstractContextManager[None]:
        """Put a key's place before the faults of an error that is raised inside."""
        return located(f"{self._set[key].place if key in self._set else self.path}: {key}")

    def names(self, key: str) -> bool:
        """Tell whether the scenario has a line for a key, even one that leaves it empty."""
        return key in self._set

    def texts(self, key: str) -> list[str]:
        """Return a key's values as texts."""
        values = self._set[key].value if key in self._set else []
        with self.at(key):
            return [_checked(as_text(value)) for value in values if value not in (None, "")]

    def text(self, key: str) -> str:
        """Return a key's one value as a text, which is empty if the key is unset."""
        texts = self.texts(key)
        with self.at(key):
            if len(texts) > 1:
                raise InputError(f"should be one value, but is {len(texts)}")
        return "".join(texts)

    def number(self, key: str, most: float = LARGEST, least: float = 0) -> float | None:
        """Return a key's number, or None if it is unset."""
        if not (text := self.text(key)):
            return None
        with self.at(key):
            if (number := as_number(text)) is None or not least <= number <= most:
                raise InputError(f"should be a number from {least:,.0f} to {most:,.0f}, but is {text!r}")
        return number

    def count(self, key: str, most: float = LARGEST, least: float = 0) -> int | None:
        """Return a key's whole number, or None if it is unset."""
        number = self.number(key, most, least)
        with self.at(key):
            if number is not None and number != math.floor(number):
                raise InputError(f"should be a whole number, but is {number}")
        return None if number is None else int(number)

    def flag(self, key: str) -> bool | None:
        """Return a key's truth value, or None if it is unset."""
        text = self.text(key)
        with self.at(key):
            if text not in ("", "0", "1", *TRUE_TEXTS, *FALSE_TEXTS):
                raise InputError(f"should be 0 or 1, but is {text!r}")
        return text in ("1", *TRUE_TEXTS) if text else None


def _checked(text: str) -> str:
    if any(ord(sign) < 32 and sign != "\t" for sign in text):
        raise InputError(f"{text[:60]!r} has a line break or a control character; write paths with /")
    return text
