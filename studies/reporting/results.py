"""The sections that every report has: the ranking, the terminations, the instances and the failures."""

from collections.abc import Iterator

import pandas as pd

from studies.analysis.profiles import Features
from studies.reporting import figures
from studies.reporting.additions import Additions, Material
from studies.reporting.parts import Picture, Section, Table
from tracking.ledger.records import Termination
from tracking.ledger.scores import charges, disqualified, solved_shares

MOST_BARS = 30


def _summary(material: Material, keys: list[str]) -> pd.DataFrame:
    """Return figures for each group of runs. Means of totals and gaps leave out the runs that have none."""
    runs, objective = material.comparison.runs, material.comparison.objective
    noun = objective.noun
    distance = objective.sign * (runs["total"] - runs["baseline"])
    finished = runs.get("metric.cut_off", 0) != 1 if objective.timed else True
    marked = runs.assign(failed=runs["status"] == "failed", hit=(distance <= material.margins()) & finished)
    measures = {
        "runs": ("hit", "size"),
        "failed": ("failed", "sum"),
        "with a total": ("total", "count"),
        "hits": ("hit", "sum"),
        f"best {noun}": ("total", objective.goal),
        f"mean {noun}": ("total", "mean"),
        f"s.d. {noun}": ("total", "std"),
        "best gap %": ("gap_pct", "min"),
        "mean gap %": ("gap_pct", "mean"),
        "s.d. gap %": ("gap_pct", "std"),
        "mean gap to bound %": ("bound_gap_pct", "mean"),
        "mean seconds": ("seconds", "mean"),
    }
    table = marked.groupby(keys, sort=False).agg(**measures)
    averages = [name for name in measures if name.startswith(("mean", "s.d."))]
    table.loc[table.index.get_level_values("configuration").isin(disqualified(runs)), averages] = float("nan")
    if (table["with a total"] == table["runs"]).all():
        return table.drop(columns="with a total")
    return table


def ranking(material: Material, additions: Additions) -> Section:
    """Return the section that lists the configurations, the best first."""
    comparison = material.comparison
    scale, ranked = comparison.scale, comparison.ranked
    table = _summary(material, ["configuration"])[["runs", "failed", "hits", "mean seconds"]]
    if ((shares := solved_shares(comparison.runs, comparison.objective)) < 100).any():
        table.insert(2, shares.name, shares)
    if not comparison.objective.positive and comparison.order:
        table["mean total"] = comparison.mean_totals
    table[score := f"{comparison.average} {scale.heading}"] = comparison.means
    if len(ranked) and ranked["bound_gap_pct"].notna().all():
        to_bound = ranked.groupby(["configuration", "base"])["bound_gap_pct"].mean()
        table["mean gap to bound %"] = to_bound.groupby("configuration").mean()
    plural, over = scale.plural, "the worst" if comparison.average == "worst" else f"{comparison.average}s"
    caption = (
        f"A hit is a run that reaches its baseline. {plural.capitalize()} are {over} over seeds, then over "
        f"instances. {scale.meaning}"
    ).strip() + f" {charges(ranked, scale, comparison.objective)}"
    table = table.sort_values(score, kind="stable").reset_index()
    section = Section("Ranking", [Table("ranking", caption.strip(), table)])
    if shown := comparison.order[:MOST_BARS]:
        which = f" The best {len(shown)} of {len(comparison.order)}." if shown != comparison.order else ""
        label = scale.label(f"{scale.name} {scale.against.removesuffix('s')}".strip())
        figure = figures.intervals({name: comparison.estimate(name) for name in shown}, label)
        intervals = " with 95% intervals" if comparison.average == "mean" else ""
        caption = f"{comparison.average.capitalize()} {plural}{intervals} over {comparison.units}.{which}"
        section.parts += [Picture("gaps", caption, figure), *additions.ranking(material, shown, which)]
    return section


def terminations(runs: pd.DataFrame) -> Section:
    """Return the section on how each configuration's runs have ended, and on what they have used."""
    groups = runs.groupby("configuration", sort=False)
    counts = pd.crosstab(runs["configuration"], runs["termination"])
    table = counts[[each.value for each in Termination if each in counts]].reindex(groups.size().index)
    figures = {"mean CPU seconds": ("cpu_seconds", "mean"), "most MiB": ("memory_mib", "max")}
    table = table.rename_axis(columns=None).join(groups.agg(**figures).dropna(axis=1, how="all"))
    caption = "How the runs have ended, and what all the processes of a run have used together."
    if len(meters := runs["meter"].dropna().unique()):
        caption += f" Measured by: {', '.join(sorted(meters))}."
    is_plain = bool((runs["termination"] == Termination.NORMAL).all())
    return Section(
        "Terminations and resources", [Table("terminations", caption, table.reset_index())], folded=is_plain
    )


def by_instance(material: Material, features: Features) -> Section:
    """Return the section with each instance's baseline, its features, and the results on it."""
    comparison, baselines = material.comparison, material.baselines
    objective, noun = comparison.objective, comparison.objective.noun
    table = _summary(material, ["instance", "configuration"]).dropna(axis=1, how="all").reset_index()
    rows = [
        (name, b.kind, b.total, b.bound, objective.gap_pct(b.total, b.bound), b.origin)
        for name, digest in comparison.runs[["instance", "digest"]].drop_duplicates().itertuples(index=False)
        if (b := baselines.get(digest))
    ]
    bounds = ["lower bound", "gap to bound %"]
    known = pd.DataFrame(rows, columns=["instance", "kind", noun, *bounds, "origin"])
    known = known.astype(dict.fromkeys(bounds, float)) if objective.bounded else known.drop(columns=bounds)
    unit = f" {noun.capitalize()}s are in {objective.unit}." if objective.unit else ""
    return Section(
        "Instances",
        [
            *_features(comparison.runs, features),
            Table("baselines", f"What each {comparison.scale.name} is measured against.{unit}", known),
            Table(
                "instances", "Each configuration on each instance, over its seeds that have a total.", table
            ),
        ],
        folded=True,
    )


def _features(runs: pd.DataFrame, features: Features) -> Iterator[Table]:
    listed = runs.drop_duplicates("instance").reset_index(drop=True)
    known = pd.DataFrame([features.get(digest, {}) for digest in listed["digest"]], listed.index)
    if len(listed) > 1 and len(known.columns):
        known = known.rename(columns={"instance": "instance ", "class": "class "})
        table = listed[["instance", "class"]].join(known).dropna(axis=1, how="all")
        yield Table("features", "Each instance's class and features.", table, digits=5)


def failures(runs: pd.DataFrame, additions: Additions) -> Iterator[Section]:
    """Yield the section that lists the failed runs, if there are any."""
    failed = runs.loc[runs["status"] == "failed", ["instance", "configuration", "seed", "error"]]
    if len(failed):
        errors = failed["error"].map(additions.abridged)
        table = failed.assign(seed=failed["seed"].astype("string"), error=errors)
        yield Section("Failed runs", [Table("failures", "The export has each error in full.", table)])
