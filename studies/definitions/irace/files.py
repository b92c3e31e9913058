"""How irace finds and reads its files."""

import os
from pathlib import Path

from srptw.errors import located
from srptw.formats.text import decode, marked_encoding, read_bytes, with_newlines

LARGEST_FILE = 2**24  # bytes


def text_in(path: Path) -> str:
    """Return a file's text. What is not Unicode counts as Latin-1, as the names in older comments are."""
    with located(path):
        content = read_bytes(path, LARGEST_FILE)
        if encoding := marked_encoding(content):
            return decode(content, encoding, "save the file as UTF-8")
    try:
        return with_newlines(content.decode())
    except UnicodeDecodeError:
        return with_newlines(content.decode("latin-1"))


def path_from(folder: Path, name: str) -> Path:
    """Return the path that a scenario in `folder` means. As in irace, a backslash parts folders too."""
    return Path(os.path.normpath(folder / os.path.expanduser(name.replace("\\", "/"))))
