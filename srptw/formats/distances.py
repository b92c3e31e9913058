"""The distances of benchmark files, after Reinelt's (1995) description of TSPLIB."""

import re
from collections.abc import Callable

import numpy as np

from srptw.errors import InputError, unknown
from srptw.travel import Floats, straight_km


def between(points: Floats, kind: str) -> Floats:
    straight = straight_km(points[:, None], points)
    rules: dict[str, Callable[[], Floats]] = {
        "EUC_2D": lambda: np.floor(10 * straight + 1e-9) / 10,  # as is usual with time windows
        "FLOOR_2D": lambda: np.floor(straight),
        "CEIL_2D": lambda: np.ceil(straight),
        "ATT": lambda: np.ceil(np.sqrt(((points[:, None] - points) ** 2).sum(axis=2) / 10)),
        "MAN_2D": lambda: np.floor(np.abs(points[:, None] - points).sum(axis=2) + 0.5),
        "GEO": lambda: _geographical(points),
    }
    if kind not in rules:
        raise InputError(unknown("EDGE_WEIGHT_TYPE", kind, [*rules, "EXPLICIT"]))
    return rules[kind]()


def _geographical(points: Floats) -> Floats:
    """Coordinates are degrees and minutes. The published optima rest on this very pi and radius."""
    degrees = np.trunc(points)
    latitude, longitude = (3.141592 * (degrees + 5 * (points - degrees) / 3) / 180).T
    across = np.cos(longitude[:, None] - longitude)
    cosine = (1 + across) * np.cos(latitude[:, None] - latitude) - (1 - across) * np.cos(
        latitude[:, None] + latitude
    )
    return np.asarray(np.floor(6378.388 * np.arccos(np.clip(cosine / 2, -1, 1)) + 1))


def explicit(size: int, layout: str, weights: str) -> Floats:
    if not re.fullmatch("FULL_MATRIX|(UPPER|LOWER)(_DIAG)?_(ROW|COL)", layout):
        raise InputError(f"EDGE_WEIGHT_FORMAT: {layout} is unknown")
    held = np.tri(size, k=0 if "DIAG" in layout else -1, dtype=bool) | (layout == "FULL_MATRIX")
    held = held if layout.startswith("LOWER") == layout.endswith("ROW") else held.T
    matrix = np.zeros((size, size))
    try:
        matrix[held] = np.array(weights.split(), float).reshape(held.sum())
    except ValueError:
        raise InputError(
            f"EDGE_WEIGHT_SECTION: should hold {held.sum():,} numbers, but has {len(weights.split()):,}"
        ) from None
    return np.where(held, matrix, matrix.T)
