"""Takes credentials and home paths out of a text that is to leave the workspace."""

import re
from collections.abc import Iterable
from functools import cache

_LOGIN = re.compile(r"(?<=://)[^/\s\"'@]+@")
_WORD = r"(?:password|passwd|secret|token|(?:access|api|secret)[_-]?key)"
_SECRET = re.compile(
    rf"""(?ix)
    (?P<name> {_WORD} ["']?\ ?[=:]\ ?["']?  |  --[\w-]*{_WORD} (?: ["'],\s*["'] | \ )  |  \bbearer\ )
    (?! - | [\d.]+(?![^\s"'&,;]) )  # a flag or a number is none
    [^\s"'&,;\\{{}}\[\]]{{6,}}"""
)


def without_credentials(text: str) -> str:
    """Return the text without the logins in its addresses, and with `***` for passwords, keys and tokens."""
    return _SECRET.sub(r"\g<name>***", _LOGIN.sub("", text))


def without_homes(text: str, homes: Iterable[str]) -> str:
    """Return the text with `~` for these folders, and for any in the usual places of users' homes."""
    return _homes(tuple(homes)).sub("~", text) if "/" in text else text


@cache
def _homes(homes: tuple[str, ...]) -> re.Pattern[str]:
    named = [re.escape(home) for home in sorted(homes, key=len, reverse=True) if home.strip("/")]
    folders = "|".join([*named, r"/(?:home|Users)/[\w.-]+"])
    return re.compile(rf"(?:(?<![\w.~-])|(?<=\\n)|(?<=-\w))(?:{folders})(?![\w-])")
