"""A solver as a program, which could be written in any language. This one packs a knapsack.

usage: solver.py INSTANCE SOLUTION SEED NOISE TRIES
"""

import json
import random
import sys
from pathlib import Path

capacity, *numbers = map(int, Path(sys.argv[1]).read_text().split())
items = list(enumerate(zip(numbers[::2], numbers[1::2], strict=True)))
rng, noise, tries = random.Random(int(sys.argv[3])), float(sys.argv[4]), int(sys.argv[5])

best_value, best_room, best_packed = 0, capacity, []
for _ in range(tries):
    value, room, packed = 0, capacity, []
    for index, (worth, weight) in sorted(
        items, key=lambda i: i[1][1] / i[1][0] * rng.lognormvariate(0, noise)
    ):
        if weight <= room:
            value, room = value + worth, room - weight
            packed.append(index)
    if value > best_value:
        best_value, best_room, best_packed = value, room, packed

Path(sys.argv[2]).write_text(" ".join(map(str, best_packed)))
print(json.dumps({"total": best_value, "room": best_room}))  # the last line counts; a bare number would do
