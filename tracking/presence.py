"""Which machines are using a shared workspace. It takes only files, so it holds where locks do not.

Each process keeps touching a file of its own. Ages go by the file server's clock, so the machines' clocks
need not agree.
"""

import logging
import os
import random
import secrets
import socket
import threading
import time
from contextlib import suppress
from pathlib import Path
from typing import Self
from urllib.parse import quote

from srptw.errors import InputError

log = logging.getLogger("srptw")

BEAT_SECONDS = 1.0
EXPIRY_SECONDS = 60.0  # after which a silent process counts as killed
USING, COPYING = "using", "copying"


class Presence:
    """This process among the users of a workspace, whose files lie in `folder`, from `join` until `leave`."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._host = folder, quote(socket.gethostname(), safe="")
        self._file = folder
        self._left, self._may_write = threading.Event(), threading.Event()
        self._may_write.set()
        self._beaten, self._is_exclusive = 0.0, False

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.leave()

    def join(self, role: str = USING) -> set[str]:
        """Announce this process, and return the other machines that are using the workspace.

        While a process is `COPYING`, the others hold their writes back.
        """
        self.leave()
        self._file = self._folder / f"{self._host}@{os.getpid()}@{secrets.token_hex(4)}@{role}"
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            self._file.touch()
            others = self._beat()
        except OSError as error:
            raise InputError(f"{self._folder}: cannot be written: {error.strerror}") from None
        self._left = threading.Event()
        threading.Thread(target=self._keep_beating, args=(self._left,), daemon=True).start()
        return others

    def join_alone(self, *, patient: bool = True) -> bool:
        """Join once no other machine is using the workspace. Without patience, tell whether that is now."""
        has_said = False
        while others := self.join():
            self.leave()  # two that arrive together both step back
            if not patient:
                return False
            if not has_said:
                log.info(
                    f"{', '.join(sorted(others))} is using this workspace, and its file system's locks do "
                    "not reach that far; waiting. `history`, `export` and `report -o DIR` need not wait"
                )
            has_said = True
            time.sleep(BEAT_SECONDS * random.uniform(0.5, 1.5))
        self._is_exclusive = True
        return True

    def leave(self) -> None:
        """Withdraw the announcement, if there is one."""
        self._left.set()
        self._may_write.set()
        if self._file != self._folder:
            with suppress(OSError):
                self._file.unlink()

    def withdraw(self, pid: int) -> None:
        """Withdraw the announcements of a process on this machine that has been killed."""
        for file in self._folder.glob(f"{self._host}@{pid}@*"):
            file.unlink(missing_ok=True)

    def confirm(self) -> None:
        """Raise an `InputError` if this process was suspended for so long that another machine took over."""
        if self._is_exclusive and time.time() > self._beaten + EXPIRY_SECONDS / 2:
            try:
                self._beat()
            except FileNotFoundError:
                raise InputError(
                    f"{self._folder.parents[1]}: another machine took the workspace over while this command "
                    "was suspended. Everything recorded is kept; repeat the command"
                ) from None

    def wait_for_copies(self) -> None:
        """Return once no other machine is copying the ledger."""
        self._may_write.wait()

    def _keep_beating(self, left: threading.Event) -> None:
        while not left.wait(BEAT_SECONDS):
            try:
                self._beat()
            except OSError:
                self._may_write.set()

    def _beat(self) -> set[str]:
        """Touch this process's file, clear those of the dead away, and return the other users' machines."""
        began = time.time()
        os.utime(self._file)
        now, others = _modified(self._file), set()
        for file in self._folder.glob("*@*@*@*"):
            host, *_, role = file.name.split("@")
            with suppress(FileNotFoundError):
                if now - _modified(file) > EXPIRY_SECONDS:
                    file.unlink()
                elif host != self._host:
                    others.add((host, role))
        self._beaten = began
        if any(role == COPYING for _, role in others):
            self._may_write.clear()
        else:
            self._may_write.set()
        return {host for host, role in others if role == USING}


def _modified(file: Path) -> float:
    with file.open("rb") as opened:  # NFS asks its server only when a file is opened
        return os.fstat(opened.fileno()).st_mtime
