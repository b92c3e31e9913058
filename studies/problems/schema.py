"""The JSON Schema of study files, made from the records that check them.

It knows the keys, their types and what they mean. Whether they fit together is for the records to say.
"""

import inspect
import json
import re
from typing import Any

from pydantic.json_schema import GenerateJsonSchema, JsonSchemaValue, models_json_schema
from pydantic_core import core_schema

from srptw.schema import Record
from srptw.solvers import SOLVERS
from studies.definitions.algorithms import Declaration
from studies.definitions.designs.design import KEYS
from studies.definitions.designs.factors import FactorEntry
from studies.definitions.dimensions import DimensionRecord
from studies.definitions.entry_tunings import OF_THE_ENTRY
from studies.definitions.files import STUDY_FORMAT
from studies.definitions.sweep import SweepRecord
from studies.definitions.tuning import SAMPLERS, TuneRecord, TuningRecord
from studies.problems import KINDS, problem_kind
from studies.problems.own.problem import ProblemRecord
from studies.problems.runner.problem import RunnerRecord
from tracking.ledger.records import Termination

Schema = dict[str, Any]

PROBLEMS = list(map(problem_kind, KINDS))
RECORDS: list[type[Record]] = [SweepRecord, TuningRecord, Declaration, DimensionRecord, FactorEntry]
RECORDS += [record for problem in PROBLEMS for record in problem.records]


def _named(record: type[Record]) -> Schema:
    return {"$ref": f"#/definitions/{record.__name__}"}


def _either(*kinds: Schema) -> Schema:
    return {"anyOf": list(kinds)}


def _list_of(item: Schema) -> Schema:
    return {"type": "array", "items": item}


def _table_of(value: Schema) -> Schema:
    return {"type": "object", "additionalProperties": value}


TEXT: Schema = {"type": "string"}
VALUE: Schema = {"type": ["boolean", "number", "string"]}
END: Schema = {"type": ["number", "string"]}
SOURCE: Schema = {"type": ["string", "object"]}
SEED: Schema = {"type": "integer", "minimum": 0}
ENTRY_TUNE_KEYS = [key for key in TuneRecord.model_fields if key not in OF_THE_ENTRY]

SHAPES: dict[str, Schema] = {  # of the keys that a record takes as they come, to check them later
    **dict.fromkeys(("instances", "train", "test"), _either(SOURCE, _list_of(SOURCE))),
    **dict.fromkeys(
        ("DimensionRecord.low", "DimensionRecord.high", "FactorEntry.low", "FactorEntry.high"), END
    ),
    **dict.fromkeys(("DimensionRecord.choices", "FactorEntry.choices", "ordered"), _list_of(VALUE)),
    **dict.fromkeys(("function", "setup", "check", "features", "memory", "stop_signal"), TEXT),
    "threads": _either({"type": "integer", "minimum": 1}, TEXT),
    "solver": {"enum": list(SOLVERS)},
    "gpus": {"type": "number", "minimum": 0},
    "terminations": {
        "type": "object",
        "properties": {each.value: _either(TEXT, SEED, _list_of(SEED)) for each in Termination},
        "additionalProperties": False,
    },
    "problem": {
        "type": "object",
        "if": {"required": ["runner"]},
        "then": _named(RunnerRecord),
        "else": {
            "if": {"required": ["kind"]},
            "then": {"$ref": "#/definitions/RoutingRecord"},
            "else": _named(ProblemRecord),
        },
    },
    "classes": _either(TEXT, _table_of(TEXT)),
    "seeds": _either(SEED | {"minimum": 1}, _list_of(SEED) | {"minItems": 1, "uniqueItems": True}),
    "evaluations": _either({"type": "integer", "minimum": 1}, TEXT),
    "BudgetRecord.seconds": _either({"type": "number", "exclusiveMinimum": 0}, TEXT),
    "parameters": _either(_table_of(_either(VALUE, _named(Declaration))), TEXT),
    "AlgorithmRecord.params": _table_of(_either(VALUE, _list_of(VALUE), _named(FactorEntry))),
    "TuneRecord.params": _table_of(VALUE),
    "AlgorithmRecord.tune": {"type": "object", "propertyNames": {"enum": ENTRY_TUNE_KEYS}},
    "space": _either(_table_of(_either(_list_of(VALUE), _named(DimensionRecord))), TEXT),
    "learn_from": _either(_list_of(TEXT), TEXT),
    "DesignRecord.kind": {"enum": list(KEYS)},
    "sampler": _either({"enum": list(SAMPLERS)}, TEXT | {"pattern": ":"}),
    "report": {"enum": list(dict.fromkeys(style for each in PROBLEMS for style in each.report_styles))},
    **{key: shape for problem in PROBLEMS for key, shape in problem.shapes.items()},
}


