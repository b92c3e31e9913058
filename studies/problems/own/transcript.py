"""What a program has printed, kept within bounds so that other patterns can read it later."""

import json
import re
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple, Self

from srptw.algorithm import Point, thinned
from srptw.usercode.meter import Usage
from srptw.usercode.process import Ended, Tail
from studies.problems.own.answers import finite, parsed
from tracking.ledger.records import pack, unpack

OUTPUT_FORMAT = "srptw-output/1"
KEPT_BYTES = 2**19  # at the start of a stream, and as many at its end
LONGEST_LINE = 2**16  # bytes
SCANNED_AT_ONCE = 2**20
MOST_INCUMBENTS = 256

Block = tuple[float, str]  # the seconds after which some text has come
Incumbent = tuple[float, float]  # those seconds, and a total


class Wanted(NamedTuple):
    """The patterns whose `last` match is wanted, and the one whose every match is, as a `trace`."""

    last: Sequence[str] = ()
    trace: str | None = None


@dataclass(frozen=True)
class Stream:
    """One of a program's streams, once it has ended.

    Attributes:
        start: Its first blocks.
        end: Its further ones, or only the last of those.
        size: Its bytes in all.
        dropped: The bytes that are missing before the `end`.
        found: The last match in all of it, or None, for each pattern that it has been scanned for.
        traced: The incumbents, likewise.
    """

    start: list[Block]
    end: list[Block]
    size: int
    dropped: int
    found: dict[str, str | None]
    traced: dict[str, list[Incumbent]]

    @property
    def tail(self) -> Tail:
        """Its last bytes."""
        tail = Tail(LONGEST_LINE)
        tail.write(_bytes("".join(text for _, text in (self.end if self.dropped else self.start + self.end))))
        return tail

    def text(self) -> str:
        """Return all that is kept of it, with a line in place of what is not."""
        start, end = ("".join(text for _, text in blocks) for blocks in (self.start, self.end))
        gap = f"\n[{self.dropped:,} bytes are left out]\n" if self.dropped else ""
        return _text(_bytes(start + gap + end))

    def last_line(self, *, is_torn: bool) -> str:
        """Return the last line that is not empty, and not `torn` off by the program's end."""
        end = _whole_lines(self.tail.end) if is_torn else self.tail.end
        return re.split(r"[\r\n]", _text(end).rstrip())[-1].strip()

    def scanned(self, wanted: Wanted, *, is_torn: bool) -> Self | None:
        """Return it with what further patterns find, or None if that may lie in its missing middle."""
        new = Wanted(
            [pattern for pattern in wanted.last if pattern not in self.found],
            None if wanted.trace in self.traced else wanted.trace,
        )
        scanner, blocks = Scanner(new), self.start + self.end
        if self.dropped:
            blocks = [(0.0, "".join(text for _, text in self.end).partition("\n")[2])]
        for seconds, text in blocks:
            scanner.write(_bytes(text), seconds)
        found, traced = scanner.finish(is_torn=is_torn)
        if self.dropped and (new.trace or None in found.values()):
            return None
        return replace(self, found=self.found | found, traced=self.traced | traced)


class Scanner:
    """Finds patterns in a stream of any length as it passes, in little memory."""

    def __init__(self, wanted: Wanted) -> None:
        self._last = [re.compile(pattern, re.MULTILINE) for pattern in wanted.last]
        self._trace = re.compile(wanted.trace, re.MULTILINE) if wanted.trace else None
        self._found: dict[str, str | None] = dict.fromkeys(wanted.last)
        self._unscanned, self._line, self._seconds = bytearray(), b"", 0.0
        self.points: list[Point] = []

    def write(self, block: bytes, seconds: float) -> None:
        """Take the stream's next bytes, which have come after so many seconds."""
        if self._trace:
            lines, self._seconds = _whole_lines(text := self._line + block), seconds
            self._line = text[len(lines) :][-LONGEST_LINE:]
            self._follow(lines)
        if self._last:
            self._unscanned += block
            if len(self._unscanned) > SCANNED_AT_ONCE:
                self._scan(_whole_lines(bytes(self._unscanned)))
                # The last lines are scanned again, for a pattern that goes on into the next ones.
                kept = self._unscanned[-LONGEST_LINE:]
                self._unscanned = kept[kept.find(b"\n") + 1 :]

    def finish(self, *, is_torn: bool) -> tuple[dict[str, str | None], dict[str, list[Incumbent]]]:
        """Return the last matches and the incumbents. A line that was torn off may lack digits."""
        rest = bytes(self._unscanned)
        self._scan(_whole_lines(rest) if is_torn else rest)
        if not self._trace:
            return self._found, {}
        self._follow(b"" if is_torn else self._line)
        points = thinned(self.points, MOST_INCUMBENTS)
        return self._found, {self._trace.pattern: [(point.seconds, point.cost) for point in points]}

    def _scan(self, lines: bytes) -> None:
        text = _text(lines)
        for pattern in self._last:
            if found := pattern.findall(text):
                self._found[pattern.pattern] = found[-1]

    def _follow(self, lines: bytes) -> None:
        assert self._trace
        totals = (finite(parsed(match)) for match in self._trace.findall(_text(lines)))
        self.points += [Point(0, self._seconds, total) for total in totals if total is not None]
        if len(self.points) > 64 * MOST_INCUMBENTS:
            self.points = list(thinned(self.points, 16 * MOST_INCUMBENTS))


