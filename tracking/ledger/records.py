"""The plain records that travel between the actors, the ledger and its readers."""

import json
import socket
import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

from srptw.algorithm import Configuration, Point
from srptw.cost import PARTS, Cost
from srptw.formats.native import parse_plan, plan_text
from srptw.instance import Instance
from srptw.plan import Plan
from srptw.schema import content_hash
from srptw.solver import Result

UNSEEDED = -1
COST_COLUMNS = ("total", *PARTS, "shared")


class Run(NamedTuple):
    """Everything that decides a result. Only the search for baselines sets `start`."""

    instance: Instance
    configuration: Configuration
    seed: int
    start: Plan | None = None


def run_key(digest: str, configuration: str, seed: int) -> str:
    return content_hash([digest, configuration, seed])


class Outcome(NamedTuple):
    """What became of a run. It is packed where it is computed, so that the driver only has to store it."""

    cost: Cost | None = None
    evaluations: int | None = None
    seconds: float | None = None
    bound: float | None = None
    plan: bytes | None = None
    trace: bytes | None = None
    error: str | None = None
    host: str = ""
    note: str | None = None

    @classmethod
    def of(cls, result: Result) -> Self:
        points = [(count, round(seconds, 5), round(cost, 4)) for count, seconds, cost in result.trace]
        packed = pack(plan_text(result.plan)), pack(json.dumps(points))
        figures = result.cost, result.evaluations, result.seconds, result.bound
        return cls(*figures, *packed, host=socket.gethostname(), note=result.note)


@dataclass(frozen=True)
class StudyInstance:
    """An instance as a study lists it: `settings` were applied to the one named `base`."""

    instance: Instance
    base: str = ""
    settings: Mapping[str, float] = field(default_factory=dict)


@dataclass(frozen=True)
class StudyConfiguration:
    """A configuration as a study names it. Those of one `[[algorithms]]` entry share a `family`."""

    configuration: Configuration
    label: str
    family: str
    notes: Mapping[str, object] = field(default_factory=dict)


def pack(text: str) -> bytes:
    return zlib.compress(text.encode())


def unpack(blob: bytes) -> str:
    return zlib.decompress(blob).decode()


def unpack_plan(blob: bytes) -> Plan:
    return parse_plan(unpack(blob))


def unpack_trace(blob: bytes) -> list[Point]:
    return [Point(*point) for point in json.loads(unpack(blob))]


def cost_in(row: Any) -> Cost:
    return Cost(*(row[column] for column in COST_COLUMNS[1:]))


def cost_values(cost: Cost | None) -> tuple[float | None, ...]:
    return tuple(None if cost is None else getattr(cost, column) for column in COST_COLUMNS)
