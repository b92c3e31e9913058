"""A user's program as an algorithm for their own problem: how it is run, and how its output is read."""

import json
import math
import re
import signal
from collections.abc import Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

from srptw.algorithm import Algorithm, Budget, PartialBudget, Point, Search, share_spent
from srptw.errors import FaultsError, InputError, unknown
from srptw.schema import content_hash
from srptw.usercode.process import Cutoff, Oversight
from srptw.usercode.program import UserProgram
from studies.definitions.algorithms import AlgorithmSource
from studies.problems.own.answers import Numbers, numbers_in, parsed
from studies.problems.own.instances import OwnInstance, TableInstance, text_of
from studies.problems.own.scoring import Answer, Scoring
from studies.problems.own.search import OwnSearch
from studies.problems.own.transcript import Listener, Transcript, Wanted, is_torn
from tracking.ledger.records import Termination

PLACEHOLDERS = ("solution", "instance.")  # beside those of every problem
MOST_OUTPUT = 2**29  # bytes, beyond which a run has failed
ENDLESS_OUTPUT = 2**32  # beyond which its end is not waited for
GRAVEST_FIRST = ("memout", "crash", "infeasible", "timeout", "normal")
BUFFERED = "its trace was read from output that it may have held back, so the incumbents' times may be late"


@dataclass(frozen=True)
class Reading:
    """How a program's output and exit status are read.

    Attributes:
        patterns: Those of its metrics, and perhaps of its `total`.
        trace: That of its incumbents.
        exit_codes: Those that mean success.
        terminations: The pattern or the exit codes that tell each.
        stop_signal: The name of what it gets when its time is up.
    """

    patterns: Mapping[str, str]
    trace: str | None
    exit_codes: tuple[int, ...]
    terminations: Mapping[str, str | list[int]]
    stop_signal: str | None

    @classmethod
    def of(cls, source: AlgorithmSource) -> Self:
        """Return what an entry of a study says, after checking its patterns."""
        if "total" in source.metrics:
            raise InputError("metrics: total is no further number; give its pattern as total = '...'")
        patterns = {key: _checked(text, f"metrics.{key}") for key, text in source.metrics.items()}
        patterns |= {"total": _checked(source.total, "total")} if source.total else {}
        for name, sign in source.terminations.items():
            if isinstance(sign, str):
                _checked(sign, f"terminations.{name}", most_groups=math.inf)
        trace = _checked(source.trace, "trace") if source.trace else None
        return cls(patterns, trace, source.exit_codes or (0,), source.terminations, source.stop_signal)

    @property
    def key(self) -> list[object]:
        """What stands for it in a revision. Keys that came later are there only if they are used."""
        later = [self.trace, self.terminations, self.stop_signal]
        return [self.patterns, sorted(self.exit_codes), *([later] if any(later) else [])]

    @cached_property
    def wanted(self) -> Wanted:
        """All its patterns."""
        signs = [sign for sign in self.terminations.values() if isinstance(sign, str)]
        return Wanted([*self.patterns.values(), *signs], self.trace)

    def termination(self, transcript: Transcript) -> Termination | None:
        """Return the gravest termination whose sign a run shows. Only a memout explains death by a signal."""
        status = transcript.ended.status
        for name in GRAVEST_FIRST if status >= 0 else GRAVEST_FIRST[:1]:
            sign = self.terminations.get(name, [])
            if transcript.last_match(sign) is not None if isinstance(sign, str) else status in sign:
                return Termination(name)
        return None

    def numbers(self, transcript: Transcript) -> Numbers:
        """Return a run's numbers: by the patterns, and else from its trace or from its last line."""
        found = {name: transcript.last_match(pattern) for name, pattern in self.patterns.items()}
        matched = {name: parsed(text) for name, text in found.items() if text is not None}
        unmatched = [name for name in self.patterns if name not in matched and name != "total"]
        line = transcript.streams[0].last_line(is_torn=is_torn(transcript.ended))
        last, source = parsed(line), self.patterns.get("total") or self.trace
        given = last if isinstance(last, dict) and "total" not in self.patterns else {}
        if self.trace and (incumbents := transcript.incumbents(self.trace)):
            is_unfinished = transcript.ended.cut_off or transcript.ended.overdue
            if "total" not in self.patterns or is_unfinished:
                given = {"total": incumbents[-1][1]} | given
        elif line and not source and not isinstance(last, dict):
            given = {"total": last}
        numbers = numbers_in(given | matched, "printed")
        if source and "total" not in given | matched:
            numbers = numbers._replace(fault=f"printed nothing that matches '{source}'")
        elif numbers.total is None and not source and not isinstance(last, dict):
            fault = "no finite number on its last line" if line else "nothing on its standard output"
            numbers = numbers._replace(fault=f"printed {fault}")
        return numbers._replace(lacking=tuple(f"the pattern of {name} matched nothing" for name in unmatched))


