"""Writes TOML, which the standard library only reads."""

import json
import re
from collections.abc import Iterator, Mapping
from typing import Any

from srptw.printable import printable

WIDTH = 110  # characters, beyond which a table or a list takes several lines


def toml_value(value: object) -> str:
    """Return a value as inline TOML. A function stands there by its name."""
    if isinstance(value, Mapping):
        pairs = [
            f"{toml_key(key)} = {toml_value(inner)}" for key, inner in value.items() if inner is not None
        ]
        return f"{{ {', '.join(pairs)} }}" if pairs else "{}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if not isinstance(value, bool | int | float | str):
        value = f"<python>:{getattr(value, '__name__', type(value).__name__)}"
    return json.dumps(value, ensure_ascii=printable(str(value)) != str(value))


def toml_key(key: str) -> str:
    """Return a key, in quotes if it needs them."""
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


def toml_document(content: Mapping[str, Any]) -> str:
    """Return a whole file. Its tables, and any long table inside them, get a heading."""
    return "\n".join([*_table(content, ()), ""])


def _table(table: Mapping[str, Any], path: tuple[str, ...]) -> Iterator[str]:
    inner = {
        key: value
        for key, value in table.items()
        if isinstance(value, Mapping) and len(path) < 2 and (not path or len(toml_value(value)) > WIDTH)
    }
    for key, value in table.items():
        if key not in inner:
            line = f"{toml_key(key)} = {toml_value(value)}"
            if isinstance(value, list) and len(line) > WIDTH:
                yield from (f"{toml_key(key)} = [", *(f"    {toml_value(each)}," for each in value), "]")
            else:
                yield line
    for key, value in inner.items():
        yield from ("", f"[{'.'.join(map(toml_key, (*path, key)))}]", *_table(value, (*path, key)))
