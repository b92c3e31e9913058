"""Files of bare columns: Solomon's, Li and Lim's, Cordeau's, and TSPTW matrices."""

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

END_MARK = 999  # the number of the empty row with which Dumas's files end
CORDEAU_TYPES = (
    "a VRP",
    "a periodic VRP",
    "a multi-depot VRP",
    "a site-dependent VRP",
    "a VRP with time windows",
    "a periodic VRP with time windows",
    "a multi-depot VRP with time windows",
    "a site-dependent VRP with time windows",
)

_NUMBERS = re.compile(r"[-+.\deE\s]*\d[-+.\deE\s]*")


def read(text: str) -> Benchmark | None:
    """Read a text in one of these layouts. Return None if it has words, and so may be a table."""
    head = lines_of(text[:20_000])[:12]
    if any(re.match(r"CUST\s*NO\b", line.text) for line in head):
        return _solomon(lines_of(text))
    if head and re.match(r"Route\s*#?\s*1\s*:", head[0].text):
        raise InputError("lists routes, so it is a solution and not an instance")
    if not head or not all(_NUMBERS.fullmatch(line.text) for line in head[:3]):
        return None
    lines = lines_of(text)
    match [len(line.text.split()) for line in head[:2]]:
        case [1, _] if re.fullmatch(r"\d{1,9}", head[0].text):
            return _matrix_with_windows(lines)
        case [3, 9]:
            return _li_and_lim(lines)
        case [4, 2]:
            return _cordeau(lines)
        case [5, 7]:
            raise InputError(
                "is a dial-a-ride problem in Cordeau's layout; srptw cannot hold its ride times and pairs"
            )
    raise InputError(
        "begins with bare numbers, so it is no table of customers, which has a header. "
        "Nor is it in the layout "
        "of Solomon, Li and Lim, Cordeau, or a TSPTW matrix. A table of minutes belongs after --matrix"
    )


def _nodes(lines: list[Line], rows: list[list[float]]) -> Floats:
    """Return the rows without their first column, which must count the nodes from the depot."""
    check_size(len(rows))
    first = 1 if rows[0][0] == 1 else 0
    for node, (line, row) in enumerate(zip(lines, rows, strict=True), start=first):
        if row[0] != node:
            raise line.fault(f"should be node {node}; is a line missing, repeated or out of order?")
    return np.array(rows)[:, 1:]


def _with_windows(
    layout: str, lines: list[Line], nodes: Floats, vehicles: int, dropped: dict[str, str]
) -> Benchmark:
    """Build a benchmark from Solomon's columns: x, y, demand, ready time, due date and service time."""
    positions, windows, service = nodes[:, :2], nodes[:, 3:5], nodes[:, 5]
    check_times(lines, windows, service)
    matrix, rounding = distances.as_usual_with_windows(positions)
    dropped = ({"capacity and demand": CAPACITIES} if nodes[:, 2].any() else {}) | dropped
    return Benchmark(
        layout, len(nodes), matrix, rounding, positions, 0, vehicles or None, windows, service, dropped
    )


def _fleet(line: Line, count: float) -> int:
    if count < 0 or count % 1:
        raise line.fault(f"the number of vehicles should be whole and 1 or more, but is {count:g}")
    return int(count)


def _solomon(lines: list[Line]) -> Benchmark:
    header = next(
        index for index, line in enumerate(lines) if line.text.startswith("CUST") and "NO" in line.text
    )
    order = r"CUST\s*NO\W+XCOORD\W+YCOORD\W+DEMAND\W+READY\W+TIME\W+DUE\W+DATE\W+SERVICE(\W+TIME)?\W*"
    if not re.fullmatch(order, lines[header].text):
        raise lines[header].fault("should name Solomon's seven columns in their order, up to SERVICE TIME")
    above, body = lines[:header], lines[header + 1 :]
    rows = [line.numbers(7, "node, x, y, demand, ready time, due date, service time") for line in body]
    if rows and rows[-1] == [END_MARK, *[0] * 6]:
        body, rows = body[:-1], rows[:-1]
    nodes = _nodes(body, rows)
    if any("VEHICLE" in line.text for line in above):
        fleets = [line for line in above[1:] if line.text[0] in "-0123456789"]
        if len(fleets) != 1:
            raise InputError("VEHICLE: should be followed by one line with their number and their capacity")
        vehicles = _fleet(fleets[0], fleets[0].numbers(2, "vehicles, capacity")[0])
        return _with_windows("a Solomon file", body, nodes, vehicles, {})
    return _with_windows("a TSPTW in Solomon's columns", body, nodes, 1, {})


