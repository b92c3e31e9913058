"""The ledger's schema, as the scripts that lead from each version to the next."""

import json
import sqlite3
from pathlib import Path

from tracking.ledger.records import run_key

# Each leads to the version in its name. A released one never changes.
MIGRATIONS = ("1.sql", "2.sql", "3.sql", "4.sql", "5.sql", "6.sql", "7.sql", "8.sql", "9.sql")


def migrate(connection: sqlite3.Connection, version: int, until: int | None = None) -> None:
    """Bring a ledger from `version` to the latest one, or `until` another. A step is whole or undone."""
    connection.create_function("json_of", -1, _json_of)
    connection.create_function("json_field", 2, _json_field)
    connection.create_function("json_only", -1, _json_only)
    connection.create_function("run_key_of", 3, run_key)
    for number, name in enumerate(MIGRATIONS[version:until], start=version + 1):
        script = Path(__file__).with_name(name).read_text(encoding="utf-8")
        connection.executescript(f"BEGIN; {script}\nPRAGMA user_version = {number}; COMMIT")


def _json_of(*names_and_values: object) -> str:
    return json.dumps(dict(zip(names_and_values[::2], names_and_values[1::2], strict=True)))


def _json_field(text: str, name: str) -> str | float | None:
    value = json.loads(text).get(name)
    return json.dumps(value) if isinstance(value, dict | list) else value


def _json_only(text: str, *names: str) -> str:
    content = json.loads(text)
    return json.dumps({name: content[name] for name in names})