def _checked(pattern: str, place: str, most_groups: float = 1) -> str:
    """Return a pattern of a study's, whose one group, or else whole match, is a number or a text."""
    try:
        groups = re.compile(pattern, re.MULTILINE).groups
    except re.error as error:
        raise InputError(f"{place}: is no regular expression: {error}") from None
    if groups > most_groups:
        raise InputError(
            f"{place}: has {groups} groups; put only the number in (...), and write others as (?:...)"
        )
    return pattern


@dataclass(frozen=True)
class OwnProgram:
    """A program with the way to read it. Calling it carries a run out."""

    program: UserProgram
    reading: Reading

    def __call__(self, run: Search[Any]) -> Answer:
        """Run the program, and read what it has printed."""
        assert isinstance(run, OwnSearch)
        listeners = output, errors = Listener(self.reading.wanted), Listener(self.reading.wanted)
        oversight, stop_signal = self._oversight(run.scoring, run.budget)
        if isinstance(budget := run.budget, PartialBudget) and budget.hurdle:
            oversight = oversight._replace(is_hopeless=partial(_is_hopeless, budget, listeners))
        with ExitStack() as stack:
            prints_solution = run.scoring.objective.checked and "solution" not in self.program.placeholders
            copy = stack.enter_context(run.solution.open("wb")) if prints_solution else None

            def take(listener: Listener, block: bytes, seconds: float) -> None:
                listener.write(block, seconds)
                if copy and listener is output and output.size <= MOST_OUTPUT:
                    copy.write(block)
                _check_size(output.size + errors.size, ENDLESS_OUTPUT)

            try:
                sinks = [partial(take, listener) for listener in listeners]
                ended = self.program.call(run, run.solution.parent, _values(run), sinks, run.notes, oversight)
            except FaultsError as error:
                raise self.program.failure(error, {}) from None
        streams = [listener.stream(is_torn=is_torn(ended)) for listener in listeners]
        transcript = Transcript(ended, streams, stop_signal, oversight.is_live)
        return self._answer(transcript, run.scoring, run.budget)

    def reread(self, transcript: Transcript, scoring: Scoring, budget: Budget) -> Answer | None:
        """Read a stored run, unless it would have been stopped otherwise, or too little of it was kept."""
        oversight, stop_signal = self._oversight(scoring, budget)
        ended = transcript.ended
        if stop_signal != transcript.stop_signal and (
            ended.cut_off or ended.seconds >= oversight.cutoff.seconds
        ):
            return None
        scanned = transcript.scanned(self.reading.wanted)
        return self._answer(scanned, scoring, budget) if scanned else None

    def _oversight(self, scoring: Scoring, budget: Budget) -> tuple[Oversight, str | None]:
        """Return how a run is watched, and its signal's name. A traced program must not run on untold."""
        reading, cutoff = self.reading, scoring.cutoff(budget)
        is_untold = (
            reading.trace and "seconds" not in self.program.placeholders and not scoring.objective.timed
        )
        name = (reading.stop_signal or ("TERM" if is_untold else None)) if budget.seconds else None
        if name and budget.seconds:
            cutoff = Cutoff(budget.seconds, cutoff.cpu_seconds)
        number = signal.Signals[f"SIG{name}"] if name else None
        return Oversight(cutoff=cutoff, stop_signal=number, is_live=bool(name or reading.trace)), name

    def _answer(self, transcript: Transcript, scoring: Scoring, budget: Budget) -> Answer:
        reading, ended, cutoff = self.reading, transcript.ended, scoring.cutoff(budget)
        numbers, matched = reading.numbers(transcript), reading.termination(transcript)
        incumbents = transcript.incumbents(reading.trace) if reading.trace else []
        if len(incumbents) > 1 and not transcript.is_live:
            numbers = numbers.noting(BUFFERED)
        seen = None
        if ended.is_memout:
            seen = Termination.MEMOUT
        elif (
            ended.cut_off
            or cutoff.is_passed(ended.seconds, ended.usage.cpu_seconds)
            or (ended.overdue and ended.overdue >= min(cutoff))
        ):
            seen = Termination.TIMEOUT
        elif ended.overdue and incumbents and not scoring.objective.timed:
            seen, numbers = (
                Termination.TIMEOUT,
                numbers.noting(f"was ended at {ended.overdue:g} s (limits.timeout)"),
            )
        if seen and scoring.objective.timed and not ("total" in reading.patterns or reading.trace):
            numbers = numbers._replace(total=None)  # its last line is merely where it was interrupted
        stated = numbers.termination if ended.status >= 0 else None
        numbers = numbers._replace(termination=stated or matched)
        trace = [Point(0, *incumbent) for incumbent in incumbents]
        answer = Answer(numbers, ended.seconds, ended.usage.cpu_seconds, seen, trace, transcript)
        return answer if seen else replace(answer, fault=self._fault(answer, transcript, scoring))

    def _fault(self, answer: Answer, transcript: Transcript, scoring: Scoring) -> str:
        """Return why a run that has ended by itself has crashed, if it has."""
        reading, ended, advice = self.reading, transcript.ended, ""
        output, errors = transcript.streams
        try:
            is_explained = answer.numbers.termination not in (None, Termination.NORMAL)
            if ended.overdue or not (is_explained or reading.termination(transcript)):
                ended.check(reading.exit_codes)
            _check_size(output.size + errors.size, MOST_OUTPUT)
            if fault := scoring.fault_of(answer.numbers, is_promised="total" in reading.patterns):
                is_unread = (
                    output.size and not reading.trace and answer.numbers.termination != Termination.CRASH
                )
                advice = _advice(reading.patterns.get("total")) if is_unread else ""
                raise FaultsError(fault)
        except FaultsError as error:
            return str(
                self.program.failure(error, {"output": output.tail, "error output": errors.tail}, advice)
            )
        return ""


