"""Files of keywords and sections: TSPLIB, and what VRPLIB and LKH-3 add to it.

The `vrplib` package is not used, as it reads few layouts of weights and keeps no line numbers.
"""

import re

import numpy as np

from srptw.errors import InputError
from srptw.routing.formats.benchmarks import distances
from srptw.routing.formats.benchmarks.benchmark import (
    CAPACITIES,
    PAIRS,
    ROUTE_LENGTH,
    Benchmark,
    Line,
    check_size,
    check_times,
    lines_of,
)
from srptw.routing.travel import Floats

WITHOUT_EFFECT = ("NAME", "COMMENT", "NODE_COORD_TYPE", "DISPLAY_DATA_TYPE", "EDGE_WEIGHT_FORMAT")
DROPPED = {
    **dict.fromkeys(("CAPACITY", "CAPACITY_SECTION", "DEMAND_SECTION", "DEMAND_DIMENSION"), CAPACITIES),
    **dict.fromkeys(("DISTANCE", "VEHICLES_MAX_DISTANCE", "VEHICLES_MAX_DURATION"), ROUTE_LENGTH),
    **dict.fromkeys(("BACKHAUL_SECTION", "DRAFT_LIMIT_SECTION"), "so customers may be visited in any order"),
    "FIXED_EDGES_SECTION": "so a plan need not use those edges",
    "PRIZE_SECTION": "so every customer must be visited, and none earns a prize",
    "RELEASE_TIME_SECTION": "so a route may set out before its goods are there",
    "RISK_THRESHOLD": "so a route may run any risk",
    "SALESMEN": "so not every salesman need set out",
}
UNKNOWN = "so whatever it rules or prices has no effect"

PLAIN_TYPES = r"A?TSP(TW)?|A?D?C?VRP(TW)?"  # whose rules are all in their sections
OTHER_TYPES = {
    r".*OVRP.*|HPP": "so routes return to the depot, and that leg counts",
    r"MLP|TRP|CCVRP": "so the cost is the distance driven, not the sum of the arrival times",
    r"PDTSP[FL]?|PDPTW|TSPPD": PAIRS,
    r"VRP[SM]PD(TW)?|(1|M|M1)-PDTSP": CAPACITIES,
}
REFUSED_TYPES = {
    "SOP": "a sequential ordering problem, whose precedences srptw cannot hold",
    "HCP": "a Hamiltonian cycle problem, which has no distances",
    "TOUR": "a solution, not an instance",
}
REFUSED_SECTIONS = {
    "EDGE_DATA_SECTION": "lists the edges of a graph, but srptw needs a distance between every two nodes",
    "TOUR_SECTION": "is a solution, not an instance",
}

_KEYWORD = re.compile(r"([A-Za-z][\w-]*)\s*[:=]?\s*(.*)")


def recognises(text: str) -> bool:
    """Tell whether a text has TSPLIB's keywords."""
    return bool(
        re.search(r"^\s*(DIMENSION\s*[:= ]\s*\S|[A-Z_]+_SECTION[\s:]*$)", text[:20_000], re.MULTILINE)
    )


