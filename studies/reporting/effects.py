"""What each parameter that a sweep varies does."""

from collections.abc import Iterator
from itertools import combinations, islice

import pandas as pd

from studies.analysis.comparison import Comparison
from studies.reporting import figures
from studies.reporting.parts import Picture, Section

MOST_FAMILIES = 6
MOST_HEAT_MAPS = 3


def varied(runs: pd.DataFrame, prefix: str) -> list[str]:
    """Return the columns with this prefix that have more than one value."""
    return [column for column in runs if column.startswith(prefix) and runs[column].nunique() > 1]


def _balanced(runs: pd.DataFrame, column: str, lost: pd.DataFrame, *beside: str) -> pd.DataFrame:
    """Leave out the combinations of the other parameters at which a failure has `lost` a configuration.

    Otherwise their effect would pass for this one's.
    """
    others = [c for c in varied(pd.concat([runs, lost]), "param.") if c not in (column, *beside)]
    if lost.empty or not others:
        return runs
    kept, gone = (
        pd.MultiIndex.from_frame(frame[others].astype("string").fillna("")) for frame in (runs, lost)
    )
    return runs[~kept.isin(gone)]


def parameters(comparison: Comparison) -> Iterator[Section]:
    """Yield the section on the parameters' effects, alone and in pairs, if any parameter varies."""
    label = comparison.scale.label(f"mean {comparison.scale.name}")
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
            name: _balanced(runs, column, lost).pivot_table("score", unit, column)
            for column, name in names.items()
        }
        if not (tables := {name: table for name, table in tables.items() if not table.empty}):
            continue
        caption = (
            f"{family}: each parameter's effect, averaged over the others, with 95% intervals over "
            f"{comparison.units}."
        )
        section.parts.append(Picture(f"effects-{number}", caption, figures.effects(tables, label)))
        for across, down in islice(combinations(names, 2), MOST_HEAT_MAPS):
            if not (table := _balanced(runs, across, lost, down).pivot_table("score", down, across)).empty:
                figure = figures.heat_map(table, (names[across], names[down]), label)
                caption = f"{family}: {names[across]} and {names[down]} together."
                section.parts.append(Picture(f"heat-{number}-{names[across]}-{names[down]}", caption, figure))
    if section.parts:
        yield section
