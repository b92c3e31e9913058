"""How many more instances or seeds would settle a comparison that is still open."""

import math
from bisect import bisect_left
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from srptw.errors import counted
from studies.analysis.comparison import Comparison
from studies.analysis.luck import CrossedError, Spread
from studies.analysis.statistics import LEVEL

POWER = 0.8
EFFICIENCY = 3 / math.pi  # of Wilcoxon's test beside Student's, on normal differences
MOST_UNITS = 100_000
MOST_RIVALS = 10


class Variances(NamedTuple):
    """What makes a difference between two runs vary: the instance, luck with a shared seed, and noise."""

    lasting: float
    luck: float
    noise: float


def has_power(units: int, effect: float, level: float) -> bool:
    """Tell whether Wilcoxon's test would likely show a mean difference of `effect` standard deviations."""
    if 2.0 ** (1 - units) >= level:  # not even if all point the same way
        return False
    freedom, shift = EFFICIENCY * units - 1, min(effect, 10) * math.sqrt(EFFICIENCY * units)
    return not stats.nct.sf(stats.t.isf(level / 2, freedom), freedom, shift) < POWER


def _clears_luck(lead: float, parts: Variances, units: int, seeds: int, level: float) -> bool:
    """Tell whether a lead would likely pass the allowance for so many seeds that so many units share."""
    noise = parts.noise / (units * seeds)
    by_unit, by_seed = parts.lasting / units + noise, parts.luck / seeds + noise
    bound = CrossedError(Spread(by_unit, units), Spread(by_seed, seeds), noise).bound(level)
    return bool(abs(lead) >= math.sqrt(bound) + stats.norm.ppf(POWER) * math.sqrt(by_unit + by_seed - noise))


def _fewest(suffices: Callable[[int], bool], least: int = 0) -> int | None:
    count = bisect_left(range(MOST_UNITS + 1), True, lo=least, key=suffices)
    return count if count <= MOST_UNITS else None


def still_needed(comparison: Comparison) -> pd.DataFrame:
    """Return what would settle the first configuration's lead over each close rival, if it is as it seems.

    Either `more_instances` or `more_seeds` would do. One is missing where no number of them would.
    """
    rows, units = list[tuple[object, ...]](), len(comparison.scores)
    pairs = comparison.pairs
    level = LEVEL / max(math.comb(len(comparison.order), 2), 1)  # Holm's strictest
    is_open = pairs["one"].isin(comparison.order[:1]) & (pairs["p Holm"] >= LEVEL) & (units > 1)
    is_open &= comparison.average == "mean"  # the forecast is for means
    for best, rival in pairs.loc[is_open, ["one", "other"]].head(MOST_RIVALS).to_numpy():
        differences = comparison.scores[rival] - comparison.scores[best]
        lead = float(differences.mean())
        more = _more(comparison, best, rival, level) if lead else (None, None)
        rows.append((best, rival, lead, *(more[::-1] if comparison.unit == "seed" else more)))
    table = pd.DataFrame(rows, columns=["one", "other", "lead", "more_instances", "more_seeds"])
    return table.astype({"lead": float, "more_instances": "Int64", "more_seeds": "Int64"})


def _effect(lead: float, variance: float) -> float:
    return abs(lead) / math.sqrt(variance) if variance > 0 else math.inf


def _more(comparison: Comparison, best: str, rival: str, level: float) -> tuple[int | None, int | None]:
    """Return the further units, and the further seeds on each, of which either would settle a lead.

    Seeds do not remove how a difference really varies between instances, nor instances the luck with a seed.
    """
    differences = comparison.scores[rival] - comparison.scores[best]
    lead, units, luck = float(differences.mean()), len(differences), comparison.luck([best, rival])
    seeds, within = _replications(comparison, best, rival)
    lucky = 0.0
    if luck.seeds:
        error = luck.along(np.array([1.0, -1.0])).error(differences.to_numpy())
        lucky = min(max(error.seeds.variance - error.noise, 0.0) * luck.seeds, within)
    noise = min(within - lucky, differences.var() * seeds)
    parts = Variances(max(differences.var() - noise / seeds, 0.0), lucky, noise)

    def suffices(units: int, seeds: int) -> bool:
        return has_power(units, _effect(lead, parts.lasting + noise / seeds), level) and (
            not (luck.seeds and within) or _clears_luck(lead, parts, units, max(seeds, 2), level)
        )

    more_units = _fewest(lambda count: suffices(count, seeds), units + 1)
    more_seeds = _fewest(lambda count: suffices(units, count), seeds + 1) if within else None
    return more_units and more_units - units, more_seeds and more_seeds - seeds


def _replications(comparison: Comparison, best: str, rival: str) -> tuple[int, float]:
    """Return the seeds that each instance has, and the variance of the two's difference between them."""
    runs = comparison.ranked[comparison.ranked["configuration"].isin([best, rival])]
    by_seed = runs.pivot_table("score", ["base", "seed"], "configuration").reindex(columns=[best, rival])
    by_seed = by_seed.dropna(axis=1, how="all").dropna()  # an algorithm without randomness adds no noise
    if comparison.unit == "seed" or by_seed.empty or (seeds := int(by_seed.groupby("base").size().min())) < 2:
        return 1, 0.0
    return seeds, float((by_seed @ np.array([1, -1])[: by_seed.shape[1]]).groupby("base").var().mean())


def outlook(needed: pd.DataFrame) -> str:
    """Return the sentence on what would settle the first row of `still_needed`, which must have one."""
    row = needed.iloc[0]
    ways = [
        counted(int(count), f"more {noun}")
        for noun in ("instance", "seed")
        if pd.notna(count := row[f"more_{noun}s"])
    ]
    if not ways:
        return f"The lead over {row['other']} is too small for any likely number of runs to settle."
    return (
        f"If the lead over {row['other']} is as large as it seems, about {' or '.join(ways)} would show it, "
        f"with a chance of {POWER:.0%}."
    )
