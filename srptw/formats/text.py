"""The one place where files become text, and text becomes files."""

import codecs
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from srptw.errors import InputError
from srptw.used_files import note_use

PathLike = str | os.PathLike[str]

LARGEST_FILE = 512 * 2**20

_MARKS = (  # UTF-32 first: its little-endian mark begins like UTF-16's
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: PathLike, largest: int = LARGEST_FILE) -> bytes:
    """Return a file's content, or raise an `InputError` if it is unreadable or above `largest` bytes."""
    try:
        if (size := Path(path).stat().st_size) > largest:
            raise InputError(f"has {size // 2**20:,} MiB; the limit is {largest // 2**20} MiB")
        content = Path(path).read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}") from None
    note_use(path, content)
    return content


def marked_encoding(content: bytes) -> str | None:
    """Return the encoding that a byte-order mark, or the zero bytes of UTF-16, give away, or None."""
    for mark, encoding in _MARKS:
        if content.startswith(mark):
            return encoding
    return {0: "utf-16-be", 1: "utf-16-le"}.get(content[:2].find(0))


def decode(content: bytes, encoding: str, advice: str) -> str:
    """Return bytes as text with Unix line ends.

    Bytes that do not fit the encoding raise an `InputError` that names their line and ends with `advice`.
    """
    try:
        text = content.decode(encoding)
    except UnicodeDecodeError as error:
        line = content.count(b"\n", 0, error.start) + 1
        raise InputError(f"line {line}: is not {encoding.upper()} text; {advice}") from None
    except (LookupError, UnicodeError):
        raise InputError(f"--encoding: {encoding!r} is no encoding of text") from None
    return with_newlines(text)


def with_newlines(text: str) -> str:
    """Return the text with Windows and old Macintosh line ends turned into Unix ones."""
    return text.replace("\r\n", "\n").replace("\r", "\n")


def read_text(path: PathLike) -> str:
    """Read a file in UTF-8, or in a Unicode encoding that its first bytes show, with any line ends."""
    content = read_bytes(path)
    return decode(content, marked_encoding(content) or "utf-8", "save the file as UTF-8")


@contextmanager
def replacing(path: PathLike) -> Iterator[Path]:
    """Yield a path to write to, which takes the place of `path` only once it is whole.

    Missing folders are made, and an `OSError` becomes an `InputError`. A special file, such as /dev/stdout,
    is written directly.
    """
    special = os.path.exists(path) and not os.path.isfile(path)  # such as /dev/stdout
    target = Path(path) if special else Path(path).resolve()
    draft = target if special else target.with_name(f".{os.getpid()}.{target.name}")
    try:
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            yield draft
            if not special:
                draft.replace(target)
        finally:
            if not special and os.path.exists(draft):
                draft.unlink()
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None


def write_text(path: PathLike, text: str) -> None:
    """Write text as UTF-8 with its line ends unchanged, replacing the file only once it is whole."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8", newline="")