def own_program(name: str, program: UserProgram, reading: Reading) -> Algorithm:
    """Return the algorithm that a program is."""
    return Algorithm(
        name,
        " ".join(program.command.arguments),
        OwnProgram(program, reading),
        program.parameters,
        revision=content_hash([program.command.revision, *reading.key]),
        libraries=program.command.bundle.libraries,
        seeded="seed" in program.placeholders,
        check_instance=lambda instance, params: _check_keys(name, program, instance),
        origin=(own_program, (name, program, reading)),
    )


def _is_hopeless(budget: PartialBudget, listeners: Sequence[Listener], seconds: float) -> bool:
    total = next((each.incumbent for each in listeners if each.incumbent is not None), None)
    return total is not None and budget.is_missed(share_spent(budget, 0, seconds), total)


def _check_size(size: int, most: int) -> None:
    if size > most:
        raise FaultsError(f"printed over {most // 2**20:,} MiB, which is taken for a fault; make it quieter")


def _check_keys(name: str, program: UserProgram, instance: OwnInstance) -> None:
    values = instance.values if isinstance(instance, TableInstance) else {}
    used = [key.partition(".")[2] for key in program.placeholders if key.partition(".")[0] == "instance"]
    if instance.name and not used:
        raise InputError(
            f"{name}: program: should pass {{instance}} or {{instance.KEY}}, or all instances are alike"
        )
    for key in filter(None, used):
        if key not in values:
            raise InputError(
                f"{name}: program: {instance.name or 'the instance'} has an {unknown('key', key, values)}"
            )


def _advice(pattern: str | None) -> str:
    """Return how a study may find a total that was printed but not read."""
    if pattern is None:
        return r". If the total stands elsewhere, add a pattern such as total = 'Best (\S+)'"
    return "" if re.compile(pattern).groups else r". Mark the number in the pattern, as in 'Best (\S+)'"


def _values(run: OwnSearch) -> dict[str, str]:
    """Return what this problem's placeholders stand for. A table is also written as a JSON file."""
    values = {"solution": str(run.solution), "instance": str(run.instance)}
    if run.budget.seconds and run.budget.seconds.is_integer():  # many solvers take only whole seconds
        values["seconds"] = str(int(run.budget.seconds))
    if isinstance(run.instance, dict):
        (path := run.solution.with_name("instance.json")).write_text(json.dumps(run.instance))
        values |= {"instance": str(path)} | {f"instance.{key}": text_of(v) for key, v in run.instance.items()}
    return values
