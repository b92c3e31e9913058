"""A program in any language as a routing algorithm: it gets an instance file and writes a plan file."""

import json
import tempfile
from functools import partial
from pathlib import Path

from srptw.algorithm import Algorithm, Search
from srptw.errors import FaultsError, InputError, located
from srptw.formats.text import read_text
from srptw.routing.algorithms.contract import USUAL_BUDGET, Found, usual_effort
from srptw.routing.formats.native import parse_plan, write_instance
from srptw.routing.instance import Instance
from srptw.usercode.process import Tail
from srptw.usercode.program import UserProgram

PLACEHOLDERS = ("plan",)  # beside those of every problem


def routing_program(name: str, program: UserProgram) -> Algorithm:
    """Wrap a user's program as a routing algorithm. Its command must pass `{instance}` and `{plan}`."""
    if not {"instance", "plan"} <= set(program.placeholders):
        raise InputError("should pass {instance}, the file to read, and {plan}, the file to write")
    return Algorithm(
        name,
        " ".join(program.command.arguments),
        partial(_search, program),
        program.parameters,
        revision=program.command.revision,
        plain_revision=program.command.plain_revision,
        libraries=program.command.bundle.libraries,
        seeded="seed" in program.placeholders,
        usual_budget=USUAL_BUDGET,
        effort=usual_effort,
        origin=(routing_program, (name, program)),
    )


def _search(program: UserProgram, run: Search[Instance]) -> Found:
    errors, notes = Tail(), list[str]()
    with tempfile.TemporaryDirectory(prefix="srptw-") as scratch:
        files = {key: str(Path(scratch, f"{key}.json")) for key in ("instance", "plan")}
        write_instance(run.instance, files["instance"])
        try:
            program.call(run, Path(scratch), files, (lambda *_: None, errors.write), notes).check()
            with located("its plan"):
                plan = parse_plan(text := read_text(files["plan"]))
        except FaultsError as error:
            raise program.failure(error, {"error output": errors}) from None
    evaluations = json.loads(text).get("evaluations")
    run.evaluations = evaluations if type(evaluations) is int and 0 <= evaluations < 2**63 else 0
    return Found(plan, note="; ".join(notes) or None)
