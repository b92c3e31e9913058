"""What a race's runs say about its candidates.

All candidates run one sequence of (instance, seed) pairs, each as far as it gets. Costs enter as logarithms
relative to the default's, so a difference of 0.01 is about 1% on an instance of any size. Where costs may be
0 or negative, they count from just below the least one seen on their instance.
"""

import math
from collections.abc import Mapping, Sequence

import numpy as np

STOP_AT = 2.0  # standard errors behind the leader


def origin_of(costs: Sequence[float]) -> tuple[float, float]:
    """Return the least of an instance's costs, and how far below that they should count from.

    The margin is the distance of the better quarter. So the result depends on neither offset nor unit, small
    gains near an optimum stay visible, and a few terrible runs do not set the scale.
    """
    finite = np.array([cost for cost in costs if cost < math.inf] or [0.0])
    distances = finite[finite > finite.min()] - finite.min()
    return float(finite.min()), float(np.quantile(distances, 0.25)) if len(distances) else 1.0


class Evidence:
    """Each candidate's `score`, and the `noise` of one run.

    `rows` holds each candidate's relative costs, pair by pair; at least one candidate has one.
    """

    def __init__(self, rows: Mapping[int, Sequence[float]]) -> None:
        self.rows = {number: np.array(row) for number, row in rows.items() if row}
        # A pair may suit all candidates alike. Its effect is read from those who got that far.
        effects = np.zeros(max(map(len, self.rows.values())))
        remaining = list(self.rows.values())
        for pair in range(1, len(effects)):
            remaining = [row for row in remaining if len(row) > pair]
            effects[pair] = np.mean([row[pair] - (row[:pair] - effects[:pair]).mean() for row in remaining])
        adjusted = {number: row - effects[: len(row)] for number, row in self.rows.items()}
        self.score = {number: float(row.mean()) for number, row in adjusted.items()}

        freedom = sum(len(row) - 1 for row in adjusted.values()) - (len(effects) - 1)
        squares = sum(float(row.var()) * len(row) for row in adjusted.values() if len(row) > 1)
        self.noise = math.sqrt(squares / freedom) if freedom >= 3 else None  # of one run, pooled

    def cautious_score(self, number: int) -> float:
        """Return a score that is a standard error worse, so that one lucky run does not lead."""
        return self.score[number] + (self.noise or 0.0) / math.sqrt(len(self.rows[number]))

    def is_worse(self, number: int, leader: int) -> bool:
        """Tell whether the pairs that both have run show `number` to be worse than `leader`."""
        pairs = min(len(self.rows[number]), len(self.rows[leader]))
        behind = float((self.rows[number][:pairs] - self.rows[leader][:pairs]).mean())
        return self.noise is not None and behind > STOP_AT * self.noise * math.sqrt(2 / pairs) + 1e-12
