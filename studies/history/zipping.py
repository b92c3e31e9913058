"""An archive as a file: a zip of plain files, with the name of its format and a checksum for each."""

import hashlib
import json
import re
import zipfile
import zlib
from pathlib import Path, PurePosixPath
from typing import Any

from srptw.errors import InputError
from srptw.formats.text import replacing

ARCHIVE_FORMAT = "srptw-archive/1"
MANIFEST, CHECKSUMS = "archive.json", "SHA256SUMS"
LARGEST_ARCHIVE, MOST_FILES = 4 * 2**30, 200_000  # unpacked
LARGEST_LIST = 64 * 2**20


def write_archive(folder: Path, manifest: dict[str, Any], path: Path) -> None:
    """Pack a folder's files, and replace `path` only once all are in."""
    text = json.dumps({"format": ARCHIVE_FORMAT, **manifest}, indent=2, ensure_ascii=False)
    (folder / MANIFEST).write_text(f"{text}\n", encoding="utf-8")
    files = {
        file.relative_to(folder).as_posix(): file for file in sorted(folder.rglob("*")) if file.is_file()
    }
    _check_size(
        sum(file.stat().st_size for file in files.values()), len(files), "; archive fewer studies at once"
    )
    for name in files:
        check_name(name)
    with replacing(path) as draft, zipfile.ZipFile(draft, "w", zipfile.ZIP_DEFLATED) as archive:
        lines = []
        for name, file in files.items():
            archive.write(file, name)
            with file.open("rb") as content:
                lines.append(f"{hashlib.file_digest(content, 'sha256').hexdigest()}  {name}\n")
        archive.writestr(CHECKSUMS, "".join(lines))


def read_archive(path: Path, folder: Path) -> dict[str, Any]:
    """Unpack an archive into an empty folder, and return its manifest. It can write nowhere else.

    Raises:
        InputError: It is no archive, is too large, or has been changed.
    """
    try:
        with zipfile.ZipFile(path) as archive:
            members = [member for member in archive.infolist() if not member.is_dir()]
            _check_size(sum(member.file_size for member in members), len(members))
            for member in members:
                check_name(member.filename)
            manifest, wanted = _manifest(archive), _checksums(archive)
            found = {member.filename: _unpack(archive, member, folder) for member in members}
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"is not a readable zip file: {error}") from None
    except OSError as error:
        raise InputError(f"cannot be unpacked: {error.strerror or error}") from None
    if faults := [
        f"{name} was {'removed' if name not in found else 'changed' if name in wanted else 'added'}"
        for name in sorted((wanted.keys() | found.keys()) - {CHECKSUMS})
        if wanted.get(name) != found.get(name)
    ]:
        raise InputError(*(f"{fault} after the archive was made, by its checksums" for fault in faults))
    return manifest


def check_name(name: str) -> None:
    """Refuse a path that is not plainly below the archive's own folder."""
    path = PurePosixPath(name)
    if (
        path.is_absolute()
        or ".." in path.parts
        or str(path) != name
        or re.search(r"[\\\x00-\x1f]|^\w:", name)
    ):
        raise InputError(f"{name!r} is no plain path inside an archive")


def _check_size(size: int, count: int, advice: str = "") -> None:
    if size > LARGEST_ARCHIVE or count > MOST_FILES:
        limit = f"{LARGEST_ARCHIVE / 2**30:g} GiB in {MOST_FILES:,} files"
        raise InputError(
            f"holds {size / 2**30:,.1f} GiB in {count:,} files, and the limit is {limit}{advice}"
        )


def _list(archive: zipfile.ZipFile, name: str) -> str:
    if name not in archive.namelist():
        raise InputError(f"is no archive of srptw, as it has no {name}")
    with archive.open(name) as member:
        return member.read(LARGEST_LIST).decode(errors="replace")


def _manifest(archive: zipfile.ZipFile) -> dict[str, Any]:
    text = _list(archive, MANIFEST)
    try:
        manifest: dict[str, Any] = json.loads(text)
        found = manifest["format"]
    except (ValueError, KeyError, TypeError):
        raise InputError(f"{MANIFEST}: names no format") from None
    if found != ARCHIVE_FORMAT:
        raise InputError(f"its format is {found!r}, and not {ARCHIVE_FORMAT!r}; a newer srptw may read it")
    return manifest


def _checksums(archive: zipfile.ZipFile) -> dict[str, str]:
    return {line[66:]: line[:64] for line in _list(archive, CHECKSUMS).split("\n") if line}


def _unpack(archive: zipfile.ZipFile, member: zipfile.ZipInfo, folder: Path) -> str:
    """Write a member as a new plain file of at most its stated size, and return its hash."""
    path, digest = folder / member.filename, hashlib.sha256()
    path.parent.mkdir(parents=True, exist_ok=True)
    with archive.open(member) as source, path.open("xb") as target:
        while block := source.read(2**20):
            digest.update(block)
            target.write(block)
    return digest.hexdigest()
