"""The values of one tuned parameter, and their places on the unit interval."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from srptw.parameters import Value

FEWEST_DIGITS = 4
FEWEST_STEPS = 1000  # that rounding leaves in a range


@dataclass(frozen=True)
class Choices:
    """A list of values. If they are `ordered`, neighbours are expected to behave alike."""

    values: tuple[Value, ...]
    ordered: bool = False

    def __contains__(self, value: Value) -> bool:
        return value in self.values

    def at(self, place: float) -> Value:
        """Return the value that owns a place between 0 and 1."""
        return self.values[min(max(int(place * len(self.values)), 0), len(self.values) - 1)]

    def place(self, value: Value) -> float:
        """Return the middle of a value's share of the interval. An unlisted one lies beyond its end."""
        return ((*self.values, value).index(value) + 0.5) / len(self.values)


@dataclass(frozen=True)
class Range:
    """The numbers, or the `whole` ones, from `low` to `high` inclusive, on a linear or a `log` scale.

    Reals are rounded to `digits` decimal places, or else to as many significant digits as the range needs.
    """

    low: float
    high: float
    log: bool = False
    whole: bool = False
    digits: int | None = None

    def __contains__(self, value: Value) -> bool:
        return self.low <= float(value) <= self.high

    def at(self, place: float) -> Value:
        """Return the rounded number at a place between 0 and 1."""
        start, width = self._scale
        return self.rounded(math.exp(start + place * width) if self.log else start + place * width)

    def place(self, value: Value) -> float:
        """Return where a number lies. One outside the range lies outside the interval, but not far."""
        start, width = self._scale
        if not width or (self.log and float(value) <= 0):
            return -1.0 if width else 0.5
        return min(max(((math.log(float(value)) if self.log else float(value)) - start) / width, -1.0), 2.0)

    def snapped(self, places: NDArray[np.float64]) -> NDArray[np.float64]:
        """Return the places of the whole numbers at many places."""
        start, width = self._scale
        scaled = start + places * width
        numbers = np.clip(np.round(np.exp(scaled) if self.log else scaled), self.low, self.high)
        return np.asarray(((np.log(numbers) if self.log else numbers) - start) / width)

    def rounded(self, number: float) -> Value:
        """Return the nearest number of the range that is easy to quote."""
        if self.whole:
            return min(max(round(number), int(self.low)), int(self.high))
        if self.digits is None:
            return float(min(max(float(f"{number:.{self._significant}g}"), self.low), self.high))
        near, step = round(min(max(float(number), self.low), self.high), self.digits), 10.0**-self.digits
        inward = round(near + step * ((near < self.low) - (near > self.high)), self.digits)
        return float(min(max(inward, self.low), self.high)) + 0.0  # not -0.0

    @cached_property
    def _scale(self) -> tuple[float, float]:
        """The start and the width of the range on its scale. Each whole number owns half a unit each way."""
        low, high = self.low - self.whole / 2, self.high + self.whole / 2
        return (math.log(low), math.log(high / low)) if self.log else (low, high - low)

    @cached_property
    def _significant(self) -> int:
        """The significant digits that keep the range's values apart, however narrow it is."""
        largest, step = max(abs(self.low), abs(self.high)), (self.high - self.low) / FEWEST_STEPS
        needed = 1 + math.floor(math.log10(largest)) - math.floor(math.log10(step)) if step else 0
        return max(FEWEST_DIGITS, needed)


Domain = Choices | Range
