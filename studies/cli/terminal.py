"""What the commands print. Results go to standard output, everything else to standard error."""

import json
import logging
from collections.abc import Mapping
from typing import TYPE_CHECKING

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from srptw.printable import printable
from studies.execution.progress import errors

if TYPE_CHECKING:
    import pandas as pd

output = Console(highlight=False)


class LogLines(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix, style = {"WARNING": ("warning: ", "yellow"), "ERROR": ("error: ", "red")}.get(
            record.levelname, ("", "")
        )
        errors.print(Text.assemble((prefix, style), printable(record.getMessage())), soft_wrap=True)


def complain(message: str) -> None:
    errors.print(Text.assemble(("error: ", "red"), printable(message)), soft_wrap=True)


def say(text: str) -> None:
    output.print(Text(printable(text)), soft_wrap=True)


def print_json(content: Mapping[str, object]) -> None:
    print(json.dumps(content, allow_nan=False))


def records(frame: "pd.DataFrame") -> list[object]:
    """The rows of a frame as plain data, with None for what is missing."""
    return list(json.loads(frame.to_json(orient="records", date_format="iso", double_precision=8)))


def print_frame(frame: "pd.DataFrame") -> None:
    """A table that never cuts a number short."""
    import pandas as pd

    formats = {"gap_pct": ".2f", "bound_gap_pct": ".2f", "seconds": ".3g"}
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    numeric = [kind.kind in "iuf" for kind in frame.dtypes]
    for name, is_number in zip(frame.columns, numeric, strict=True):
        table.add_column(
            Text(name.replace("_pct", " %").replace("_", " ")), justify="right" if is_number else "left"
        )
    for row in frame.itertuples(index=False):
        cells = (
            "-" if pd.isna(value) else format(value, formats.get(name, ",.0f")) if is_number else str(value)
            for name, is_number, value in zip(frame.columns, numeric, row, strict=True)
        )
        table.add_row(*(Text(printable(cell)) for cell in cells))
    Console(highlight=False, width=1000).print(table)
