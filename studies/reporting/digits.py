"""How many digits a table's numbers get. A column has one number of decimals, so that they align."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

TWO_DECIMALS = ("r", "A12", "mean rank")
LEAST_P = 1e-4
USUAL_DIGITS, TIME_DIGITS = 5, 3  # of a column's largest number
SPARE_DIGITS = 2  # that it gets beyond those, so that the smallest has as many
MOST_DECIMALS, LARGEST_PLAIN = 6, 1e15


class Notation(NamedTuple):
    """The `decimals` of a column, with an exponent or without. What lies below `least` is only said to."""

    decimals: int
    has_exponent: bool = False
    least: float = -math.inf

    def text(self, value: float) -> str:
        """Return a number as the column shows it."""
        if value < self.least:
            return f"<{self.least:.{self.decimals}f}"
        if self.has_exponent:
            return f"{value + 0.0:.{self.decimals}e}"
        return (
            f"{value:,}" if isinstance(value, int) and not self.decimals else f"{value:z,.{self.decimals}f}"
        )

    @property
    def for_spreadsheets(self) -> str:
        """The same as a cell's format."""
        decimals = "." + "0" * self.decimals if self.decimals else ""
        return f"0{decimals}E+00" if self.has_exponent else f"#,##0{decimals}"


def notation(heading: str, values: Sequence[float], *, whole_units: bool, digits: int | None) -> Notation:
    """Return a column's notation.

    Args:
        heading: Tells p-values, percentages and times from other numbers.
        values: Its numbers.
        whole_units: Whether numbers from 100 need no decimals.
        digits: The significant ones that its largest number should have, unless the usual.
    """
    sizes = np.abs(np.array(values, float))
    sizes = sizes[np.isfinite(sizes)]
    sizes = sizes[sizes > 1e-15 * sizes.max(initial=0)]  # what is less is rounding
    if heading == "p" or heading.startswith("p "):
        return Notation(4, least=LEAST_P)
    if sizes.max(initial=0) >= LARGEST_PLAIN and not all(isinstance(value, int) for value in values):
        return Notation(3, has_exponent=True)
    if heading in TWO_DECIMALS or "%" in heading:
        is_share = heading.startswith(("solved", "feasible")) and not (sizes % 1).any()
        return Notation(0 if is_share else 2)
    if not len(sizes):
        return Notation(0)
    is_time, (least, most) = "seconds" in heading, np.floor(np.log10([sizes.min(), sizes.max()])).astype(int)
    usual = (digits or (TIME_DIGITS if is_time else USUAL_DIGITS)) - 1 - most
    if whole_units and not (digits or is_time):
        usual = 0 if most >= 2 else 2
    decimals = max(min(max(usual, SPARE_DIGITS - 1 - least), usual + SPARE_DIGITS), 0)
    is_lost = least + decimals < 0 and not (is_time or whole_units or digits or heading.startswith("s.d."))
    if is_lost or (decimals > MOST_DECIMALS and most < -2):
        return Notation(3, has_exponent=True)
    needed = (
        places for places in range(decimals) if np.allclose(sizes.round(places), sizes, rtol=1e-12, atol=0)
    )
    return Notation(next(needed, int(decimals)))
