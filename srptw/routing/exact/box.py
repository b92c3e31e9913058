"""The box that keeps the customers' prices near the best ones so far (du Merle et al. 1999)."""

import numpy as np

from srptw.routing.kernels.jit import Array

USUAL = 0.5  # of the cost per customer
NARROWEST, WIDEST = 0.1, 1e6  # of the usual width
GROWTH, DECAY = 2.0, 0.7


class Box:
    """How far each customer's price may lie from the best one so far, given the cost of a known plan.

    Most prices settle early, and a narrow box keeps them from swinging. A few have far to go, so each has a
    width of its own.

    Attributes:
        widths: In won, by customer.
    """

    def __init__(self, cost: float, customers: int) -> None:
        self._usual = max(USUAL * cost / customers, 0.01)
        self.widths = np.full(customers, self._usual)

    def adapt(self, binding: Array, settled: bool) -> None:
        """Narrow the box where it is not `binding`, and widen the rest if the prices have `settled` in it."""
        widths = self.widths * np.where(binding, GROWTH if settled else 1.0, DECAY)
        self.widths = widths.clip(NARROWEST * self._usual, WIDEST * self._usual)

    def is_exhausted(self, binding: Array) -> bool:
        """Tell whether it can grow no more wherever it is `binding`."""
        return bool(self.widths[binding].min() >= WIDEST * self._usual)
