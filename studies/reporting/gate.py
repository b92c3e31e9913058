"""What the gate has found, as tables for a terminal and as Markdown for a pull request."""

from collections.abc import Iterator

import pandas as pd

from studies.analysis.gate import Gate
from studies.reporting import markdown
from studies.reporting.parts import Table
from tracking.ledger.records import NAMELESS

MOST_INSTANCES = 10  # of those that have lost most, and half as many of those that have gained most


def gate_tables(gate: Gate) -> Iterator[tuple[str, pd.DataFrame]]:
    """Yield each table below its title, without the columns that say nothing."""
    changed = gate.by_instance[gate.by_instance["instance"] != NAMELESS]
    changed = changed[(changed["change_pct"] != 0) | (changed["failed"] != changed["old_failed"])]
    title = "By instance"
    if len(changed) > 1.5 * MOST_INSTANCES:
        title = f"The largest changes of {len(changed):,} by instance"
        changed = pd.concat(
            [changed.head(MOST_INSTANCES), changed.dropna(subset="change_pct").tail(MOST_INSTANCES // 2)]
        )
    idle = ["fails_more", "broken", *["goal"] * (gate.changes["goal"].nunique() == 1)]
    idle += ["against"] * bool((gate.changes["against"] == gate.changes["configuration"]).all())
    idle += ["failed", "old_failed"] * (not gate.changes[["failed", "old_failed"]].any(axis=None))
    tables = {
        "Changes, of which those above 0 are losses": gate.changes,
        "By class": gate.by_class,
        title: changed,
    }
    for name, table in tables.items():
        if len(table):
            yield name, table.drop(columns=idle, errors="ignore").dropna(axis=1, how="all")


def gate_markdown(gate: Gate) -> str:
    """Return the answer, the warnings and the tables."""
    first, _, rest = gate.answer.partition("\n")
    parts = [f"**{markdown.escaped(first)}** {markdown.escaped(rest)}".strip() + "\n"]
    parts += [f"> {markdown.escaped(warning)}\n" for warning in gate.warnings]
    parts += [
        markdown.table(Table.of_analysis("", "", table).grid(), f"{title}:")
        for title, table in gate_tables(gate)
    ]
    return "\n".join(parts)
