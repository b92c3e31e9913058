"""What a page is made of, and the files that each part also becomes."""

import base64
import io
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from srptw.formats.text import write_text
from srptw.style import save
from studies.reporting import latex
from studies.reporting.tables import write_table

ROWS_ON_PAGE = 400
ROWS_IN_LATEX = 5000


def _shown(value: Any, column: str) -> str:
    if pd.isna(value):
        return ""
    if isinstance(value, bool | str):
        return str(value).lower() if isinstance(value, bool) else value
    if column == "p" or column.startswith("p "):
        return f"{value:.2g}"
    if "seconds" in column:
        return f"{value:,.3f}"
    return f"{value:,.2f}" if "%" in column or (abs(value) < 100 and value != int(value)) else f"{value:,.0f}"


@dataclass
class Table:
    name: str
    caption: str
    frame: pd.DataFrame

    @property
    def numeric(self) -> list[bool]:
        return [kind.kind in "iuf" for kind in self.frame.dtypes]

    def cells(self, most: int = ROWS_ON_PAGE) -> list[list[str]]:
        rows = self.frame.head(most).astype(object).itertuples(index=False)
        return [list(map(_shown, row, self.frame.columns)) for row in rows]

    @cached_property
    def latex(self) -> str:
        return latex.table(self.frame.columns, self.cells(ROWS_IN_LATEX), self.numeric, len(self.frame))

    def write(self, folder: Path, *, bom: bool = False) -> None:
        write_table(self.frame, folder / "tables" / f"{self.name}.csv", bom=bom)
        write_text(folder / "tables" / f"{self.name}.tex", self.latex)


@dataclass
class Picture:
    name: str
    caption: str
    figure: Figure

    def source(self) -> str:
        """The figure as an address that holds it, so that the page needs no other file."""
        image = io.BytesIO()
        self.figure.savefig(image, format="svg", metadata={"Date": None})
        self.figure.set_layout_engine("none")  # it is laid out now, which takes half the time of a drawing
        return f"data:image/svg+xml;base64,{base64.b64encode(image.getvalue()).decode()}"

    def write(self, folder: Path) -> None:
        save(self.figure, folder / "figures" / f"{self.name}.pdf")


@dataclass
class Code:
    text: str


@dataclass
class Section:
    title: str
    parts: list[str | Table | Picture | Code] = field(default_factory=list)
