"""Takes back the changes to the default that have not been shown to help."""

import numpy as np

from studies.tuning.model.cube import Array
from studies.tuning.model.prospects import DRAWS, Prospects

SHOWN = 0.9  # the chance with which a change must help


def simplified(prospects: Prospects, point: Array, needed: float = SHOWN) -> Array:
    """Return a point with only those changes that help with the `needed` chance, or that others need.

    The most doubtful go first, as one of two changes that always came together may then prove its worth.
    """
    cube, rng = prospects.cube, np.random.default_rng(0)
    while True:
        undone = {
            axis: rows[0]
            for axis in np.flatnonzero(cube.changes(point)).tolist()
            if len(rows := cube.restored(point, [axis]))
        }
        if not undone:
            return point
        draws = prospects.draws(np.array([point, *undone.values()]), DRAWS, rng)
        chances = (draws[:, :1] < draws[:, 1:]).mean(axis=0)
        doubtful = [
            list(undone)[each] for each in np.argsort(chances, kind="stable") if chances[each] < needed
        ]
        if not doubtful:
            return point
        together = cube.restored(point, doubtful[: max(len(doubtful) // 2, 1)])
        point = together[0] if len(together) else undone[doubtful[0]]
