"""Regenerates the plans and bounds that ship with the package. What is shipped can only improve.

usage: python -m benchmarks.best_known SECONDS

An instance of 500 customers gets SECONDS, a smaller one less.
Empty studies/best_known.jsonl first to start from nothing.
"""

import json
import logging
import sys
import tempfile
from collections import defaultdict

import studies
from srptw import load_instances
from srptw.formats.text import write_text
from studies.problems.routing.best_known import FILE
from studies.problems.routing.plans import stored_plan
from tracking.ledger.baselines import stored
from tracking.ledger.ledger import Ledger
from tracking.workspace import Workspace

SUITES = ("paper:small", "paper:large")


def ship(ledger, instances):
    """Rewrites the package's file from the baselines in a ledger."""
    lines = []
    for instance in instances:
        known = stored(ledger, instance.digest)
        assert known is not None, instance.name
        routes = [
            [r.worker, r.day, " ".join(r.customers)] for r in stored_plan(ledger, instance.digest).routes
        ]
        figures = {"total": known.total, "bound": known.bound, "routes": routes}
        lines.append(json.dumps({"name": instance.name, "digest": instance.digest} | figures) + "\n")
    write_text(FILE, "".join(lines))


if __name__ == "__main__":
    logging.basicConfig(format="%(message)s", level=logging.INFO)
    sizes = defaultdict(list)
    for instance in (instances := [instance for suite in SUITES for instance in load_instances(suite)]):
        sizes[max(len(instance.customers), 240)].append(instance.name)
    with tempfile.TemporaryDirectory() as folder:
        for size, names in sizes.items():
            seconds = float(sys.argv[1]) * (size / 500) ** 2
            table = studies.baseline(*names, seconds=seconds, workspace=folder, defer_mlflow=True)
            print(
                table[["instance", "kind", "total", "bound", "bound_gap_pct"]].to_string(index=False),
                flush=True,
            )
        with Ledger(Workspace(folder)) as ledger:
            ship(ledger, instances)
