"""The best plans and bounds known for `paper:small` and `paper:large`, which ship with the package."""

import json
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

from srptw.routing.instance import Instance
from srptw.routing.plan import Plan
from srptw.routing.timing import timed_plan
from studies.problems.routing.plans import improves, offer
from tracking.ledger.baselines import stored, withdrawn
from tracking.ledger.ledger import Ledger

FILE = Path(__file__).with_name("best_known.jsonl")
ORIGIN = "shipped with srptw"


@cache
def shipped() -> dict[str, dict[str, Any]]:
    """Return by digest the `name`, `total`, `bound`, and `routes` as [worker, day, customers]."""
    lines = FILE.read_text(encoding="utf-8").splitlines()
    return {entry["digest"]: entry for entry in map(json.loads, lines)}


def shipped_plan(instance: Instance) -> Plan:
    """Return the best plan that ships for an instance."""
    routes = shipped()[instance.digest]["routes"]
    return timed_plan(instance, {(worker, day): customers.split() for worker, day, customers in routes})


def adopt(ledger: Ledger, instances: Sequence[Instance]) -> None:
    """Offer the shipped plans and bounds, except those that the user has withdrawn in this workspace."""
    for instance in instances:
        if entry := shipped().get(instance.digest):
            known, gone = stored(ledger, instance.digest), withdrawn(ledger, instance.digest)
            if any(row["origin"] == ORIGIN and not row["bound_only"] for row in gone):
                continue
            bound = None if any(row["bound_origin"] == ORIGIN for row in gone) else entry["bound"]
            if not known or improves(known, entry["total"], bound):
                offer(ledger, instance, shipped_plan(instance), ORIGIN, bound=bound)
