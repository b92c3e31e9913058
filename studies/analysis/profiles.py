"""How configurations fare across instances: performance profiles, and results by the instances' size."""

from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

from srptw.parameters import Value
from studies.analysis.comparison import Comparison
from studies.analysis.statistics import estimate

Features = Mapping[str, Mapping[str, Value]]  # each instance's, by its digest

MOST_SIZES = 3  # ways to measure an instance
MOST_CLASSES = 8
BY_SIZE = ["feature", "size", "configuration", "instances", "mean", "low", "high"]


def leaders(runs: pd.DataFrame, order: Sequence[str], most: int) -> list[str]:
    """Return each family's best among the runs' configurations, and then the next best of all, in order."""
    family = runs.drop_duplicates("configuration").set_index("configuration")["family"]
    family = family.loc[[name for name in order if name in family.index]]
    chosen = set(family.index[np.argsort(family.duplicated(), kind="stable")][:most])
    return [name for name in family.index if name in chosen]


def performance_ratios(comparison: Comparison) -> pd.DataFrame:
    """Return each configuration's mean total as a multiple of the best one's, with a row for each instance.

    These are the ratios of Dolan and Moré, turned round for a total that is maximised. One is infinite if all
    its runs were cut off, or if any has no total. The table is empty unless totals are the
    criterion, and all others lie above 0.
    """
    runs, objective = comparison.ranked, comparison.objective
    if comparison.unit != "instance" or len(comparison.order) < 2 or not objective.is_by_total:
        return pd.DataFrame()
    totals = runs.pivot_table("total", "base", "configuration", dropna=False)[comparison.order]
    totals = totals.mask(runs.pivot_table("is_charged", "base", "configuration", "max").astype(bool))
    if (totals <= 0).any(axis=None):
        return pd.DataFrame()
    costs = totals**objective.sign
    if objective.timed and "metric.cut_off" in runs:
        costs = costs.mask(runs.pivot_table("metric.cut_off", "base", "configuration") == 1)
    return costs.div(costs.min(axis=1), axis=0).fillna(np.inf).rename_axis(index="instance", columns=None)


def numeric_features(comparison: Comparison, features: Features) -> pd.DataFrame:
    """Return the numbers that all ranked instances have and that vary, with a row for each instance.

    A seed says nothing of an instance, and a file's size is a last resort.
    """
    digests = comparison.ranked.groupby("base")["digest"].first()[comparison.scores.index]
    known = pd.DataFrame([features.get(digest, {}) for digest in digests], digests.index)
    known = known.drop(columns="seed", errors="ignore").dropna(axis=1).select_dtypes("number")
    known = known.loc[:, known.nunique() > 1]
    has_better = known.shape[1] > 1 or comparison.ranked["class"].notna().any()
    return known.drop(columns="bytes", errors="ignore") if has_better else known


def by_size(comparison: Comparison, features: Features) -> pd.DataFrame:
    """Return each configuration's mean score in each class of size, with its 95% interval over instances.

    A feature that sorts the instances as an earlier one does is left out.
    """
    if comparison.unit != "instance" or not comparison.order:
        return pd.DataFrame(columns=BY_SIZE)
    known = numeric_features(comparison, features)
    tables, seen = [], set[tuple[int, ...]]()
    for feature, values in known.items():
        classes = _classes(values)
        if classes.nunique() < 2 or (partition := tuple(classes.factorize()[0])) in seen:
            continue
        seen.add(partition)
        for size, scores in comparison.scores.groupby(classes) if len(seen) <= MOST_SIZES else ():
            rows = comparison.scores.index.get_indexer(scores.index)
            figures = pd.DataFrame([estimate(scores[n], comparison.luck([n]).on(rows)) for n in scores])
            tables.append(
                figures.assign(
                    feature=feature, size=size, configuration=scores.columns, instances=len(scores)
                )
            )
    return pd.concat(tables, ignore_index=True)[BY_SIZE] if tables else pd.DataFrame(columns=BY_SIZE)


def _classes(values: pd.Series) -> pd.Series:
    """Return the values, or if they are many, the medians of classes that are about equally full."""
    if values.nunique() <= MOST_CLASSES:
        return values
    count = min(MOST_CLASSES, len(values) // 3)
    return values.groupby((values.rank(method="min") - 1) * count // len(values)).transform("median")
