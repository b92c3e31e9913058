"""Instances with known answers: ours in `cases/`, and published ones if `SRPTW_PUBLIC` names their folder."""

import csv
import os
from pathlib import Path

import pytest

from srptw import load_instance, read_plan, usercode
from srptw.routing.custom.function import routing_function
from srptw.routing.custom.program import routing_program

CASES = Path(__file__).parent / "cases"
EXPECTED = {row["name"]: row for row in csv.DictReader((CASES / "expected.csv").read_text().splitlines())}
CORNERS = [name for name in EXPECTED if not name.endswith("-s1")]
TWENTY = [name for name in EXPECTED if "-c20-" in name]


def case(name):
    return load_instance(CASES / f"{name}.json")


def stored_plan(name):
    return read_plan(CASES / "plans" / f"{name}.json")


def known_total(name):
    return float(EXPECTED[name]["total"])


def public():
    if not os.environ.get("SRPTW_PUBLIC"):
        pytest.skip("SRPTW_PUBLIC does not name the folder of public instances")
    return Path(os.environ["SRPTW_PUBLIC"])


def published_optima():
    rows = csv.DictReader((public() / "expected.csv").read_text().splitlines())
    return {public() / row["file"]: float(row["total"]) for row in rows}


def load_function(name, reference, folder, lists=None):
    return routing_function(name, usercode.function.load_function(name, reference, folder, lists))


def load_program(name, arguments, parameters, folder, lists):
    return routing_program(
        name, usercode.program.load_program(name, arguments, parameters, folder, lists, ["plan"])
    )