def meanings(record: type[Record]) -> dict[str, str]:
    """Return what each key of a record means, from `Attributes` in its own and its bases' docstrings."""
    found: dict[str, str] = {}
    for base in reversed(record.__mro__[: record.__mro__.index(Record)]):
        section = inspect.cleandoc(base.__doc__ or "").partition("Attributes:\n")[2]
        entries = re.findall(r"(?m)^    (\w+): (.*(?:\n {8}.*)*)", section)
        found |= {key: " ".join(meaning.split()) for key, meaning in entries}
    return found


def stated_default(record: type[Record], key: str) -> int | float | str | None:
    """Return a key's default if it is a plain value, and None if only its meaning can tell."""
    default = record.model_fields[key].default
    return default if isinstance(default, int | float | str) and default != "" else None


class _ForToml(GenerateJsonSchema):
    """Describes records as TOML spells them: without null, and with the `SHAPES` and `meanings` of keys."""

    def nullable_schema(self, schema: core_schema.NullableSchema) -> JsonSchemaValue:
        return self.generate_inner(schema["schema"])

    def function_plain_schema(self, schema: core_schema.PlainValidatorFunctionSchema) -> JsonSchemaValue:
        return {}

    def dict_schema(self, schema: core_schema.DictSchema) -> JsonSchemaValue:
        described = super().dict_schema(schema)  # only some versions of pydantic say that any key is allowed
        return {word: value for word, value in described.items() if value is not True}

    def model_schema(self, schema: core_schema.ModelSchema) -> JsonSchemaValue:
        record, described = schema["cls"], super().model_schema(schema)
        keys = {
            key: _key(record, key, described["properties"][key]) | {"description": meaning}
            for key, meaning in meanings(record).items()
        }
        required = {"required": described["required"]} if "required" in described else {}
        return {"type": "object", "properties": keys, **required, "additionalProperties": False}


def _key(record: type[Record], key: str, generated: Schema) -> Schema:
    shape = SHAPES.get(f"{record.__name__}.{key}") or SHAPES.get(key) or generated
    shape = {word: value for word, value in shape.items() if word not in ("title", "default")}
    default = stated_default(record, key)
    if "$ref" in shape:  # draft 7 overlooks whatever stands beside one
        return {"allOf": [shape]}
    return shape | ({} if default is None else {"default": default})


def study_schema() -> Schema:
    """Return the schema of sweeps and tunings alike, in draft 7, which editors know best."""
    _, generated = models_json_schema(
        [(record, "validation") for record in RECORDS],
        ref_template="#/definitions/{model}",
        schema_generator=_ForToml,
    )
    tables = generated["$defs"]
    sweep, tuning = (tables.pop(record.__name__)["properties"] for record in (SweepRecord, TuningRecord))
    version = {"const": STUDY_FORMAT, "description": "The version of this format."}
    return {
        "$schema": "http://json-schema.org/draft-07/schema#",
        "title": STUDY_FORMAT,
        "description": "A study of srptw: a sweep, with [[algorithms]], or a tuning, with [tune].",
        "type": "object",
        "properties": {"format": version, **sweep, **tuning},
        "additionalProperties": False,
        "if": {"required": ["tune"]},
        "then": {"properties": {key: False for key in sweep if key not in tuning}},
        "else": {"required": ["algorithms"]},
        "definitions": tables,
    }


def schema_text() -> str:
    """Return the schema as a JSON file."""
    return json.dumps(study_schema(), indent=1) + "\n"
