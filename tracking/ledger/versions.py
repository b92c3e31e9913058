"""Each state in which a study has run, with the files that it read. The smaller ones are kept as copies."""

import hashlib
import json
import os
import time
import zlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, NamedTuple, Self

from srptw.errors import InputError
from srptw.schema import content_hash
from srptw.usercode.watching import file_hash
from tracking.ledger.ledger import Ledger, Study
from tracking.ledger.records import pack, unpack

VERSION_FORMATS = ("srptw-version/1", "srptw-version/2")  # the second has `configurations`
MOST_KEPT = 32 * 2**20  # bytes of one version's files, the smallest first


class UsedFile(NamedTuple):
    """A file that a study read.

    Attributes:
        path: Where it lay.
        sha256: The hash of its content.
        size: Its bytes.
        is_executable: Whether it could be started.
        is_system: Whether it is a program of the machine's, which is never copied.
        module: Its name on Python's path, if it was found there.
    """

    path: str
    sha256: str
    size: int
    is_executable: bool = False
    is_system: bool = False
    module: str = ""

    @property
    def is_in_place(self) -> bool:
        """Whether it still lies there as it was."""
        with suppress(OSError):
            return Path(self.path).is_file() and file_hash(Path(self.path)) == self.sha256
        return False


@dataclass(frozen=True, kw_only=True)
class Version:
    """A study as it ran once.

    Attributes:
        definition: The text of its file.
        content: Its keys and values.
        revisions: The revision of the algorithm in each of its entries.
        files: All that it read, but for its own file.
        folder: What its paths are relative to.
        workspace: Where the workspace lay. If that is empty, all paths are relative to the workspace.
        home: The folder that `~` stood for.
        configurations: The keys of a sweep's, unless an earlier release has recorded it.
    """

    definition: str
    content: dict[str, Any]
    revisions: list[str]
    files: list[UsedFile]
    folder: str
    workspace: str = ""
    home: str = ""
    configurations: list[str] | None = None

    @property
    def stamp(self) -> str:
        """What tells it from the study's other versions."""
        return content_hash([self.definition, self.revisions, sorted(file.sha256 for file in self.files)])

    def edited_since(self, earlier: "Version") -> list[str]:
        """Return the files whose content an earlier version did not have, by their paths from its folder."""
        known = {file.sha256 for file in earlier.files}
        return [os.path.relpath(file.path, self.folder) for file in self.files if file.sha256 not in known]

    def to_json(self) -> str:
        """Return the text that the ledger stores."""
        return json.dumps({"format": VERSION_FORMATS[-1], **asdict(self)})

    @classmethod
    def from_json(cls, text: str) -> Self:
        """Read what `to_json` wrote."""
        fields = json.loads(text)
        if fields.pop("format") not in VERSION_FORMATS:
            raise InputError("a study was recorded by a newer srptw; upgrade to read it")
        return cls(**fields | {"files": [UsedFile(*file) for file in fields["files"]]})

    def seen_from(self, workspace: Path) -> Self:
        """Return it with the paths that hold now, as its folder may have moved along with the workspace."""

        def beside(path: str) -> str:
            return os.path.normpath(
                workspace / (os.path.relpath(path, self.workspace) if self.workspace else path)
            )

        if self.workspace == str(workspace):
            return self
        project = os.path.commonpath([self.folder, self.workspace]) if self.workspace else ""
        inside = [
            file for file in self.files if not file.is_system and Path(file.path).is_relative_to(project)
        ]
        here = sum(file._replace(path=beside(file.path)).is_in_place for file in inside) if project else 0
        if project and here < sum(file.is_in_place for file in inside):  # the workspace has moved alone
            return replace(self, workspace=str(workspace))
        moved = {file: file._replace(path=beside(file.path)) for file in inside}
        files, folder = [moved.get(file, file) for file in self.files], beside(self.folder)
        return replace(self, files=files, folder=folder, workspace=str(workspace))


