"""The base of every record that users write, and the translation of its faults into plain messages."""

import hashlib
import json
import re
from collections.abc import Callable, Mapping
from typing import Annotated, Any, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, ValidationError, model_validator

from srptw.errors import InputError, unknown

LARGEST = 1e12  # sums of such numbers stay far from overflow


def _name(value: object) -> object:
    if isinstance(value, int) and not isinstance(value, bool):
        return str(value)
    if isinstance(value, str) and not (value.strip() and value.replace("\xa0", " ").isprintable()):
        raise ValueError(f"{value!r} is no name: it is empty or holds a control character")
    return value


def _minutes(value: object) -> object:
    if not isinstance(value, str):
        return value
    clock = re.fullmatch(r"([0-9]{1,2}):([0-5][0-9])", value.strip())
    if not clock or int(clock[1]) * 60 + int(clock[2]) > 24 * 60:
        raise ValueError(f'{value!r} is no time; write "HH:MM" up to "24:00", or minutes as a number')
    return int(clock[1]) * 60 + int(clock[2])


Name = Annotated[str, Field(max_length=200), BeforeValidator(_name)]
Number = Annotated[float, Field(strict=True, allow_inf_nan=False, ge=-LARGEST, le=LARGEST)]
Amount = Annotated[Number, Field(ge=0)]
Positive = Annotated[Number, Field(gt=0)]
Count = Annotated[int, Field(strict=True, ge=1, le=int(LARGEST))]
Seed = Annotated[int, Field(strict=True, ge=0, lt=2**53)]
Time = Annotated[Number, BeforeValidator(_minutes)]


class Record(BaseModel):
    """An immutable record that checks itself and refuses keys it does not know."""

    model_config = ConfigDict(frozen=True, extra="forbid")

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: object) -> object:
        if isinstance(data, Mapping) and cls.model_config["extra"] == "forbid":
            fields = cls.model_fields
            if faults := [unknown("key", key, fields) for key in data if key not in fields]:
                raise InputError(*faults)
        return data

    @classmethod
    def parse(cls, data: object) -> Self:
        """Build the record from plain data, such as that of a JSON or TOML file.

        Args:
            data: A mapping from the names of fields to their values.

        Raises:
            InputError: The data is invalid. It lists every fault found, with its place.
        """
        try:
            return cls.model_validate(data)
        except ValidationError as error:
            faults = []
            for fault in error.errors():
                place = _place(fault["loc"], data)
                faults += [f"{place}: {cause}" if place else cause for cause in _causes(fault)]
            raise InputError(*dict.fromkeys(faults)) from None


def _place(path: tuple[int | str, ...], data: Any) -> str:
    """Return a fault's place as a path such as `customers[3] (C4).window`; positions count from 0."""
    place = ""
    for step in path:
        try:
            data = data[step]
        except (LookupError, TypeError):
            data = None
        place += f"[{step}]" if isinstance(step, int) else f".{step}"
        if isinstance(step, int) and isinstance(data, Mapping) and "id" in data:
            place += f" ({data['id']})"
    return place.lstrip(".")


def _causes(fault: Mapping[str, Any]) -> tuple[str, ...]:
    if fault["type"] == "value_error":
        error = fault["ctx"]["error"]
        return error.faults if isinstance(error, InputError) else (str(error),)
    if fault["type"] == "missing":
        return ("is missing; add it",)
    if fault["type"] == "too_short" and fault["input"]:  # its items have faults of their own
        return ()
    wanted = {
        "model_type": "should be a table of keys and values",
        "dict_type": "should be a table of keys and values",
        "tuple_type": "should be a list",
        "too_short": "should not be empty",
    }.get(fault["type"], fault["msg"].removeprefix("Input "))
    given = repr(fault["input"])
    return (f"{wanted}, but is {given if len(given) <= 60 else given[:57] + '...'}",)


def content_hash(content: object) -> str:
    """Return 96 bits, in hexadecimal, that identify JSON-like content whatever the order of its keys."""
    text = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(text.encode()).hexdigest()[:24]


def mapped(value: Any, is_wanted: Callable[[Any], bool], change: Callable[[Any], Any]) -> Any:
    """Return JSON-like content with each wanted part of it changed, however deep that lies."""
    if is_wanted(value):
        return change(value)
    if isinstance(value, dict):
        return {key: mapped(inner, is_wanted, change) for key, inner in value.items()}
    return [mapped(inner, is_wanted, change) for inner in value] if isinstance(value, list) else value
