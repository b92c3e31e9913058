"""What each axis of a sweep does: the algorithms' parameters, and the instances' settings."""

from collections.abc import Iterator
from itertools import combinations, islice

import pandas as pd

from srptw.parameters import shown
from studies.analysis.comparison import Comparison
from studies.reporting import figures
from studies.reporting.parts import Picture, Section, Table
from tracking.ledger.frames import baseline_kinds

MOST_FAMILIES = 6
MOST_HEAT_MAPS = 3


def varied(runs: pd.DataFrame, prefix: str) -> list[str]:
    return [column for column in runs if column.startswith(prefix) and runs[column].nunique() > 1]


def _balanced(runs: pd.DataFrame, column: str, lost: pd.DataFrame, *beside: str) -> pd.DataFrame:
    """Leaves out the combinations of the other parameters at which a failure has `lost` a configuration.
    Otherwise their effect would pass for this one's."""
    others = [c for c in varied(pd.concat([runs, lost]), "param.") if c not in (column, *beside)]
    if lost.empty or not others:
        return runs
    kept, gone = (
        pd.MultiIndex.from_frame(frame[others].astype("string").fillna("")) for frame in (runs, lost)
    )
    return runs[~kept.isin(gone)]


def parameters(comparison: Comparison) -> Iterator[Section]:
    section, unit = Section("Parameters"), "seed" if comparison.unit == "seed" else "base"
    unranked = comparison.runs[~comparison.runs["configuration"].isin(comparison.order)]
    swept = (
        (f, runs) for f, runs in comparison.ranked.groupby("family", sort=False) if varied(runs, "param.")
    )
    for number, (family, runs) in enumerate(islice(swept, MOST_FAMILIES), start=1):
        names = {column: column.removeprefix("param.") for column in varied(runs, "param.")}
        lost = unranked[unranked["family"] == family]
        runs = runs.assign(seed=runs["seed"].fillna(0))
        tables = {
            name: _balanced(runs, column, lost).pivot_table("gap_pct", unit, column)
            for column, name in names.items()
        }
        if not (tables := {name: table for name, table in tables.items() if not table.empty}):
            continue
        caption = (
            f"{family}: each parameter's effect, averaged over the others, with 95% intervals over "
            f"{comparison.units}."
        )
        section.parts.append(Picture(f"effects-{number}", caption, figures.effects(tables, "mean gap, %")))
        for across, down in islice(combinations(names, 2), MOST_HEAT_MAPS):
            if not (table := _balanced(runs, across, lost, down).pivot_table("gap_pct", down, across)).empty:
                figure = figures.heat_map(table, (names[across], names[down]))
                caption = f"{family}: {names[across]} and {names[down]} together."
                section.parts.append(Picture(f"heat-{number}-{names[across]}-{names[down]}", caption, figure))
    if section.parts:
        yield section


def settings(comparison: Comparison) -> Iterator[Section]:
    """Each variant has its own baseline, so gaps hide what a setting saves. Costs show it."""
    section = Section("Settings")
    runs = comparison.ranked[comparison.ranked["configuration"].isin(comparison.order[:1])]
    for column in varied(runs, "setting."):
        name, best = column.removeprefix("setting."), comparison.order[0]
        costs = {
            title: runs.pivot_table(measure, "base", column).dropna()
            for title, measure in (("baseline", "baseline"), ("best configuration", "total"))
        }
        savings = {title: 100 * (1 - table.div(table.iloc[:, 0], axis=0)) for title, table in costs.items()}
        if costs["baseline"].empty:
            continue
        table = pd.DataFrame(
            {f"{title}: mean cost": cost.mean() for title, cost in costs.items()}
            | {f"{title}: saving %": saving.mean() for title, saving in savings.items()}
        )
        table.index = [shown(value).removesuffix(".0") for value in table.index.tolist()]
        against = f"against {name} = {table.index[0]}"
        caption = (
            f"What each value of {name} saves {against}, "
            f"for the baselines ({baseline_kinds(comparison.ranked)}) and for {best}."
        )
        figure = figures.effects({name: savings["baseline"]}, "saving, %")
        section.parts += [
            Table(f"setting-{name}", caption, table.rename_axis(name).reset_index()),
            Picture(f"setting-{name}", f"The baselines' mean saving {against}, with 95% intervals.", figure),
        ]
    if section.parts:
        yield section