class _Entries:
    """A file's keywords and sections. Each is taken out as it is honoured, so what is left was dropped."""

    def __init__(self, text: str) -> None:
        self.left: dict[str, tuple[Line, str, list[Line]]] = {}
        body: list[Line] | None = None
        for line in lines_of(text):
            if not (keyword := _KEYWORD.fullmatch(line.text)):
                if body is None:
                    raise line.fault("is neither a keyword nor part of a section")
                body.append(line)
                continue
            key, value = keyword[1].upper().replace("-", "_"), keyword[2].strip()
            if key == "EOF":
                break
            if key in self.left and key != "COMMENT":
                raise line.fault(f"{key} is also in line {self.left[key][0].number}; keep one")
            is_section = key.endswith("_SECTION")
            body = ([Line(line.number, value)] if value else []) if is_section else None
            self.left[key] = line, value, [] if body is None else body

    def word(self, key: str) -> str | None:
        return "".join(self.left.pop(key)[1].upper().split()[:1]) if key in self.left else None

    def number(self, key: str, least: int, *, whole: bool = False) -> float | None:
        if key not in self.left:
            return None
        line, text, _ = self.left.pop(key)
        value = float(text) if re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)([eE][-+]?\d\d?)?", text) else None
        if value is None or value < least or (whole and value % 1):
            raise InputError(
                f"line {line.number}: {key}: should be {least} or more{', and whole' if whole else ''}, "
                f"but is {text!r}"
            )
        return value

    def section(self, key: str) -> list[Line] | None:
        return self.left.pop(key)[2] if key in self.left else None

    def table(self, key: str, size: int, columns: str) -> tuple[Floats, list[Line]] | None:
        """Take a section with a line for each node. Return its columns after the first, and its lines."""
        if (lines := self.section(key)) is None:
            return None
        lines = lines[:-1] if lines and lines[-1].text == "-1" else lines
        rows = np.array([line.numbers(2 + columns.count(","), f"node, {columns}") for line in lines])
        if len(rows) != size or (rows[:, 0] != np.arange(1, size + 1)).any():
            raise InputError(f"{key}: should list the nodes 1 to {size} in order, each with its numbers")
        return rows[:, 1:], lines


def read(text: str) -> Benchmark:
    """Read the text of a TSPLIB or VRPLIB file, as `recognises` tells them, and note what is dropped."""
    entries, dropped = _Entries(text), dict[str, str]()
    kind = entries.word("TYPE") or ""
    if kind in REFUSED_TYPES:
        raise InputError(f"TYPE: {kind} is {REFUSED_TYPES[kind]}")
    for key in entries.left.keys() & REFUSED_SECTIONS.keys():
        raise InputError(f"{key}: {REFUSED_SECTIONS[key]}")
    if kind and not re.fullmatch(PLAIN_TYPES, kind):
        changes = (change for pattern, change in OTHER_TYPES.items() if re.fullmatch(pattern, kind))
        dropped[f"TYPE {kind}"] = next(changes, UNKNOWN)
    if (size := int(entries.number("DIMENSION", 2, whole=True) or 0)) == 0:
        raise InputError("DIMENSION: is missing; it gives the number of nodes")
    check_size(size)

    depot = _depot(entries, size)
    if "SALESMEN" in entries.left and entries.left["SALESMEN"][1] not in ("0", "1"):
        dropped["SALESMEN as a least number"] = DROPPED["SALESMEN"]
    fleet = [entries.number(key, 1, whole=True) for key in ("VEHICLES", "SALESMEN") if _is_set(entries, key)]
    windows, service = _times(entries, size, depot, kind, dropped)
    matrix, rounding, positions = _distances(entries, size, windows is not None, dropped)
    dropped |= {key: DROPPED.get(key, UNKNOWN) for key in entries.left if key not in WITHOUT_EFFECT}
    vehicles = int(fleet[0] or 0) if fleet else 1 if "TSP" in kind else None
    return Benchmark(
        "a TSPLIB or VRPLIB file",
        size,
        matrix,
        rounding,
        positions,
        depot,
        vehicles,
        windows,
        service,
        _grouped(dropped),
    )


def _is_set(entries: _Entries, key: str) -> bool:
    """Tell whether a number of vehicles is given. Some files say 0 for no limit, which is taken out."""
    if key in entries.left and entries.left[key][1] == "0":
        del entries.left[key]
    return key in entries.left


def _depot(entries: _Entries, size: int) -> int:
    listed = [
        node for line in entries.section("DEPOT_SECTION") or () for node in line.numbers() if node != -1
    ]
    if len(listed) > 1:
        raise InputError(
            f"DEPOT_SECTION: holds {len(listed)} numbers; it should name one depot, as srptw has one"
        )
    if listed and listed[0] not in range(1, size + 1):
        raise InputError(
            f"DEPOT_SECTION: should name one depot among the nodes 1 to {size}, not {listed[0]:g}"
        )
    return int(listed[0]) - 1 if listed else 0


