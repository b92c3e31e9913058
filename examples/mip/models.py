"""Writes knapsack problems with several constraints, of which the last is infeasible. usage: models.py"""

import random
from pathlib import Path

(folder := Path(__file__).with_name("models")).mkdir(exist_ok=True)
for number, items in enumerate((20, 30, 40, 60, 100, 150, 250, 20), start=1):
    rng = random.Random(number)
    rows = [[rng.randint(1, 1000) for _ in range(items)] for _ in range(10)]
    values = [sum(column) // 10 + rng.randint(1, 500) for column in zip(*rows, strict=True)]

    def terms(factors):
        return "\n + ".join(f"{factor} x{item}" for item, factor in enumerate(factors))

    lines = ["Maximize", terms(values), "Subject To", *(f"{terms(row)} <= {sum(row) // 4}" for row in rows)]
    if number == 8:
        lines.append(f"{terms([1] * items)} >= {items // 2}")
    lines += ["Binary", *(f"x{item}" for item in range(items)), "End"]
    (folder / f"knapsack-{number}.lp").write_text("\n".join(lines) + "\n")
