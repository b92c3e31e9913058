"""The sections that every report has: results, tests, costs, failures and a plan."""

from collections.abc import Iterator

import pandas as pd

from srptw.cost import PARTS, PROOF_TOLERANCE
from srptw.plots import plot_plan
from studies.analysis.comparison import Comparison
from studies.reporting import figures
from studies.reporting.parts import Picture, Section, Table
from tracking.ledger.baselines import Baseline, gap_pct, stored_plan
from tracking.ledger.frames import baseline_kinds
from tracking.ledger.ledger import Ledger
from tracking.ledger.records import unpack_plan

MOST_BARS = 30
DAYS_PICTURED = 3


def _summary(runs: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A group with a failed run has no means."""
    marked = runs.assign(
        failed=runs["status"] == "failed", hit=runs["total"] <= runs["baseline"] + PROOF_TOLERANCE
    )
    measures = {
        "runs": ("hit", "size"),
        "failed": ("failed", "sum"),
        "hits": ("hit", "sum"),
        "best cost": ("total", "min"),
        "mean cost": ("total", "mean"),
        "s.d. cost": ("total", "std"),
        "best gap %": ("gap_pct", "min"),
        "mean gap %": ("gap_pct", "mean"),
        "s.d. gap %": ("gap_pct", "std"),
        "mean gap to bound %": ("bound_gap_pct", "mean"),
        "mean seconds": ("seconds", "mean"),
    }
    table = marked.groupby(keys, sort=False).agg(**measures)
    averages = [name for name in measures if name.startswith(("mean", "s.d."))]
    table.loc[table["failed"] > 0, averages] = float("nan")
    return table


def ranking(comparison: Comparison, baselines: dict[str, Baseline]) -> Section:
    table = _summary(comparison.runs, ["configuration"])
    table = table[["runs", "failed", "hits", "mean seconds"]].assign(**{"mean gap %": comparison.means})
    if len(comparison.ranked) and comparison.ranked["bound_gap_pct"].notna().all():
        to_bound = comparison.ranked.groupby(["configuration", "base"])["bound_gap_pct"].mean()
        table["mean gap to bound %"] = to_bound.groupby("configuration").mean()
    caption = "A hit is a run that reaches its baseline. Gaps are means over seeds, then over instances."
    section = Section(
        "Ranking", [Table("ranking", caption, table.sort_values("mean gap %", kind="stable").reset_index())]
    )
    if shown := comparison.order[:MOST_BARS]:
        which = f" The best {len(shown)} of {len(comparison.order)}." if shown != comparison.order else ""
        gaps = figures.intervals({name: comparison.gaps[name] for name in shown}, "gap to the baseline, %")
        section.parts.append(
            Picture("gaps", f"Mean gaps with 95% intervals over {comparison.units}.{which}", gaps)
        )

        ranked = comparison.ranked
        parts = (
            ranked.groupby(["configuration", "instance"])[list(PARTS)].mean().groupby("configuration").mean()
        )
        reference = pd.DataFrame([baselines[digest].cost.as_dict() for digest in ranked["digest"].unique()])
        parts = pd.concat([reference[list(PARTS)].mean().to_frame("(baseline)").T, parts.loc[shown]])
        caption = (
            "Where the cost arises: means over the instances, beside the baselines' "
            f"({baseline_kinds(ranked)}).{which}"
        )
        section.parts.append(Picture("cost-parts", caption, figures.cost_parts(parts)))
    return section


def tests(comparison: Comparison) -> Iterator[Section]:
    if len(comparison.order) > 1:
        unit = "a seed" if comparison.unit == "seed" else "an instance"
        caption = (
            "Paired differences of the gap, one minus other, with 95% t intervals "
            f"that are not corrected for their number. A win is {unit} on which one is cheaper."
        )
        yield Section("Tests", [comparison.overall_test(), Table("tests", caption, comparison.pairs)])


def by_instance(runs: pd.DataFrame, baselines: dict[str, Baseline]) -> Section:
    table = _summary(runs, ["instance", "configuration"]).dropna(axis=1, how="all").reset_index()
    rows = [
        (name, b.kind, b.cost.total, b.bound, gap_pct(b.cost.total, b.bound), b.origin)
        for name, digest in runs[["instance", "digest"]].drop_duplicates().itertuples(index=False)
        if (b := baselines.get(digest))
    ]
    known = pd.DataFrame(
        rows, columns=["instance", "kind", "cost", "lower bound", "gap to bound %", "origin"]
    )
    known = known.astype({"lower bound": float, "gap to bound %": float})
    return Section(
        "Instances",
        [
            Table("baselines", "What each gap is measured against. Costs are in won.", known),
            Table("instances", "Each configuration on each instance, over its seeds.", table),
        ],
    )


def failures(runs: pd.DataFrame) -> Iterator[Section]:
    failed = runs.loc[runs["status"] == "failed", ["instance", "configuration", "seed", "error"]]
    if len(failed):
        table = failed.assign(seed=failed["seed"].astype("string"), error=failed["error"].str[:500])
        yield Section("Failed runs", [Table("failures", "The export has each error in full.", table)])


def a_plan(ledger: Ledger, runs: pd.DataFrame, baselines: dict[str, Baseline]) -> Iterator[Section]:
    done = runs[runs["status"] == "ok"]
    if len(done):
        best = done.loc[done.loc[done["digest"] == done["digest"].iloc[0], "total"].idxmin()]
        digest, baseline = best["digest"], baselines[best["digest"]]
        plan = (
            stored_plan(ledger, digest)
            if baseline.stored
            else unpack_plan(ledger.details(int(best["run"]))["plan"])
        )
        figure = plot_plan(
            ledger.instance(digest).changed(name=best["instance"]), plan, most_days=DAYS_PICTURED
        )
        yield Section("A plan", [Picture("plan", f"The {baseline.kind} plan of the first instance.", figure)])
