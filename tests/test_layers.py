"""What import-linter cannot see of the layers."""

import ast
import re
from pathlib import Path

ROOT = Path(__file__).parents[1]
SQL = re.compile(r"\s*(SELECT|INSERT|UPDATE|DELETE FROM|PRAGMA|VACUUM)\b")


def test_only_tracking_knows_sql():
    with_sql = {
        path.relative_to(ROOT).as_posix()
        for package in ("srptw", "studies")
        for path in (ROOT / package).rglob("*.py")
        for node in ast.walk(ast.parse(path.read_bytes()))
        if isinstance(node, ast.Constant) and isinstance(node.value, str) and SQL.match(node.value)
    }
    assert not with_sql
