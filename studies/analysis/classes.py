"""How configurations fare in each class of instances, and what choosing one for each instance could gain."""

import math

import numpy as np
import pandas as pd

from studies.analysis.comparison import Comparison
from studies.analysis.statistics import aggregated, rounded

MOST_CLASSES = 100
BY_CLASS = ["class", "configuration", "instances", "mean", "low", "high", "is_best", "is_beaten"]


def class_comparisons(comparison: Comparison) -> dict[str, Comparison]:
    """Return the comparison within each class, if there are several, of what is ranked in the whole."""
    runs = comparison.ranked
    if not 1 < runs["class"].nunique() <= MOST_CLASSES:
        return {}
    return {str(name): comparison.of(own) for name, own in runs.groupby("class", sort=False)}


def by_class(classes: dict[str, Comparison]) -> pd.DataFrame:
    """Return each configuration's score in each class, and whether it is the best there or beaten."""
    rows = [
        (name, label, len(own.instances), *own.estimate(label), label in own.best, label in own.beaten)
        for name, own in classes.items()
        for label in own.order
    ]
    return pd.DataFrame(rows, columns=BY_CLASS)


def winners(comparison: Comparison) -> pd.Series:
    """Return the configuration with the best score on each instance, or None where the best ones tie."""
    scores = rounded(comparison.scores)
    is_alone = (scores == scores.min(axis=1, keepdims=True)).sum(axis=1) == 1
    names = np.array(comparison.order, object)[scores.argmin(axis=1)]
    return pd.Series(np.where(is_alone, names, np.array(None)), comparison.scores.index, dtype=object)


def telling_features(comparison: Comparison, features: pd.DataFrame) -> list[str]:
    """Order numeric features by what the best choice on either side of one threshold gains, the most first.

    One that sorts the instances as an earlier one does is left out.
    """
    gains = {}
    for name, values in features.loc[:, ~features.rank().T.duplicated()].items():
        sums = comparison.scores.groupby(values).sum().cumsum().to_numpy()
        gains[str(name)] = (sums[:-1].min(axis=1) + (sums[-1] - sums[:-1]).min(axis=1)).min()
    return sorted(gains, key=gains.__getitem__)


def virtual_best(comparison: Comparison) -> pd.DataFrame:
    """Return the score of the single best configuration, and of the best one for each instance.

    The best of several noisy figures flatters, so the last row chooses by some runs and scores by another.
    """
    if comparison.unit != "instance" or len(comparison.order) < 2 or len(comparison.scores) < 2:
        return pd.DataFrame(columns=["choice", "score", "gain"])
    rows = {
        f"single best: {comparison.order[0]}": comparison.means.iloc[0],
        "virtual best": aggregated(comparison.scores.min(axis=1), comparison.average).mean,
    }
    if comparison.average == "mean" and not math.isnan(fair := _cross_validated(comparison)):
        rows["virtual best, chosen on other seeds"] = fair
    table = pd.DataFrame({"choice": list(rows), "score": list(rows.values())})
    return table.assign(gain=table["score"].iloc[0] - table["score"])


def _cross_validated(comparison: Comparison) -> float:
    """Return the mean score of each run of the configuration that is best by its instance's other runs."""
    tables = [comparison.by_seed[name] for name in comparison.order]
    if (count := min((table.shape[1] for table in tables if table.shape[1] > 1), default=0)) < 2:
        return math.nan
    scores = np.array([np.broadcast_to(table[:, :count], (len(table), count)) for table in tables])
    chosen = (scores.sum(axis=2, keepdims=True) - scores).argmin(axis=0)
    own = pd.Series(np.take_along_axis(scores, chosen[None], axis=0)[0].mean(axis=1), comparison.instances)
    bases = comparison.ranked.drop_duplicates("instance").set_index("instance")["base"]
    return math.nan if np.isnan(scores).any() else float(own.groupby(bases).mean().mean())
