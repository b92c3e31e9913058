"""Tables and paragraphs as Markdown in which users' text stays text."""

import re

from srptw.printable import printable
from studies.reporting.grid import BEST, TIE, Grid

_MARKS = {BEST: "**{}**", TIE: "{}†", None: "{}"}


def escaped(text: str) -> str:
    """Return Markdown that shows as `text`."""
    return re.sub(r"([\\`*_\[\]<>|$&~#!@])", r"\\\1", " ".join(printable(text).split()))


def table(grid: Grid, caption: str) -> str:
    """Return a table below its caption. Its columns line up in the source, too."""
    rows = [[escaped(heading.flat) for heading in grid.headings]]
    rows += [
        [_MARKS[grid.marks.get((row, column))].format(escaped(cell)) for column, cell in enumerate(cells)]
        for row, cells in enumerate(grid.rows)
    ]
    widths = [max(3, *map(len, cells)) for cells in zip(*rows, strict=True)]
    columns = list(zip(widths, grid.numeric, strict=True))
    rows.insert(1, ["-" * (width - 1) + (":" if is_number else "-") for width, is_number in columns])
    lines = (
        " | ".join(
            cell.rjust(width) if is_number else cell.ljust(width)
            for cell, (width, is_number) in zip(row, columns, strict=True)
        )
        for row in rows
    )
    return f"{escaped(caption)}\n\n" + "".join(f"| {line} |\n" for line in lines)
