"""What import-linter cannot see of the layers."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
SQL = re.compile(r"\s*(SELECT|INSERT|UPDATE|DELETE FROM|PRAGMA|VACUUM)\b")
OPTUNAS = {"studies/history/chores.py", "studies/tuning/trial_tables.py"}  # they write to its own database


def test_only_tracking_knows_the_ledgers_sql():
    with_sql = {
        path.relative_to(ROOT).as_posix()
        for package in ("srptw", "studies")
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and SQL.match(node.value)
    }
    assert with_sql == OPTUNAS
