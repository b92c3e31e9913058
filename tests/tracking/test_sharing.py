"""Workspaces on a network's file system. Here the machines are names; test_slurm.py has separate mounts."""

import os
import shutil
import sqlite3
import subprocess
import sys
import threading
import time
from contextlib import closing
from pathlib import Path
from unittest import mock

import pytest

import tracking
from srptw.errors import InputError
from tests.lab import deliver, sweep_text, wait_for
from tracking import presence
from tracking.ledger.ledger import Ledger
from tracking.sharing import Mount, Sharing, sharing_of
from tracking.workspace import Workspace

# It counts turns in all rows for ever, in transactions too large for the cache of SQLite.
WRITER = """
import sys
from tracking.ledger.ledger import Ledger
from tracking.workspace import Workspace

with Ledger(Workspace(sys.argv[1]), create=True) as ledger:
    ledger.rows("PRAGMA cache_size = 5")
    with ledger.transaction():
        ledger.rows("CREATE TABLE turns (turn, filling)")
        ledger.each("INSERT INTO turns VALUES (0, ?)", [(bytes(3000),)] * 300)
    print(flush=True)
    while True:
        ledger.each("UPDATE turns SET turn = turn + 1", [()])
"""


def opened_on(host, folder, **options):
    with mock.patch("socket.gethostname", return_value=host):
        return Ledger(Workspace(folder), **options)


def has_log(database):
    return Path(database).read_bytes()[18] == 2


@pytest.mark.parametrize(
    ("kind", "options", "expected"),
    [
        ("xfs", "rw,relatime", Sharing.LOCAL),
        ("fuseblk", "rw", Sharing.LOCAL),
        ("nfs4", "rw,vers=4.2,hard,local_lock=none,addr=10.0.0.1", Sharing.NETWORK),
        ("nfs", "rw,vers=3,nolock,local_lock=all", Sharing.LOCAL_LOCKS),
        ("nfs", "rw,vers=3,local_lock=flock", Sharing.LOCAL_LOCKS),
        ("lustre", "rw,flock,lazystatfs", Sharing.NETWORK),
        ("lustre", "rw,localflock", Sharing.LOCAL_LOCKS),
        ("lustre", "rw,lazystatfs", Sharing.NO_LOCKS),
        ("gpfs", "rw", Sharing.NETWORK),
        ("beegfs", "rw", Sharing.LOCAL_LOCKS),
        ("fuse.sshfs", "rw", Sharing.LOCAL_LOCKS),
    ],
)
def test_the_innermost_mount_decides(kind, options, expected):
    mounts = [Mount("/", "ext4", "rw"), Mount("/home", "autofs", "rw"), Mount("/home", kind, options)]
    assert sharing_of(Path("/home/a/results"), mounts) == expected
    assert sharing_of(Path("/homework"), mounts) == Sharing.LOCAL
    assert sharing_of(Path("/home/a/b"), [*mounts, Mount("/home/a", "tmpfs", "rw")]) == Sharing.LOCAL


def test_a_workspace_gives_its_logs_up_on_the_network_and_its_server_heeds_that(lab, warm_ray, monkeypatch):
    lab.run(sweep_text(seeds=2))
    deliver(lab)
    files = [lab.workspace / "ledger.db", lab.workspace / "mlflow.db"]
    assert all(map(has_log, files))
    with monkeypatch.context() as patch:
        patch.setenv("SRPTW_FILE_SYSTEM", "network")
        assert lab.run(sweep_text(seeds=3), defer_mlflow=False).executed == 1
    assert tracking.sync(workspace=lab.workspace) == 0  # on the server, whose disk is local
    assert not any(map(has_log, files)) and not list(lab.workspace.glob("*-shm"))
    assert len(lab.results()) == len(lab.mlflow()) == 3


def test_runs_that_only_an_old_log_holds_are_kept(tmp_path, monkeypatch):
    with Ledger(Workspace(tmp_path / "here"), create=True) as ledger:
        ledger.rows("CREATE TABLE late AS SELECT 7")
        shutil.copytree(tmp_path / "here", tmp_path / "killed")
    monkeypatch.setenv("SRPTW_FILE_SYSTEM", "network")
    with Ledger(Workspace(tmp_path / "killed")) as ledger:
        assert ledger.value("SELECT * FROM late") == 7


@pytest.mark.parametrize("kind", ["network", "local-locks"])
def test_another_machine_reads_whole_transactions_and_holds_nobody_up(tmp_path, monkeypatch, kind):
    monkeypatch.setenv("SRPTW_FILE_SYSTEM", kind)
    with subprocess.Popen([sys.executable, "-c", WRITER, tmp_path], stdout=subprocess.PIPE) as writer:
        writer.stdout.readline()

        def turn(ledger):
            [(only,)] = ledger.rows("SELECT DISTINCT turn FROM turns")
            return only

        def read():
            with opened_on("login", tmp_path, reading=True) as ledger:
                return turn(ledger)

        try:
            with opened_on("login", tmp_path, reading=True) as slow, slow.transaction("DEFERRED"):
                first = turn(slow)
                wait_for(lambda: read() > first + 1, 30)
                assert turn(slow) == first
        finally:
            writer.kill()
    assert read() > first  # although the writer was killed, most likely amid a transaction


def test_where_locks_are_local_one_machine_writes_at_a_time(tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("SRPTW_FILE_SYSTEM", "local-locks")
    monkeypatch.setattr(presence, "BEAT_SECONDS", 0.05)
    caplog.set_level("INFO", "srptw")
    with opened_on("node1", tmp_path, create=True), opened_on("node1", tmp_path):
        second = threading.Thread(target=lambda: opened_on("node2", tmp_path).__exit__())
        second.start()
        wait_for(lambda: "node1 is using this workspace" in caplog.text)
        assert second.is_alive()
    second.join(60)
    assert not second.is_alive() and not any(Workspace(tmp_path).users.iterdir())


def test_a_suspended_machine_writes_nothing_once_another_has_taken_over(tmp_path, monkeypatch):
    monkeypatch.setenv("SRPTW_FILE_SYSTEM", "local-locks")
    monkeypatch.setattr(presence, "BEAT_SECONDS", 3600)
    with opened_on("node1", tmp_path, create=True) as asleep:
        [file] = Workspace(tmp_path).users.iterdir()
        os.utime(file, (0, time.time() - 100))
        asleep.presence._beaten -= 100
        with opened_on("node2", tmp_path), pytest.raises(InputError, match="took the workspace over"):
            asleep.rows("CREATE TABLE late (x)")
    with closing(sqlite3.connect(tmp_path / "ledger.db")) as ledger:
        assert not ledger.execute("SELECT 1 FROM sqlite_master WHERE name = 'late'").fetchall()


def test_without_any_locks_it_can_only_be_read(tmp_path, monkeypatch):
    with Ledger(Workspace(tmp_path), create=True):
        monkeypatch.setattr(tracking.sharing, "_mounts", lambda: [Mount("/", "lustre", "rw")])
    assert tracking.list_studies(workspace=tmp_path).empty
    with pytest.raises(InputError, match="neither flock nor localflock"):
        Ledger(Workspace(tmp_path))
