"""What the commands print. Results go to standard output, everything else to standard error."""

import json
import logging
import math
from collections.abc import Mapping
from dataclasses import fields
from datetime import datetime
from typing import TYPE_CHECKING, Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from srptw.printable import printable
from studies.execution.progress import errors
from tracking.ledger.scores import number_text

if TYPE_CHECKING:
    import pandas as pd

ROWS_SHOWN = 25

output = Console(highlight=False)


class LogLines(logging.Handler):
    """Writes the log to standard error, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        """Print one message."""
        prefix, style = {"WARNING": ("warning: ", "yellow"), "ERROR": ("error: ", "red")}.get(
            record.levelname, ("", "")
        )
        errors.print(Text.assemble((prefix, style), printable(record.getMessage())), soft_wrap=True)


def complain(message: str) -> None:
    """Print an error."""
    errors.print(Text.assemble(("error: ", "red"), printable(message)), soft_wrap=True)


def say(text: str) -> None:
    """Print a result as plain text."""
    output.print(Text(printable(text)), soft_wrap=True)


def print_json(content: Mapping[str, object]) -> None:
    """Print a result as one line of JSON."""
    print(json.dumps(content, allow_nan=False))


def records(frame: "pd.DataFrame") -> list[dict[str, Any]]:
    """Return the rows of a frame as plain data, with None for what is missing."""
    return [{name: _plain(cell) for name, cell in row.items()} for row in frame.to_dict("records")]


def plain_fields(result: Any) -> dict[str, Any]:
    """Return a result's fields as plain data, with the `records` of those that are frames."""
    named = {field.name: getattr(result, field.name) for field in fields(result)}
    return {name: records(value) if hasattr(value, "to_dict") else value for name, value in named.items()}


def _plain(cell: Any) -> Any:
    """Return a cell as JSON takes it. Pandas's own JSON would round a small p-value to 0."""
    if isinstance(cell, datetime):
        return cell.isoformat(timespec="milliseconds")
    return None if isinstance(cell, float) and not math.isfinite(cell) else cell


def print_frame(frame: "pd.DataFrame", *, whole_units: bool = True, digits: int | None = None) -> None:
    """Print a table that never cuts a number short.

    Without `whole_units`, totals keep about six digits. `digits` asks for so many significant ones instead.
    """
    import pandas as pd

    def text(name: str, value: Any) -> str:
        if name.endswith(("_pct", "%")) or name == "seconds":
            return format(value, ".3g" if name == "seconds" else ".2f")
        if digits and isinstance(value, float):
            return number_text(float(f"{value:.{digits}g}"))
        return f"{value:,.0f}" if whole_units else number_text(value)

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, collapse_padding=True)
    numeric = [kind.kind in "iuf" for kind in frame.dtypes]
    for name, is_number in zip(frame.columns, numeric, strict=True):
        heading = name.partition(".")[2] or name.replace("_pct", " %").replace("_", " ")
        table.add_column(Text(heading), justify="right" if is_number else "left")
    for row in frame.itertuples(index=False):
        cells = (
            "-" if pd.isna(value) else text(name, value) if is_number else str(value)
            for name, is_number, value in zip(frame.columns, numeric, row, strict=True)
        )
        table.add_row(*(Text(printable(cell)) for cell in cells))
    Console(highlight=False, width=1000).print(table)