def _times(
    entries: _Entries, size: int, depot: int, kind: str, dropped: dict[str, str]
) -> tuple[Floats | None, Floats | None]:
    """Return the windows and the service times, of which a file has several ways to tell."""
    windows, service = dict[str, Floats](), dict[str, Floats]()
    if table := entries.table(key := "TIME_WINDOW_SECTION", size, "earliest, latest"):
        check_times(table[1], table[0])
        windows[key] = table[0]
    if table := entries.table(key := "SERVICE_TIME_SECTION", size, "service time"):
        check_times(table[1], None, table[0][:, 0])
        service[key] = table[0][:, 0]
    if (common := entries.number("SERVICE_TIME", 0)) is not None:
        service["SERVICE_TIME"] = np.where(np.arange(size) == depot, 0, common)
    columns = "demand, earliest, latest, service time, pickup, delivery"
    if table := entries.table(key := "PICKUP_AND_DELIVERY_SECTION", size, columns):
        rows, lines = table
        check_times(lines, rows[:, 1:3], rows[:, 3])
        windows |= {key: rows[:, 1:3]} if rows[:, 1:3].any() else {}
        service[key] = rows[:, 3]
        if rows[:, 0].any():
            dropped[f"the demands in {key}"] = CAPACITIES
        if rows[:, 4:].any():
            dropped[f"the pickups and deliveries in {key}"] = CAPACITIES if "VRP" in kind else PAIRS
    return _agreed(windows), _agreed({key: times for key, times in service.items() if times.any()})


def _agreed(sources: dict[str, Floats]) -> Floats | None:
    first = next(iter(sources.values()), None)
    if any((values != first).any() for values in sources.values()):
        raise InputError(f"{' and '.join(sources)} give different times; keep one")
    return first


def _distances(
    entries: _Entries, size: int, timed: bool, dropped: dict[str, str]
) -> tuple[Floats | None, str, Floats | None]:
    """Return the matrix, a sentence on it, and the positions in the plane."""
    weights, scale = entries.section("EDGE_WEIGHT_SECTION"), entries.number("SCALE", 1)
    stated = entries.word("EDGE_WEIGHT_TYPE")
    kind = stated or ("EUC_2D" if weights is None else "EXPLICIT")
    distances.check_kind(kind)
    in_space = kind.endswith("3D") or (
        kind == "EXPLICIT" and entries.word("NODE_COORD_TYPE") == "THREED_COORDS"
    )
    coordinates = entries.table("NODE_COORD_SECTION", size, "x, y, z" if in_space else "x, y")
    displayed = entries.table("DISPLAY_DATA_SECTION", size, "x, y")
    shown = displayed if in_space else coordinates or displayed
    positions = shown[0] if shown else None

    if kind == "EXPLICIT":
        words = [word for line in weights or () for word in line.text.split()]
        matrix = distances.explicit(size, entries.word("EDGE_WEIGHT_FORMAT") or "", words)
        if scale is None:
            return matrix, "Distances are as listed.", positions
        rounded = np.floor(scale * matrix + 0.5 + distances.DUST) / scale
        return rounded, f"Distances are as listed, rounded to multiples of 1/{scale:g}.", positions
    if weights is not None:
        raise InputError(
            f"EDGE_WEIGHT_SECTION: lists distances, but EDGE_WEIGHT_TYPE is {kind}, not EXPLICIT"
        )
    if coordinates is None:
        raise InputError(f"NODE_COORD_SECTION: is missing, and {kind} distances need it")
    if kind == "GEO" and scale not in (None, 1):
        dropped["SCALE"] = "so GEO distances stay whole kilometres"
    if kind == "EUC_2D" and scale is None and (timed or not stated):
        return *distances.as_usual_with_windows(coordinates[0]), positions
    if kind == "EUC_2D" and scale in (None, 1):
        return None, "Euclidean distances are rounded to whole units.", positions
    return *distances.between(coordinates[0], kind, scale), positions


def _grouped(dropped: dict[str, str]) -> dict[str, str]:
    """Join the names of all that has the same consequence."""
    names: dict[str, list[str]] = {}
    for name, change in dropped.items():
        names.setdefault(change, []).append(
            name.lower().removesuffix("_section") if name.isupper() and " " not in name else name
        )
    return {" and ".join(listed): change for change, listed in names.items()}
