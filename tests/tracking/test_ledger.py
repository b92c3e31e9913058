import re
import sqlite3
from contextlib import closing
from pathlib import Path

import pytest

from srptw import InputError
from studies.problems.routing.plans import OBJECTIVE
from tracking.ledger.ledger import Ledger
from tracking.workspace import Workspace, file_name


def test_a_ledger_from_a_newer_version_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.db")) as database:
        database.execute("PRAGMA user_version = 99")
    before = (tmp_path / "ledger.db").read_bytes()
    with pytest.raises(InputError, match="newer srptw"):
        Ledger(Workspace(tmp_path))
    assert (tmp_path / "ledger.db").read_bytes() == before


def test_another_file_is_not_taken_for_a_ledger(tmp_path):
    (tmp_path / "ledger.db").write_text("my notes " * 100)
    with pytest.raises(InputError, match="is not a ledger"):
        Ledger(Workspace(tmp_path))


def test_a_full_disk_is_explained_and_leaves_the_ledger_whole(tmp_path):
    with Ledger(Workspace(tmp_path), create=True) as ledger:
        ledger.open_study("kept", "sweep", OBJECTIVE, {})
        ledger.rows(f"PRAGMA max_page_count = {ledger.value('PRAGMA page_count')}")
        with pytest.raises(InputError, match="the disk is full"):
            ledger.open_study("lost", "sweep", OBJECTIVE, {}, definition="x" * 100_000)
    with Ledger(Workspace(tmp_path)) as ledger:
        assert ledger.value("PRAGMA integrity_check") == "ok"
        assert [study.name for study in ledger.studies()] == ["kept"]


def test_names_become_distinct_files_inside_their_folder():
    names = ["plain", "Plain", "../plain", "a/b", "a b", "..", "실험", "x" * 200]
    assert len({file_name(name).lower() for name in names}) == len(names)
    assert not any(set(file_name(name)) & set("/.") or len(file_name(name)) > 70 for name in names)


def test_another_programs_database_is_left_alone(tmp_path):
    with closing(sqlite3.connect(tmp_path / "ledger.db")) as database:
        database.execute("CREATE TABLE accounts (id)")
    with pytest.raises(InputError, match="is not a ledger"):
        Ledger(Workspace(tmp_path))


def test_no_statement_needs_a_newer_sqlite_than_3_26():
    newer = re.compile(
        r"\bRETURNING \w+\b[\"']|sqlite_schema|DROP COLUMN \w+;|\bIIF\(|"
        r"\bjson_(extract|set|each)\(| STRICT;|FILTER \("
    )
    root = Path(__file__).parents[2]
    files = [
        path
        for pattern in ("tracking/**/*.py", "tracking/**/*.sql", "studies/**/*.py")
        for path in root.glob(pattern)
    ]
    assert newer.search('"... RETURNING id"') and len(files) > 20
    assert [path.name for path in files if newer.search(path.read_text())] == []
