"""What all layouts of benchmark files are read into, and how that becomes an instance."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from srptw.errors import InputError
from srptw.routing.instance import MOST_CUSTOMERS, MOST_WORKERS
from srptw.routing.travel import Floats

WINDOW_RATE = 10  # a minute outside a window, in units of distance
UNIT_A_MINUTE = 60  # km/h

CAPACITIES = "so a route may carry any load"
PAIRS = "so a pickup and its delivery may lie on different routes, or in either order"
ROUTE_LENGTH = "so a route may be of any length"


class Line(NamedTuple):
    """A line that is neither empty nor a comment, with its number in the file."""

    number: int
    text: str

    def fault(self, cause: str) -> InputError:
        """Return the error that names this line, quotes it and gives the cause."""
        return InputError(f"line {self.number} ({' '.join(self.text.split())[:60]!r}): {cause}")

    def numbers(self, count: int | None = None, meaning: str = "") -> list[float]:
        """Return the line's numbers, of which it must have `count`. `meaning` says which they are."""
        try:
            values = [float(word) for word in self.text.split()]
        except ValueError:
            values = [math.nan]
        if not all(map(math.isfinite, values)) or count not in (None, len(values)):
            raise self.fault(f"should hold {count or 'only'} numbers" + (f": {meaning}" if meaning else ""))
        return values


def lines_of(text: str) -> list[Line]:
    """Return the lines of a text that are neither empty nor comments, trimmed and numbered from 1."""
    numbered = enumerate((line.strip(" \t\x1a\0\ufeff") for line in text.split("\n")), start=1)
    return [Line(number, line) for number, line in numbered if line.strip() and not line.startswith("#")]


def check_size(nodes: int) -> None:
    """Refuse a number of nodes, the depot included, that no instance can have."""
    if not 2 <= nodes <= MOST_CUSTOMERS + 1:
        raise InputError(
            f"has {nodes:,} nodes; an instance has a depot and 1 to {MOST_CUSTOMERS:,} customers"
        )


def check_times(lines: Sequence[Line], windows: Floats | None, service: Floats | None = None) -> None:
    """Refuse windows and service times that cannot be kept. There is a line for each node."""
    faults: list[str] = []
    for node, line in enumerate(lines):
        if windows is not None and windows[node, 1] < windows[node, 0]:
            ready, due = windows[node]
            faults += line.fault(f"is due at {due:g}, before it is ready at {ready:g}").faults
        if service is not None and service[node] < 0:
            faults += line.fault(f"has a service time below 0, {service[node]:g}").faults
    if faults:
        raise InputError(*faults)


@dataclass
class Benchmark:
    """A benchmark file's problem. Its arrays have a row for each node, in the file's order.

    Attributes:
        layout: What kind of file it is, in words.
        distances: From row to column, or None for straight lines between `positions`, rounded to the nearest.
        rounding: A sentence on how the distances came about.
        vehicles: How many there are at most; None if the file sets no limit.
        windows: The earliest and latest start of each service. The depot's are the working hours.
        dropped: What the instance cannot hold, each with what that changes.
    """

    layout: str
    size: int
    distances: Floats | None
    rounding: str
    positions: Floats | None = None
    depot: int = 0
    vehicles: int | None = None
    windows: Floats | None = None
    service: Floats | None = None
    dropped: dict[str, str] = field(default_factory=dict)

    @property
    def workers(self) -> int:
        """The number of workers: one for each vehicle, up to the limit of an instance.

        If the file sets no number, there is one for each customer. Without windows there is then only one, as
        nothing calls for a second route.
        """
        return min(self.vehicles or (1 if self.windows is None else self.size - 1), MOST_WORKERS)

    def content(self) -> dict[str, Any]:
        """Return the instance as plain data."""
        timed = self.windows is not None
        order = [self.depot, *(node for node in range(self.size) if node != self.depot)]
        workers = [f"W{number + 1}" for number in range(self.workers)]
        windows = np.zeros((self.size, 2)) if self.windows is None else self.windows[order]
        service = self.service[order] if timed and self.service is not None else np.zeros(self.size)
        places: list[dict[str, float]] = [{}] * self.size
        if self.positions is not None:
            places = [{"x": x, "y": y} for x, y in self.positions[order].tolist()]
        customers = [
            {
                "id": f"C{node}",
                "day": "1",
                "window": [windows[node, 0], windows[node, 1] + service[node]],
                "service": service[node],
                "fee": 0,
                "worker": workers[(node - 1) % len(workers)],
                "shareable": len(workers) > 1,
                **places[node],
            }
            for node in range(1, self.size)
        ]
        travel: dict[str, Any] = {"speed_kmh": UNIT_A_MINUTE}
        if self.distances is not None:
            travel = {"minutes": self.distances[np.ix_(order, order)]}
        hours = windows[0].tolist() if timed else [0, 1440]
        return {
            "rates": {"travel": 1, "wage": 0}
            | dict.fromkeys(("early", "late", "overtime"), WINDOW_RATE * timed),
            "share_limit": int(len(workers) > 1),
            "days": ["1"],
            "depot": places[0] or None,
            "travel": travel,
            "workers": [{"id": id, "hours": {"1": hours}} for id in workers],
            "customers": customers,
        }

    def notes(self) -> list[str]:
        """Return sentences on how the file was read, and on what was dropped."""
        roster = "One worker." if self.workers == 1 else f"{self.workers:,} workers, who may stay idle."
        notes = [
            f"Read as {self.layout}: one day, no wage, and a unit of distance takes a minute and costs 1. "
            f"{self.rounding} {roster} Customers are C1, C2, ... in the file's order."
        ]
        dropped = dict(self.dropped)
        if self.vehicles and self.vehicles > MOST_WORKERS:
            dropped[f"vehicles beyond {MOST_WORKERS:,}"] = "so there are fewer routes"
        if self.windows is not None:
            dropped["waiting"] = (
                f"so windows are soft, at {WINDOW_RATE} a minute, and end at due date + service time"
            )
            if self.service is not None and self.service[self.depot]:
                dropped["the depot's service time"] = "so routes set out at once"
        elif self.service is not None and self.service.any():
            notes.append("Service times are dropped, which without windows changes no cost.")
        notes += [f"Dropped: {what}, {change}." for what, change in dropped.items()]
        return notes + ["Published optima therefore need not hold."] * bool(dropped)
