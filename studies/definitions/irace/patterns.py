"""R's regular expressions, as far as conditions need them."""

import re
import string
import warnings
from collections.abc import Container

from srptw.errors import InputError

_CLASSES = {"alpha": "A-Za-z", "digit": "0-9", "alnum": "A-Za-z0-9", "upper": "A-Z", "lower": "a-z"}
_CLASSES |= {"space": r"\s", "punct": re.escape(string.punctuation)}


def compiled(pattern: str, flags: Container[str]) -> re.Pattern[str]:
    """Return a pattern, under those of `grepl`'s flags that are true."""
    if "fixed" in flags:
        return re.compile(re.escape(pattern))
    own = re.sub(r"\[:(\w+):\]", lambda match: _CLASSES.get(match[1], match[0]), pattern)
    try:
        with warnings.catch_warnings(action="error"):
            return re.compile(re.sub(r"\\[<>]", r"\\b", own), re.IGNORECASE if "ignore.case" in flags else 0)
    except (re.error, FutureWarning) as error:
        raise InputError(f"the pattern {pattern!r} cannot be translated: {error}") from None
