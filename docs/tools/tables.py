"""Prints the manual's generated parts. A page calls one of these between its `cog` marks."""

from functools import cache
from pathlib import Path

from benchmarks.tuners import summary
from srptw.algorithm import Budget
from srptw.parameters import shown
from srptw.routing import algorithms
from srptw.routing.formats import native
from srptw.schema import Record
from studies.definitions.files import STUDY_FORMAT
from studies.definitions.toml import toml_value
from studies.history import zipping
from studies.problems.own.transcript import OUTPUT_FORMAT
from studies.problems.schema import meanings, stated_default
from tracking.ledger.migrations import MIGRATIONS

ROOT = Path(__file__).parents[2]
LANGUAGES = {".py": "python", ".toml": "toml"}


def _table(headings, rows, heading=True):
    if heading:
        print(f"| {' | '.join(headings)} |", "|---" * len(headings) + "|", sep="\n")
    for row in rows:
        print(f"| {' | '.join(row)} |")


def _records(base=Record):
    return {name: kind for own in base.__subclasses__() for name, kind in _records(own).items()} | {
        base.__name__: base
    }


def keys(name, prefix="", heading=True):
    """Print the keys that a record of a study file adds to those of its base."""
    record, rows = _records()[name], []
    for key, meaning in meanings(record).items():
        if key not in record.__base__.model_fields:
            field, stated = record.model_fields[key], stated_default(record, key)
            default = "" if stated is None else f"`{toml_value(stated)}`"
            is_needed = field.is_required() and (name, key) != ("StudyRecord", "name")  # the file has one
            rows.append((f"`{prefix}{key}`", "required" if is_needed else default, meaning))
    _table(("Key", "Default", "Meaning"), rows, heading)


def parameters(*names, but=None, components=False, heading=True):
    """Print the parameters that these algorithms all have, `but` not that one."""
    first, *others = map(algorithms.built_in, names)
    wanted = {p.name for p in first.parameters if (p.name in first.components) == components}
    wanted = wanted.intersection(*({p.name for p in other.parameters} for other in others))
    wanted -= {p.name for p in algorithms.built_in(but).parameters} if but else set()
    rows = [
        (f"`{p.name}`", shown(p.default), p.description, p.allowed, _space(p))
        for p in first.parameters
        if p.name in wanted
    ]
    _table(("Parameter", "Default", "Meaning", "Values", "Tuned over"), rows, heading)


def _space(parameter):
    return (" to " if parameter.numeric else ", ").join(map(shown, parameter.tune)) + ", log" * parameter.log


def defaults(*names):
    """Print the defaults of these algorithms side by side, but for those that no tuning varies."""
    values = [algorithms.built_in(name).applying({}, Budget()) for name in names]
    listed = dict.fromkeys(key for each in values for key in each if key not in ("sharing", "timing"))
    rows = [(f"`{key}`", *(shown(each.get(key, "")) for each in values)) for key in listed]
    _table(("Parameter", *(f"`{name}`" for name in names)), rows)


def quote(file):
    """Print a file of the project as a block of code."""
    text = (ROOT / file).read_text(encoding="utf-8")
    print(f"```{LANGUAGES[Path(file).suffix]}\n{text}```")


def formats():
    """Print the version of each format."""
    rows = [
        ("A workspace's ledger", f"{len(MIGRATIONS)}, to which all earlier ones are migrated"),
        ("A study file", f"`{STUDY_FORMAT}`"),
        ("A routing instance and plan", f"`{native.INSTANCE_FORMAT}` and `{native.PLAN_FORMAT}`"),
        ("A program's kept output", f"`{OUTPUT_FORMAT}`"),
        ("An archive", f"`{zipping.ARCHIVE_FORMAT}`"),
    ]
    _table(("Format", "Version"), rows)


@cache
def _gains():
    return summary.read(summary.MEASURED)


def tuners_headline():
    _table(*summary.headline(_gains()))


def tuners_runs():
    _table(*summary.runs_table(_gains()))


def tuners_gains():
    _table(*summary.gains_table(_gains()))
