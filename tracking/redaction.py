"""Takes credentials and home paths out of a text that is to leave the workspace."""

import json
import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache

from srptw.errors import InputError

HIDDEN, SHORTEST_SECRET = "***", 6

_LOGIN = re.compile(r"(?<=://)[^/\s\"'@]+@")
_WORD = r"(?:password|passwd|secret|token|(?:access|api|secret)[_-]?key)"
_SECRET = re.compile(
    rf"""(?ix)
    (?P<name> {_WORD} ["']?\ ?[=:]\ ?["']?  |  --[\w-]*{_WORD} (?: ["'],\s*["'] | \ )  |  \bbearer\ )
    (?! - | [\d.]+(?![^\s"'&,;]) )  # a flag or a number is none
    [^\s"'&,;*\\{{}}\[\]]{{{SHORTEST_SECRET},}}"""
)


def secrets_in(content: object, is_secret: bool = False) -> Iterator[str]:
    """Yield the texts that a study's keys hold under a name such as `password`, however deep."""
    if isinstance(content, dict):
        for key, inner in content.items():
            is_named = re.search(f"(?i){_WORD}$", key) is not None
            yield from secrets_in(inner, is_named or (is_secret and key in ("default", "choices", "tune")))
    elif isinstance(content, list):
        for inner in content:
            yield from secrets_in(inner, is_secret)
    elif is_secret and isinstance(content, str) and len(content) >= SHORTEST_SECRET:
        yield content


def without_credentials(text: str, secrets: Sequence[str] = ()) -> str:
    """Return the text without the logins in its addresses, and with `***` for passwords, keys and tokens.

    Each of the known `secrets` gets a number too, so that names which hold them stay apart.
    """
    for number, secret in sorted(enumerate(secrets, start=1), key=lambda pair: -len(pair[1])):
        for spelling in (secret, json.dumps(secret)[1:-1]):
            text = text.replace(spelling, f"{HIDDEN}{number}")
    return _SECRET.sub(rf"\g<name>{HIDDEN}", _LOGIN.sub("", text))


@contextmanager
def explained(fault: str) -> Iterator[None]:
    """Turn any error of another's store into an `InputError` with this `fault`, and without credentials."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # from its library, the network or any database's driver
        raise InputError(f"{fault}: {' '.join(without_credentials(str(error)).split())[:300]}") from None


def without_homes(text: str, homes: Iterable[str]) -> str:
    """Return the text with `~` for these folders, and for any in the usual places of users' homes."""
    return _homes(tuple(homes)).sub("~", text) if "/" in text else text


@cache
def _homes(homes: tuple[str, ...]) -> re.Pattern[str]:
    named = [re.escape(home) for home in sorted(homes, key=len, reverse=True) if home.strip("/")]
    folders = "|".join([*named, r"/(?:home|Users)/[\w.-]+"])
    return re.compile(rf"(?:(?<![\w.~-])|(?<=\\n)|(?<=-\w))(?:{folders})(?![\w-])")
