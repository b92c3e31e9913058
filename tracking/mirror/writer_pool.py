"""The threads or processes in which entries are written."""

import multiprocessing
import os
import sys
import threading
from collections.abc import Callable, Iterable
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor, wait
from contextlib import suppress
from multiprocessing.process import BaseProcess
from typing import Any

from tracking.mirror.destination import Destination
from tracking.mirror.store import empty_database, preload
from tracking.mirror.tables import needs_client

THREADS = 8  # against a server, where a writer mostly waits
PROCESSES = 2  # against the workspace's database, where it mostly computes


class WriterPool:
    """Runs a writer's calls side by side: in threads for a server, and in processes for our own database."""

    def __init__(self, destination: Destination) -> None:
        self._executor: Executor = ThreadPoolExecutor(1 if destination.on_disk else THREADS)
        self._destination = destination

    def fork(self) -> None:
        """Take processes where they help. Call it before there is any thread or connection."""
        if self._destination.own and sys.platform == "linux" and needs_client(empty_database()):
            with suppress(Exception):  # a thread will do, and will report whatever is wrong with MLflow
                preload()
                processes = ProcessPoolExecutor(PROCESSES, multiprocessing.get_context("fork"), _begin)
                processes.submit(int).result()  # the first call starts them all
                self._executor = processes

    def map(self, call: Callable[..., Any], *columns: Iterable[Any]) -> list[Any]:
        """Return the result of `call` on each row of the columns.

        Even after an error no call is left under way, as the next attempt would miss its run.
        """
        futures = []
        try:
            for row in zip(*columns, strict=True):
                futures.append(self._executor.submit(call, *row))
            return [future.result() for future in futures]
        except BrokenExecutor:  # a process was killed, and it is too late to fork another
            self._executor.shutdown()
            self._executor = ThreadPoolExecutor(1)
            raise
        finally:
            wait([future for future in futures if not future.cancel()])


def _begin() -> None:
    def end_with(synchroniser: BaseProcess) -> None:
        synchroniser.join()
        os._exit(1)

    threading.Thread(target=end_with, args=(multiprocessing.parent_process(),), daemon=True).start()
