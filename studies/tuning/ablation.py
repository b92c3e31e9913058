"""The way from the default to the winner, one change at a time (Fawcett and Hoos 2016).

The model says which change comes next, so only the few configurations on that way need real runs.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from studies.analysis.statistics import FEWEST_UNITS
from studies.definitions.dimensions import DependentRange
from studies.definitions.space import Params, Space
from studies.definitions.tuning import Tuning
from studies.tuning.evidence import Evidence
from studies.tuning.model.surrogate import one_thread
from tracking.ledger.records import AnyInstance

MOST_STEPS = 5  # of which the last makes all remaining changes


class Step(NamedTuple):
    """The label of a configuration on the way, and the values that are new in it."""

    label: str
    changes: Params


def most_runs(tuning: Tuning) -> int:
    """Return the runs that all steps may have together."""
    allowed = tuning.record.tune.ablation_runs
    return 2 * len(tuning.test_pairs()) if allowed is None else allowed


@one_thread
def plan(
    tuning: Tuning, search: Evidence, winner: int
) -> tuple[list[tuple[Params, Params]], list[tuple[AnyInstance, int]]]:
    """Return each step's values with those that are new, and the pairs of the test that the steps run on.

    The last step is the winner, which has had those runs already. Without a word from the study's file, the
    others get as many runs together as the test had.
    """
    pairs, runs = tuning.test_pairs(), most_runs(tuning)
    if not runs:
        return [], []
    between = min(MOST_STEPS - 1, runs // min(len(pairs), FEWEST_UNITS))
    path = list(_path(search, search.trials[winner], between))
    each = runs // max(len(path) - 1, 1)
    return path, pairs[: each - each % len(tuning.test) or each]  # whole seeds, where there is room for one


def _path(search: Evidence, goal: Params, between: int) -> Iterator[tuple[Params, Params]]:
    here = search.space.default_params()
    while here != goal:
        moves = list(_moves(search.space, here, goal)) if between > 0 else []
        points = np.array(list(map(search.cube.point, moves)))
        there = moves[int(np.argmin(search.prospects().goals[0].mean(points)))] if moves else goal
        yield there, {name: value for name, value in there.items() if name not in here or here[name] != value}
        here, between = there, between - 1


def _moves(space: Space, here: Params, goal: Params) -> Iterator[Params]:
    """Yield what one change toward the goal gives, if that is allowed. What it switches on comes with it."""
    bounded = [name for name, each in space.dimensions.items() if isinstance(each.values, DependentRange)]
    for name in here:
        if name in goal and here[name] != goal[name]:
            there = space.completed(goal | here | {name: goal[name]})
            broken = (n for n in bounded if n in there and not space.holds(n, there))
            if (
                not space.forbids(there)
                and space.accepts(there)
                and all(n != name and n in here and not space.holds(n, here) for n in broken)
            ):
                yield there
