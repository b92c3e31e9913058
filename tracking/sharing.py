"""Whether several machines can reach a folder, and whether their locks then hold for each other.

SQLite's write-ahead log keeps its index in shared memory, which ends at the machine. On a network's file
system only its rollback journal is safe, and that only as far as the locks reach.
"""

import os
from collections.abc import Iterable
from contextlib import suppress
from enum import IntEnum
from pathlib import Path
from typing import NamedTuple

from srptw.errors import InputError
from srptw.formats.text import write_text

MARK_FORMAT = "srptw-sharing/1"
WITH_LOCKS = ("nfs", "nfs4", "lustre", "gpfs", "ceph", "gfs2", "ocfs2", "panfs", "wekafs", "cifs", "smb3")
WITH_LOCAL_LOCKS = ("beegfs", "afs", "9p", "virtiofs", "vboxsf", "smbfs", "fuse", "macfuse")
KEEP_LOCKS_LOCAL = {"nolock", "nolocks", "locallocks", "localflock", "nobrl"} | {
    f"local_lock={kind}" for kind in ("all", "flock", "posix")
}


class Sharing(IntEnum):
    """How a folder is shared. Each kind needs more care than the one before."""

    LOCAL = 0
    NETWORK = 1
    LOCAL_LOCKS = 2
    NO_LOCKS = 3


class Mount(NamedTuple):
    """A mounted file system, with its options as `mount` shows them."""

    point: str
    kind: str
    options: str


def sharing_of(folder: Path, mounts: Iterable[Mount] | None = None) -> Sharing:
    """Tell how this machine sees an absolute folder. `SRPTW_FILE_SYSTEM` overrules its mounts."""
    if said := os.environ.get("SRPTW_FILE_SYSTEM"):
        known = {"local": Sharing.LOCAL, "network": Sharing.NETWORK, "local-locks": Sharing.LOCAL_LOCKS}
        if said not in known:
            raise InputError(f"SRPTW_FILE_SYSTEM: should be one of {', '.join(known)}, but is {said!r}")
        return known[said]
    above = [mount for mount in mounts or _mounts() if folder.is_relative_to(mount.point)]
    if not above:
        return Sharing.LOCAL
    mount = max(reversed(above), key=lambda mount: len(mount.point))  # a later one hides an earlier one
    kind, options = mount.kind.partition(".")[0], set(mount.options.split(","))
    if kind in WITH_LOCAL_LOCKS or (kind in WITH_LOCKS and options & KEEP_LOCKS_LOCAL):
        return Sharing.LOCAL_LOCKS
    if kind == "lustre" and "flock" not in options:
        return Sharing.NO_LOCKS
    return Sharing.NETWORK if kind in WITH_LOCKS else Sharing.LOCAL


def agreed_sharing(folder: Path, mark: Path) -> Sharing:
    """Return the most careful kind that any machine has seen, which the file `mark` keeps.

    A cluster's login node may be the server of the homes, and then sees a local disk.
    """
    seen, marked = sharing_of(folder), Sharing.LOCAL
    with suppress(OSError):
        words = mark.read_text(encoding="ascii", errors="replace").split()
        marked = Sharing.NETWORK if words == [MARK_FORMAT, "network"] else Sharing.LOCAL_LOCKS
    if min(seen, Sharing.LOCAL_LOCKS) > marked:
        with suppress(InputError, OSError):  # it may be read-only
            write_text(mark, f"{MARK_FORMAT} {'network' if seen == Sharing.NETWORK else 'local-locks'}\n")
    return max(seen, marked)


def _mounts() -> list[Mount]:
    import psutil

    with suppress(OSError):
        return [Mount(each.mountpoint, each.fstype, each.opts) for each in psutil.disk_partitions(all=True)]
    return []
