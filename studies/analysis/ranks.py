"""Mean ranks, and the groups that the tests cannot tell apart: what a critical-difference plot shows."""

from collections.abc import Iterator

import pandas as pd

from studies.analysis.comparison import Comparison
from studies.analysis.statistics import LEVEL, rounded


def mean_ranks(comparison: Comparison) -> pd.Series:
    """Return each configuration's mean rank over the units, the best first. Ties share their ranks."""
    scores = pd.DataFrame(rounded(comparison.scores), columns=comparison.order)
    return scores.rank(axis=1).mean().sort_values(kind="stable")


def undivided_groups(comparison: Comparison) -> list[set[str]]:
    """Return the largest groups within which no pair differs significantly. All pairs must have been tested.

    Wilcoxon's test does not go by mean ranks, so a group's members need not be neighbours in them.
    """
    alike: dict[str, set[str]] = {name: set() for name in comparison.order}
    pairs = comparison.pairs
    for one, other in pairs.loc[~(pairs["p Holm"] < LEVEL), ["one", "other"]].to_numpy():
        alike[one].add(other)
        alike[other].add(one)

    def cliques(group: set[str], open_: set[str], done: set[str]) -> Iterator[set[str]]:
        """Extend a group in every way, after Bron and Kerbosch."""
        if not open_ | done:
            yield group
            return
        pivot = max(sorted(open_ | done), key=lambda name: len(alike[name] & open_))
        for name in sorted(open_ - alike[pivot]):
            yield from cliques(group | {name}, open_ & alike[name], done & alike[name])
            open_, done = open_ - {name}, done | {name}

    ranks = mean_ranks(comparison)
    groups = (group for group in cliques(set(), set(alike), set()) if len(group) > 1)
    return sorted(groups, key=lambda group: sorted(ranks[list(group)]))
