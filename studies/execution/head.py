"""A Ray cluster's head: finding it, reaching it, and noticing when it is gone."""

import logging
import os
import re
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from urllib.parse import urlsplit

from srptw.errors import InputError

log = logging.getLogger("srptw")

PRIVATE_PREFIX = "srptw-"  # of the temporary folder of a Ray that a command has started for itself
KNOCK_SECONDS, KNOCKS_MISSED = 1.0, 2


def find(address: str) -> str:
    """Return the head's HOST:PORT, which for `auto` is that of the cluster this machine belongs to.

    Ray's own search takes any Ray that runs here, even one that another command will end at any moment.
    """
    if address != "auto":
        return address
    if (given := os.environ.get("RAY_ADDRESS", "")) not in ("", "auto", "local"):
        return given
    from ray._private.utils import read_ray_address

    running, latest = _running_clusters(), read_ray_address()
    if latest and (latest in running or not running):
        return str(latest)
    if len(running) == 1:
        return running.pop()
    if running:
        raise InputError(
            f"--address auto: several clusters run here; name one of {', '.join(sorted(running))}"
        )
    raise InputError(
        "--address auto: no Ray cluster runs on this machine; start one, or leave --address out. "
        "The Ray of another srptw command is private to it"
    )


def _running_clusters() -> set[str]:
    import psutil

    heads = set()
    for process in psutil.process_iter(["name", "cmdline"]):
        if process.info["name"] == "raylet":
            flags = dict(flag.partition("=")[::2] for flag in process.info["cmdline"] or ())
            if not re.search(rf"/{PRIVATE_PREFIX}\w{{8}}$", flags.get("--temp_dir", "")):
                heads.add(flags.get("--gcs-address", ""))
    return heads - {""}


def knock(address: str) -> None:
    """Raise an `InputError` unless a head listens there. Ray would try a dead address for minutes."""
    try:
        parts = urlsplit(address if "://" in address else f"//{address}")
        if parts.scheme not in ("", "ray") or not parts.hostname or parts.port is None:
            raise ValueError(address)
        socket.create_connection((parts.hostname, parts.port), timeout=10).close()
    except ValueError:
        raise InputError(f"--address {address}: should be auto, or the head's HOST:PORT") from None
    except OSError as error:
        raise InputError(
            f"--address {address}: no Ray head answers there: {error.strerror or error}"
        ) from None


@contextmanager
def watched(address: str) -> Iterator[None]:
    """Say so if the head goes silent during the block. Ray then ends this process without an exception."""
    over = threading.Event()

    def watch() -> None:
        missed = 0
        while not over.wait(KNOCK_SECONDS):
            try:
                knock(address)
                if missed >= KNOCKS_MISSED:
                    log.info(f"The Ray head at {address} answers again")
                missed = 0
            except InputError:
                missed += 1
                if missed == KNOCKS_MISSED and not over.is_set():
                    log.error(
                        f"The Ray head at {address} no longer answers. "
                        "Unless it is back within a minute, Ray "
                        "ends this command. Finished runs are kept, and the same command goes on from here"
                    )

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield
    finally:
        over.set()
