"""What a page is made of, and the files that each part also becomes."""

import base64
import io
from collections.abc import Iterator, Mapping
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
from studies.reporting.digits import Notation, notation
from studies.reporting.grid import Grid, Heading
from studies.reporting.tables import write_table
from tracking.ledger.scores import number_text

ROWS_ON_PAGE = 1100
ROWS_IN_LATEX = 5000
LARGE_TABLE = 12  # rows, above which a table can be sorted and filtered


@dataclass
class Table:
    """A frame under a caption. `name` is that of its files.

    Columns with two levels come in groups, each of one measure. The columns of a measure share their
    `notation`, which `whole_units` and `digits` choose; `measures` names any that should take another's.
    `marks` has some cells' marks, by their row and column.
    """

    name: str
    caption: str
    frame: pd.DataFrame
    whole_units: bool = True
    digits: int | None = None
    marks: Mapping[tuple[int, int], str] = field(default_factory=dict)
    measures: Mapping[str, str] = field(default_factory=dict)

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
    def headings(self) -> list[Heading]:
        """Those of its columns."""
        return [Heading(*each) if isinstance(each, tuple) else Heading("", str(each)) for each in self.frame]

    @cached_property
    def notations(self) -> list[Notation | None]:
        """For each column that holds numbers, how they are shown."""
        measures = [self.measures.get(h.group or h.name, h.group or h.name) for h in self.headings]
        numbers: dict[str, list[float]] = {}
        for heading, (_, column) in zip(self.headings, self.frame.items(), strict=True):
            if column.dtype.kind in "iuf":
                numbers.setdefault(heading.group or heading.name, []).extend(column.dropna().tolist())
        found = {
            m: notation(m, own, whole_units=self.whole_units, digits=self.digits)
            for m, own in numbers.items()
        }
        return [
            found[m] if kind.kind in "iuf" else None
            for m, kind in zip(measures, self.frame.dtypes, strict=True)
        ]

    def grid(self, most: int = ROWS_ON_PAGE) -> Grid:
        """Return the first rows as text."""
        rows = [
            [_text(value, own) for value, own in zip(row, self.notations, strict=True)]
            for row in self.frame.head(most).astype(object).itertuples(index=False)
        ]
        numeric = [own is not None for own in self.notations]
        return Grid(self.headings, rows, numeric, self.marks, len(self.frame) - len(rows))

    @cached_property
    def latex(self) -> str:
        """The table as LaTeX."""
        return latex.table(self.grid(ROWS_IN_LATEX))

    def write(self, folder: Path, *, bom: bool = False) -> None:
        """Write it as CSV and as LaTeX below the report's folder."""
        flat = self.frame.set_axis([heading.flat for heading in self.headings], axis=1)
        write_table(flat, folder / "tables" / f"{self.name}.csv", bom=bom)
        write_text(folder / "tables" / f"{self.name}.tex", self.latex)


def _text(value: Any, own: Notation | None) -> str:
    if pd.isna(value):
        return ""
    if own:
        return own.text(value)
    return shown(value) if isinstance(value, bool | str) else number_text(value)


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
class Links:
    """A sentence that ends in links to files beside the page, by their titles."""

    sentence: str
    links: Mapping[str, str]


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


Part = str | Table | Picture | Code | Links | Section  # a text is a paragraph
