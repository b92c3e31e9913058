"""How many more instances or seeds would settle a comparison that is still open."""

import math
from bisect import bisect_left

import numpy as np
import pandas as pd
from scipy import stats

from srptw.errors import counted
from studies.analysis.comparison import Comparison
from studies.analysis.statistics import LEVEL

POWER = 0.8
EFFICIENCY = 3 / math.pi  # of Wilcoxon's test beside Student's, on normal differences
MOST_UNITS = 100_000
MOST_RIVALS = 10


def has_power(units: int, effect: float, level: float) -> bool:
    """Tell whether Wilcoxon's test would likely show a mean difference of `effect` standard deviations."""
    if 2.0 ** (1 - units) >= level:  # not even if all point the same way
        return False
    freedom, shift = EFFICIENCY * units - 1, min(effect, 10) * math.sqrt(EFFICIENCY * units)
    return not stats.nct.sf(stats.t.isf(level / 2, freedom), freedom, shift) < POWER


def units_needed(effect: float, level: float) -> int | None:
    """Return the fewest units for which `has_power` holds, or None if that is beyond all reason."""
    units = bisect_left(range(MOST_UNITS + 1), True, key=lambda count: has_power(count, effect, level))
    return units if units <= MOST_UNITS else None


def still_needed(comparison: Comparison) -> pd.DataFrame:
    """Return what would settle the first configuration's lead over each close rival, if it is as it seems.

    Either `more_instances` or `more_seeds` would do. One is missing where no number of them would.
    """
    rows, units = list[tuple[object, ...]](), len(comparison.scores)
    pairs = comparison.pairs
    level = LEVEL / max(math.comb(len(comparison.order), 2), 1)  # Holm's strictest
    is_open = pairs["one"].isin(comparison.order[:1]) & (pairs["p Holm"] >= LEVEL) & (units > 1)
    for best, rival in pairs.loc[is_open, ["one", "other"]].head(MOST_RIVALS).to_numpy():
        differences = comparison.scores[rival] - comparison.scores[best]
        lead, variance = float(differences.mean()), float(differences.var())
        needed = units_needed(_effect(lead, variance), level) if lead else None
        more = needed and max(needed - units, 1)
        if comparison.unit == "seed":
            rows.append((best, rival, lead, None, more))
        else:
            rows.append(
                (best, rival, lead, more, _more_seeds(comparison, best, rival, level) if lead else None)
            )
    table = pd.DataFrame(rows, columns=["one", "other", "lead", "more_instances", "more_seeds"])
    return table.astype({"lead": float, "more_instances": "Int64", "more_seeds": "Int64"})


def _effect(lead: float, variance: float) -> float:
    return abs(lead) / math.sqrt(variance) if variance > 0 else math.inf


def _more_seeds(comparison: Comparison, best: str, rival: str, level: float) -> int | None:
    """Further seeds remove the noise of a difference, but not how it really varies between instances."""
    runs = comparison.ranked[comparison.ranked["configuration"].isin([best, rival])]
    by_seed = runs.pivot_table("score", ["base", "seed"], "configuration").reindex(columns=[best, rival])
    by_seed = by_seed.dropna(axis=1, how="all").dropna()  # an algorithm without randomness adds no noise
    if by_seed.empty or (seeds := int(by_seed.groupby("base").size().min())) < 2:
        return None
    noise = float((by_seed @ np.array([1, -1])[: by_seed.shape[1]]).groupby("base").var().mean())
    differences = comparison.scores[rival] - comparison.scores[best]
    lasting = max(differences.var() - noise / seeds, 0.0)

    def suffices(count: int) -> bool:
        return has_power(len(differences), _effect(differences.mean(), lasting + noise / count), level)

    needed = bisect_left(range(MOST_UNITS + 1), True, lo=seeds + 1, key=suffices)
    return needed - seeds if needed <= MOST_UNITS and noise else None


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
