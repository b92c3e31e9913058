"""The sections that set configurations against each other: the tests, and the view across instances."""

from collections.abc import Iterable, Iterator

import pandas as pd

from studies.analysis.comparison import ALL_PAIRS_UP_TO, Comparison
from studies.analysis.power import POWER, outlook, still_needed
from studies.analysis.profiles import Features, by_size, leaders, performance_ratios
from studies.analysis.ranks import mean_ranks, undivided_groups
from studies.reporting import comparison_figures as figures
from studies.reporting.canvas import WIDTH
from studies.reporting.classes import where_each_wins
from studies.reporting.parts import Picture, Section, Table

MOST_LINES = 7
FEWEST_INSTANCES = 3  # for a profile


def tests(comparison: Comparison) -> Iterator[Section]:
    """Yield the section on the pairs of configurations, if there are any."""
    if (count := len(comparison.order)) < 2:
        return
    unit = "a seed" if comparison.unit == "seed" else "an instance"
    better = "cheaper" if comparison.objective.positive else "better"
    caption = (
        f"Paired differences of the {comparison.scale.name}, one minus other, with 95% t intervals that are "
        f"not corrected for their number. A win is {unit} on which one is {better}. The effect sizes are r, "
        f"the rank-biserial correlation, and A12, the chance that a run of one is {better} on the same "
        "instance."
    )
    section, details = Section("Tests", [comparison.overall_test()]), Section("Each pair", folded=count > 3)
    pairs = comparison.pairs
    if comparison.luck(comparison.order).seeds:
        caption += " The last column leaves out the allowance for luck, and speaks only for these very seeds."
    else:
        pairs = pairs.drop(columns="p given seeds")
    details.parts.append(Table("tests", caption, pairs))
    if 2 < count <= ALL_PAIRS_UP_TO and len(comparison.scores) > 1:
        caption = (
            f"Critical differences: mean ranks over {comparison.units}. Two configurations share a bar "
            "exactly if the test of their pair shows no difference. A bar holds only those that have a dot "
            "on it."
        )
        figure = figures.critical_differences(mean_ranks(comparison), undivided_groups(comparison))
        section.parts.append(Picture("critical-differences", caption, figure))
    if len(needed := still_needed(comparison)):
        caption = (
            f"What would settle each open comparison with a chance of {POWER:.0%}, if the lead is as it "
            "seems: either so many more instances, or so many more seeds. A cell is empty where no number "
            "would."
        )
        section.parts.append(outlook(needed))
        details.parts.append(Table.of_analysis("needed", caption, needed))
    section.parts.append(details)
    yield section


def in_their_order(comparison: Comparison, most: int = MOST_LINES, also: Iterable[str] = ()) -> list[str]:
    """Return the leaders and `also` some others in the file's order, each winner after its default."""
    names, listed = (
        leaders(comparison.ranked, comparison.order, most),
        comparison.runs.drop_duplicates("configuration"),
    )
    places = {key: place for place, key in enumerate(listed["key"])}
    first = listed["untuned"].map(places).fillna(listed["key"].map(places)).to_numpy(float)
    return [
        name for name in listed["configuration"].iloc[first.argsort(kind="stable")] if name in {*names, *also}
    ]


def _which(comparison: Comparison) -> str:
    return f" The leading {MOST_LINES} of {len(comparison.order)}." * (len(comparison.order) > MOST_LINES)


def profile(comparison: Comparison, width: float = WIDTH) -> Iterator[Picture]:
    """Yield the performance profile, if there is one."""
    if len(ratios := performance_ratios(comparison)) >= FEWEST_INSTANCES:
        caption = (
            "Performance profile: the share of instances on which a configuration's mean "
            f"{comparison.objective.noun} is within a factor of the best one's. Higher is better."
        )
        yield Picture(
            "profile",
            caption + _which(comparison),
            figures.profile(ratios[in_their_order(comparison)], width),
        )


def across_instances(comparison: Comparison, features: Features) -> Iterator[Section]:
    """Yield the section with the performance profile, the results by size, and where each one wins."""
    section, scale, shown = (
        Section("Across instances", [*profile(comparison)]),
        comparison.scale,
        in_their_order(comparison),
    )
    details = Section("Tables", folded=True)
    if section.parts:
        ratios = performance_ratios(comparison)
        long = ratios.melt(var_name="configuration", value_name="ratio", ignore_index=False).reset_index()
        details.parts.append(Table.of_analysis("profile", "The profile's factors.", long))
    if len(table := by_size(comparison, features)):
        label = scale.label(f"mean {scale.name}")
        figure = figures.by_size(pd.concat(table[table["configuration"] == name] for name in shown), label)
        caption = f"Mean {scale.name}s by the instances' size. Many sizes are pooled, at their median."
        section.parts.append(Picture("by-size", caption + _which(comparison), figure))
        details.parts.append(Table.of_analysis("by-size", f"{caption} Intervals are at 95%.", table))
    section.parts += [*where_each_wins(comparison, features, shown), *[details] * bool(details.parts)]
    yield from [section] if section.parts else []