class Listener:
    """Scans a stream while its program runs, and keeps its start and its end.

    Attributes:
        size: Its bytes so far.
    """

    def __init__(self, wanted: Wanted) -> None:
        self._scanner, self.size, self._dropped = Scanner(wanted), 0, 0
        self._start: list[tuple[float, bytes]] = []
        self._end: deque[tuple[float, bytes]] = deque()
        self._end_size = 0

    def write(self, block: bytes, seconds: float) -> None:
        """Take the stream's next bytes, which have come after so many seconds."""
        self._scanner.write(block, seconds := round(seconds, 4))
        if self.size < KEPT_BYTES:
            self._start.append((seconds, block))
        else:
            self._end.append((seconds, block))
            self._end_size += len(block)
            while self._end_size - len(self._end[0][1]) >= KEPT_BYTES:
                dropped = len(self._end.popleft()[1])
                self._dropped, self._end_size = self._dropped + dropped, self._end_size - dropped
        self.size += len(block)

    @property
    def incumbent(self) -> float | None:
        """The latest that its trace has shown."""
        return self._scanner.points[-1].cost if self._scanner.points else None

    def stream(self, *, is_torn: bool) -> Stream:
        """Return the stream, which has ended."""
        kept = _blocks(self._start), _blocks(self._end)
        return Stream(*kept, self.size, self._dropped, *self._scanner.finish(is_torn=is_torn))


@dataclass(frozen=True)
class Transcript:
    """All that reading a program's run takes.

    Attributes:
        ended: How it was called, and how it has ended.
        streams: Its output and its error output.
        stop_signal: What it was to get at its cut-off, if anything but an immediate end.
        is_live: Whether its output was a terminal, so that the moments of its lines are true.
        notes: What was noticed about its files.
        checked: What the check has made of its solution, if it was asked.
    """

    ended: Ended
    streams: Sequence[Stream]
    stop_signal: str | None
    is_live: bool
    notes: Sequence[str] = field(default_factory=list)
    checked: Sequence[Any] | None = None

    def packed(self) -> bytes:
        """Return what the ledger stores."""
        streams = [vars(stream) for stream in self.streams]
        return pack(json.dumps({"format": OUTPUT_FORMAT, **vars(self), "streams": streams}))

    @classmethod
    def unpacked(cls, blob: bytes | None) -> Self | None:
        """Read what `packed` wrote, unless there is nothing, or it has a later format."""
        if not blob or (fields := json.loads(unpack(blob))).pop("format") != OUTPUT_FORMAT:
            return None
        ended = Ended(*fields["ended"])
        streams = [Stream(**stream) for stream in fields["streams"]]
        return cls(**fields | {"ended": ended._replace(usage=Usage(*ended.usage)), "streams": streams})

    def scanned(self, wanted: Wanted) -> Self | None:
        """Return it with what further patterns find, or None if too little of a stream was kept to tell."""
        streams = [stream.scanned(wanted, is_torn=is_torn(self.ended)) for stream in self.streams]
        return None if None in streams else replace(self, streams=[each for each in streams if each])

    def last_match(self, pattern: str) -> str | None:
        """Return a pattern's last match in the output, or else in the error output."""
        return next((text for each in self.streams if (text := each.found[pattern]) is not None), None)

    def incumbents(self, pattern: str) -> list[Incumbent]:
        """Return a pattern's incumbents in the output, or else in the error output."""
        return next((found for each in self.streams if (found := each.traced[pattern])), [])


def is_torn(ended: Ended) -> bool:
    """Tell whether a signal has ended a program or its wrapper, perhaps in the middle of a line."""
    return ended.status < 0 or (ended.cut_off and ended.status > 128)


def _whole_lines(output: bytes) -> bytes:
    return output[: max(output.rfind(b"\n"), output.rfind(b"\r")) + 1]


def _blocks(blocks: Iterable[tuple[float, bytes]]) -> list[Block]:
    return [(seconds, block.decode(errors="surrogateescape")) for seconds, block in blocks]


def _bytes(text: str) -> bytes:
    return text.encode(errors="surrogateescape")


def _text(output: bytes) -> str:
    text = output.decode(errors="replace").replace("\r\n", "\n")
    return re.sub(r"\x1b\[[\d;]*[mK]", "", text).lstrip("\ufeff")
