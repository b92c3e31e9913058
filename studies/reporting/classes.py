"""The sections on classes of instances, and on where each configuration wins."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import replace

import pandas as pd

from studies.analysis.classes import by_class, telling_features, virtual_best, winners
from studies.analysis.comparison import Comparison
from studies.analysis.profiles import Features, numeric_features
from studies.reporting import comparison_figures as figures
from studies.reporting.canvas import WIDTH
from studies.reporting.grid import BEST, TIE
from studies.reporting.parts import Part, Picture, Section, Table

MOST_IN_DETAIL = 4  # classes; `--class` gives a whole report on any
MOST_PICTURED = 12
ALL = "all instances"
MARKS = (
    "The best is in bold, and a dagger marks those that are not shown to be worse, by Wilcoxon's test with "
    "Holm's correction within each class or instance."
)


def mark(comparison: Comparison, name: str) -> str | None:
    """Return a ranked configuration's mark in a table."""
    return BEST if name in comparison.best else None if name in comparison.beaten else TIE


def class_leaders(classes: Mapping[str, Comparison]) -> list[str]:
    """Return the first configuration of each class, which a table must show as its marks refer to it."""
    return [name for own in classes.values() for name in own.order[:1]]


def with_whole(comparison: Comparison, classes: Mapping[str, Comparison]) -> dict[str, Comparison]:
    """Return the comparison in each class, and last that on all instances."""
    return {**classes, ALL + " " * (ALL in classes): comparison}


def class_table(comparison: Comparison, classes: Mapping[str, Comparison], shown: list[str]) -> Table:
    """Return the table of some configurations' scores, with a row for each class."""
    rows, scale = with_whole(comparison, classes), comparison.scale
    cells = [[name, len(own.instances), *own.means.reindex(shown)] for name, own in rows.items()]
    heading = f"{comparison.average} {scale.heading}"
    columns = [("", "class"), ("", "instances"), *((heading, name) for name in shown)]
    marks = {
        (row, column): found
        for row, own in enumerate(rows.values())
        for column, name in enumerate(shown, 2)
        if name in own.order and (found := mark(own, name))
    }
    caption = f"{comparison.average.capitalize()} {scale.plural} by class. {MARKS}"
    return Table(
        "classes",
        caption,
        pd.DataFrame(cells, columns=pd.MultiIndex.from_tuples(columns)),
        marks=marks,
    )


def class_picture(
    comparison: Comparison, classes: dict[str, Comparison], shown: list[str], width: float = WIDTH
) -> Iterator[Picture]:
    """Yield the picture of some configurations' scores in each class, unless those are too many."""
    table, scale = by_class(classes), comparison.scale
    if 0 < len(classes) <= MOST_PICTURED and len(table := table[table["configuration"].isin(shown)]):
        intervals = ", with 95% intervals" if comparison.average == "mean" else ""
        caption = f"{comparison.average.capitalize()} {scale.plural} in each class{intervals}."
        yield Picture("by-class", caption, figures.by_class(table, shown, scale.label(scale.name), width))


def class_section(
    comparison: Comparison,
    classes: dict[str, Comparison],
    shown: list[str],
    pictured: list[str],
    details: Callable[[Comparison], Iterable[Section]],
) -> Iterator[Section]:
    """Yield the section on the classes, if there are any. `details` gives the sections on one of them."""
    if not (classes and shown):
        return
    section = Section(
        "By class", [class_table(comparison, classes, shown), *class_picture(comparison, classes, pictured)]
    )
    section.parts += [f"In {name}: {own.answer()}" for name, own in list(classes.items())[:MOST_PICTURED]]
    section.parts.append(
        "Each class is tested for itself, without a correction for their number. "
        "For a whole report on one, add --class NAME to srptw report."
    )
    for number, (name, own) in enumerate(classes.items() if len(classes) <= MOST_IN_DETAIL else (), 1):
        parts = [*own.undecidable(), *(_renamed(part, f"class-{number}-") for part in details(own))]
        section.parts.append(Section(f"Class {name}", parts, folded=True))
    yield section


def _renamed(part: Part, prefix: str) -> Part:
    if isinstance(part, Section):
        return replace(part, parts=[_renamed(inner, prefix) for inner in part.parts])
    return replace(part, name=prefix + part.name) if isinstance(part, Table | Picture) else part


def where_each_wins(
    comparison: Comparison, features: Features, shown: list[str], width: float = WIDTH
) -> Iterator[Table | Picture]:
    """Yield the virtual best beside the single best, and the picture of the winners over the features."""
    if not len(table := virtual_best(comparison)):
        return
    scale = comparison.scale
    caption = (
        "The single best configuration, and the virtual best, which is the best one on each instance. The "
        "best of several noisy figures flatters"
    ) + (", which a choice on other seeds avoids." if len(table) > 2 else ".")
    columns = ["choice", f"{comparison.average} {scale.heading}", "gain" + " % points" * bool(scale.unit)]
    yield Table("virtual-best", caption, table.set_axis(columns, axis=1))
    if len((numbers := numeric_features(comparison, features)).columns):
        names = telling_features(comparison, numbers)[:2]
        caption = (
            f"The configuration with the best {comparison.average} {scale.name} on each instance, over "
            f"{'the features that part' if names[1:] else 'the feature that parts'} the winners best. "
            "A single win may be chance."
        )
        yield Picture("winners", caption, figures.winners(numbers[names], winners(comparison), shown, width))
