"""The JSON formats `srptw-instance/1` and `srptw-plan/1`."""

import json
from collections import Counter
from pathlib import Path
from typing import Any

from srptw.errors import InputError, located
from srptw.formats.text import PathLike, read_text, write_text
from srptw.routing.instance import Instance, clock
from srptw.routing.plan import Plan
from srptw.routing.travel import Place

INSTANCE_FORMAT = "srptw-instance/1"
PLAN_FORMAT = "srptw-plan/1"


def read_instance(path: PathLike) -> Instance:
    """Read an instance from a JSON file. An instance without a name takes the file's."""
    with located(path):
        return parse_instance(read_text(path), Path(path).stem)


def read_plan(path: PathLike) -> Plan:
    """Read a plan from a JSON file in the format `srptw-plan/1`.

    Only its form is checked here; `score` checks it against an instance.

    Args:
        path: The file to read.

    Raises:
        InputError: The file cannot be read, or holds no valid plan.
    """
    with located(path):
        if str(path).lower().endswith(".xlsx"):
            raise InputError("is a workbook; a plan is the JSON file that `srptw solve -o` writes")
        return parse_plan(read_text(path))


def write_instance(instance: Instance, path: PathLike) -> None:
    """Write an instance as a UTF-8 JSON file in the format `srptw-instance/1`.

    Args:
        instance: The instance to write.
        path: The file to write. Missing folders are made, and an existing file is replaced only once the new
            one is whole.

    Raises:
        InputError: The file cannot be written.
    """
    write_text(path, instance_text(instance))


def write_plan(plan: Plan, path: PathLike) -> None:
    """Write a plan as a UTF-8 JSON file in the format `srptw-plan/1`.

    Args:
        plan: The plan to write.
        path: The file to write. Missing folders are made, and an existing file is replaced only once the new
            one is whole.

    Raises:
        InputError: The file cannot be written.
    """
    write_text(path, plan_text(plan))


def parse_instance(text: str, name: str = "instance") -> Instance:
    """Return the instance that a JSON text holds. It is called `name` unless the text names it."""
    return Instance.parse({"name": name} | _document(text, INSTANCE_FORMAT))


def parse_plan(text: str) -> Plan:
    """Return the plan that a JSON text holds, without checking it against an instance."""
    return Plan.parse(_document(text, PLAN_FORMAT))


def instance_text(instance: Instance) -> str:
    """Return an instance as JSON, with windows and hours as "HH:MM" where that is exact."""
    content = instance.model_dump(exclude_none=True)
    for worker in content["workers"]:
        worker["hours"] = {day: list(map(clock, span)) for day, span in worker["hours"].items()}
    for customer in content["customers"]:
        customer["window"] = list(map(clock, customer["window"]))
        customer.update({axis: customer.pop(axis) for axis in Place.model_fields if axis in customer})
    return _layout({"format": INSTANCE_FORMAT} | content)


def plan_text(plan: Plan) -> str:
    """Return a plan as JSON, with one route a line."""
    return _layout({"format": PLAN_FORMAT} | plan.model_dump())


def _document(text: str, wanted: str) -> dict[str, Any]:
    try:
        content = json.loads(text, object_pairs_hook=_without_repeats)
    except json.JSONDecodeError as error:
        raise InputError(f"line {error.lineno}, column {error.colno}: not valid JSON: {error.msg}") from None
    except RecursionError:
        raise InputError("not usable JSON: it is nested too deeply") from None
    found = content.pop("format", None) if isinstance(content, dict) else None
    if found is None:
        raise InputError(f'format: is missing; the file should be an object with "format": "{wanted}"')
    if found != wanted:
        same_kind = str(found).partition("/")[0] == wanted.partition("/")[0]
        advice = "a newer srptw may read it" if same_kind else "is this the right file?"
        raise InputError(f"format: should be {wanted!r}, but is {found!r}; {advice}")
    return dict(content)


def _without_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    content = dict(pairs)
    if len(content) < len(pairs):
        [(key, _)] = Counter(key for key, _ in pairs).most_common(1)
        where = f" of {content['id']}" if "id" in content else ""
        raise InputError(f"the key {key!r}{where} appears twice; keep one")
    return content


def _layout(content: dict[str, Any]) -> str:
    """Return JSON with one worker, customer or route a line, so that files are easy to read and compare."""

    def compact(value: object) -> str:
        return json.dumps(value, ensure_ascii=False)

    def field(value: object) -> str:
        if isinstance(value, tuple) and value and isinstance(value[0], dict):
            return "[\n" + ",\n".join(f"  {compact(item)}" for item in value) + "\n ]"
        return compact(value)

    return "{\n" + ",\n".join(f" {compact(key)}: {field(value)}" for key, value in content.items()) + "\n}\n"
