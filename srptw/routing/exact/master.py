"""The linear programme over the routes known so far.

Rows: each customer once; at most one route a shift; the sharing limit; and for each worker a pay that is at
least their overtime pay, and at least wage x minutes - fees. A pair of slack columns for each customer
keeps that row's price within a box, which steadies column generation and makes every node feasible.
"""

import math
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import highspy
import numpy as np

from srptw.routing.exact.shifts import Column, Prices, Shift
from srptw.routing.exact.solvers import new_highs
from srptw.routing.instance import Instance
from srptw.routing.kernels.jit import Array

MONEY = 1000.0  # won to the unit in the pay rows, so that their coefficients are near 1


class Solution(NamedTuple):
    """An optimum of the master programme: its value in won, its prices, and each route's amount.

    `reduced` holds each route's reduced cost.
    """

    value: float
    prices: Prices
    limits: Array  # [shift] -> a route that costs less at these prices would improve the programme
    amounts: Array  # [column]
    reduced: Array  # [column]
    boxed: Array  # [customer] -> whether a slack is in use, so that this is no solution of the true programme


class Master:
    """The restricted master programme of column generation, kept in HiGHS from one solve to the next.

    Attributes:
        columns: The routes that it holds, in the order of a solution's arrays.
        failure: The status with which HiGHS gave up, or None if it has not.
    """

    def __init__(self, instance: Instance, shifts: Sequence[Shift], columns: Iterable[Column]) -> None:
        self._shifts, self._size, workers = shifts, len(instance.customers), len(instance.workers)
        self._sharing_row = self._size + len(shifts)
        self._first = 2 * self._size + workers  # of the routes' columns
        self.failure: str | None = None  # why HiGHS gave up, if it did
        self.columns: list[Column] = []
        self._known: set[Column] = set()

        self._highs = highs = new_highs()
        highs.setOptionValue("presolve", "off")
        highs.setOptionValue(
            "simplex_strategy", 4
        )  # primal: new columns and new costs keep the basis feasible
        upper = np.array([1.0] * self._sharing_row + [instance.most_shared] + [0.0] * (2 * workers))
        lower = np.where(np.arange(len(upper)) < self._size, 1.0, -math.inf)
        highs.addRows(len(upper), lower, upper, 0, np.zeros(len(upper), np.int32), [], [])
        slacks = [{row: sign} for sign in (1.0, -1.0) for row in range(self._size)]
        pays = [dict.fromkeys(self._pay_rows(worker), -1.0) for worker in range(workers)]
        self._append([0.0] * len(slacks) + [MONEY] * workers, slacks + pays)
        self.add(columns)

    def _pay_rows(self, worker: int) -> tuple[int, int]:
        return self._sharing_row + 1 + 2 * worker, self._sharing_row + 2 + 2 * worker

    def _append(self, costs: Sequence[float], entries: Sequence[dict[int, float]]) -> None:
        starts = np.cumsum([0, *map(len, entries)], dtype=np.int32)
        rows = np.array([row for column in entries for row in column], np.int32)
        values = np.array([value for column in entries for value in column.values()], float)
        bounds = np.zeros(len(costs)), np.full(len(costs), math.inf)
        self._highs.addCols(len(costs), np.array(costs, float), *bounds, len(rows), starts[:-1], rows, values)

    def add(self, columns: Iterable[Column]) -> int:
        """Add the columns that the programme does not hold yet, and return how many those were."""
        new = [column for column in dict.fromkeys(columns) if column not in self._known]
        entries = []
        for column in new:
            shift = self._shifts[column.shift]
            entry: dict[int, float] = dict(Counter((shift.places[list(column.stops)] - 1).tolist()))
            entry |= {self._size + column.shift: 1, self._sharing_row: column.shared}
            pay = column.overtime / MONEY, column.underpaid / MONEY
            entries.append(entry | dict(zip(self._pay_rows(shift.worker), pay, strict=True)))
        self._append([column.cost for column in new], entries)
        self.columns += new
        self._known.update(new)
        return len(new)

    def drop(self, positions: Iterable[int]) -> None:
        """Remove the routes at these positions in `columns`; the later ones move up."""
        gone = set(positions)
        self._highs.deleteCols(len(gone), self._first + np.array(sorted(gone), np.int32))
        self.columns = [column for position, column in enumerate(self.columns) if position not in gone]
        self._known = set(self.columns)

    def box(self, centre: Array, width: Array) -> None:
        """Keep each customer's price within its `width` in won of its `centre`, which is indexed by place."""
        costs = np.concatenate([centre[1:] + width, width - centre[1:]])
        self._highs.changeColsCost(len(costs), np.arange(len(costs), dtype=np.int32), costs)

    def solve(self, seconds: float) -> Solution | None:
        """Solve the programme within `seconds`. Return None if the time ran out or the solver gave up."""
        highs = self._highs
        highs.setOptionValue("time_limit", highs.getRunTime() + max(seconds, 0.001))
        highs.run()
        if highs.getModelStatus() != highspy.HighsModelStatus.kOptimal:
            highs.clearSolver()
            highs.run()
            if (status := highs.getModelStatus()) != highspy.HighsModelStatus.kOptimal:
                if status != highspy.HighsModelStatus.kTimeLimit:
                    self.failure = highs.modelStatusToString(status)
                return None
        solution = highs.getSolution()
        duals, amounts = np.array(solution.row_dual), np.array(solution.col_value)
        # Overtime pay is never negative, so giving it all the weight that the guarantee leaves loses nothing.
        guarantee = np.clip(-duals[self._sharing_row + 2 :: 2] / MONEY, 0, 1)
        prices = Prices(
            np.append(0.0, duals[: self._size]), max(0.0, -duals[self._sharing_row]), 1 - guarantee
        )
        return Solution(
            value=highs.getObjectiveValue(),
            prices=prices,
            limits=np.minimum(duals[self._size : self._sharing_row], 0),
            amounts=amounts[self._first :],
            reduced=np.array(solution.col_dual)[self._first :],
            boxed=amounts[: 2 * self._size].reshape(2, -1).max(axis=0) > 1e-7,
        )
