"""A table as rows of text, from which each format is written."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

BEST, TIE = "best", "tie"  # the marks of a cell


class Heading(NamedTuple):
    """A column's `name`, below that of its `group` if it has one."""

    group: str
    name: str

    @property
    def flat(self) -> str:
        """Both in one line."""
        return f"{self.group}: {self.name}" if self.group else self.name


class Grid(NamedTuple):
    """A table's cells.

    Attributes:
        headings: Those of its columns.
        rows: The text of each cell.
        numeric: For each column, whether it holds numbers.
        marks: The mark of some cells, by their row and column.
        left_out: How many further rows there are.
    """

    headings: Sequence[Heading]
    rows: Sequence[Sequence[str]]
    numeric: Sequence[bool]
    marks: Mapping[tuple[int, int], str] = {}
    left_out: int = 0
