"""What a page is made of, and the files that each part also becomes."""

import base64
import io
from collections.abc import Iterator
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from srptw.formats.text import write_text
from srptw.parameters import shown
from srptw.style import save
from studies.reporting import latex
from studies.reporting.tables import write_table
from tracking.ledger.scores import number_text

ROWS_ON_PAGE = 1100
ROWS_IN_LATEX = 5000
LARGE_TABLE = 12  # rows, above which a table can be sorted and filtered
TWO_DECIMALS = ("r", "A12", "mean rank")


def _shown(value: Any, column: str, whole_units: bool, digits: int | None) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool | str):
        return str(value).lower() if isinstance(value, bool) else value
    if column == "p" or column.startswith("p "):
        return f"{value:.2g}"
    if column in TWO_DECIMALS:
        return f"{value:.2f}"
    if digits and "%" not in column:
        return number_text(float(f"{value:.{digits}g}") if isinstance(value, float) else value)
    if "%" not in column and not whole_units:
        return number_text(value)
    if "seconds" in column:
        return f"{value:,.3f}"
    return f"{value:,.2f}" if "%" in column or (abs(value) < 100 and value != int(value)) else f"{value:,.0f}"


@dataclass
class Table:
    """A frame under a caption. `name` is that of its files.

    With `whole_units`, numbers from 100 are shown without decimals; otherwise all keep about six digits.
    `digits` asks for so many significant ones instead.
    """

    name: str
    caption: str
    frame: pd.DataFrame
    whole_units: bool = True
    digits: int | None = None

    @classmethod
    def of_analysis(cls, name: str, caption: str, frame: pd.DataFrame) -> "Table":
        """Return the table for one of the analysis's frames, with words for headings and levels as text."""
        levels = {column: frame[column].map(shown) for column in frame if column.endswith("level")}
        headings = {c: c.replace("_pct", " %").replace("_holm", " Holm").replace("_", " ") for c in frame}
        return cls(name, caption, frame.assign(**levels).rename(columns=headings), digits=4)

    @property
    def is_large(self) -> bool:
        """Whether a reader would want to sort and filter it."""
        return len(self.frame) > LARGE_TABLE

    @property
    def numeric(self) -> list[bool]:
        """For each column, whether it holds numbers."""
        return [kind.kind in "iuf" for kind in self.frame.dtypes]

    def cells(self, most: int = ROWS_ON_PAGE) -> list[list[str]]:
        """Return the first rows as text."""
        rows = self.frame.head(most).astype(object).itertuples(index=False)
        columns = self.frame.columns
        return [
            [_shown(*cell, self.whole_units, self.digits) for cell in zip(row, columns, strict=True)]
            for row in rows
        ]

    @cached_property
    def latex(self) -> str:
        """The table as LaTeX."""
        return latex.table(self.frame.columns, self.cells(ROWS_IN_LATEX), self.numeric, len(self.frame))

    def write(self, folder: Path, *, bom: bool = False) -> None:
        """Write it as CSV and as LaTeX below the report's folder."""
        write_table(self.frame, folder / "tables" / f"{self.name}.csv", bom=bom)
        write_text(folder / "tables" / f"{self.name}.tex", self.latex)


@dataclass
class Picture:
    """A figure over a caption. `name` is that of its file."""

    name: str
    caption: str
    figure: Figure

    def source(self) -> str:
        """Return the figure as an address that holds it, so that the page needs no other file."""
        image = io.BytesIO()
        self.figure.savefig(image, format="svg", metadata={"Date": None})
        self.figure.set_layout_engine("none")  # it is laid out now, which takes half the time of a drawing
        return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"

    def write(self, folder: Path) -> None:
        """Write it as PDF below the report's folder."""
        save(self.figure, folder / "figures" / f"{self.name}.pdf")


@dataclass
class Code:
    """Text to be shown as it is typed."""

    text: str


@dataclass
class Section:
    """The parts under one heading. A `folded` one opens at a click, and may itself be a part."""

    title: str
    parts: list["Part"] = field(default_factory=list)
    folded: bool = False

    def all_parts(self) -> Iterator["Part"]:
        """Yield its parts, and those of the sections among them."""
        for part in self.parts:
            yield from part.all_parts() if isinstance(part, Section) else [part]


Part = str | Table | Picture | Code | Section  # a text is a paragraph