def _li_and_lim(lines: list[Line]) -> Benchmark:
    first, *body = lines
    vehicles, _, speed = first.numbers(3, "vehicles, capacity, speed")
    meaning = "node, x, y, demand, earliest, latest, service time, pickup, delivery"
    nodes = _nodes(body, [line.numbers(9, meaning) for line in body])
    dropped = {"the pairs of pickup and delivery": PAIRS}
    if speed not in (0, 1):  # the published files have both, and mean 1
        dropped[f"the speed of {speed:g}"] = "so travel times equal distances"
    layout = "a pickup and delivery problem in Li and Lim's layout"
    return _with_windows(layout, body, nodes, _fleet(first, vehicles), dropped)


def _cordeau(lines: list[Line]) -> Benchmark:
    kind, vehicles, customers, periods = lines[0].numbers(4, "type, vehicles, customers, days or depots")
    if kind not in range(len(CORDEAU_TYPES)):
        raise lines[0].fault(f"looks like Cordeau's layout, whose types are 0 to 7, but has type {kind:g}")
    problem, timed = CORDEAU_TYPES[int(kind)], kind >= 4
    if kind % 4 or periods != 1:
        raise InputError(
            f"is {problem} in Cordeau's layout (type {kind:g}). srptw has one depot, "
            "one kind of worker and one "
            "fixed day for each customer, so it reads only the types 0 and 4"
        )
    body, rows = lines[2:], []
    if len(body) != customers + 1:
        raise lines[0].fault(f"announces a depot and {customers:g} customers, but {len(body)} lines follow")
    for line in body:
        row = line.numbers()
        if len(row) < (9 if timed else 5) or (timed and len(row) != 9 + row[6]):
            raise line.fault(
                "should hold node, x, y, service time, demand, its visits"
                + (", and a window" if timed else "")
            )
        node, x, y, service, demand = row[:5]
        rows.append([node, x, y, demand, *(row[-2:] if timed else (0, 0)), service])
    nodes, layout = _nodes(body, rows), f"{problem} in Cordeau's layout"
    dropped = {"the longest duration of a route": ROUTE_LENGTH} if lines[1].numbers()[0] else {}
    benchmark = _with_windows(layout, body, nodes, _fleet(lines[0], vehicles), dropped)
    if not timed:
        benchmark.windows = None
    benchmark.distances, benchmark.rounding = distances.between(nodes[:, :2], "EXACT_2D")  # as he takes them
    return benchmark


def _matrix_with_windows(lines: list[Line]) -> Benchmark:
    size, values = int(lines[0].text), [value for line in lines[1:] for value in line.numbers()]
    if len(values) != size * (size + 2):
        raise InputError(
            f"begins like a TSPTW matrix of {size} nodes, which has {size * size:,} travel times and then "
            f"{size} windows, but {len(values):,} numbers follow instead of {size * (size + 2):,}"
        )
    check_size(size)
    distances.check_matrix_size(size)
    matrix, windows = (
        np.reshape(values[: size * size], (size, size)),
        np.reshape(values[size * size :], (size, 2)),
    )
    line_of_value = [line for line in lines[1:] for _ in line.text.split()]
    check_times(line_of_value[size * size :: 2], windows)
    rounding = "Distances are as listed, with any service times that they include."
    return Benchmark("a TSPTW matrix", size, matrix, rounding, vehicles=1, windows=windows)
