"""Where places lie, and the minutes between them."""

from typing import Annotated, Self

import numpy as np
from numpy.typing import NDArray
from pydantic import Field, PlainSerializer, PlainValidator, model_validator

from srptw.schema import LARGEST, Number, Positive, Record

EARTH_RADIUS_KM = 6371.0088  # the mean radius

Floats = NDArray[np.float64]


class Place(Record):
    """A position: `x` and `y` in km, or `lat` and `lon` in degrees. A travel matrix needs neither."""

    x: Number | None = None
    y: Number | None = None
    lat: Annotated[Number, Field(ge=-90, le=90)] | None = None
    lon: Annotated[Number, Field(ge=-180, le=180)] | None = None

    @model_validator(mode="after")
    def _check_position(self) -> Self:
        if (self.x is None) != (self.y is None) or (self.lat is None) != (self.lon is None):
            raise ValueError("has half a position; give both x and y, or both lat and lon")
        if self.x is not None and self.lat is not None:
            raise ValueError("has two positions; give x and y, or lat and lon")
        return self

    @property
    def axes(self) -> str | None:
        """The pair of keys that gives the position, "x and y" or "lat and lon", or None without one."""
        return "x and y" if self.x is not None else "lat and lon" if self.lat is not None else None


def _matrix(rows: object) -> Floats:
    if not isinstance(rows, np.ndarray):
        if not isinstance(rows, list | tuple):
            raise ValueError("should be a list of rows")
        for index, row in enumerate(rows):
            if not isinstance(row, list | tuple) or len(row) != len(rows):
                raise ValueError(f"row {index} should hold {len(rows)} numbers, as there are that many rows")
            if not set(map(type, row)) <= {int, float, np.float64, np.int64}:
                raise ValueError(f"row {index} holds something that is not a number")
    try:
        matrix = np.array(rows, dtype=np.float64)
    except OverflowError:
        raise ValueError(f"holds a number above {LARGEST:g}") from None
    if matrix.ndim != 2 or matrix.shape[0] != matrix.shape[1]:
        raise ValueError("should be a square matrix")
    np.fill_diagonal(matrix, 0)  # never driven; benchmark files keep sentinels there
    for row, column in np.argwhere(~((matrix >= 0) & (matrix <= LARGEST)))[:1]:
        raise ValueError(f"row {row}, column {column} is {matrix[row, column]:g}; use 0 to {LARGEST:g}")
    matrix.flags.writeable = False
    return matrix


Matrix = Annotated[Floats, PlainValidator(_matrix), PlainSerializer(lambda matrix: matrix.tolist())]


class Travel(Record):
    """The source of an instance's travel times, which is either a speed or a matrix.

    Attributes:
        speed_kmh: The speed over straight lines or great circles, at least 0.001 km/h.
        minutes: The minutes from row to column, with the depot first and the customers in their order.
    """

    speed_kmh: Annotated[Positive, Field(ge=0.001)] | None = None
    minutes: Matrix | None = None

    @model_validator(mode="after")
    def _check_one_way(self) -> Self:
        if (self.speed_kmh is None) == (self.minutes is None):
            raise ValueError("give either speed_kmh or minutes")
        return self


def straight_km(origins: Floats, destinations: Floats) -> Floats:
    """Return distances in the plane, in km. The last axis of both arrays holds x and y."""
    across, along = (origins[..., axis] - destinations[..., axis] for axis in (0, 1))
    return np.sqrt(across * across + along * along)


def great_circle_km(origins: Floats, destinations: Floats) -> Floats:
    """Return haversine distances in km. The last axis holds latitude and longitude in degrees."""
    start, end = np.radians(origins), np.radians(destinations)
    north, east = (np.sin((end[..., axis] - start[..., axis]) / 2) for axis in (0, 1))
    haversine = north**2 + np.cos(start[..., 0]) * np.cos(end[..., 0]) * east**2
    distances: Floats = 2 * EARTH_RADIUS_KM * np.arcsin(np.sqrt(np.minimum(haversine, 1)))
    return distances


def whole_minutes(km: Floats, speed_kmh: float) -> Floats:
    """Return the driving time to the nearest minute.

    Half a minute is rounded up, even where binary fractions put it just below.
    """
    return np.floor(km * 60 / speed_kmh + 0.5 + 1e-9)
