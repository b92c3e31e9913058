"""An editor with the schema accepts what srptw accepts, and marks the usual slips."""

import json
import tomllib
from pathlib import Path

import pytest
from jsonschema import Draft7Validator

from srptw.schema import Record
from studies.definitions.files import read_study
from studies.problems import schema
from tests.studies.scenarios import Scenario

ROOT = Path(__file__).parents[2]
SCHEMA = schema.study_schema()
SHIPPED = [path for top in ("studies", "examples", "benchmarks") for path in (ROOT / top).rglob("*.toml")]
GA = "\n[[algorithms]]\nname = 'ga'\n"


def faults(content):
    return [error.message for error in Draft7Validator(SCHEMA).iter_errors(content)]


def test_the_command_writes_a_valid_schema(lab):
    lab.command("schema", "-o", "study.schema.json")
    assert json.loads((lab.folder / "study.schema.json").read_text()) == SCHEMA
    Draft7Validator.check_schema(SCHEMA)


def test_each_key_of_each_table_is_there_with_its_meaning():
    def kinds(base):
        return [kind for direct in base.__subclasses__() for kind in (direct, *kinds(direct))]

    records = {kind.__name__: kind for kind in kinds(Record) if kind.__module__.startswith("studies.")}
    for name, table in SCHEMA["definitions"].items():
        assert table["properties"].keys() == records[name].model_fields.keys(), name
    top = {"format", *records["SweepRecord"].model_fields, *records["TuningRecord"].model_fields}
    assert SCHEMA["properties"].keys() == top


def test_no_key_is_left_without_a_type():
    for table in (SCHEMA, *SCHEMA["definitions"].values()):
        assert [key for key, shape in table["properties"].items() if shape.keys() == {"description"}] == []


def test_the_shipped_studies_and_a_converted_scenario_fit(tmp_path):
    assert len(SHIPPED) > 20
    for path in SHIPPED:
        assert faults(tomllib.loads(path.read_text(encoding="utf-8"))) == [], path
    assert faults(read_study(Scenario(tmp_path).path).content) == []


@pytest.mark.parametrize(
    "text",
    [
        "seeds = 3",
        "seed = 3" + GA,
        "seeds = [1, 1]" + GA,
        "format = 'srptw-study/2'" + GA,
        "[algorithms]\nname = 'ga'",
        "problem = { goal = 'maximise' }" + GA,
        "problem = { runner = 'r', switches = {}, goal = 'max' }" + GA,
        "budget = { evaluation = 10 }" + GA,
        "budget = { seconds = 0 }" + GA,
        "settings = { rates = { wages = 1 } }" + GA,
        GA + "seeds = 3",
        GA + "program = './solver {instance}'",
        GA + "design = { kind = 'taguci' }",
        GA + "params = { w = { min = 0, max = 1 } }",
        GA + "parameters = { w = { tune = [0, 1] } }",
        "tune = { runs = 100 }",
        "tune = { algorithm = 'ga', runs = 5 }",
        "tune = { algorithm = 'ga', space = { w = { low = 0, high = 1, step = 0.1 } } }",
        "seeds = 3\ntune = { algorithm = 'ga' }",
    ],
)
def test_a_slip_is_marked(text):
    assert faults(tomllib.loads(GA)) == faults({"tune": {"algorithm": "ga"}}) == []
    assert faults(tomllib.loads(text))
