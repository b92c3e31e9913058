"""A solver as a program. It uses nothing of srptw, so it could be written in any language.

usage: by_window.py INSTANCE PLAN SEED NOISE
"""

import json
import random
import sys
from pathlib import Path


def minutes(time):
    return 60 * int(time[:-3]) + int(time[-2:]) if isinstance(time, str) else time


instance = json.loads(Path(sys.argv[1]).read_text(encoding="utf-8"))
rng, noise = random.Random(int(sys.argv[3])), float(sys.argv[4])

routes = {}
for customer in sorted(instance["customers"], key=lambda c: minutes(c["window"][0]) + rng.gauss(0, noise)):
    worker, day, start = customer["worker"], customer["day"], max(0, minutes(customer["window"][0]) - 15)
    route = routes.setdefault((worker, day), {"worker": worker, "day": day, "start": start, "customers": []})
    route["customers"].append(customer["id"])

plan = {"format": "srptw-plan/1", "routes": list(routes.values()), "evaluations": 1}
Path(sys.argv[2]).write_text(json.dumps(plan), encoding="utf-8")
