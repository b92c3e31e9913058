"""A sweep's earlier versions: which runs each had, and how its configurations fared in them."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from studies.analysis.comparison import Comparison
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.lookups import listed_configurations
from tracking.ledger.objective import Objective
from tracking.ledger.versions import versions

MOST_VERSIONS = 30


class Stage(NamedTuple):
    """The version with this `number` in `srptw show`, when it last ran, and its configurations' keys."""

    number: int
    recorded: float
    keys: frozenset[str]

    def replaces(self, other: "Stage") -> bool:
        """Tell whether it has a configuration in place of one of the other's, not merely more or fewer."""
        return bool(self.keys - other.keys and other.keys - self.keys)


def stages(ledger: Ledger, study: Study) -> list[Stage]:
    """Return a sweep's versions, the latest first.

    One from an earlier release names only its revisions. It gets each configuration that those single out.
    """
    stored, listed = versions(ledger, study), listed_configurations(ledger, study)
    found = list[Stage]()
    for number, (version, recorded, *_) in zip(range(len(stored), 0, -1), stored, strict=True):
        keys = version.configurations
        if keys is None and not found:
            keys = [row["key"] for row in listed if row["current"]]
        elif keys is None:
            fitting = pd.Series(
                {r["key"]: r["label"] for r in listed if r["revision"] in version.revisions}, dtype=object
            )
            keys = list(fitting.drop_duplicates(keep=False).index)
        found += [Stage(number, recorded, frozenset(keys))] * bool(keys)
    return found


def turning_points(every: Sequence[Stage]) -> list[Stage]:
    """Return the latest of each row of versions that have the same configurations."""
    return [each for n, each in enumerate(every) if not n or each.keys != every[n - 1].keys][:MOST_VERSIONS]


def course(
    runs: pd.DataFrame, objective: Objective, points: Sequence[Stage], labels: Sequence[str]
) -> tuple[pd.DataFrame, Comparison]:
    """Return the score of some configurations in each version, with the comparison that gives them.

    All are on the same instances. So a version is left out that lacks more than half of today's.
    """
    runs = runs[runs["configuration"].isin(labels)].drop_duplicates(["run", "key", "digest"])
    wanted = set(runs.loc[runs["current"], "digest"])
    shared, parts, about = wanted, [], {}
    for stage in points:
        for label, own in runs[runs["key"].isin(stage.keys)].groupby("configuration", sort=False):
            if 2 * len(common := shared.intersection(own["digest"])) >= len(wanted):
                shared, about[name := f"{stage.number} {label}"] = (
                    common,
                    (stage.number, stage.recorded, label),
                )
                parts.append(own.assign(configuration=name))
    every = pd.concat(parts, ignore_index=True)
    every[["instance", "base"]] = every.groupby("digest")[["instance", "base"]].transform("first")
    comparison = Comparison(every[every["digest"].isin(shared)], objective, ranks_all=True)
    failed = (comparison.runs["status"] == "failed").groupby(comparison.runs["configuration"]).sum()
    rows = [
        (*own, *(comparison.estimate(name) if name in comparison.order else [float("nan")] * 3), failed[name])
        for name, own in about.items()
    ]
    columns = ["version", "recorded", "configuration", "score", "low", "high", "failed"]
    return pd.DataFrame(rows, columns=columns).sort_values("version", kind="stable"), comparison
