"""The distances of benchmark files, after Reinelt's (1995) description of TSPLIB and Helsgaun's LKH-3."""

import re
from collections.abc import Callable

import numpy as np

from srptw.errors import InputError, unknown
from srptw.routing.travel import Floats

MOST_IN_A_MATRIX = 6000
EXACT_SCALE = 1000
DUST = 1e-9  # a distance this close to a step lies on it

ROUNDINGS: dict[str, tuple[Callable[[Floats], Floats], str]] = {
    "nearest": (lambda lengths: np.floor(lengths + 0.5 + DUST), "rounded"),
    "down": (lambda lengths: np.floor(lengths + DUST), "cut"),
    "up": (lambda lengths: np.ceil(lengths - DUST), "rounded up"),
}
NORMS = {  # each type of edge weight with its name, the order of its norm, and its rounding
    "EUC": ("Euclidean", 2, "nearest"),
    "EXACT": ("Euclidean", 2, "nearest"),
    "FLOOR": ("Euclidean", 2, "down"),
    "CEIL": ("Euclidean", 2, "up"),
    "MAN": ("Manhattan", 1, "nearest"),
    "MAX": ("Maximum", np.inf, "nearest"),
}
KINDS = (*(f"{norm}_{axes}D" for norm in NORMS for axes in (2, 3)), "ATT", "GEO", "EXPLICIT")


def check_kind(kind: str) -> None:
    """Refuse an `EDGE_WEIGHT_TYPE` that cannot be computed here."""
    if kind not in KINDS:
        raise InputError(unknown("EDGE_WEIGHT_TYPE", kind, KINDS))


def between(points: Floats, kind: str, scale: float | None = None) -> tuple[Floats, str]:
    """Return the matrix of an `EDGE_WEIGHT_TYPE`, and a sentence on its rounding.

    Distances keep their unit whatever the `scale`: they are rounded to a whole number of its parts.
    """
    check_matrix_size(len(points))
    if kind == "GEO":
        return _geographical(points), "Distances are TSPLIB's geographical ones."
    measure, norm, rounding = NORMS.get(kind.partition("_")[0], ("Pseudo-Euclidean", 2, "up"))
    scale = scale or (EXACT_SCALE if kind.startswith("EXACT") else 1)
    steps = np.abs(points[:, None] - points)
    lengths = np.sqrt((steps**2).sum(axis=2) / 10) if kind == "ATT" else np.linalg.norm(steps, norm, axis=2)
    rounded, verb = ROUNDINGS[rounding]
    step = "whole units" if scale == 1 else "one decimal" if scale == 10 else f"multiples of 1/{scale:g}"
    return rounded(scale * lengths) / scale, f"{measure} distances are {verb} to {step}."


def as_usual_with_windows(points: Floats) -> tuple[Floats, str]:
    """Return Euclidean distances cut to one decimal, on which the optima of Solomon's instances rest."""
    return between(points, "FLOOR_2D", 10)


def explicit(size: int, layout: str, weights: list[str]) -> Floats:
    """Return the matrix that `weights` list in an `EDGE_WEIGHT_FORMAT`."""
    check_matrix_size(size)
    if not re.fullmatch("FULL_MATRIX|(UPPER|LOWER)(_DIAG)?_(ROW|COL)", layout):
        raise InputError(
            f"EDGE_WEIGHT_FORMAT: should name the matrix's layout, such as FULL_MATRIX, not {layout!r}"
        )
    held = np.tri(size, k=0 if "DIAG" in layout else -1, dtype=bool) | (layout == "FULL_MATRIX")
    held = held if layout.startswith("LOWER") == layout.endswith("ROW") else held.T
    if len(weights) != held.sum():
        raise InputError(f"EDGE_WEIGHT_SECTION: should hold {held.sum():,} numbers, but has {len(weights):,}")
    matrix = np.zeros((size, size))
    try:
        matrix[held] = np.array(weights, float)
    except ValueError as error:
        raise InputError(f"EDGE_WEIGHT_SECTION: {error}") from None
    return np.where(held, matrix, matrix.T)


def check_matrix_size(nodes: int) -> None:
    """Refuse a matrix that would not fit into memory."""
    if nodes > MOST_IN_A_MATRIX + 1:
        raise InputError(
            f"has {nodes:,} nodes; with such distances the limit is {MOST_IN_A_MATRIX:,} customers"
        )


def _geographical(points: Floats) -> Floats:
    """Return TSPLIB's GEO distances in whole km, from coordinates in degrees and minutes.

    The published optima rest on this very pi and radius.
    """
    degrees = np.trunc(points)
    latitude, longitude = (3.141592 * (degrees + 5 * (points - degrees) / 3) / 180).T
    across = np.cos(longitude[:, None] - longitude)
    cosine = (1 + across) * np.cos(latitude[:, None] - latitude) - (1 - across) * np.cos(
        latitude[:, None] + latitude
    )
    return np.asarray(np.floor(6378.388 * np.arccos(np.clip(cosine / 2, -1, 1)) + 1))
