"""TSPLIB, VRPLIB and Solomon files."""

import re
from contextlib import suppress
from typing import Any

import numpy as np

from srptw.errors import InputError
from srptw.formats import distances
from srptw.instance import MOST_CUSTOMERS, MOST_WORKERS
from srptw.travel import Floats

MOST_IN_A_MATRIX = 6000
WINDOW_RATE = 10  # a minute outside a window, in units of distance
UNDERSTOOD = {
    *("name", "comment", "type", "dimension", "vehicles", "depot", "node_coord", "node_coord_type"),
    *("edge_weight_type", "edge_weight_format", "display_data", "display_data_type"),
    *("time_window", "service_time"),
}
_WEIGHTS = re.compile(r"^\s*EDGE_WEIGHT_SECTION\s*:?([-+\d.eE\s]*?)(?=^\s*[A-Z_]{3}|\Z)", re.MULTILINE)


def is_routing(text: str) -> bool:
    return bool(re.search(r"^\s*(DIMENSION\s*:|CUST NO\.)", text[:5000], re.MULTILINE))


def read_routing(text: str) -> tuple[dict[str, Any], list[str]]:
    """An instance as plain data, and notes on what was dropped and assumed."""
    problem, weights = _parsed(text)
    size, timed = problem["dimension"], "time_window" in problem
    depots = np.atleast_1d(problem.get("depot", 0)).tolist()
    if len(depots) != 1 or depots[0] not in range(size):
        raise InputError("DEPOT_SECTION: should name one depot")
    order = [depots[0], *(node for node in range(size) if node != depots[0])]
    vehicles = problem["vehicles"] or (size - 1 if timed else 1)
    workers = [f"W{number + 1}" for number in range(max(1, min(vehicles, MOST_WORKERS)))]
    windows = _section(problem, "time_window", 2)[order] if timed else np.zeros((size, 2))
    service = _section(problem, "service_time", 1)[order] if timed else np.zeros(size)
    shown = next((key for key in ("node_coord", "display_data") if key in problem), None)
    places = (
        [{"x": x, "y": y} for x, y in _section(problem, shown, 2)[order].tolist()] if shown else [{}] * size
    )
    customers = [
        {
            "id": f"C{n}",
            "day": "1",
            "window": [windows[n, 0], windows[n, 1] + service[n]],
            "service": service[n],
        }
        | {"fee": 0, "worker": workers[(n - 1) % len(workers)], "shareable": len(workers) > 1, **places[n]}
        for n in range(1, size)
    ]
    if problem.get("edge_weight_type") == "EUC_2D" and not timed:
        travel: dict[str, Any] = {"speed_kmh": 60}  # a unit a minute, rounded to the nearest
    else:
        travel = {"minutes": _distances(problem, weights)[np.ix_(order, order)]}
    content = {
        "rates": {"travel": 1, "wage": 0} | dict.fromkeys(("early", "late", "overtime"), WINDOW_RATE * timed),
        "share_limit": int(len(workers) > 1),
        "days": ["1"],
        "depot": places[0] or None,
        "travel": travel,
        "workers": [
            {"id": id, "hours": {"1": windows[0].tolist() if timed else [0, 1440]}} for id in workers
        ],
        "customers": customers,
    }
    notes = [
        "One day; a unit of distance takes a minute and costs 1; no wage. Customers are C1, C2, ... in the "
        "file's order."
    ]
    if dropped := sorted(set(problem) - UNDERSTOOD):
        notes.append(f"Dropped: {', '.join(dropped)}. Published optima that rest on them no longer apply.")
    if timed:
        notes.append(
            f"Dropped: waiting. Windows are soft, at {WINDOW_RATE} a minute, "
            "and end at due date + service time. Euclidean distances are cut to one decimal."
        )
    return content, notes


def _parsed(text: str) -> tuple[dict[str, Any], str]:
    """The weights come back as text: vrplib reads them only in a few layouts."""
    from vrplib.parse import parse_solomon, parse_vrplib

    weights, solomon = _WEIGHTS.search(text), "CUST NO." in text[:5000]
    stated = re.search(r"DIMENSION\s*:\s*(\d+)", text[:5000])
    if (size := int(stated[1]) if stated else text.count("\n") - 10) > MOST_CUSTOMERS + 1:
        raise InputError(f"has {size:,} nodes; the limit is {MOST_CUSTOMERS:,} customers")
    for name, body in re.findall(
        r"(NODE_COORD|TIME_WINDOW|SERVICE_TIME)_SECTION[\s:]*([-+\d.eE\s]*\n)", text
    ):
        if [line.split()[0] for line in body.split("\n") if line.split()] != [
            str(n + 1) for n in range(size)
        ]:
            raise InputError(
                f"{name}_SECTION: should list the nodes 1 to {size} in order, each with its numbers"
            )
    if solomon and (
        odd := re.search(r"^.*[^\d\s].*$", text.partition("CUST NO.")[2].partition("\n")[2], re.MULTILINE)
    ):
        raise InputError(
            f"a Solomon file holds whole numbers from 0, but a line reads {odd[0].strip()[:80]!r}"
        )
    try:
        rest = text.replace(weights[0], "\n") if weights else text
        problem = (parse_solomon if solomon else parse_vrplib)(rest, compute_edge_weights=False)
        problem["dimension"] = len(problem["node_coord"]) if solomon else int(problem["dimension"])
        problem["vehicles"] = int(problem.get("vehicles", 0))
    except Exception as error:  # vrplib has no error of its own
        raise InputError(f"cannot be read as a TSPLIB, VRPLIB or Solomon file: {error}") from None
    if problem["vehicles"] < 0:
        raise InputError(f"VEHICLES: should be 1 or more, but is {problem['vehicles']}")
    if str(problem.get("type")).partition(" ")[0] in ("SOP", "HCP", "TOUR"):
        raise InputError(f"TYPE: {problem['type']} is no routing problem that srptw can hold")
    return problem, weights[1] if weights else ""


def _section(problem: dict[str, Any], key: str, columns: int) -> Floats:
    """A row for each node. A single column may also be given as one number for all."""
    size = problem["dimension"]
    with suppress(ValueError):
        values = np.asarray(problem.get(key, 0), float)
        if columns == 1 and values.shape in ((), (size,)):
            return np.broadcast_to(values, size)
        if columns > 1 and values.shape == (size, columns):
            return values
    raise InputError(f"{key.upper()}_SECTION: should have {size} lines of {1 + columns} numbers")


def _distances(problem: dict[str, Any], weights: str) -> Floats:
    size, kind = problem["dimension"], problem.get("edge_weight_type", "EUC_2D")
    if size > MOST_IN_A_MATRIX + 1:
        raise InputError(
            f"has {size:,} nodes; with such distances the limit is {MOST_IN_A_MATRIX:,} customers"
        )
    if kind == "EXPLICIT":
        return distances.explicit(size, str(problem.get("edge_weight_format")), weights)
    return distances.between(_section(problem, "node_coord", 2), kind)