class StoredVersion(NamedTuple):
    """A version, when it last ran, and whether it is the user's own and not from an archive."""

    version: Version
    recorded: float
    is_trusted: bool = True
    stamp: str = ""


def record_version(ledger: Ledger, study: Study, version: Version) -> None:
    """Note that a study runs in this version now."""
    store_version(ledger, study, StoredVersion(version, time.time()))


def store_version(ledger: Ledger, study: Study, stored: StoredVersion) -> None:
    """Store a version in place of an equal one, and copy those of its files that are to be kept."""
    version, room = stored.version, MOST_KEPT
    with ledger.transaction():
        ledger.rows(
            "INSERT OR REPLACE INTO versions VALUES (?, ?, ?, ?, ?)",
            *(study.id, stored.stamp or version.stamp, pack(version.to_json())),
            *(stored.is_trusted, stored.recorded),
        )
        for file in sorted((file for file in version.files if not file.is_system), key=lambda f: f.size):
            if (
                (room := room - file.size) >= 0
                and not is_kept(ledger, file)
                and (content := _read(file)) is not None
            ):
                ledger.rows("INSERT INTO files VALUES (?, ?)", file.sha256, pack(content))


def versions(ledger: Ledger, study: Study) -> list[StoredVersion]:
    """Return a study's versions, the latest first. One that last ran under ledger version 4 has none."""
    sql = "SELECT record, recorded, is_trusted, stamp FROM versions WHERE study = ? ORDER BY recorded DESC"
    here = ledger.workspace.folder
    return [
        StoredVersion(Version.from_json(unpack(record)).seen_from(here), recorded, bool(is_trusted), stamp)
        for record, recorded, is_trusted, stamp in ledger.rows(sql, study.id)
    ]


def as_recorded(ledger: Ledger, study: Study) -> list[Version]:
    """Return a study's versions with their paths as they were stored."""
    rows = ledger.rows("SELECT record FROM versions WHERE study = ?", study.id)
    return [Version.from_json(unpack(record)) for (record,) in rows]


def add_untrusted(ledger: Ledger, study: Study, version: Version, recorded: float) -> None:
    """Store a version for an archive, which holds its files itself."""
    row = study.id, version.stamp, pack(version.to_json()), recorded
    ledger.rows("INSERT OR IGNORE INTO versions VALUES (?, ?, ?, 0, ?)", *row)


def plain_keys(ledger: Ledger) -> dict[str, str | None]:
    """Return each key from an earlier ledger version that leaves files out, with the one that it stands for.

    That is None until the files have first been met.
    """
    return dict(map(tuple, ledger.rows("SELECT revision, stands_for FROM plain_revisions")))


def settle_plain_keys(ledger: Ledger, keys: Mapping[str, str]) -> None:
    """Note which of today's keys each of these plain ones stands for."""
    ledger.each("UPDATE plain_revisions SET stands_for = ?2 WHERE revision = ?1", keys.items())


def is_kept(ledger: Ledger, file: UsedFile) -> bool:
    """Tell whether the ledger has a copy of a file."""
    return bool(ledger.value("SELECT 1 FROM files WHERE sha256 = ?", file.sha256))


def content_of(ledger: Ledger, file: UsedFile, others: Iterable[UsedFile] = ()) -> bytes:
    """Return what a file held: from the ledger, from its place, or from an equal one among the `others`."""
    if packed := ledger.value("SELECT content FROM files WHERE sha256 = ?", file.sha256):
        return zlib.decompress(packed)
    for twin in (file, *(other for other in others if other.sha256 == file.sha256)):
        if (content := _read(twin)) is not None:
            return content
    raise InputError(
        f"{file.path}: has changed or gone since the study ran, and was too large to keep in the workspace. "
        "Put it back; or, if it has only moved, run the study from there, which computes nothing again"
    )


def _read(file: UsedFile) -> bytes | None:
    with suppress(OSError):
        if Path(file.path).is_file() and Path(file.path).stat().st_size == file.size:
            content = Path(file.path).read_bytes()
            return content if hashlib.sha256(content).hexdigest() == file.sha256 else None
    return None
