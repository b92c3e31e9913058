"""The best plans and bounds known for `paper:small` and `paper:large`, which ship with the package."""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from srptw.instance import Instance
from srptw.plan import Plan
from srptw.timing import timed_plan
from tracking.baselines import offer, stored
from tracking.ledger import Ledger

FILE = Path(__file__).with_name("best_known.jsonl")


@cache
def shipped() -> dict[str, dict[str, Any]]:
    """By instance digest: the `name`, `total`, `bound`, and `routes` as [worker, day, customers]."""
    lines = FILE.read_text(encoding="utf-8").splitlines()
    return {entry["digest"]: entry for entry in map(json.loads, lines)}


def shipped_plan(instance: Instance) -> Plan:
    routes = shipped()[instance.digest]["routes"]
    return timed_plan(instance, {(worker, day): customers.split() for worker, day, customers in routes})


def adopt(ledger: Ledger, instances: Sequence[Instance]) -> None:
    for instance in instances:
        if entry := shipped().get(instance.digest):
            known = stored(ledger, instance.digest)
            if not known or known.is_improved_by(entry["total"], entry["bound"]):
                offer(ledger, instance, shipped_plan(instance), "shipped with srptw", bound=entry["bound"])
