"""A user's program: its placeholders, and the folder in which one run of it takes place."""

import json
import logging
import os
import re
import shlex
import shutil
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from srptw.algorithm import Search
from srptw.errors import FaultsError, InputError, unknown
from srptw.parameters import Parameter, shown
from srptw.printable import printable
from srptw.usercode.arguments import Command, resolve, words
from srptw.usercode.bundle import FileLists
from srptw.usercode.process import Ended, MemoryLimitError, Oversight, Sink, Tail, run_process
from srptw.usercode.watching import unchanged

log = logging.getLogger("srptw")

PLACEHOLDER = re.compile(r"\{([A-Za-z_][\w.]*|param\.[\w.:@-]+|instance\.[^{}]+)\}")
SWITCH = re.compile(
    r"\{param\.([\w.:@-]+)\?([^{}]+)\}"
)  # a whole argument, there only if the parameter is true
ALWAYS_KNOWN = ("instance", "seed", "evaluations", "seconds", "threads", "params")
UNLIMITED = Oversight()
LARGEST_COPY = 2**16  # bytes; a larger file is linked into a run's folder


@dataclass(frozen=True)
class UserProgram:
    """A command with its files, its declared parameters, and the placeholders that its arguments hold."""

    command: Command
    parameters: tuple[Parameter, ...]
    placeholders: tuple[str, ...]

    def call(
        self,
        run: Search[Any],
        scratch: Path,
        values: Mapping[str, str],
        sinks: Sequence[Sink],
        notes: list[str],
        oversight: Oversight = UNLIMITED,
    ) -> Ended:
        """Carry one run out.

        Args:
            run: Gives the seed, the parameters, the budget and the timeout.
            scratch: An empty folder but for the problem's own files, in which the working folder is made.
            values: What the problem's own placeholders stand for.
            sinks: What takes its output, and what its error output.
            notes: Gets a sentence on each file that may decide the result but is not watched.
            oversight: Its cut-off, and how it is listened to. The timeout and the memory are the run's.
        """
        template, bundle = _switched(self.command.arguments, run.params), self.command.bundle
        (scratch / "params.json").write_text(json.dumps(dict(run.params)))
        known = {"params": str(scratch / "params.json"), "seed": str(run.seed), "threads": str(run.threads)}
        known |= {limit: "0" if value is None else str(value) for limit, value in run.budget}
        known |= {f"param.{key}": shown(value) for key, value in run.params.items()} | dict(values)
        arguments = [PLACEHOLDER.sub(lambda match: known.get(match[1], ""), text) for text in template]

        chosen = [
            new
            for new, old in zip(arguments, template, strict=True)
            if re.search(r"\{(param|instance)\.", old)
        ]
        named = (Path(word) for text in (*chosen, *map(shown, run.params.values())) for word in words(text))
        outside = (path for path in named if path.is_absolute() and not path.is_relative_to(scratch))
        notes += bundle.overlooked(filter(os.path.isfile, outside))
        oversight = oversight._replace(timeout=run.timeout, memory=run.resources.memory)
        with unchanged(bundle.watched, notes):
            return run_process(arguments, self._working_folder(scratch), sinks, oversight)

    def _working_folder(self, scratch: Path) -> Path:
        (work := scratch / "work").mkdir()
        for entry in self.command.bundle.unpacked().iterdir():
            if entry.is_file() and entry.stat().st_size <= LARGEST_COPY:  # it may be an output, too
                shutil.copyfile(entry, work / entry.name).chmod(0o700)
            else:
                (work / entry.name).symlink_to(entry)
        return work

    def failure(self, error: FaultsError, tails: Mapping[str, Tail], advice: str = "") -> FaultsError:
        """Return the error of a failed run, with the end of each named stream that is not empty."""
        ends = {name: text for name, tail in tails.items() if (text := tail.shown())}
        last = f": {[*ends.values()][-1].splitlines()[-1][-200:]}" if ends else ""  # a warning shows one line
        quoted = "".join(f"\nIts {name} ends:\n{text}" for name, text in ends.items())
        kind = MemoryLimitError if isinstance(error, MemoryLimitError) else FaultsError
        return kind(f"{self.command.arguments[0]}: {error}{last}{advice}{quoted}")


def _switched(arguments: Sequence[str], params: Mapping[str, Any]) -> list[str]:
    """Return the arguments with the text of each switch that is on, and without those that are off."""
    pairs = ((argument, SWITCH.fullmatch(argument)) for argument in arguments)
    return [switch[2] if switch else text for text, switch in pairs if not switch or params.get(switch[1])]


def command_line(arguments: Sequence[str], params: Mapping[str, Any]) -> str:
    """Return a program's command with these parameters' values in it. Other placeholders stay as they are."""
    values = {f"param.{name}": shown(value) for name, value in params.items()}

    def filled(match: re.Match[str]) -> str:
        return values.get(match[1], "") if match[1].startswith("param.") else match[0]

    parts = (PLACEHOLDER.sub(filled, argument) for argument in _switched(arguments, params))
    line = " ".join(part if PLACEHOLDER.fullmatch(part) else shlex.quote(part) for part in parts)
    return printable(line).replace("\n", "\\n")


def _switches(arguments: Sequence[str], parameters: Sequence[Parameter]) -> list[str]:
    """Return the placeholders that the switches stand for, after checking them."""
    found = [match for argument in arguments for match in SWITCH.finditer(argument)]
    for match in found:
        if match[0] != match.string:
            raise InputError(f"{match[0]} should be an argument of its own")
        if any(p.name == match[1] and not isinstance(p.default, bool) for p in parameters):
            raise InputError(f"{match[0]} needs a parameter whose default is true or false")
    return [f"param.{match[1]}" for match in found]


def load_program(
    name: str,
    arguments: Sequence[str],
    parameters: Sequence[Parameter],
    folder: Path,
    lists: FileLists,
    further: Sequence[str] = (),
) -> UserProgram:
    """Check a program's placeholders and gather its files.

    Args:
        name: What warnings call it.
        arguments: The command, with placeholders.
        parameters: Their declarations.
        folder: What paths are relative to.
        lists: Further files, and those to leave unwatched.
        further: The problem's own placeholders. One that ends in a dot stands for all that begin so.
    """
    known = [*ALWAYS_KNOWN, *further, *(f"param.{parameter.name}" for parameter in parameters)]
    used = tuple(key for argument in arguments for key in PLACEHOLDER.findall(argument))
    used += tuple(_switches(arguments, parameters))
    unknowns = [key for key in used if key not in known and f"{key.partition('.')[0]}." not in further]
    if unknowns:
        offered = [f"{key}KEY" if key.endswith(".") else key for key in known]
        raise InputError(*(unknown("placeholder", key, offered) for key in unknowns))
    command = resolve(arguments, folder, lists)
    for warning in command.warnings:
        log.warning(f"{name}: {warning}")
    if "params" not in used and (idle := [p.name for p in parameters if f"param.{p.name}" not in used]):
        log.warning(f"{name}: {', '.join(idle)} can have no effect; pass {{param.{idle[0]}}} or {{params}}")
    return UserProgram(command, tuple(parameters), used)
