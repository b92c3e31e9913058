"""Text from users and their programs, made safe for a terminal, a table, a page or a database."""

import re

# Control characters but tab and newline, overrides of the writing direction, and what is no character at all.
_UNSAFE = re.compile("[\0-\x08\x0b-\x1f\x7f-\x9f\u202a-\u202e\u2066-\u2069\ud800-\udfff\ufffe\uffff]")
_COLOURS = re.compile(r"\x1b\[[\d;]*[mK]")


def printable(text: str) -> str:
    r"""Return the text with each unsafe character spelled out, as in `\x00`."""
    return _UNSAFE.sub(lambda match: ascii(match[0])[1:-1], text)


def readable_output(output: bytes) -> str:
    """Return what a program printed without its colours, with a line for each state of a progress bar."""
    text = _COLOURS.sub("", output.decode(errors="replace"))
    return printable(re.sub(r"\r\n?", "\n", text)).strip()
